"""The outer loop is applied here to the competition's problem, where violations have a price.

This part keeps the best base case so far, called the centre, and screens trials against it. The
bundle method and ADMM differ only in how they propose a trial.
"""

from dataclasses import replace
from statistics import fmean

import numpy as np

from gridward.events import StageStarted
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.bundle.estimates import Estimates
from gridward.phase1.candidates import Candidate, Incumbent
from gridward.phase1.context import Context
from gridward.phase1.descent import AnyStep, Descent, Verdict
from gridward.phase1.ranking import ranking
from gridward.phase1.screening import History

_FIRST_PART = 100
"""The unsecured optimum is first screened against this many outages, the costliest."""


class PricedDescent(Descent[AnyStep]):
    """The descent screens each trial against the centre, and keeps the incumbent up to date."""

    def __init__(self, context: Context, block: BaseBlock, incumbent: Incumbent) -> None:
        super().__init__(context, int(incumbent.search.get("rounds", 0)))
        self._block, self._incumbent = block, incumbent
        self._options = context.options
        # After a restart the incumbent has its penalties and actions, but not its cuts.
        best = incumbent.candidate
        self.centre = Candidate.of(
            context.case, best.state, best.prices, best.security_share, converged=best.converged
        )
        self._history = {k: found.history for k, found in best.screened.items()}
        self._idle_checks, self._least_checked = 0, np.inf
        self._estimates = Estimates(context.case, block.features, self._options)
        self._iteration_seconds, self._unsecured = 0.0, best
        self._displaced: Candidate | None = None
        """The unsecured optimum's estimate is kept here if it lost its place only for want of a
        check."""
        context.spare_work = lambda: (self.centre, self._history)
        self.unseen = 0.0
        """Full checks have found this much more weighted penalty, in $/h, since the last run."""

    @property
    def negligible(self) -> float:
        """Return the decrease in $/h that is below the resolution, or within screening's noise."""
        objective = self.centre.objective
        noise = self._options.screening_noise * objective.contingency_penalty
        return max(self._block.back_off.resolution * max(abs(objective.total), 1.0), noise)

    @property
    def _worth_a_trial(self) -> float:
        """Return the least gain worth screening, which rises once no new full check would fit."""
        context, every_outage = self._context, np.arange(len(self.centre.penalties))
        is_checked = not len(self.centre.unchecked)
        if is_checked and context.time_left < context.seconds_to_screen(every_outage):
            return self._worth_going_on
        return self.negligible

    def tries_smaller_steps(self) -> bool:
        """Say whether the search, which has converged, will go on with a finer threshold."""
        return False

    @property
    def is_confirmed(self) -> bool:
        """Say whether the centre is screened in full, with little found that was unknown."""
        return not len(self.centre.unchecked) and self.unseen <= self._worth_going_on

    @property
    def confirms_the_answer(self) -> bool:
        """Say whether the search has gained next to nothing on an answer that was fully checked."""
        answer = self._incumbent.candidate
        return not len(answer.unchecked) and self.centre.saving_over(answer) <= self._worth_going_on

    @property
    def proves_a_stall(self) -> bool:
        """Say whether the last run ended on solves that succeeded."""
        return not self.gave_up

    @property
    def check_seconds(self) -> float:
        """Estimate the seconds that it would take to finish screening the centre."""
        return self._context.seconds_to_screen(self.centre.unchecked)

    @property
    def is_time_to_check(self) -> bool:
        """Say whether another iteration would leave too little time for the centre's full check.

        The answer is False if it is too late for even half of the check.
        """
        needed = self._options.check_allowance * self.check_seconds + self._iteration_seconds
        return 0 < self.check_seconds / 2 < self._context.time_left < needed

    def start_backed_off(self) -> None:
        """Move the centre to the backed-off optimum, without making that the answer."""
        context, incumbent = self._context, self._incumbent
        context.emit(StageStarted("base", "keeping clear of its bounds"))
        self._block.set_cuts({}, self.centre.state)
        proposal = self._block.solve(context.should_stop)
        if not proposal.failure:
            self.centre = Candidate.of(
                context.case, proposal.state, proposal.prices, converged=True
            )
            self._screen_first()
            optimum = incumbent.candidate
            hidden = optimum.base_penalty + self._options.worth_of_a_check * abs(optimum.cost)
            incumbent.estimate = replace(
                optimum, base_penalty=hidden, penalties=self.centre.penalties
            )

    def run(self) -> bool:
        """Iterate, and return True if the search stalled or gave up.

        False means that it was stopped, or that the time left is needed for a full check. Either
        way, the centre's lesser penalties are then only estimates.
        """
        if not self.centre.screened:
            self._screen_first()
            self._offer()
        self.unseen = 0.0
        return self.descend() != "interrupted"

    def _should_pause(self) -> bool:
        return self.is_time_to_check

    def check_fully(self) -> None:
        """Screen the centre against its unchecked outages, and offer it as the answer.

        If there is no time for all of them, some time is left to act on the findings.
        """
        time_left, known = self._context.time_left, self.centre.objective.contingency_penalty
        can_act = self.check_seconds / 2 > time_left > 4 * self._iteration_seconds
        self._screen_unchecked(time_left / 2 if can_act else np.inf)
        self.unseen += self.centre.objective.contingency_penalty - known
        if not len(self.centre.unchecked) and not self.is_confirmed:
            total = self.centre.objective.total
            self._idle_checks += total > self._least_checked - self._worth_going_on
            self._least_checked = min(self._least_checked, total)
        self._offer()

    def returns_to_unsecured(self) -> bool:
        """Screen the unsecured optimum if it may beat the centre, and say whether it did."""
        incumbent, estimate = self._incumbent, self._incumbent.estimate or self._displaced
        if estimate is None:
            return False
        rival, self._displaced = self._unsecured, None
        # The costliest outages usually show that it is dearer, which spares the rest.
        expected = np.nan_to_num(np.fmax(estimate.penalties, self.centre.penalties))
        wanted = sorted(rival.unchecked.tolist(), key=lambda k: -expected[k])
        done = 0
        while done < len(wanted) and (not done or rival.saving_over(self.centre) > 0):
            part = wanted[done : 3 * done + _FIRST_PART]
            self._context.screen(rival, part, self._history)
            if self._context.should_stop():
                return False
            done += len(part)
        if rival.saving_over(self.centre) > 0:
            self.centre = rival
        self._record(rival, wanted)
        incumbent.replace(self.centre)
        return self.centre is rival

    def _offer(self) -> None:
        """Make the centre the answer if it is better. A checked answer outranks an estimate."""
        centre, incumbent = self.centre, self._incumbent
        loses_a_check = len(centre.unchecked) and not len(incumbent.candidate.unchecked)
        least = max(self._options.worth_of_a_check * abs(centre.cost), self._worth_going_on)
        incumbent.offer(centre, uncertainty=least if loses_a_check else 0.0)
        if incumbent.estimate and not len(centre.unchecked):
            self._displaced = incumbent.estimate
            incumbent.replace(centre)

    def _screen_first(self) -> None:
        """Screen the first centre for a limited time, and time a sample of the outages left over.

        The severe outages go first and are by far the slowest, so only a sample shows the pace of
        the rest.
        """
        context, centre = self._context, self.centre
        self._screen_unchecked(half := self._options.first_screening * context.time_left / 2)
        if len(rest := centre.unchecked) and not context.should_stop():
            ranked = ranking(context.case.network, centre.state, context.case.contingencies)
            ranked = ranked[np.isin(ranked, rest)]
            step = max(len(rest) // self._options.pace_sample, 1)
            sample = ranked[step // 2 :: step].tolist()
            context.screen(centre, sample, self._history, context.time_left / 20)
            timed = [context.seconds[k] for k in sample if k in context.seconds]
            context.typical_seconds = fmean(timed or [*context.seconds.values()] or [0.0])
            self._record(centre, sample)
            if self.check_seconds < half:
                self._screen_unchecked(2 * half)

    def _screen_unchecked(self, seconds: float) -> None:
        """Screen the centre's unchecked outages for at most `seconds`, and record the results."""
        wanted = self.centre.unchecked.tolist()
        self._context.screen(self.centre, wanted, self._history, seconds)
        self._record(self.centre, wanted)

    def _record(self, candidate: Candidate, wanted: list[int]) -> None:
        """Record the limits that a candidate paid for, and the centre's actions and margins."""
        screened = [k for k in wanted if k in candidate.screened and k not in candidate.estimated]
        if candidate is self.centre:
            self._estimates.record(candidate, screened)
        for k in screened:
            found = candidate.screened[k].history
            if k in self._history or len(found.limits) or len(found.actions.position):
                known = self._history.get(k, History())
                actions = found.actions if candidate is self.centre else known.actions
                self._history[k] = History(actions, np.union1d(known.limits, found.limits))

    def _verdict_on(self, trial: Candidate, cuts: int) -> Verdict:
        """Screen a trial, accept it if it is cheaper, and return the round's verdict."""
        decrease, screened = self.evaluate(trial), len(trial.screened) - len(trial.estimated)
        return Verdict(decrease, trial is self.centre, trial.objective.total, screened, cuts)

    def evaluate(self, trial: Candidate) -> float:
        """Screen a trial where estimates will not do, and return its saving over the centre.

        The trial becomes the centre if it is cheaper.
        """
        # Steps that gain only by the estimates' errors, which each check takes back, would not end.
        if self._idle_checks < self._options.most_idle_checks:
            self._estimates.carry_to(trial, self.centre.objective.contingency_penalty)
        wanted = np.flatnonzero(np.isnan(trial.penalties) & ~np.isnan(self.centre.penalties))
        self._context.screen(trial, wanted.tolist(), self._history)
        decrease = trial.saving_over(self.centre)
        if decrease > 0 and trial.covers(self.centre):
            self.centre = trial
        self._record(trial, wanted.tolist())
        return decrease
