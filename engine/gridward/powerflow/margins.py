"""Record how an outage shifts the base case's margins, on the few limits where that may matter."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridward.arrays import Bools, Floats
from gridward.jit import kernel
from gridward.network import Network, State
from gridward.powerflow.flow import OutageFlow, Solved
from gridward.powerflow.limits import FLOW, HIGH, KIND_COUNT, LOW

_LEAST_SHIFT = 0.1
"""A shift is kept if it uses up more than this fraction of the base case's margin."""
_LOADED = 0.15
"""A branch with less margin than this fraction of its rating is kept whatever its shift."""


class Shifts(NamedTuple):
    """An outage adds `amount` to the base case's excess of each limit in `keys`.

    The types are narrow because millions of shifts are kept.
    """

    keys: NDArray[np.int32]
    amount: NDArray[np.float32]


class Margins(NamedTuple):
    """The shifts of one outage are split into those that matter and those that are slight."""

    moved: Shifts
    unaffected: Shifts
    """The outage hardly changes these flows, so the base case's flows can stand for them."""


def base_excess(network: Network, base: State) -> Floats:
    """Return how far the intact grid is beyond each limit, in p.u. of power or of voltage.

    The array is indexed by the limit's key.
    """
    buses, branches = network.buses, network.branches
    ends = np.array([branches.origin, branches.end])
    limit = branches.rating_emergency * np.where(network.limits_current, base.v[ends], 1)
    overload = (np.abs(branches.flows(base.voltage)) - limit).max(axis=0)
    excess = np.full((max(len(buses), len(branches)), KIND_COUNT), -np.inf)
    excess[: len(branches), FLOW] = np.where(branches.on, overload, -np.inf)
    excess[: len(buses), LOW] = buses.v_min_emergency - base.v
    excess[: len(buses), HIGH] = base.v - buses.v_max_emergency
    return excess.ravel()


def margins(
    flow: OutageFlow, solved: Solved, before: Floats, small_shift: float, small_excess: float
) -> Margins:
    """Return how a solved outage shifts the base case's excess of the limits that may matter.

    `before` is the `base_excess`. A flow is unaffected if it moves by less than `small_shift` of
    its rating, and stays below `small_excess`.
    """
    keys, amount, small = _shifts(
        before, solved.excess, flow.rating, solved.point.v, flow.base.point.v,
        small_shift, small_excess,
    )  # fmt: skip
    return Margins(Shifts(keys[~small], amount[~small]), Shifts(keys[small], amount[small]))


@kernel
def _shifts(
    before: Floats, excess: Floats, rating: Floats, v: Floats, base_v: Floats,
    small_shift: float, small_excess: float,
) -> tuple[NDArray[np.int32], NDArray[np.float32], Bools]:  # fmt: skip
    """Return the key and shift of each limit that may matter, and mark the unaffected flows."""
    size, count = len(rating) + len(v), 0
    keys, amount = np.empty(size, np.int32), np.empty(size, np.float32)
    small = np.zeros(size, np.bool_)
    for e in range(len(rating)):
        key, after = KIND_COUNT * e + FLOW, max(excess[0, e], excess[1, e])
        shift = after - before[key]
        if after > -_LOADED * rating[e] or shift > -_LEAST_SHIFT * before[key]:
            keys[count], amount[count] = key, shift
            small[count] = abs(shift) < small_shift * rating[e] and after < small_excess
            count += 1
    for i in range(len(v)):
        shift = abs(v[i] - base_v[i])
        key = KIND_COUNT * i + (HIGH if v[i] > base_v[i] else LOW)
        if shift > max(-_LEAST_SHIFT * before[key], 1e-7):
            keys[count], amount[count] = key, shift
            count += 1
    return keys[:count], amount[:count], small[:count]
