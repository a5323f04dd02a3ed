"""This module checks for faults that can only be seen in the network as a whole."""

import numpy as np

from gridward.formats.source import Source
from gridward.grammar import counted
from gridward.network import Network


def check_supply(source: Source, network: Network) -> None:
    """Warn if the running generators cannot match the total load.

    A network without any generator in service is reported as an error.
    """
    generators, base = network.generators, network.base_mva
    load = float((network.buses.load + network.buses.current_load).real.sum()) * base
    least, most = float(generators.p_min.sum()) * base, float(generators.p_max.sum()) * base
    if not generators.on.any():
        found = f"{counted(len(generators), 'generator')} out of service" * bool(len(generators))
        source.error(None, f"expected a generator in service, found {found or 'none'}")
    elif load > most:
        message = f"the load of {load:,.1f} MW is above the running capacity of {most:,.1f} MW"
        source.warn(None, message if source.operator else f"{message}: the shortfall is priced")
    elif load < least:
        message = f"the load of {load:,.1f} MW is below the least generation of {least:,.1f} MW"
        source.warn(None, message if source.operator else f"{message}: any surplus is priced")


def check_islands(source: Source, network: Network) -> None:
    """Warn of several islands with generation, and of load that no generator can reach."""
    from gridward.network.islands import dead_buses, islands  # SciPy is slow to import

    buses, branches = network.buses, network.branches
    units, island = network.generators, islands(network, branches.on)
    can_hold_voltage = (units.q_max > units.q_min) | (island[units.bus] == 0)
    dead = dead_buses(network, branches.on, units.on & (can_hold_voltage | (not source.operator)))
    if (live := len(np.unique(island[~dead]))) > 1:
        source.warn(None, f"the network has {live:,} islands with generation: each balances alone")
    demand = buses.load + buses.current_load
    if len(cut_off := np.flatnonzero(dead & (demand != 0))):
        lost = (
            float((demand.real.clip(0) if source.operator else demand.real)[cut_off].sum())
            * network.base_mva
        )
        which = f"{counted(len(cut_off), 'bus')} (the first is {network.bus_name(cut_off[0])})"
        fate = "not supplied" if source.operator else "priced as lost load"
        source.warn(None, f"no generator can reach {which}: {lost:,.1f} MW is {fate}")
