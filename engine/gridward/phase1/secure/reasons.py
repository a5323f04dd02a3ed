"""The reason why each violation is left comes from a search that tried to remove it.

First the outage is secured alone, at any cost: what remains then is beyond any dispatch. Then the
search tries again without letting any other limit get worse. If it succeeds, the violation was too
costly, and otherwise it conflicts with the limits that held the search back.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from gridward.arrays import Bools, Ints
from gridward.cluster.pool import Failure, InlinePool, Workspace
from gridward.events import Progress, StageStarted
from gridward.phase1.context import Context
from gridward.phase1.options import Options
from gridward.phase1.secure.aims import Aims
from gridward.phase1.secure.cuts import Anchored, Cuts
from gridward.phase1.secure.excesses import lack_a_solution, position_of
from gridward.phase1.secure.explaining import as_binding, shadow_prices
from gridward.phase1.secure.explanation import Left, Reason
from gridward.phase1.secure.linear_master import LinearMaster
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch
from gridward.phase1.secure.search import Search
from gridward.phase1.secure.stages import secured_alone
from gridward.phase1.secure.sweep import Sweep
from gridward.security.finding import BASE

_JOB = "secure.reasons"
_ANY_COST = 1e6
"""A search at any cost prices a violation at this many $/h for each MVA."""
_ROUNDS, _ROUNDS_IF_SMALL = 6, 15
_SMALL = 400
"""Up to this many buses, a test has more rounds and may try further starts."""
_OUT_OF_REACH = 0.5
"""A violation is out of reach if the cuts leave this share of it with every control at its best."""
_NEARLY_SECURED = 3.0
"""From within this many percent of a rating, another start may secure the outage."""
_MOST_WIDENINGS = 3
_SECONDS_FOR_ONE = 300


@dataclass(frozen=True, eq=False)
class _Job:
    """A job holds what the workers need to test the reasons for the violations."""

    aims: Aims
    best: Dispatch
    start: Dispatch | None
    """The start is the file's own dispatch, if its base case keeps its limits."""
    lines: dict[int, Anchored]
    working_set: list[int]
    options: Options


def reasons(
    aims: Aims, sweep: Sweep, cuts: Cuts, best: Dispatch, start: Dispatch | None, context: Context
) -> tuple[Left, ...]:
    """Return the reason why each violation after an outage is left in the best dispatch.

    The outages with the deepest violations are tested first, for as long as there is time.
    """
    ids, amounts = best.excesses.only(best.excesses.amounts > 0)
    broken = np.flatnonzero(aims.are_violated(ids, amounts) & (position_of(ids) != BASE))
    depth = np.where(lack_a_solution(ids), np.inf, amounts / aims.tolerances(ids).clip(1e-9))[
        broken
    ]
    positions = [
        *dict.fromkeys(position_of(ids[broken[np.argsort(-depth, kind="stable")]]).tolist())
    ]
    if not positions or context.should_stop():
        return ()
    context.emit(StageStarted("base", "testing why each violation is left"))
    context.pool.share(
        _JOB,
        _Job(
            aims,
            best,
            start,
            cuts.without_dispatches(),
            sorted(sweep.working_set - sweep.abandoned),
            context.options,
        ),
    )
    results, found = context.pool.map(
        _test_outage, positions, activity="testing reasons", should_stop=context.should_stop,
        item_timeout=_SECONDS_FOR_ONE,
    ), {}  # fmt: skip
    for index, result in results:
        if isinstance(result, Failure):
            context.count_failure("the test of a reason", result.message)
        else:
            found[index] = result
        context.emit(Progress("screening", len(found), len(positions)))
    return tuple(each for index in sorted(found) for each in found[index])


def _test_outage(workspace: Workspace, position: int) -> list[Left]:
    """Find the reasons for one outage's violations on a worker, or none if it is stopped."""
    job: _Job = workspace.shared[_JOB]
    pool = workspace.cache.setdefault(_JOB, InlinePool())
    context = Context(
        job.aims.problem.case, job.options, pool, np.inf, workspace.should_stop, lambda _: None
    )
    found = list(_OutageTests(job, context, position).run())
    return [] if context.should_stop() else found


