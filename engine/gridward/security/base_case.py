"""Solve a dispatch's base case, and say how it differs from what the file itself states."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes
from gridward.grammar import counted
from gridward.network import Case, Element, Network, State
from gridward.network.ids import owners_name
from gridward.network.steps import settings_at
from gridward.powerflow.controls.base_case import NoSolution, solve_base
from gridward.powerflow.controls.flow import ControlledBase
from gridward.powerflow.topology import topology_of
from gridward.security.lacking import lacking_in_base

_SAME_VOLTAGE = 1e-3  # p.u.
_NOTICEABLE_MW = 0.1


class StatedBase(NamedTuple):
    """This result holds the solved base case, or else the reason why there is none."""

    state: State | None
    note: str
    """The note says why there is no state, and is empty if there is one."""


def solve_stated_base(case: Case) -> StatedBase:
    """Solve the base case at the case's own dispatch, or else explain why it has no solution."""
    found = solve_base(case.network, case.dispatch)
    return (
        StatedBase(found, "")
        if isinstance(found, State)
        else StatedBase(None, _explain_no_solution(case, found))
    )


def _explain_no_solution(case: Case, failure: NoSolution) -> str:
    """Say why the base case has no solution. Each remedy that is named has been tried."""
    network, stated, mva = case.network, case.dispatch, case.network.base_mva
    buses = network.buses
    load = (buses.load + buses.current_load + buses.shunt).real.sum() * mva
    made = stated.p[network.generators.on].sum() * mva
    totals = f"the units are set to {made:,.0f} MW for {load:,.0f} MW of load"
    if not network.shares_imbalance:
        sharing = replace(network, rules=replace(network.rules, balance="system"))
        if isinstance(shared := solve_base(sharing, stated), State):
            imbalance = abs((shared.p - stated.p)[network.generators.on].sum()) * mva
            return (
                f"{totals}, and the swing bus alone cannot take the imbalance of {imbalance:,.0f} "
                "MW with losses; it solves with --balance system, where the units share it"
            )
    if lacking := lacking_in_base(network, stated, failure):
        note = f"it needs {lacking.amount} near {owners_name(network, Element('bus', lacking.bus))}"
    else:
        mismatch = failure.mismatch[bus := int(abs(failure.mismatch).argmax())] * mva
        note = (
            f"no power added at one bus was found to help; the largest mismatch is "
            f"{mismatch.real:z,.1f} MW and {mismatch.imag:z,.1f} Mvar at "
            f"{owners_name(network, Element('bus', bus))}"
        )
    note += f"; {totals}" * bool(abs(made - load) > 0.15 * abs(load))
    return note + "; it also solves without the units' Q limits" * failure.solves_without_q_limits


def unsolved_islands(network: Network, state: State) -> list[str]:
    """Describe each island of a base case that has no solution."""
    if state.unsolved is None:
        return []
    island, load, found = topology_of(network).island, network.buses.load.real, []
    for each in np.unique(island[state.unsolved]).tolist():
        buses = np.flatnonzero(island == each)
        found.append(
            f"the island of {counted(len(buses), 'bus')} with "
            f"{owners_name(network, Element('bus', int(buses[0])))} and "
            f"{load[buses].sum() * network.base_mva:z,.1f} MW of load has no solution, and is "
            "left out"
        )
    return found


def units_beyond_p_limits(network: Network, state: State) -> list[str]:
    """Describe each unit that the base case's mismatch drives outside its P limits."""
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


def differences(case: Case, state: State, stated_tap: Complexes) -> list[str]:
    """Return warnings of where the solved base case is not the state that the file stores."""
    network, stated, mva = case.network, case.dispatch, case.network.base_mva
    units, shunts, found = network.generators, network.operation.shunts, []
    base = ControlledBase(network, state)
    taken = float((state.p - stated.p)[units.on & (state.p != 0)].sum()) * mva
    if network.shares_imbalance:
        responds = (units.alpha > 0) & (base.parts.island[units.bus] == base.spec.lead)
        taken = float((state.p - stated.p)[responds].sum()) * mva
        if abs(taken) > _NOTICEABLE_MW:
            found.append(
                f"an imbalance of {taken:,.1f} MW is spread over the units"
                + ", as PowSyBl does" * network.described.spreads_imbalance
            )
    elif abs(taken) > max(1.0, 1e-3 * stated.p.sum() * mva):
        found.append(f"the swing bus takes {taken:+,.1f} MW beyond its stated output")
    moved = np.flatnonzero(abs(settings_at(network, state.b) - shunts.b) * mva > 0.1)
    if len(moved):
        found.append(
            f"{counted(len(moved), 'switched shunt')} moved in the base case to keep a band (the "
            f"first is at {network.bus_name(shunts.bus[moved[0]])}); --shunts locked holds them"
        )
    if state.tap is not None and len(moved := np.flatnonzero(state.tap != stated_tap)):
        first = owners_name(network, Element("branch", int(moved[0])))
        found.append(
            f"{counted(len(moved), 'tap changer')} moved in the base case to keep a band (the "
            f"first is {first})"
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
