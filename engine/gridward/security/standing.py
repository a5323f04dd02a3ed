"""A dispatch's base case: its power flow, and what in it differs from the file's own statement."""

from typing import NamedTuple

import numpy as np

from gridward.grammar import counted
from gridward.network import Case, Element, Network, State
from gridward.network.ids import owners_name
from gridward.network.steps import settings_at
from gridward.powerflow.controls.base_case import NoSolution, solve_base
from gridward.powerflow.controls.flow import ControlledBase

_SAME_VOLTAGE = 1e-3  # p.u.
_NOTICEABLE_MW = 0.1


class Standing(NamedTuple):
    state: State | None
    note: str
    """Why there is no state."""


def standing(case: Case) -> Standing:
    found = solve_base(case.network, case.dispatch)
    return Standing(found, "") if isinstance(found, State) else Standing(None, _cause(case, found))


def _cause(case: Case, failure: NoSolution) -> str:
    network, mva = case.network, case.network.base_mva
    mismatch, buses = failure.mismatch * mva, network.buses
    load = (buses.load + buses.current_load + buses.shunt).real.sum() * mva
    note = (
        f"the largest mismatch is {mismatch.real:z,.1f} MW and {mismatch.imag:z,.1f} Mvar at "
        f"{owners_name(network, Element('bus', failure.bus))}"
    )
    if abs((made := case.dispatch.p[network.generators.on].sum() * mva) - load) > 0.15 * abs(load):
        note += f"; the units are set to {made:,.0f} MW for {load:,.0f} MW of load"
    return note + "; it solves only without the units' Q limits" * failure.solves_without_q_limits


def beyond_limits(network: Network, state: State) -> list[str]:
    """The units that the base case's mismatch drives outside their P limits."""
    units, mva = network.generators, network.base_mva
    limit = state.p.clip(units.p_min, units.p_max)
    beyond = units.on & (abs(state.p - limit) * mva > _NOTICEABLE_MW)
    if beyond.any():  # a unit in a dead island makes nothing, whatever its limits
        beyond &= ControlledBase(network, state).running
    return [
        f"swing {owners_name(network, Element('unit', g))} makes {state.p[g] * mva:,.1f} MW, "
        f"beyond its limit of {limit[g] * mva:,.1f} MW"
        for g in np.flatnonzero(beyond).tolist()
    ]


def differences(case: Case, state: State) -> list[str]:
    """Warnings of where the solved base case is not the state that the file stores."""
    network, stated, mva = case.network, case.dispatch, case.network.base_mva
    units, shunts, found = network.generators, network.operation.shunts, []
    base = ControlledBase(network, state)
    taken = float((state.p - stated.p)[units.on & (state.p != 0)].sum()) * mva
    if network.described.spreads_imbalance:
        responds = (units.alpha > 0) & (base.parts.island[units.bus] == base.spec.lead)
        taken = float((state.p - stated.p)[responds].sum()) * mva
        if abs(taken) > _NOTICEABLE_MW:
            found.append(
                f"an imbalance of {taken:,.1f} MW is spread over the units, as PowSyBl does"
            )
    elif abs(taken) > max(1.0, 1e-3 * stated.p.sum() * mva):
        found.append(f"the swing bus takes {taken:+,.1f} MW beyond its stated output")
    moved = np.flatnonzero(abs(settings_at(network, state.b) - shunts.b) * mva > 0.1)
    if len(moved):
        found.append(
            f"{counted(len(moved), 'switched shunt')} moved in the base case to keep a band (the "
            f"first is at {network.bus_name(shunts.bus[moved[0]])}); --shunts locked holds them"
        )
    branches = network.branches
    connected = np.isin(
        np.arange(len(state.v)), np.array([branches.origin, branches.end])[:, branches.on]
    )
    off = abs(state.v - stated.v) * (connected & ~base.dead & ~network.operation.is_star)
    if np.ptp(stated.theta) and off[bus := int(off.argmax())] > _SAME_VOLTAGE:
        found.append(
            f"the base case differs from the file's stored voltages by up to {off[bus]:.4f} p.u., "
            f"at {owners_name(network, Element('bus', bus))}"
        )
    return found
