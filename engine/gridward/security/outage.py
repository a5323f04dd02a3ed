"""The state that an outage leads to or, where there is none, how much of it the grid can bear."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Floats
from gridward.network import Contingency
from gridward.powerflow.controls.flow import ControlledBase, ControlledFlow
from gridward.powerflow.flow import Solved

TOLERANCE = 1e-4  # p.u., summed over the buses: 10 kW in all on a base of 100 MVA
_SHORTFALL = 1e-3  # p.u.
_PLAUSIBLE_VOLTAGE = 0.6  # a solution below it may be on the lower half of the P-V curve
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
    found = _directly(flow, tolerance)
    if found.solved:
        return found
    if found.shortfall and base.network.rules.response == "area" and not loses_power(flow):
        # Only the losses have changed, and a grid does not fail for one area's lack of room.
        flow = first.afresh(asked=first.base.running)
        if (found := _directly(flow, tolerance)).solved:
            return found
    reached = _by_continuation(flow, tolerance, found.shortfall)
    if reached.borne == 1 or not (flow.parts.cut_off & ~flow.parts.dead).any():
        return reached
    flow = first.afresh(blackout=True)
    found = _directly(flow, tolerance)
    return found if found.solved else _by_continuation(flow, tolerance, found.shortfall)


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


def _directly(flow: ControlledFlow, tolerance: float) -> Reached:
    solved = flow.settle(flow.start(), tolerance)
    if solved is None:
        return Reached(flow, None, 0.0)
    if is_physical(flow, solved) and solved.point.v.min() > _PLAUSIBLE_VOLTAGE:
        return Reached(flow, solved)
    return Reached(flow, None, 0.0, shortfall(flow, solved))


def _by_continuation(flow: ControlledFlow, tolerance: float, lacking: float) -> Reached:
    """Take away the admittance of the lost branches, and the lost power, a fraction at a time."""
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
        flow.shunt_b = b.copy()
        if (solved := flow.settle(point, tolerance)) and is_physical(flow, solved):
            return solved
        flow.shunt_b = b
        return None

    here, borne, step = at(0.0, None), 0.0, 0.5
    while here and borne < 1 and step >= _RESOLUTION:
        if there := at(min(borne + step, 1), here):
            here, borne = there, min(borne + step, 1)
        else:
            step /= 2
    flow.grid = whole._replace(admittance=whole.admittance + (1 - borne) * removed)
    return Reached(flow, here, borne, lacking * (borne < 1))
