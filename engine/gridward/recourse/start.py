"""Find a contingency's first solved power flow, from which the search for a response starts."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import complex_sum_at
from gridward.powerflow.flow import OutageFlow, Solved
from gridward.powerflow.system import Point
from gridward.recourse.response import Actions

_COLLAPSED = 1e9
"""A penalty above this many $/h suggests a collapsed solution, so a second start is tried."""
_SHORTEST_STEP = 1 / 16


def starting_point(flow: OutageFlow, start: Actions | Solved, tolerance: float) -> Solved | None:
    """Solve the power flow from `start` or, if that fails, return the cheapest one in reach."""
    actions = start if isinstance(start, Actions) else Actions()
    point = start.point if isinstance(start, Solved) else _with_actions(flow, actions)
    found = flow.solve(point, tolerance)
    if found is None:
        without = flow.solve(flow.start(), tolerance) if len(actions.position) else None
        found = _cheapest(without, *_continuation(flow, _with_actions(flow, actions), tolerance))
    if found and found.penalty > _COLLAPSED:
        found = _cheapest(found, second_start(flow, tolerance))
    return found


def second_start(flow: OutageFlow, tolerance: float) -> Solved | None:
    """Solve the power flow with a paid imbalance in place of all that the outage takes away.

    This start is the opposite extreme from taking no action.
    """
    return flow.solve(_with_lost_power_as_slack(flow), tolerance)


def _cheapest(*candidates: Solved | None) -> Solved | None:
    """Return the solved power flow with the least penalty, or None if none is solved."""
    return min(filter(None, candidates), key=lambda solved: solved.penalty, default=None)


def _continuation(flow: OutageFlow, goal: Point, tolerance: float) -> Iterator[Solved]:
    """Yield power flows that step from the base case's state towards the actions of `goal`.

    The steps go as far as Newton's method converges.
    """
    if (here := second_start(flow, tolerance)) is None:
        return
    yield here
    left, length = 1.0, 0.5
    while left and length >= _SHORTEST_STEP:
        point, part = here.point.copy(), min(length / left, 1)
        point.slack[:] += part * (goal.slack - point.slack)
        point.b[:] += part * (goal.b - point.b)
        if there := flow.solve(point, tolerance):
            here, left = there, max(left - length, 0)
            yield here
        else:
            flow.refactorise(here.point)
            length /= 2


def _with_actions(flow: OutageFlow, actions: Actions) -> Point:
    """Return the outage's first iterate, with the imbalances and shunts of `actions` applied."""
    point, buses = flow.start(), flow.network.buses
    if not len(actions.position):
        return point
    kind, bus = np.divmod(actions.position, len(buses))
    for which, target in enumerate((point.slack.real, point.slack.imag, point.b)):
        target[bus[kind == which]] = actions.value[kind == which]
    point.b.clip(buses.b_min, buses.b_max, out=point.b)
    return point


def _with_lost_power_as_slack(flow: OutageFlow) -> Point:
    """Return an iterate that injects all the lost power, so the base case is still a solution."""
    point, base, branches = flow.start(), flow.base.base, flow.network.branches
    units, opened = list(flow.contingency.generators), flow.opened
    at_origin, at_end = branches.flows(base.voltage)
    bus = np.r_[flow.network.generators.bus[units], branches.origin[opened], branches.end[opened]]
    lost = np.r_[(base.p + 1j * base.q)[units], -at_origin[opened], -at_end[opened]]
    point.slack[:] = complex_sum_at(bus, lost, len(point.v))
    return point