def at_any_cost(aims: Aims, centre: Dispatch) -> Aims:
    """Return a copy of the aims in which violations cost far more than any change from `centre`."""
    problem = copy(aims.problem)
    problem.goal, problem.reference, problem.fee = "redispatch", centre.x, 0.0
    problem.prices = np.tile(OPTIONS.move_price * problem.controls.mw, (2, 1))
    found = copy(aims)
    found.problem, found.discounted, found.price = problem, np.zeros(0, np.int64), _ANY_COST
    found.harm_price, found.base_price = (
        OPTIONS.harm_price * _ANY_COST,
        OPTIONS.base_price * _ANY_COST,
    )
    return found


class _OutageTests:
    """The tests find out why one outage's violations are left."""

    def __init__(self, job: _Job, context: Context, position: int) -> None:
        self._job, self._context, self._position = job, context, position
        self._problem, best = job.aims.problem, job.best
        self._is_small = len(self._problem.network.buses) <= _SMALL
        self._rounds = _ROUNDS_IF_SMALL if self._is_small else _ROUNDS
        self._every = np.ones(len(best.x), bool)
        own = best.excesses.only(position_of(best.excesses.ids) == position)
        self._broken = own.ids[job.aims.are_violated(*own)]
        self._has_solution = position not in best.unsolvable

    def run(self) -> Iterator[Left]:
        """Yield the reason for each of the outage's violations."""
        remains = self._violated_when_secured_alone()
        for each in self._limits_to_explain(self._broken[remains]):
            yield self._reason_record(each, "beyond any dispatch")
        if not remains.all():
            yield from self._reasons_with_other_outages(self._broken[~remains])

    def _limits_to_explain(self, ids: Ints) -> list[int]:
        """Return the limits that get a reason. An outage with no solution gets only one."""
        return [*map(int, ids[: None if self._has_solution else 1])]

    def _reason_record(self, limit: int, reason: Reason) -> Left:
        """Return the record that gives a reason for one broken limit of this outage."""
        _, kind, element, _ = as_binding(limit, 0.0)
        if not self._has_solution:
            kind, element = "no solution", self._position
        return Left(kind, element, reason, self._position)

    def _still_violated(self, dispatch: Dispatch, ids: Ints) -> Bools:
        """Return which of the outage's limits `ids` are still violated at a dispatch."""
        if not self._has_solution or self._position in dispatch.unsolvable:
            return np.full(len(ids), self._position in dispatch.unsolvable)
        return self._job.aims.are_violated(ids, dispatch.excesses.at(ids, -np.inf))

    def _new_search(
        self, aims: Aims, positions: list[int]
    ) -> tuple[Search, Sweep, Cuts, LinearMaster]:
        """Return a new search against the given outages, with its sweep, cuts and master."""
        sweep = Sweep(aims.problem, self._context, positions)
        sweep.working_set, sweep.is_large = {self._position}, False
        cuts = Cuts(aims, sweep, by_controls=True, known=self._job.lines)
        master = LinearMaster(aims, sweep, self._context)
        return Search(aims, sweep, cuts, master, self._context, lambda _: None), sweep, cuts, master

    def _violated_when_secured_alone(self) -> Bools:
        """Return which violations remain when the outage is secured alone, at any cost."""
        job, broken = self._job, self._broken
        aims = at_any_cost(job.aims, job.best)
        aims.priced = np.array([self._position])
        search, sweep, cuts, master = self._new_search(aims, [self._position])
        if self._has_solution and self._is_out_of_reach(cuts, master):
            return np.ones(len(broken), bool)
        remains, nearest = np.ones(len(broken), bool), np.inf
        for attempt in range(3 if self._is_small else 1):
            if attempt and nearest > _NEARLY_SECURED:
                break
            found = self._attempt_alone(attempt, search, sweep)
            if found is None or not aims.are_kept_by(found):
                continue
            left = self._still_violated(found, broken)
            remains = left if left.sum() < remains.sum() else remains
            depth = found.excesses.at(broken, 0) / job.aims.worsenings(broken).clip(1e-9)
            nearest = min(nearest, float(depth.max()) * self._has_solution)
            if not remains.any():
                break
        return remains

    def _is_out_of_reach(self, cuts: Cuts, master: LinearMaster) -> bool:
        """Say whether the cuts leave most of each violation, with every control at its best."""
        best = self._job.best
        cuts.add_missing(best, self._broken.tolist())
        model = cuts.model(best)
        found = master.solve(best, model, self._every, np.full(len(self._every), np.inf))
        rows = np.isin(model.ids, self._broken) & model.is_own
        if found is None or not rows.any():
            return False
        is_deep = found.excess[rows] > self._job.aims.worsenings(model.ids[rows]) * (
            _NEARLY_SECURED if self._is_small else 0
        )
        return bool((is_deep & (found.excess[rows] > _OUT_OF_REACH * model.excess[rows])).all())

    def _attempt_alone(self, number: int, search: Search, sweep: Sweep) -> Dispatch | None:
        """Secure the outage alone, and return the dispatch that is found.

        Attempt 0 starts from the answer, attempt 1 starts from the file's dispatch, and attempt 2
        runs all the stages of `secure`.
        """
        job = self._job
        if number == 2:
            return secured_alone(job.aims, self._position, self._context)
        if (start := (job.best, job.start)[number]) is None:
            return None
        kept = np.isin(position_of(start.excesses.ids), [BASE, self._position])
        alone = replace(
            start, excesses=start.excesses.only(kept), screened=start.screened & {self._position}
        )
        sweep.abandoned.clear()
        search.run(alone, self._every, most_rounds=self._rounds, checks=False)
        return search.centre

    def _reasons_with_other_outages(self, ids: Ints) -> Iterator[Left]:
        """Try to remove these violations while no other limit gets worse, and yield reasons."""
        job, aims = self._job, at_any_cost(self._job.aims, self._job.best)
        aims.hold_to(job.best)
        aims.priced = np.array([self._position])
        search, sweep, cuts, master = self._new_search(aims, job.working_set)

        # A conflict with a few outages proves a conflict with all, so the search begins with those.
        sweep.working_set = {*job.working_set, self._position}
        cuts.add_missing(job.best, ids.tolist())
        model = cuts.model(job.best)
        first = master.solve(job.best, model, self._every, 4 * self._problem.controls.radius)
        rivals = model.ids[first.duals > 0] if first else model.ids
        sweep.working_set = {self._position, *position_of(rivals).tolist()} - {BASE}
        found = job.best
        for _ in range(_MOST_WIDENINGS):
            search.run(found, self._every, most_rounds=self._rounds, checks=False)
            if (remains := self._still_violated(found := search.centre, ids)).all():
                break
            sweep.screen(found, everything=True)
            if aims.are_kept_by(found):
                break
            sweep.watch(found)
        else:
            remains = np.ones(len(ids), bool)
        if not remains.all():
            price, moves = self._added_price_and_moves(found)
            for each in self._limits_to_explain(ids[~remains]):
                yield self._reason_record(each, "too costly to remove")._replace(
                    price=price, moves=moves
                )
        prices = shadow_prices(search.last[0], search.last[1].duals) if search.last else {}
        others = sorted(
            (k for k in prices if prices[k] > 1 and k not in ids), key=lambda k: -prices[k]
        )
        for each in self._limits_to_explain(ids[remains]) if others else ():
            rival = as_binding(others[0], 0.0)[:3]
            yield self._reason_record(each, "conflicts with")._replace(
                rival=rival, other_rivals=len(others) - 1
            )

    def _added_price_and_moves(self, found: Dispatch) -> tuple[float, int]:
        """Return the $/h, or else the MW, and the moves that a dispatch adds to the answer."""
        problem, best = self._problem, self._job.best
        moves, controls = problem.move_count(found.x) - problem.move_count(best.x), problem.controls
        if problem.goal == "cost" or problem.rules.offers:
            return problem.cost(found.x) - problem.cost(best.x), moves
        more = (abs(found.x - controls.own) - abs(best.x - controls.own)) * controls.mw
        return float(more[controls.outputs].sum()) / 2, moves
