"""Every part of phase I shares one context: the case, the clock, and screening on the workers."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from gridward.arrays import Ints
from gridward.cluster.pool import Failure, Pool
from gridward.events import Emit, Message, Progress, StageStarted
from gridward.network import Case, State
from gridward.nlp.names import Solves
from gridward.phase1.ahead import Ahead, Result
from gridward.phase1.candidates import Candidate
from gridward.phase1.options import Options
from gridward.phase1.ranking import ranking
from gridward.phase1.screening import History, screen_on_workers, unsolved
from gridward.phase1.shared import BASE, CASE, OPTIONS

_SECONDS_TO_TAKE_IN = 2e-4
"""The manager needs about this many seconds to take in one screening result."""


@dataclass(eq=False)
class Context:
    """The context holds the case, the options, the worker pool and the deadline of one run."""

    case: Case
    options: Options
    pool: Pool
    deadline: float
    stop_requested: Callable[[], bool]
    emit: Emit
    seconds: dict[int, float] = field(default_factory=dict)
    """Each contingency's last screening took a worker this long. The times differ a
    thousandfold."""
    typical_seconds: float = 0.0
    """A contingency that has not been screened yet is assumed to take this many seconds."""
    is_short_of_time: bool = False
    """The flag is set if a method ended early, since its next step could not be checked in time."""
    failed_solves: int = 0
    solves: Solves = field(default_factory=Solves)
    spare_work: Callable[[], tuple[Candidate, dict[int, History]]] | None = None
    """The callback returns the base case that will need a full check, and its outages'
    histories."""
    _ahead: Ahead = field(default_factory=Ahead)
    _warned_of: set[str] = field(default_factory=set)

    def count_failure(self, what: str, cause: str) -> None:
        """Count every failed solve, and warn of the first for each subject."""
        self.failed_solves += 1
        if what not in self._warned_of:
            self._warned_of.add(what)
            self.emit(Message(f"a solve failed for {what}: {cause}", "warning"))

    def should_stop(self) -> bool:
        return self.time_left <= 0 or self.stop_requested()

    @property
    def time_left(self) -> float:
        return self.deadline - time.monotonic()

    @contextmanager
    def reserving(self, seconds: float) -> Iterator[None]:
        """Bring the deadline forward by `seconds` for the duration of a `with` block."""
        deadline, self.deadline = self.deadline, self.deadline - seconds
        try:
            yield
        finally:
            self.deadline = deadline

    def seconds_to_screen(self, positions: Ints) -> float:
        """Estimate the wall-clock seconds that the pool needs to screen the given outages."""
        of_workers = sum(self.seconds.get(k, self.typical_seconds) for k in positions.tolist())
        return of_workers / self.pool.size + _SECONDS_TO_TAKE_IN * len(positions)

    def share(self, name: str, state: State) -> None:
        """Send the workers a state, and the case if they do not have it yet."""
        self.pool.share(CASE, self.case)
        self.pool.share(OPTIONS, self.options)
        self.pool.share(name, state)

    def while_screening(self, solve: Callable[[], Result]) -> Result:
        """Call `solve`. On a large grid, the workers meanwhile begin the next full check."""
        is_slow = len(self.case.network.buses) >= self.options.least_buses_to_overlap
        if not (self.spare_work and is_slow and self.pool.size > 1):
            return solve()
        centre, history = self.spare_work()
        # The mildest outages are the quickest, so the workers are soon free when `solve` ends.
        mildest = ranking(self.case.network, centre.state, self.case.contingencies)[::-1]
        positions = mildest[np.isin(mildest, centre.unchecked)].tolist()
        return self._ahead.during(solve, self.pool, centre.state, positions, history)

    def screen(
        self, candidate: Candidate, positions: Iterable[int], history: dict[int, History],
        seconds: float = np.inf,
    ) -> None:  # fmt: skip
        """Screen outages at a candidate for at most `seconds`, and store the results in it.

        Outages with a history go first and those with an estimate go last. Within each group, the
        most severe go first.
        """
        case, wanted, started = self.case, set(positions), time.monotonic()
        if not wanted:
            return
        by_severity = ranking(case.network, candidate.state, case.contingencies).tolist()
        ranked = [k for k in by_severity if k in wanted]
        ranked.sort(key=lambda k: (k in candidate.estimated, k not in history))
        is_full = len(ranked) >= len(candidate.unchecked)
        self.emit(StageStarted("screening", "full check" if is_full else "working set"))
        self.share(BASE, candidate.state)
        made = {k: self._ahead.take(candidate.state, k, history.get(k)) for k in ranked}
        rest = [k for k in ranked if made[k] is None]
        results = screen_on_workers(
            self.pool, [(k, history.get(k)) for k in rest],
            should_stop=lambda: self.should_stop() or time.monotonic() > started + seconds,
        )  # fmt: skip
        last_report = started
        found = chain(
            ((k, result) for k, result in made.items() if result is not None),
            ((rest[item], result) for item, result in results),
        )
        for done, (k, result) in enumerate(found, start=1):
            if isinstance(result, Failure):
                result = unsolved(case, candidate.state, k, result.message)
            if result.failure:
                self.count_failure(f"screening {case.contingencies[k].label}", result.failure)
            candidate.penalties[k], candidate.screened[k] = result.penalty, result
            candidate.estimated.discard(k)
            self.seconds[k] = result.seconds
            if done == len(ranked) or time.monotonic() > last_report + 0.25:
                last_report = time.monotonic()
                self.emit(Progress("screening", done, len(ranked)))
