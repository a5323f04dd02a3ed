"""Find the limits that a solved power flow has broken or come near.

Every limit is measured as an excess in per-unit power, priced like an overload:

    flow        |S| less the branch's limit, at its worse end
    low, high   the reactive power that would hold a bus at its voltage bound
    short, long the active power that an island needs beyond its generators' reach
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridward.arrays import Bools, Floats, Ints
from gridward.jit import kernel
from gridward.powerflow.flow import OutageFlow, Solved
from gridward.powerflow.system import AT_SET_POINT, Grid, Point, Specification, holds_voltage

KIND_COUNT = 5
FLOW, LOW, HIGH, SHORT, LONG = range(KIND_COUNT)

_MOST_LIMITS = 50


@dataclass(frozen=True)
class Nearness:
    """A nearness says how close to each kind of limit a state must be to count as near."""

    flow: float
    """The margin of a flow is a fraction of the branch's rating."""
    voltage: float
    reserve: float
    """The margin of the reserve is a fraction of the responding generators' room."""


BROKEN = Nearness(flow=0.0, voltage=0.0, reserve=0.0)


def key_of(kind: int, element: Ints) -> Ints:
    """Encode a kind of limit and its branch, bus or island as one integer key."""
    return KIND_COUNT * element + kind


def kind_and_element(keys: NDArray[Any]) -> tuple[Ints, Ints]:
    """Decode limit keys into the kind of each limit and its branch, bus or island."""
    return keys % KIND_COUNT, keys // KIND_COUNT


def among(keys: Ints, others: NDArray[np.integer]) -> Bools:
    """Mark the keys that occur in `others`, much faster than `numpy.isin` when keys are few."""
    found: Bools = (keys[:, None] == others).any(axis=1)
    return found


def reserve(flow: OutageFlow, sign: int, island: int) -> float:
    """Return how far the responding units can raise (+1) or lower (-1) an island's generation."""
    spec = flow.spec
    if island != spec.lead:
        return 0.0
    room = spec.room_up if sign > 0 else spec.room_down
    return float(
        room.sum() if len(spec.reference) == 1 else room @ (spec.island[spec.unit_bus] == island)
    )


def reserve_used(flow: OutageFlow, solved: Solved) -> float:
    """Return the largest fraction of its reserve that any island needs."""
    return max(
        abs(float(needed)) / (reserve(flow, 1 if needed > 0 else -1, island) + 1e-7)
        for island, needed in enumerate(solved.point.needed.tolist())
    )


@kernel
def _near_flow_and_voltage_limits(
    grid: Grid, spec: Specification, point: Point, held: Floats, excess: Floats, rating: Floats,
    near_flow: float, near_voltage: float,
) -> tuple[list[int], list[float]]:  # fmt: skip
    """Return the keys of the nearly or wholly broken limits, and a rough urgency for each."""
    keys, urgency = [], []
    for e in range(len(rating)):
        worse = max(excess[0, e], excess[1, e])
        if worse > -near_flow * rating[e]:
            keys.append(KIND_COUNT * e + FLOW)
            urgency.append(worse)
    for i in range(len(held)):
        mode, low = point.mode[i], point.v[i] - spec.v_min[i] < spec.v_max[i] - point.v[i]
        gap = point.v[i] - spec.v_min[i] if low else spec.v_max[i] - point.v[i]
        if held[i] != 0 or abs(mode) == 2:
            too_low = held[i] > 0 or (held[i] == 0 and mode < 0)
            keys.append(KIND_COUNT * i + (LOW if too_low else HIGH))
            urgency.append(abs(held[i]))
        elif not holds_voltage(mode) and gap < near_voltage:
            # Among neighbours near a bound, only the bus nearest to it is listed.
            closest = True
            for a in range(grid.first[i], grid.first[i + 1]):
                j = grid.column[a]
                other = point.v[j] - spec.v_min[j] if low else spec.v_max[j] - point.v[j]
                closest = closest and (gap <= other or point.mode[j] == AT_SET_POINT)
            if closest:
                keys.append(KIND_COUNT * i + (LOW if low else HIGH))
                urgency.append(-10 * gap)
    return keys, urgency


def near_limits(flow: OutageFlow, solved: Solved, near: Nearness) -> Ints:
    """Return the keys of the limits that a solved power flow breaks or nearly breaks."""
    point = solved.point
    keys, urgency = _near_flow_and_voltage_limits(
        flow.grid,
        flow.spec,
        point,
        solved.held,
        solved.excess,
        flow.rating,
        near.flow,
        near.voltage,
    )
    if len(keys) > _MOST_LIMITS:
        keys = [keys[j] for j in np.argsort(urgency, kind="stable")[-_MOST_LIMITS:]]
    for island, needed in enumerate(point.needed.tolist()):
        kind, sign = (SHORT, 1) if needed > 0 else (LONG, -1)
        if abs(needed) > (1 - near.reserve) * reserve(flow, sign, island) + 1e-7:
            keys.append(KIND_COUNT * island + kind)
    return np.array(sorted(keys), np.int64)
