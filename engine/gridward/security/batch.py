"""Solve many outages in batches, and check their limits, without leaving compiled code."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.jit import inner_kernel, kernel
from gridward.network import Contingency
from gridward.powerflow.batch.flow import settle
from gridward.powerflow.batch.lanes import (
    WIDTH,
    in_all_lanes,
    in_any_lane,
    lane,
    lane_rows,
    load,
    store,
    where,
)
from gridward.powerflow.batch.losses import LossFinder
from gridward.powerflow.batch.model import Batch, Losses, Model, empty_batch, members, model_of
from gridward.powerflow.controls.flow import ControlledBase
from gridward.security.finding import Kind
from gridward.security.outage import least_plausible
from gridward.security.violations import Bounds, rated_flow_squared

MOST_LOADED, LOWEST, HIGHEST = range(3)


class Watch(NamedTuple):
    """A watch holds the values beyond which a branch or a bus is listed.

    Buses are in the batch's order.
    """

    weights: Floats
    rating: Floats
    flow: Floats
    is_monitored: Bools
    v_low: Floats
    v_high: Floats
    v_plausible: Floats


class Checked(NamedTuple):
    """This record holds what the batches found when they solved and checked some outages.

    The first four fields have a row for each outage that was solved.
    """

    places: list[int]
    """Each solved outage has this place among the outages that were given."""
    lost_mw: Floats
    """The two columns are the outage's lost load and its lost generation."""
    extremes: Floats
    extreme_at: Ints
    """`extremes` holds the highest loading, the lowest voltage and the highest voltage.

    `extreme_at` holds the branch or bus of each.
    """
    branches: Ints
    """Each branch that is beyond its watch has a column of the outage's row and the branch."""
    flows: Floats
    at_ends: Complexes
    """For the listed branches, `flows` holds the rated flows and `at_ends` the voltages.

    The voltages at the origins are one row, and those at the ends another.
    """
    buses: Ints
    """Each bus that is beyond its watch has a column of the outage's row and the bus."""
    voltages: Floats


class Batches:
    """This class solves the power flows of one base case's outages, a batch at a time."""

    def __init__(self, base: ControlledBase, tolerance: float) -> None:
        self._base, self._tolerance, self._model = base, tolerance, model_of(base)
        self._batch, self._finder = empty_batch(self._model), LossFinder(base)
        self._closed = lane_rows(len(base.network.branches))
        self._closed += 1
        self._order = base.topology.pattern.order.astype(np.int64)

    def watch(self, bounds: Bounds, beyond: dict[Kind, Floats] | None = None) -> Watch:
        """Build the thresholds beyond which a flow or a voltage is listed.

        They are those of a violation, unless `beyond` gives other values for each kind of limit.
        """
        network, order, dead = self._base.network, self._order, self._base.dead
        beyond = beyond or {kind: each.counts_beyond for kind, each in bounds.emergency.items()}
        is_live = network.branches.on & ~dead[network.branches.origin]
        low = np.fmax(beyond["low voltage"], beyond.get("voltage drop", -np.inf))
        high = np.fmin(beyond["high voltage"], beyond.get("voltage rise", np.inf))
        return Watch(
            network.limit_weights.emergency * is_live[:, None, None],
            np.where(is_live, network.branches.rating_emergency, np.inf), beyond["overload"].copy(),
            (bounds.buses & ~dead)[order], low[order], high[order],
            least_plausible(self._base)[order],
        )  # fmt: skip

    def check(self, outages: Sequence[Contingency], watch: Watch) -> Checked:
        """Solve outages in batches, and list the flows and voltages that are beyond the watch.

        The outages that are missing from the answer have to be solved one at a time.
        """
        places, losses = self._finder.losses(outages)
        is_solved, extremes, at, branches, buses = _solve_and_check(
            self._model, self._batch, losses, watch, self._closed, self._tolerance
        )
        at[:, LOWEST:] = np.where(at[:, LOWEST:] < 0, -1, self._order[at[:, LOWEST:]])
        row_of = np.cumsum(is_solved) - 1
        branches, buses = (each[is_solved[each[:, 0].astype(int)]] for each in (branches, buses))
        (branch_rows, branch), (bus_rows, bus) = (x[:, :2].T.astype(int) for x in (branches, buses))
        return Checked(
            np.array(places, int)[is_solved].tolist(), self._lost_mw(losses)[is_solved],
            extremes[is_solved], at[is_solved],
            np.array([row_of[branch_rows], branch]), branches[:, 2],
            (branches[:, 3::2] + 1j * branches[:, 4::2]).T,
            np.array([row_of[bus_rows], self._order[bus]]), buses[:, 2],
        )  # fmt: skip

    def _lost_mw(self, losses: Losses) -> Floats:
        """Return a row for each outage with its lost load and its lost generation, in MW."""
        base, count = self._base, len(losses.dead.first) - 1
        amounts = base.load[self._order[losses.dead.values]], base.base.p[losses.units.values]
        lost = [
            np.bincount(np.repeat(np.arange(count), np.diff(each.first)), amount.clip(0), count)
            for each, amount in zip((losses.dead, losses.units), amounts, strict=True)
        ]
        return np.asarray(np.transpose(lost) * base.network.base_mva, float)


