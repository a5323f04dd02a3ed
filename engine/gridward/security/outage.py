"""The state that an outage leads to or, where there is none, how much of it the grid can bear."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.network import Contingency
from gridward.powerflow.controls.flow import ControlledBase, ControlledFlow
from gridward.powerflow.flow import Solved

TOLERANCE = 1e-4  # p.u., summed over the buses: 10 kW in all on a base of 100 MVA
_SHORTFALL = 1e-3  # p.u.
_PLAUSIBLE_VOLTAGE, _PLAUSIBLE_FALL = 0.6, 0.05  # p.u.
_COLLAPSED = 0.3  # loads that fall with the voltage give the equations solutions down to 0
_RESOLUTION = 1 / 128


@dataclass(frozen=True, eq=False)
class Reached:
    flow: ControlledFlow
    solved: Solved | None
    """At the fraction `borne` of the outage; None if there is no state even without it."""
    borne: float = 1.0
    shortfall: float = 0.0
    """What the responding units lack for the whole outage, if that is why it is not borne."""


def solve_outage(
    base: ControlledBase,
    lost: Contingency,
    tolerance: float = TOLERANCE,
    moves: Floats | None = None,
) -> Reached:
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
    if reached.borne == 1 or not len(lesser):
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
    network, effect = flow.network, flow.effect
    units = network.generators.bus[effect.lost_units + effect.fixed_units]
    ends = network.branches.origin[flow.opened], network.branches.end[flow.opened]
    return np.concatenate([*ends, units, np.array([*effect.drawn], np.int64)])


def loses_power(flow: ControlledFlow) -> bool:
    splits = len(flow.parts.dead) > len(flow.base.parts.dead)
    return bool(flow.effect.lost_units or flow.effect.changes_injections or splits)


def shortfall(flow: ControlledFlow, solved: Solved) -> float:
    lacking = flow.shortfall(solved)
    worst = float(lacking[abs(lacking).argmax()])
    return worst if abs(worst) > _SHORTFALL else 0.0


def is_physical(flow: ControlledFlow, solved: Solved) -> bool:
    """No bus has collapsed or is held, and no island is balanced by power that nothing supplies."""
    is_held = solved.held.any() and solved.held[~flow.dead].any()
    return not (is_held or shortfall(flow, solved)) and solved.point.v.min() > _COLLAPSED


def least_plausible(base: ControlledBase) -> Floats:
    """Return each bus's voltage below which a solution may be on the P-V curve's lower half."""
    return np.minimum(_PLAUSIBLE_VOLTAGE, base.base.v - _PLAUSIBLE_FALL)


def solve_directly(flow: ControlledFlow, tolerance: float) -> Reached:
    solved = flow.settle(flow.start(), tolerance)
    if solved is None:
        return Reached(flow, None, 0.0)
    if is_physical(flow, solved) and (solved.point.v > least_plausible(flow.base)).all():
        return Reached(flow, solved)
    return Reached(flow, None, 0.0, shortfall(flow, solved))


def _by_continuation(flow: ControlledFlow, tolerance: float, lacking: float) -> Reached:
    """Take away the admittance of the lost branches, and the lost power, a fraction at a time."""
    flow.move_taps(flow.base.network.branches.tap)
    branches, island, whole = flow.network.branches, flow.spec.island, flow.grid
    removed = np.zeros_like(whole.admittance)
    for e in flow.opened:
        if island[branches.origin[e]] == island[branches.end[e]] and not flow.dead[branches.end[e]]:
            np.add.at(removed, flow.base.topology.branch_entries[:, e], branches.admittance[:, e])

    start = flow.start()
    flow.grid = whole._replace(admittance=whole.admittance + removed)
    lost_power = flow.lost_power(start)

    def at(part: float, near: Solved | None) -> Solved | None:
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
    here, borne, failed = at(0.0, None), 0.0, 1.0
    while here and borne < 1:
        is_close = failed - borne <= _RESOLUTION
        part = failed if is_close else (borne + failed) / 2
        if there := at(part, here):
            here, borne, failed = there, part, 1.0 if is_close else failed
        elif is_close:
            break
        else:
            failed = part
    if borne < 1:
        flow.grid = whole._replace(admittance=whole.admittance + (1 - borne) * removed)
    return Reached(flow, here, borne, lacking * (borne < 1))
