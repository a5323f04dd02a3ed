"""The first solved power flow of a contingency, from which the search for a response starts."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import complex_sum_at
from gridward.powerflow.flow import OutageFlow, Solved
from gridward.powerflow.system import Point
from gridward.recourse.response import Actions

_COLLAPSED = 1e9  # $/h
_SHORTEST_STRIDE = 1 / 16


def starting_point(flow: OutageFlow, actions: Actions, tolerance: float) -> Solved | None:
    """The power flow with these actions or, if it has none, the cheapest that can be reached."""
    found = flow.solve(_taking(flow, actions), tolerance)
    if found is None:
        without = flow.solve(flow.start(), tolerance) if len(actions.position) else None
        found = _cheapest(without, *_walk(flow, _taking(flow, actions), tolerance))
    if found and found.penalty > _COLLAPSED:
        found = _cheapest(found, flow.solve(_keeping_lost_power(flow), tolerance))
    return found


def _cheapest(*candidates: Solved | None) -> Solved | None:
    return min(filter(None, candidates), key=lambda solved: solved.penalty, default=None)


def _walk(flow: OutageFlow, goal: Point, tolerance: float) -> Iterator[Solved]:
    """Continuation: from the base case, stride as far towards the goal's actions as converges."""
    if (here := flow.solve(_keeping_lost_power(flow), tolerance)) is None:
        return
    yield here
    left, stride = 1.0, 0.5
    while left and stride >= _SHORTEST_STRIDE:
        point, part = here.point.copy(), min(stride / left, 1)
        point.borrowed[:] += part * (goal.borrowed - point.borrowed)
        point.b[:] += part * (goal.b - point.b)
        if there := flow.solve(point, tolerance):
            here, left = there, max(left - stride, 0)
            yield here
        else:
            flow.refactorise(here.point)
            stride /= 2


def _taking(flow: OutageFlow, actions: Actions) -> Point:
    point, buses = flow.start(), flow.network.buses
    kind, bus = np.divmod(actions.position, len(buses))
    for which, target in enumerate((point.borrowed.real, point.borrowed.imag, point.b)):
        target[bus[kind == which]] = actions.value[kind == which]
    point.b.clip(buses.b_min, buses.b_max, out=point.b)
    return point


def _keeping_lost_power(flow: OutageFlow) -> Point:
    """Borrow all that the outage takes away, so that the base case is still the solution."""
    point, base, branches = flow.start(), flow.base.base, flow.network.branches
    units, opened = list(flow.contingency.generators), flow.opened
    at_origin, at_end = branches.flows(base.voltage)
    bus = np.r_[flow.network.generators.bus[units], branches.origin[opened], branches.end[opened]]
    lost = np.r_[(base.p + 1j * base.q)[units], -at_origin[opened], -at_end[opened]]
    point.borrowed[:] = complex_sum_at(bus, lost, len(point.v))
    return point
