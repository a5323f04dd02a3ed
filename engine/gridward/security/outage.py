"""Solve the state after an outage or, if there is none, after as much of the outage as has one."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.network import Contingency
from gridward.powerflow.controls.flow import ControlledBase, ControlledFlow
from gridward.powerflow.flow import Solved

TOLERANCE = 1e-4
"""The mismatches may sum to this many p.u., which is 10 kW in all on a base of 100 MVA."""
_SHORTFALL = 1e-3  # p.u.
_PLAUSIBLE_VOLTAGE, _PLAUSIBLE_FALL = 0.6, 0.05  # p.u.
_COLLAPSED = 0.3
"""A voltage below this counts as collapsed.

Loads that fall with the voltage give the equations solutions all the way down to 0.
"""
_RESOLUTION = 1 / 128


@dataclass(frozen=True, eq=False)
class Reached:
    """This record says how much of an outage the power flow could solve, and in what state."""

    flow: ControlledFlow
    solved: Solved | None
    """This solution is at the fraction `solved_fraction` of the outage.

    It is None if no fraction was solved, not even the state without the outage.
    """
    solved_fraction: float = 1.0
    """The power flow was solved with this fraction of the outage applied, and 1 means all."""
    shortfall: float = 0.0
    """The responding units lack this power for the whole outage, if that is why it is unsolved."""


def solve_outage(
    base: ControlledBase,
    lost: Contingency,
    tolerance: float = TOLERANCE,
    moves: Floats | None = None,
) -> Reached:
    """Solve the power flow after an outage, directly or else by continuation.

    A cut-off part that has no solution is blacked out. If the outage still has no solution, the
    result holds the largest fraction of it that was solved. `moves` are added to the units'
    outputs.
    """
    flow = first = base.flow_after(lost, moves)
    found = solve_directly(flow, tolerance)
    if found.solved:
        return found
    if found.shortfall and base.network.rules.response == "area" and not loses_power(flow):
        # Only the losses have changed, and a grid does not fail for one area's lack of room.
        flow = first.afresh(asked=first.base.running)
        if (found := solve_directly(flow, tolerance)).solved:
            return found
    reached = _by_continuation(flow, tolerance, found.shortfall)
    lesser = np.flatnonzero(flow.parts.cut_off & ~flow.parts.dead)
    lesser = lesser[np.isin(lesser, flow.spec.island[_touched_buses(flow)])]
    if reached.solved_fraction == 1 or not len(lesser):
        return reached
    # A part that has no solution goes dark, and the other parts carry on.
    parts = np.arange(len(flow.parts.dead))
    for part in lesser if len(lesser) > 1 else ():
        if (found := solve_directly(first.afresh(blackout=parts == part), tolerance)).solved:
            return found
    flow = first.afresh(blackout=np.isin(parts, lesser))
    found = solve_directly(flow, tolerance)
    return found if found.solved else _by_continuation(flow, tolerance, found.shortfall)


def _touched_buses(flow: ControlledFlow) -> Ints:
    """Return the buses at which the outage opens a branch, or changes a unit or a load."""
    network, effect = flow.network, flow.effect
    units = network.generators.bus[effect.lost_units + effect.fixed_units]
    ends = network.branches.origin[flow.opened], network.branches.end[flow.opened]
    return np.concatenate([*ends, units, np.array([*effect.drawn], np.int64)])


def loses_power(flow: ControlledFlow) -> bool:
    """Say whether an outage loses a unit, changes an injection or splits the grid."""
    splits = len(flow.parts.dead) > len(flow.base.parts.dead)
    return bool(flow.effect.lost_units or flow.effect.changes_injections or splits)


def shortfall(flow: ControlledFlow, solved: Solved) -> float:
    """Return the largest active power that any island's units cannot make up, or 0 if slight."""
    lacking = flow.shortfall(solved)
    worst = float(lacking[abs(lacking).argmax()])
    return worst if abs(worst) > _SHORTFALL else 0.0


def is_physical(flow: ControlledFlow, solved: Solved) -> bool:
    """Say whether a solution of the power flow is a state that the grid could really be in.

    No bus may have collapsed or be held by reactive power from nowhere, and no island may be
    balanced by active power that nothing supplies.
    """
    is_held = solved.held.any() and solved.held[~flow.dead].any()
    return not (is_held or shortfall(flow, solved)) and solved.point.v.min() > _COLLAPSED


def least_plausible(base: ControlledBase) -> Floats:
    """Return each bus's voltage below which a solution may be on the P-V curve's lower half."""
    return np.minimum(_PLAUSIBLE_VOLTAGE, base.base.v - _PLAUSIBLE_FALL)


def solve_directly(flow: ControlledFlow, tolerance: float) -> Reached:
    """Solve the whole outage from the base case, and accept only a physical, plausible state."""
    solved = flow.settle(flow.start(), tolerance)
    if solved is None:
        return Reached(flow, None, 0.0)
    if is_physical(flow, solved) and (solved.point.v > least_plausible(flow.base)).all():
        return Reached(flow, solved)
    return Reached(flow, None, 0.0, shortfall(flow, solved))


def _by_continuation(flow: ControlledFlow, tolerance: float, lacking: float) -> Reached:
    """Solve as much of an outage as possible, by applying it a fraction at a time.

    Each step takes away more of the lost branches' admittance, and of the lost power.
    """
    flow.move_taps(flow.base.network.branches.tap)
    branches, island, whole = flow.network.branches, flow.spec.island, flow.grid
    removed = np.zeros_like(whole.admittance)
    for e in flow.opened:
        if island[branches.origin[e]] == island[branches.end[e]] and not flow.dead[branches.end[e]]:
            np.add.at(removed, flow.base.topology.branch_entries[:, e], branches.admittance[:, e])

    start = flow.start()
    flow.grid = whole._replace(admittance=whole.admittance + removed)
    lost_power = flow.lost_power(start)

    def solve_fraction(part: float, near: Solved | None) -> Solved | None:
        """Solve this fraction of the outage, from a nearby solution if there is one."""
        flow.grid = whole._replace(admittance=whole.admittance + (1 - part) * removed)
        point = near.point if near else start
        point, b = point.copy()._replace(slack=start.slack + (1 - part) * lost_power), flow.shunt_b
        flow.refactorise(point)
        if (solved := flow.settle(point, tolerance, with_taps=part == 1)) and is_physical(
            flow, solved
        ):
            return solved
        flow.shunt_b = b
        flow.move_taps(flow.base.network.branches.tap)
        return None

    # A fraction that has failed is tried again only from close by, since a failure is slow.
    here, solved_fraction, failed = solve_fraction(0.0, None), 0.0, 1.0
    while here and solved_fraction < 1:
        is_close = failed - solved_fraction <= _RESOLUTION
        part = failed if is_close else (solved_fraction + failed) / 2
        if there := solve_fraction(part, here):
            here, solved_fraction, failed = there, part, 1.0 if is_close else failed
        elif is_close:
            break
        else:
            failed = part
    if solved_fraction < 1:
        flow.grid = whole._replace(admittance=whole.admittance + (1 - solved_fraction) * removed)
    return Reached(flow, here, solved_fraction, lacking * (solved_fraction < 1))
