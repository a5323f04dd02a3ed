"""A sweep screens a dispatch on the workers, against the working set of outages or against all."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.cluster.pool import Failure, Workspace
from gridward.events import Progress, StageStarted
from gridward.phase1.context import Context
from gridward.phase1.secure import screening
from gridward.phase1.secure.excesses import Excesses, id_of, keys_of, position_of, ranks
from gridward.phase1.secure.gradients import Line
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.security.assessor import in_groups
from gridward.security.margins import LOST, NO_SOLUTION_MVA, key_of
from gridward.security.positions import outage_at

Item = TypeVar("Item")
Result = TypeVar("Result")

_SECONDS_FOR_ONE = 180
_WATCHED_PER_LIMIT = 5


class Sweep:
    """The sweep keeps the working set of outages, and has the workers screen and linearise them."""

    def __init__(self, problem: Problem, context: Context, positions: Sequence[int]) -> None:
        self._problem, self._context, self.positions = problem, context, list(positions)
        size = len(problem.network.buses) * len(positions)
        self.is_large, self.is_huge = size > OPTIONS.large, size > OPTIONS.huge
        self.working_set = set(positions) if size <= OPTIONS.few_outages else set[int]()
        """The outages of the working set stand for all of them between full checks."""
        self.abandoned: set[int] = set()
        """Abandoned outages have come no nearer to a solution. Only a full check solves them."""

    @property
    def watched(self) -> Ints:
        """Return the positions of the working set's outages, without the abandoned ones."""
        return np.array(sorted(self.working_set - self.abandoned), np.int64)

    def watch(self, dispatch: Dispatch) -> None:
        """Add the outages that break a limit, or come nearest to one, to the working set."""
        ids, amounts = dispatch.excesses
        kept = (amounts > 0) | (ranks(keys_of(ids), amounts) < _WATCHED_PER_LIMIT)
        self.working_set |= set(position_of(ids[kept]).tolist()).intersection(self.positions)

    def is_fully_screened(self, dispatch: Dispatch) -> bool:
        """Say whether a dispatch has been screened against every outage."""
        return dispatch.screened.issuperset(self.positions)

    def screen(self, dispatch: Dispatch, *, everything: bool) -> None:
        """Screen a dispatch against the watched outages or all, and record its excesses."""
        wanted = self.positions if everything else self.watched.tolist()
        if not (wanted := [k for k in wanted if k not in dispatch.screened]):
            return
        self._context.emit(StageStarted("screening", "full check" if everything else "working set"))
        parts, groups = [dispatch.excesses], in_groups(wanted, len(dispatch.state.v))
        for _, found in self._map(screening.screen_together, dispatch, groups):
            if not isinstance(found, Failure):
                dispatch.screened.update(found.positions)
                parts.append(found.excesses)
        alone = [k for k in wanted if k not in dispatch.screened]
        for position, found in self._map(screening.screen, dispatch, alone):
            dispatch.screened.add(position)
            if isinstance(found, Failure):  # it counts as having no solution, and gets no cut
                self._count_failure("screening", position, found)
                lacking = id_of(position, key_of("no solution", np.array([LOST])))
                parts.append(Excesses(lacking, np.array([NO_SOLUTION_MVA])))
            else:
                parts.append(found.excesses)
        dispatch.excesses = Excesses.joined(parts)

    def lines(
        self, dispatch: Dispatch, ids: Iterable[int], form: screening.Form
    ) -> dict[int, Line]:
        """Return, by id, the gradient of each limit of `ids` that the dispatch has."""
        wanted, by_outage, found = (
            np.array(sorted(ids), np.int64),
            defaultdict(list),
            dict[int, Line](),
        )
        for position, key in zip(
            position_of(wanted).tolist(), keys_of(wanted).tolist(), strict=True
        ):
            by_outage[position].append(key)
        items = [(position, keys, form) for position, keys in by_outage.items()]
        for (position, _, _), lines in self._map(screening.linearise, dispatch, items):
            if isinstance(lines, Failure):
                self._count_failure("the cuts of", position, lines)
            else:
                found |= {int(id_of(position, key)): line for key, line in lines.items()}
        return found

    def balances(self, dispatch: Dispatch) -> Floats | None:
        """Return the gradient by the controls of each island's need for power, or else None.

        There is a row for each island with a unit that may move.
        """
        for _, lines in self._map(screening.balances, dispatch, [self._problem.islands]):
            if not isinstance(lines, Failure):
                rows = [each.coefficients for each in lines]
                return np.reshape(rows, (len(rows), len(dispatch.x)))
            self._context.count_failure("the balance of the base case", lines.message)
        return None

    def _count_failure(self, what: str, position: int, failure: Failure) -> None:
        label = outage_at(self._problem.case.contingencies, position).label
        self._context.count_failure(f"{what} {label}", failure.message)

    def _map(
        self, work: Callable[[Workspace, Item], Result], dispatch: Dispatch, items: Sequence[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Run `work` on the workers at a dispatch, and yield each item with its result."""
        if not items:
            return
        context, last_report = self._context, time.monotonic()
        context.pool.share(screening.AS_READ, self._problem.as_read)
        context.pool.share(screening.TRIAL, dispatch.trial)
        results = context.pool.map(
            work, items, activity="screening", should_stop=context.should_stop,
            item_timeout=_SECONDS_FOR_ONE,
        )  # fmt: skip
        for done, (index, result) in enumerate(results, start=1):
            yield items[index], result
            if time.monotonic() > last_report + 0.25:
                last_report = time.monotonic()
                context.emit(Progress("screening", done, len(items)))
