"""The proximal bundle method solves the competition's problem in the loop of `descent.py`.

The master problem adds a proximal term `weight / 2 |x - centre|**2` about the stability centre. A
null step adds the cuts that were found at the rejected point.
"""

import time
from collections import Counter
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.events import StageStarted
from gridward.phase1.base_block import BaseBlock, Proposal, ProximalTerm
from gridward.phase1.bundle.cut_model import Cuts, cut_model, null_step_cuts, total_cost
from gridward.phase1.candidates import Candidate, Incumbent
from gridward.phase1.context import Context
from gridward.phase1.descent import Verdict
from gridward.phase1.priced_descent import PricedDescent


class _Step(NamedTuple):
    predicted: float
    trial: Candidate
    failure: str
    cuts: Cuts
    centre: Candidate
    started: float


class ProximalBundle(PricedDescent[_Step]):
    """The bundle method proposes each trial from the security cuts and a proximal term."""

    def __init__(self, context: Context, block: BaseBlock, incumbent: Incumbent) -> None:
        super().__init__(context, block, incumbent)
        self.weight = float(incumbent.search.get("stiffness", 1.0))
        self._weight_before_failures = self.weight
        self._null_step_cuts: Cuts = {}
        self._is_polishing = False
        self.null_steps_by: Counter[int] = Counter()
        """The counter has, for each contingency, the null steps at which its penalty rose most."""
        size, units = len(block.set_points(self.centre.state)), len(self.centre.state.p)
        self.scale: Floats = np.where(np.arange(size) < units, 1.0, self._options.voltage_scale)

    @property
    def _worth_a_trial(self) -> float:
        """Return the least predicted decrease worth screening, halved while polishing."""
        return super()._worth_a_trial / (2 if self._is_polishing else 1)

    def tries_smaller_steps(self) -> bool:
        """Halve the least gain worth a trial, and say whether that was done.

        It is done only once, and only on a small case, where a screening takes next to no time.
        """
        if self._is_polishing or self._options.back_offs_for(self._context.case):
            return False
        self._is_polishing = True
        return True

    def run(self) -> bool:
        """Run the bundle method, without the cuts that earlier null steps added."""
        self._null_step_cuts = {}
        return super().run()

    def evaluate(self, trial: Candidate) -> float:
        """Screen a trial and return its saving.

        Drop the null steps' cuts if it becomes the centre.
        """
        decrease = super().evaluate(trial)
        if trial is self.centre:
            self._null_step_cuts = {}
        return decrease

    def cuts_at(self, candidate: Candidate, leaving_out: frozenset[int] = frozenset()) -> Cuts:
        """Return the cut model at a screened candidate, without the outages in `leaving_out`."""
        screened = {k: found for k, found in candidate.screened.items() if k not in leaving_out}
        network = self._context.case.network
        return cut_model(network, self._block.features, candidate.state, screened, self._options)

    def _propose(self) -> _Step:
        """Solve the base case with the cuts and the proximal term, and predict the gain."""
        context, block, centre, started = self._context, self._block, self.centre, time.monotonic()
        cuts = self.cuts_at(centre) | self._null_step_cuts
        context.emit(StageStarted("base", f"round {self.iterations}, {len(cuts):,} security cuts"))
        block.set_cuts(cuts, centre.state)
        proximal = ProximalTerm(block.set_points(centre.state), self.weight * self.scale**2)
        proposal = context.while_screening(lambda: block.solve(context.should_stop, proximal))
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
        """Say whether to repeat a step that predicted no gain, with another proximal weight.

        A failed solve raises the weight tenfold. If failures made the step too short to gain, the
        earlier weight is restored.
        """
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
        """Screen the step's trial, and make it the centre if it is cheaper."""
        return self._verdict_on(step.trial, len(step.cuts))

    def _learn(self, step: _Step, verdict: Verdict) -> None:
        """Add the trial's cuts after a null step, and update the proximal weight."""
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
        """Lower the proximal weight after a well-predicted step, or raise it after a bad one.

        `reduction_ratio` is the actual decrease over the predicted one. `curvature` is the weight
        that would have covered the cuts' error at the trial point.
        """
        if reduction_ratio > 0.7:
            self.weight = max(self.weight / 3, self._options.least_weight)
        elif reduction_ratio < 0.3:
            least = 5 if reduction_ratio < -3 else 2
            self.weight *= min(max(curvature / self.weight, least), 30)

    def _attribution(self, proposal: Proposal, cuts: Cuts) -> Floats:
        """Return the weights by which the cost of security is shared among the contingencies.

        A weight sums the prices of the outage's cuts, times how far each cut's excess has fallen
        from the unsecured optimum.
        """
        features = self._block.features
        unsecured, secured = features.of(self._incumbent.unsecured), features.of(proposal.state)
        attribution = np.zeros(len(self._context.case.contingencies))
        for name, price in proposal.cut_prices.items():
            cut = cuts[name]
            if price > 1e-4:
                reduction = max(cut.change(unsecured) - cut.change(secured), 0)
                attribution[cut.contingencies] += cut.shares * price * reduction
        return attribution
