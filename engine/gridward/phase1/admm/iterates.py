"""The best of ADMM's iterates by true score. Its own objective sees only its blocks."""

import time

import numpy as np

from gridward.arrays import Floats
from gridward.phase1.base_block import Proposal
from gridward.phase1.candidates import Candidate, Incumbent
from gridward.phase1.context import Context
from gridward.phase1.screening import History


class Iterates:
    """Each is screened on the working set: the contingencies that have ever had a penalty. The
    best becomes the incumbent only through `check`, which screens it against the rest."""

    def __init__(self, context: Context, incumbent: Incumbent) -> None:
        self._context, self._incumbent = context, incumbent
        self.best = incumbent.candidate
        self.history: dict[int, History] = {}
        self._working_set: set[int] = set()
        self._last_screened = self._check_seconds = 0.0

    def screen_start(self) -> None:
        started = time.monotonic()
        self.check(self._context.options.first_screening * self._context.time_left)
        self._last_screened = time.monotonic()
        self._check_seconds = self._last_screened - started

    @property
    def is_checked(self) -> bool:
        """Whether solves that succeeded give the answer's penalty for every contingency."""
        answer = self._incumbent.candidate
        return not (len(answer.unchecked) or answer.failed)

    def screen(self, proposal: Proposal, attribution: Floats, *, fully: bool = False) -> Candidate:
        """The iterate with its penalties. When time is short, the best is checked at once."""
        context, trial = self._context, self._incumbent.candidate_of(proposal, attribution)
        context.screen(
            trial, trial.unchecked.tolist() if fully else self._working_set, self.history
        )
        self._record(trial)
        if trial.saving_over(self.best) > 0 and trial.covers(self.best):
            self.best = trial
        interval, self._last_screened = time.monotonic() - self._last_screened, time.monotonic()
        if context.time_left < interval + 2 * self._check_seconds:
            self.check()
        return trial

    def check(self, seconds: float = np.inf) -> float:
        """Screen the best against the rest. Returns the weighted penalty found among them."""
        best, known = self.best, self.best.objective.contingency_penalty
        unchecked = best.unchecked.tolist()
        self._context.screen(best, unchecked, self.history, seconds)
        self._record(best)
        rival = self._incumbent.candidate
        # A check that was cut short must not replace one that went further.
        if (unchecked or best is not rival) and len(best.unchecked) <= len(rival.unchecked):
            self._incumbent.offer(best)
        self.best = self._incumbent.candidate
        return best.objective.contingency_penalty - known

    def _record(self, candidate: Candidate) -> None:
        self._working_set.update(np.flatnonzero(candidate.penalties > 0).tolist())
        for k in self._working_set & candidate.screened.keys():
            self.history[k] = History(candidate.screened[k].history.actions)
