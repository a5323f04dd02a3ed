"""The active response says which units make up for lost power, and how far each can go."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, sum_at
from gridward.network import Network
from gridward.powerflow.controls.islanding import Parts

_UNLIMITED = 1e6  # p.u.


class Response(NamedTuple):
    """A response gives each generator's participation factor, and its room to move each way."""

    alpha: Floats
    room_down: Floats
    room_up: Floats


def by_participation(
    network: Network, p: Floats, available: Bools, asked: Bools, parts: Parts
) -> Response:
    """Return the response in which the `asked` units share an imbalance, within their limits.

    In an island where no such unit can respond, all the available units do.
    """
    units, count = network.generators, len(parts.reference)
    where = parts.island[units.bus]
    alpha = units.alpha * (available & (asked | parts.cut_off[where]))
    for otherwise in (units.alpha, units.p_max - units.p_min):
        if not (unserved := sum_at(where, alpha, count) == 0)[~parts.dead].any():
            break
        alpha = alpha + otherwise * (available & unserved[where])
    low, high = units.p_min, units.p_max
    if network.described.spreads_imbalance:  # as in PowSyBl, a response never reverses a unit
        low, high = np.where(p > 0, low.clip(0), low), np.where(p < 0, high.clip(max=0), high)
    return Response(alpha, (p - low).clip(0), (high - p).clip(0))


def by_swing(network: Network, p: Floats, available: Bools, parts: Parts) -> Response:
    """Return the response in which the swing units take the whole imbalance.

    An island without a swing unit uses its largest unit.
    """
    units, count = network.generators, len(parts.reference)
    where, size = parts.island[units.bus], np.maximum(units.p_max, 1e-3)
    available = available & (np.arange(len(units)) < network.unit_count)
    swings = available & np.isin(units.bus, network.operation.swing)
    for island in np.flatnonzero((np.bincount(where[swings], minlength=count) == 0) & ~parts.dead):
        if (own := available & (where == island)).any():
            swings[np.argmax(size * own)] = True
    # A part that is cut off has to live within its units' limits.
    limited, cut_off = by_participation(network, p, available, available, parts), parts.cut_off
    unlimited = Response(size * swings, *np.full((2, len(units)), _UNLIMITED))
    return Response(*np.where(cut_off[where], limited, unlimited))


def with_last_resort(
    network: Network, shares: Response, p: Floats, running: Bools, parts: Parts
) -> Response:
    """Let the swing bus respond in each island where actions have fixed every unit's output."""
    where = parts.island[network.generators.bus]
    unserved = sum_at(where, shares.alpha, len(parts.reference)) == 0
    return Response(*np.where(unserved[where], by_swing(network, p, running, parts), shares))
