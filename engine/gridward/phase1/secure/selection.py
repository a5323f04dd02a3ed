"""Screening a dispatch on the workers, and choosing the limits that get a cut."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.cluster.pool import Failure, Workspace
from gridward.events import Progress, StageStarted
from gridward.phase1.context import Context
from gridward.phase1.cuts.piecewise import compressed
from gridward.phase1.secure import screening
from gridward.phase1.secure.gradients import Linearised
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.phase1.secure.program import Limit
from gridward.phase1.secure.screening import FAILED, Screened, Trial
from gridward.security.finding import BASE
from gridward.security.margins import LOST, are_of, key_of
from gridward.security.positions import outage_at

Item = TypeVar("Item")
Result = TypeVar("Result")

_SECONDS_FOR_ONE = 180
_CLEAR = Screened()
_LOST_POWER = int(key_of("no solution", LOST))


class Selection:
    def __init__(self, problem: Problem, context: Context, positions: Sequence[int]) -> None:
        self._problem, self._context = problem, context
        monitoring = problem.network.monitoring
        self.positions = [*[BASE] * bool(monitoring and monitoring.interfaces), *positions]
        self.working_set: set[int] = set()
        self.abandoned: set[int] = set()
        """The outages that have come no nearer to a solution. They get no cuts."""
        self.margins: dict[int, float] = {}
        """By key: how far inside a limit its cuts aim."""
        self._always_broken: dict[int, set[int]] = {}
        self._kept: set[Limit] = set()
        self._last_lost_power: dict[int, Linearised] = {}

    def is_whole(self, dispatch: Dispatch) -> bool:
        return len(dispatch.screened) == len(self.positions)

    def screen(self, dispatch: Dispatch, *, everything: bool) -> None:
        everything |= len(self.working_set) > 0.6 * len(self.positions)
        wanted = self.positions if everything else sorted(self.working_set)
        wanted = [k for k in wanted if k not in dispatch.screened]
        if wanted:
            extent = "full check" if everything else "working set"
            self._context.emit(StageStarted("screening", extent))
        for position, found in self._map(screening.screen, dispatch, wanted):
            if isinstance(found, Failure):
                label = outage_at(dispatch.case.contingencies, position).label
                self._context.count_failure(f"screening {label}", found.message)
            dispatch.screened[position] = FAILED if isinstance(found, Failure) else found or _CLEAR
        for position in wanted:
            self._note_broken(position, dispatch.screened.get(position, FAILED))
        positions, _, _, rank = self._ranked(dispatch)
        if self.is_whole(dispatch):
            self.working_set = {k for k, _ in self._kept}
        self.working_set.update(
            positions[rank < OPTIONS.watched_per_limit].tolist(), dispatch.unsolvable
        )

    def _note_broken(self, position: int, found: Screened) -> None:
        if found.total != FAILED.total and self._always_broken.get(position, True):
            broken = set(found.keys[found.excess > 0].tolist())
            self._always_broken[position] = broken & self._always_broken.get(position, broken)

    def was_never_kept(self, position: int, key: int) -> bool:
        """Whether every dispatch so far has broken this limit, or left its outage unsolved."""
        return key in self._always_broken.get(position, (key,))

    def keep(self, prices: Mapping[Limit, float]) -> None:
        """A limit that has held the dispatch back keeps its cut, or the search would cycle."""
        self._kept.update(
            limit for limit, price in prices.items() if price > 1e-2 and limit[0] != BASE
        )

    def cuts(self, dispatch: Dispatch) -> dict[int, Linearised]:
        positions, keys, excess, rank = self._ranked(dispatch)
        chosen = rank < OPTIONS.outages_per_limit
        is_voltage = ~(are_of("overload", keys) | are_of("interface", keys))
        order = np.lexsort((-excess, positions, ~(chosen & is_voltage)))[
            : (chosen & is_voltage).sum()
        ]
        chosen[order[_places(positions[order]) >= OPTIONS.voltages_per_outage]] = False
        chosen |= are_of("no solution", keys)
        at = np.flatnonzero(chosen)
        at = at[np.lexsort((-excess[at], rank[at] * (excess[at] <= 0)))][: OPTIONS.most_cuts]
        limits = {*zip(positions[at].tolist(), keys[at].tolist(), strict=True)} | self._kept
        hopeless = {(k, key) for k, each in dispatch.screened.items() for key in each.hopeless}
        limits = {limit for limit in limits - hopeless if limit[0] not in self.abandoned}
        found = self.linearised(dispatch, limits)

        # The outages that break a limit and have no cut for it add their price to its last cut.
        def group(position: int, key: int) -> tuple[int, bool]:
            return key, key in self._problem.discounted.get(position, ())

        others: dict[tuple[int, bool], list[float]] = defaultdict(list)
        for j in np.flatnonzero(excess > 0).tolist():
            if (limit := (int(positions[j]), int(keys[j]))) not in limits:
                others[group(*limit)].append(-excess[j])
        last = {
            group(int(positions[j]), int(keys[j])): int(positions[j]) for j in sorted(at.tolist())
        }
        for position, (cuts, _, _) in found.items():
            for place, cut in enumerate(cuts):
                if last.get(own := group(position, cut.limit)) == position and others[own]:
                    breaks = np.r_[cut.cost.at, others[own]]
                    cuts[place] = cut = replace(cut, cost=compressed(breaks, np.ones(len(breaks))))
                if margin := self.margins.get(cut.limit):
                    cuts[place] = replace(cut, cost=replace(cut.cost, at=cut.cost.at - margin))
        return self._with_lost_power(found)

    def _with_lost_power(self, found: dict[int, Linearised]) -> dict[int, Linearised]:
        """A cut on the lost power stands once its outage is solved: no other limit may be near."""
        for position, each in found.items():
            if [cut.limit for cut in each.cuts] == [_LOST_POWER]:
                self._last_lost_power[position] = each
        for position, earlier in self._last_lost_power.items():
            present = found.get(position, Linearised([]))
            if present is not earlier and position not in self.abandoned:
                movers = present.movers and present.movers._replace(
                    effects=np.pad(present.movers.effects, ((0, 1), (0, 0)))
                )
                found[position] = Linearised(present.cuts + earlier.cuts, movers)
        return found

    def linearised(
        self, dispatch: Dispatch, limits: Iterable[Limit], *, by_controls: bool = False
    ) -> dict[int, Linearised]:
        by_outage = defaultdict(list)
        for position, key in sorted(limits):
            by_outage[position].append(key)
        items = [(position, keys, by_controls) for position, keys in by_outage.items()]
        found = {}
        for (position, _, _), result in self._map(screening.linearise, dispatch, items):
            if isinstance(result, Failure):
                label = outage_at(dispatch.case.contingencies, position).label
                self._context.count_failure(f"the cuts of {label}", result.message)
            elif result.cuts:
                found[position] = result
        return dict(sorted(found.items()))

    def _ranked(self, dispatch: Dispatch) -> tuple[Ints, Ints, Floats, Ints]:
        """Each near limit's outage, key and excess, and its rank among that limit's outages."""
        found = {
            k: each for k, each in sorted(dispatch.screened.items()) if k not in self.abandoned
        }
        counts = [len(each.keys) for each in found.values()]
        positions = np.repeat(np.array(list(found), np.int64), counts)
        keys = np.concatenate([_CLEAR.keys, *(each.keys for each in found.values())])
        excess = np.concatenate([_CLEAR.excess, *(each.excess for each in found.values())])
        # Corrective moves bring every outage to the limit; the one that needs most is the worst.
        moved = np.repeat([each.moved for each in found.values()], counts)
        group = 2 * keys  # the discounted outages must not crowd out those that can be helped
        for k, discounted in self._problem.discounted.items():
            own = slice(*np.searchsorted(positions, [k, k + 1]))
            group[own] += np.isin(keys[own], list(discounted))
        order = np.lexsort((-excess - 0.01 * moved, group))
        return positions[order], keys[order], excess[order], _places(group[order])

    def _map(
        self, work: Callable[[Workspace, Item], Result], dispatch: Dispatch, items: Sequence[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        if not items:
            return
        context, problem, told = self._context, self._problem, time.monotonic()
        trial = Trial(problem.rules, dispatch.set_points, dispatch.state, problem.features.tapped)
        context.pool.share(screening.AS_READ, problem.as_read)
        context.pool.share(screening.TRIAL, trial)
        results = context.pool.map(
            work, items, activity="screening", should_stop=context.should_stop,
            item_timeout=_SECONDS_FOR_ONE,
        )  # fmt: skip
        for done, (index, result) in enumerate(results, start=1):
            yield items[index], result
            if done == len(items) or time.monotonic() > told + 0.25:
                told = time.monotonic()
                context.emit(Progress("screening", done, len(items)))


def _places(groups: Ints) -> Ints:
    """Each element's place within its run of equal values, which are sorted."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)
