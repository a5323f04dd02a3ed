"""Try steps after an outage in AC, and measure what they leave and what harm they do.

An excess is measured in worsenings. One worsening is the amount by which the rules let an outage
deepen a violation of the base case: by default 1% of a rating, or 0.005 p.u. of voltage.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.network import Contingency
from gridward.rules import MVA_PER_VOLT
from gridward.security.assessor import Assessor
from gridward.security.batch import Watch
from gridward.security.finding import Kind
from gridward.security.margins import Margins, are_of, key_of
from gridward.security.outage import Reached, solve_directly
from gridward.security.remedy import Step

Steps = tuple[Step, ...]

MARGIN = 2.5
"""A remedy should leave an overloaded branch so many worsenings inside its limit, if it can."""
_ALLOWANCE = 0.85
"""A remedy may deepen a violation that it does not remove by this fraction of a worsening."""
# A voltage that was at its limit, and drifts over it by this much of a worsening, is a violation
# that is left. It is no harm, or a stressed grid would have no remedy for any overload.
_DRIFT = 0.4
_VOLTAGE_WEIGHT = 0.05  # overloads are cleared first
_NO_SOLUTION = 1e6
"""A state with no solution scores at least this many worsenings."""
_LOST_POWER = 1e-4  # p.u.


class Score(NamedTuple):
    """A score sums a state's excesses over its limits. A huge `flows` means no solution."""

    flows: float
    voltages: float
    harm: float
    """Harm is the excess by which limits are newly broken, or worse than the outage left them."""
    tripped: float = 0.0
    """The steps have cut off so much generation, in per unit."""
    margin_shortfall: float = 0.0
    """The branches that the outage overloaded lack this much of the wanted margin."""

    @property
    def is_clean(self) -> bool:
        """Say whether no violation is left, and no generation was cut off to achieve that."""
        return not (self.left or self.tripped)

    @property
    def left(self) -> float:
        """Return the weighted sum of the excesses that are left, in which voltages count little."""
        return self.flows + _VOLTAGE_WEIGHT * self.voltages

    @property
    def has_solution(self) -> bool:
        return self.flows < _NO_SOLUTION


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is the power flow after an outage and some steps."""

    steps: Steps
    margins: Margins
    excess: Floats
    """Each of the judge's limits is this far beyond the value at which it counts as kept."""
    score: Score