@kernel
def _solve_and_check(
    model: Model, batch: Batch, losses: Losses, watch: Watch, closed: Floats, tolerance: float
) -> tuple[Bools, Floats, Ints, Floats, Floats]:
    """Solve the outages a batch at a time, and compare each state with the watch.

    Return which outages were solved, their extreme values, where those occur, and the rows of the
    listed branches and buses.
    """
    count, opened, dead = len(losses.dead.first) - 1, losses.branches, losses.dead
    is_solved, extremes = np.zeros(count, np.bool_), np.empty((count, 3))
    extreme_at, found = np.empty((count, 3), np.int64), np.empty((3, 2, WIDTH))
    branches, buses = np.empty((0, 7)), np.empty((0, 3))
    branch_count = bus_count = len(branches)
    for offset in range(0, count, WIDTH):
        settle(model, batch, losses, offset, tolerance)
        here = range(min(WIDTH, count - offset))
        for which in here:
            for e in members(opened, offset + which):
                closed[e, which] = 0
            for bus in members(dead, offset + which):  # NaN fails every comparison with a limit
                batch.v[bus, which] = np.nan
        branches = _with_room(branches, branch_count, WIDTH * len(closed))
        buses = _with_room(buses, bus_count, WIDTH * len(batch.v))
        branch_count = _check_flows(
            model, batch, watch, closed, offset, found[MOST_LOADED], branches, branch_count
        )
        bus_count = _check_voltages(batch, watch, offset, found, buses, bus_count)
        for which in here:
            k = offset + which
            is_solved[k] = not batch.failed[which]
            for kind in range(3):
                extremes[k, kind], extreme_at[k, kind] = (
                    found[kind, 0, which],
                    found[kind, 1, which],
                )
            extremes[k, MOST_LOADED] = np.sqrt(extremes[k, MOST_LOADED])
            for e in members(opened, k):
                closed[e, which] = 1
    return is_solved, extremes, extreme_at, branches[:branch_count], buses[:bus_count]


@inner_kernel
def _with_room(rows: Floats, count: int, more: int) -> Floats:
    """Return `rows`, or a larger copy, with room for `more` rows after the first `count`."""
    if count + more <= len(rows):
        return rows
    larger = np.empty((2 * count + more, rows.shape[1]))
    for k in range(count):
        for column in range(rows.shape[1]):
            larger[k, column] = rows[k, column]
    return larger


@inner_kernel
def _check_flows(
    model: Model, batch: Batch, watch: Watch, closed: Floats, offset: int, most: Floats,
    rows: Floats, count: int,
) -> int:  # fmt: skip
    """Note each lane's highest squared loading, and list the flows that are beyond the watch."""
    origin, end, admittance = model.branches.origin, model.branches.end, model.branches.admittance
    voltage, v, weights, rating, beyond = (
        batch.voltage,
        batch.v,
        watch.weights,
        watch.rating,
        watch.flow,
    )
    highest, highest_at = in_all_lanes(0.0), in_all_lanes(-1.0)
    is_solved = 1 - load(batch.failed, 0)
    for e in range(len(origin)):
        if rating[e] == np.inf:
            continue
        i, j = origin[e], end[e]
        at_o = load(voltage, 2 * i), load(voltage, 2 * i + 1), load(v, i)
        at_e = load(voltage, 2 * j), load(voltage, 2 * j + 1), load(v, j)
        is_live = load(closed, e) * (at_o[2] > 0)
        square = where(is_live, rated_flow_squared(admittance, weights, e, at_o, at_e), 0.0)
        loading = square * (1 / (rating[e] * rating[e]))
        highest_at, highest = where(loading > highest, e, highest_at), max(highest, loading)
        listed = is_solved * (square > beyond[e] * abs(beyond[e]))
        if in_any_lane(listed):
            for which in range(WIDTH):
                if lane(listed, which):
                    rows[count, 0], rows[count, 1] = offset + which, e
                    rows[count, 2] = np.sqrt(lane(square, which))
                    rows[count, 3], rows[count, 4] = lane(at_o[0], which), lane(at_o[1], which)
                    rows[count, 5], rows[count, 6] = lane(at_e[0], which), lane(at_e[1], which)
                    count += 1
    store(most, 0, highest)
    store(most, 1, highest_at)
    return count


@inner_kernel
def _check_voltages(
    batch: Batch, watch: Watch, offset: int, found: Floats, rows: Floats, count: int
) -> int:
    """Note each lane's extreme voltages, and list the voltages that are beyond the watch.

    A lane with an implausible voltage fails, since it may be on the wrong half of the P-V curve.
    """
    magnitudes, is_monitored, low, high = batch.v, watch.is_monitored, watch.v_low, watch.v_high
    lowest, highest, least = in_all_lanes(np.inf), in_all_lanes(0.0), in_all_lanes(np.inf)
    plausible, is_solved = watch.v_plausible, 1 - load(batch.failed, 0)
    lowest_at = highest_at = in_all_lanes(-1.0)
    for i in range(len(magnitudes)):
        v = load(magnitudes, i)
        least = min(least, v - plausible[i])
        if not is_monitored[i]:
            continue
        lowest_at, lowest = where(v < lowest, i, lowest_at), min(lowest, v)
        highest_at, highest = where(v > highest, i, highest_at), max(highest, v)
        listed = is_solved * ((v < low[i]) + (v > high[i]))
        if in_any_lane(listed):
            for which in range(WIDTH):
                if lane(listed, which):
                    rows[count, 0], rows[count, 1], rows[count, 2] = (
                        offset + which,
                        i,
                        lane(v, which),
                    )
                    count += 1
    store(batch.failed, 0, max(load(batch.failed, 0), 1 - (least > 0)))
    store(found[LOWEST], 0, lowest)
    store(found[LOWEST], 1, lowest_at)
    store(found[HIGHEST], 0, highest)
    store(found[HIGHEST], 1, highest_at)
    return count
