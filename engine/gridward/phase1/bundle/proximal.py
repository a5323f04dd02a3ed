"""The competition's problem in the outer loop of `descent.py`, as a proximal bundle method.

The master problem adds a proximal term `weight / 2 |x - centre|**2` about the stability centre. A
null step adds the cuts that were found at the rejected point.
"""

import time
from collections import Counter
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.events import StageStarted
from gridward.phase1.base_block import BaseBlock, Proposal, ProximalTerm
from gridward.phase1.bundle.cut_model import Cuts, cut_model, null_step_cuts, total_cost
from gridward.phase1.bundle.estimates import Estimates
from gridward.phase1.candidates import Candidate, Incumbent
from gridward.phase1.context import Context
from gridward.phase1.descent import Descent, Verdict
from gridward.phase1.ranking import ranking
from gridward.phase1.screening import History

_FIRST_PART = 100  # outages


class _Step(NamedTuple):
    predicted: float
    trial: Candidate
    failure: str
    cuts: Cuts
    centre: Candidate
    started: float


class ProximalBundle(Descent[_Step]):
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
        self.weight = float(incumbent.search.get("stiffness", 1.0))
        self._weight_before_failures = self.weight
        self._estimates = Estimates(context.case, block.features, self._options)
        self._null_step_cuts: Cuts = {}
        self.null_steps_by: Counter[int] = Counter()
        """By contingency: the null steps at which its penalty rose most."""
        self._iteration_seconds = 0.0
        self.unseen = 0.0
        """The weighted penalty that full checks have found since the last run."""
        size = len(block.set_points(best.state))
        self.scale: Floats = np.where(
            np.arange(size) < len(best.state.p), 1.0, self._options.voltage_scale
        )

    @property
    def negligible(self) -> float:
        objective = self.centre.objective
        noise = self._options.screening_noise * objective.contingency_penalty
        return max(self._block.back_off.resolution * max(abs(objective.total), 1.0), noise)

    @property
    def is_confirmed(self) -> bool:
        """Whether the centre is screened in full, which has shown little that was not known."""
        return not len(self.centre.unchecked) and self.unseen <= self._worth_going_on

    @property
    def check_seconds(self) -> float:
        """How long it would take to screen the centre in full."""
        return self._context.seconds_to_screen(self.centre.unchecked)

    @property
    def is_time_to_check(self) -> bool:
        """Whether another iteration would leave too little time for it, unless it is too late."""
        needed = self._options.check_allowance * self.check_seconds + self._iteration_seconds
        return 0 < self.check_seconds / 2 < self._context.time_left < needed

    def start_backed_off(self) -> None:
        """Start from the optimum with the block's back-off. It is not yet the better answer."""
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
        """Iterate until it stalls or gives up (True), or until the time that is left is needed for
        a full check (False). The centre's lesser penalties are then only estimates."""
        self._null_step_cuts = {}
        if not self.centre.screened:
            self._screen_first()
            self._offer()
        self.unseen = 0.0
        return self.descend() != "interrupted"

    def _should_pause(self) -> bool:
        return self.is_time_to_check

    def check_fully(self) -> None:
        """Screen the centre against the rest. With no time for all, leave some to act on them."""
        time_left, known = self._context.time_left, self.centre.objective.contingency_penalty
        can_act = self.check_seconds / 2 > time_left > 4 * self._iteration_seconds
        self._screen_rest(time_left / 2 if can_act else np.inf)
        self.unseen += self.centre.objective.contingency_penalty - known
        if not len(self.centre.unchecked) and not self.is_confirmed:
            total = self.centre.objective.total
            self._idle_checks += total > self._least_checked - self._worth_going_on
            self._least_checked = min(self._least_checked, total)
        self._offer()

    def returns_to_incumbent(self) -> bool:
        """Screen an incumbent that has stood on an estimate, and go on from it if it is cheaper."""
        incumbent, rival = self._incumbent, self._incumbent.candidate
        assert incumbent.estimate
        # The costliest outages usually show that it is dearer, which spares the rest.
        expected = np.nan_to_num(np.fmax(incumbent.estimate.penalties, self.centre.penalties))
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
        """A base case that is screened in full gives way to an estimate only for a clear gain."""
        centre, incumbent = self.centre, self._incumbent
        loses_a_check = len(centre.unchecked) and not len(incumbent.candidate.unchecked)
        least = self._options.worth_of_a_check * abs(centre.cost) if loses_a_check else 0.0
        incumbent.offer(centre, uncertainty=least)

    def _screen_first(self) -> None:
        """The severe outages are by far the slowest, so a sample sets the pace of the rest."""
        context, centre = self._context, self.centre
        self._screen_rest(half := self._options.first_screening * context.time_left / 2)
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
                self._screen_rest(2 * half)

    def _screen_rest(self, seconds: float) -> None:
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

    def cuts_at(self, candidate: Candidate, leaving_out: frozenset[int] = frozenset()) -> Cuts:
        screened = {k: found for k, found in candidate.screened.items() if k not in leaving_out}
        network = self._context.case.network
        return cut_model(network, self._block.features, candidate.state, screened, self._options)

    def _propose(self) -> _Step:
        context, block, centre, started = self._context, self._block, self.centre, time.monotonic()
        cuts = self.cuts_at(centre) | self._null_step_cuts
        context.emit(StageStarted("base", f"round {self.iterations}, {len(cuts):,} security cuts"))
        block.set_cuts(cuts, centre.state)
        proximal = ProximalTerm(block.set_points(centre.state), self.weight * self.scale**2)
        proposal = block.solve(context.should_stop, proximal)
        if context.should_stop():
            return _Step(0.0, centre, proposal.failure, cuts, centre, started)

        trial = self._incumbent.candidate_of(proposal, self._attribution(proposal, cuts))
        at_centre, at_trial = block.features.of(centre.state), block.features.of(trial.state)
        predicted = centre.cost + centre.base_penalty - trial.cost - trial.base_penalty
        predicted += block.cut_weight * (total_cost(cuts, at_centre) - total_cost(cuts, at_trial))
        if not self._failures:
            self._weight_before_failures = self.weight
        return _Step(predicted, trial, proposal.failure, cuts, centre, started)

    def _tries_again(self, step: _Step) -> bool:
        if step.failure:
            self._failures += 1
            self.weight *= 10
        elif self.weight > self._weight_before_failures:  # failures made the step this short
            self.weight = self._weight_before_failures
        else:
            self._failures = 0
            return False
        return True

    def _screen(self, step: _Step) -> Verdict:
        trial, decrease = step.trial, self.evaluate(step.trial)
        screened = len(trial.screened) - len(trial.estimated)
        return Verdict(
            decrease, trial is self.centre, trial.objective.total, screened, len(step.cuts)
        )

    def _learn(self, step: _Step, verdict: Verdict) -> None:
        block, (predicted, trial, failure, cuts, centre, started) = self._block, step
        error = predicted - verdict.decrease
        failed = not verdict.is_serious and bool(failure or trial.failed - centre.failed)
        self._failures = self._failures + 1 if failed else 0
        if not verdict.is_serious:
            at_centre, at_trial = block.features.of(centre.state), block.features.of(trial.state)
            added = null_step_cuts(cuts, at_centre, self.cuts_at(trial), at_trial, self.iterations)
            self._null_step_cuts |= added
            if (rise := np.nan_to_num(trial.penalties - centre.penalties)).max() > 0:
                self.null_steps_by[int(rise.argmax())] += 1
            error -= block.cut_weight * total_cost(added, at_trial)
        move = (block.set_points(trial.state) - block.set_points(centre.state)) * self.scale
        self._update_weight(
            verdict.decrease / predicted, min(error, predicted) / max(float(move @ move), 1e-12)
        )
        self._iteration_seconds = time.monotonic() - started
        self._incumbent.note(rounds=self.iterations, stiffness=self.weight)

    def _update_weight(self, reduction_ratio: float, curvature: float) -> None:
        """`curvature` is the weight that would have covered the cuts' error at the trial point."""
        if reduction_ratio > 0.7:
            self.weight = max(self.weight / 3, self._options.least_weight)
        elif reduction_ratio < 0.3:
            least = 5 if reduction_ratio < -3 else 2
            self.weight *= min(max(curvature / self.weight, least), 30)

    def evaluate(self, trial: Candidate) -> float:
        """Screen a trial where estimates will not do, and make it the centre if it is cheaper."""
        # Steps that gain only by the estimates' errors, which each check takes back, would not end.
        if self._idle_checks < self._options.most_idle_checks:
            self._estimates.carry_to(trial, self.centre.objective.contingency_penalty)
        wanted = np.flatnonzero(np.isnan(trial.penalties) & ~np.isnan(self.centre.penalties))
        self._context.screen(trial, wanted.tolist(), self._history)
        decrease = trial.saving_over(self.centre)
        if decrease > 0 and trial.covers(self.centre):
            self.centre, self._null_step_cuts = trial, {}
        self._record(trial, wanted.tolist())
        return decrease

    def _attribution(self, proposal: Proposal, cuts: Cuts) -> Floats:
        """Per contingency: its cuts' prices, times how far they moved from the unsecured point."""
        features = self._block.features
        unsecured, secured = features.of(self._incumbent.unsecured), features.of(proposal.state)
        attribution = np.zeros(len(self._context.case.contingencies))
        for name, price in proposal.cut_prices.items():
            cut = cuts[name]
            if price > 1e-4:
                reduction = max(cut.change(unsecured) - cut.change(secured), 0)
                attribution[cut.contingencies] += cut.shares * price * reduction
        return attribution