class Judge:
    """A judge scores candidate remedies against the state that one outage leaves.

    Its arrays hold the limits of all kinds end to end. `first` is the trial with no steps.
    """

    def __init__(self, assessor: Assessor, outage: Contingency) -> None:
        self.assessor, self.outage = assessor, outage
        self._bounds = bounds = assessor.bounds.emergency
        sizes, rules = [len(each.limit) for each in bounds.values()], assessor.network.rules
        self._first_of = dict(zip(bounds, np.cumsum([0, *sizes]).tolist(), strict=False))
        self.keys = np.concatenate([key_of(k, np.arange(len(b.limit))) for k, b in bounds.items()])
        self._sign = np.repeat([each.sign for each in bounds.values()], sizes)
        self.is_flow = are_of("overload", self.keys) | are_of("interface", self.keys)
        self.weights = np.where(self.is_flow, 1, _VOLTAGE_WEIGHT)
        limit, tolerance, counts_beyond = (
            np.concatenate([getattr(each, name) for each in bounds.values()])
            for name in ("limit", "tolerance", "counts_beyond")
        )
        of_flow = rules.flow_worsening * np.where(np.isfinite(limit), limit, 1)
        self._worsening = np.where(self.is_flow, of_flow.clip(1e-9), rules.voltage_worsening)
        self.mva = self._worsening * np.where(self.is_flow, assessor.network.base_mva, MVA_PER_VOLT)
        """One worsening of each limit counts as this many MVA."""

        direct = solve_directly(assessor.base.flow_after(outage), assessor.tolerance)
        margins = Margins(assessor, outage, reached=direct if direct.solved else None)
        self._needs_fallback_solves = margins.has_solution and direct.solved is None
        before = np.concatenate([each.before for each in bounds.values()]) * self._sign
        first = self._signed_values(margins.values) if margins.has_solution else before
        allowed = np.where(are_of("overload", self.keys), rules.loading_limit / 100, 1)
        kept = self._sign * allowed * limit + tolerance
        cap = np.where(first > kept, first + _ALLOWANCE * self._worsening, kept)
        self._target = np.minimum(self._sign * counts_beyond, cap)
        cap = np.where(self.is_flow, cap, np.fmax(cap, first + _DRIFT * self._worsening))
        with np.errstate(invalid="ignore"):  # an element without a limit has no allowance either
            self.allowance = np.nan_to_num((cap - self._target) / self._worsening)
        """An excess counts as harm only beyond this allowance."""
        self.margin = MARGIN * (self.is_flow & (first > self._target))
        self._was_broken_anyway = (before > kept) & (first <= self._target)
        self._cut_off = _lost_load_generation_and_islands(margins)
        self._watch: Watch | None = None
        self.first = self._scored_trial((), margins)

    def _signed_values(self, values: dict[Kind, Floats]) -> Floats:
        """Join the values of all kinds of limit in one array, signed so that higher is worse."""
        signed: Floats = np.concatenate([values[kind] for kind in self._bounds]) * self._sign
        return signed

    def own_loading(self, flows: Floats) -> float | None:
        """Return the worst loading, without base case overloads that the outage does not worsen."""
        rating = self._bounds["overload"].limit
        counts = np.isfinite(rating) & ~self._was_broken_anyway[: len(rating)]
        return 100 * float((flows / rating)[counts].max()) if counts.any() else None

    def contingency(self, steps: Steps) -> Contingency:
        """Return one contingency that holds the outage's actions and then those of the steps."""
        actions = (action for step in steps for action in step.actions)
        return Contingency.of(self.outage.label, [*self.outage.actions, *actions])

    def trial(self, steps: Steps) -> Trial | None:
        """Solve the outage with these steps in AC, and score the state.

        Return None if the steps cut off load, make a new island, trip generation without good
        reason, or take away the outage's solution.
        """
        assessor, lost = self.assessor, self.contingency(steps)
        reached: Reached = solve_directly(assessor.base.flow_after(lost), assessor.tolerance)
        if reached.solved is None and self._needs_fallback_solves:
            reached = assessor.solve(lost)
        if (
            reached.solved is None or reached.solved_fraction < 1
        ) and self.first.score.has_solution:
            return None
        margins = Margins(assessor, lost, reached=reached)
        load, generation, islands = _lost_load_generation_and_islands(margins) - self._cut_off
        if load > _LOST_POWER or islands > 0 or not self._may_trip(steps, generation):
            return None
        return self._scored_trial(steps, margins, generation)

    def _may_trip(self, steps: Steps, generation: float) -> bool:
        """Say whether these steps are allowed to cut off this much generation.

        Generation may be cut off only by opening a branch that the outage has overloaded.
        """
        opened = (k for step in steps for verb, (kind, k), _ in step.actions if kind == "branch")
        return generation < _LOST_POWER or any(self.first.excess[k] > 0 for k in opened)

    def _scored_trial(self, steps: Steps, margins: Margins, tripped: float = 0.0) -> Trial:
        """Measure a state's excess over each limit, and return it as a trial with its score."""
        excess = np.full(len(self.keys), -np.inf)
        if margins.solved:
            excess = np.fmax(
                (self._signed_values(margins.values) - self._target) / self._worsening, excess
            )
        at = np.flatnonzero(excess > -self.margin)
        score = self._scores(np.zeros(len(at), np.int64), at, excess[at], 1)[0]
        if not margins.has_solution:
            lacking = margins.near.excess[are_of("no solution", margins.near.keys)].sum()
            score = Score(_NO_SOLUTION * (1 + (margins.solved is None)) + lacking, 0.0, 0.0)
        return Trial(steps, margins, excess, _with_tripped(score, tripped))

    def _scores(self, rows: Ints, at: Ints, excess: Floats, count: int) -> list[Score]:
        """Add up the excesses of the limits `at`, for each of several states."""
        is_flow, over = self.is_flow[at], excess.clip(0)
        parts: tuple[Floats, ...] = (
            over * is_flow,
            over * ~is_flow,
            (excess - self.allowance[at]).clip(0),
        )
        parts += 0 * excess, (excess + self.margin[at]).clip(0, self.margin[at])
        sums = (np.bincount(rows, each, count).tolist() for each in parts)
        return [Score(*each) for each in zip(*sums, strict=True)]

    @property
    def has_batches(self) -> bool:
        """Say whether this outage's candidate remedies can be solved in batches."""
        return self.assessor.batches is not None and self.first.score.has_solution

    def scores_together(self, candidates: Sequence[Steps]) -> dict[int, Score | None]:
        """Return, by place, the scores of the candidates that batches can solve.

        A candidate that cuts off load has no score.
        """
        if (batches := self.assessor.batches) is None or not self.has_batches:
            return {}
        checked = batches.check([*map(self.contingency, candidates)], self._batch_watch())
        parts = []
        for kind, first in self._first_of.items():
            rows, at = checked.branches if kind == "overload" else checked.buses
            values, at = checked.flows if kind == "overload" else checked.voltages, first + at
            excess = (values * self._sign[at] - self._target[at]) / self._worsening[at]
            parts.append((rows, at, excess))
        rows, at, excess = map(np.concatenate, zip(*parts, strict=True))
        scores = self._scores(rows, at, excess, len(checked.places))
        lost = checked.lost_mw / self.assessor.network.base_mva - self._cut_off[:2]
        return {
            place: _with_tripped(score, generation)
            if load < _LOST_POWER and self._may_trip(candidates[place], generation)
            else None
            for place, score, (load, generation) in zip(
                checked.places, scores, lost.tolist(), strict=True
            )
        }

    def _batch_watch(self) -> Watch:
        """Return the thresholds beyond which a batch lists a flow or voltage for scoring."""
        assert self.assessor.batches
        if self._watch is None:
            parts = np.split(
                self._sign * (self._target - self.margin * self._worsening),
                [*self._first_of.values()][1:],
            )
            beyond = dict(zip(self._bounds, parts, strict=True))
            self._watch = self.assessor.batches.watch(self.assessor.bounds, beyond)
        return self._watch


def _with_tripped(score: Score, generation: float) -> Score:
    """Return the score with the generation that was cut off, unless that is negligible."""
    return score._replace(tripped=float(generation)) if generation >= _LOST_POWER else score


def _lost_load_generation_and_islands(margins: Margins) -> Floats:
    """Return the load and the generation that a state has lost, and its count of live islands."""
    flow, base = margins.flow, margins.flow.base
    dropped, tripped = flow.dead & ~base.dead, base.running & ~flow.outage.running
    load = base.load[dropped].clip(0).sum()
    return np.array([load, base.base.p[tripped].clip(0).sum(), len(flow.spec.others)])
