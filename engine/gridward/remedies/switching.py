"""Search for switchings: rank them by sensitivities, solve the best, and combine the best.

It is a beam search by the number of switchings, so the first that clear an outage are the fewest.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.network import Network
from gridward.network.actions import Action, Element
from gridward.phase1.cuts.features import Features
from gridward.remedies.branches import BranchFlows, switchable, switching_effects
from gridward.remedies.linearised import Linearised, NothingToLinearise, worst_places
from gridward.remedies.splits import SplitEffects
from gridward.remedies.substations import Substations
from gridward.remedies.trials import Judge, Score, Steps, Trial
from gridward.security.remedy import Step

_MOST_LIMITS = 12
_BEAMS, _NEAR_MISS = (5, 16), 0.3
"""The wider beam follows if the first leaves less than `_NEAR_MISS` of the overloads."""
_BRANCHES, _SOLVED_ALONE = 80, 12
"""One state gives at most `_BRANCHES` branches as candidates.

Of the candidates that no batch takes, at most `_SOLVED_ALONE` are solved.
"""
_EVERY_BRANCH = 400
"""In a grid of up to this many branches, every single switching is solved."""
_SUBSTATIONS, _ARRANGEMENTS = 12, 10
_LEAST_RELIEF, _MAY_CLEAR = 0.005, 0.4
"""These thresholds are fractions of the excess that is left before a step.

A candidate must promise to remove the first, and may clear the outage if it leaves under the
second.
"""
_HARM_WEIGHT = 0.5
"""A later switching may undo harm, so harm only ranks a state lower, with this weight."""
_ENOUGH = 4
"""This many remedies of the same length are enough: the chosen one, and its alternatives."""


class Tried(NamedTuple):
    """This record holds some steps that were solved in AC, and the score that they reached."""

    steps: Steps
    score: Score

    @property
    def rank(self) -> float:
        """Return the excess that is left plus a share of the harm done. Lower is better."""
        return self.score.left + _HARM_WEIGHT * self.score.harm


class _Candidate(NamedTuple):
    steps: Steps
    share_left: float
    """The sensitivities foresee that the last step leaves this share of the excess before it."""


def action_count(steps: Steps) -> int:
    """Count the operator's actions in all these steps."""
    return sum(step.size for step in steps)


class Switching:
    """This search knows what may be switched in one base case, and serves each outage in turn."""

    def __init__(self, network: Network, features: Features) -> None:
        kinds, self._features = network.rules.remedies, features
        self._most = network.rules.max_switchings
        self._is_free = switchable(network) & ("switching" in kinds)
        has_splits = "splits" in kinds and network.described.switchgear is not None
        self._substations = Substations(network) if has_splits else None

    def search(
        self, judge: Judge, should_stop: Callable[[], bool], *, most: int = 0
    ) -> list[Tried]:
        """Search for switchings that relieve an outage, and return every set that was solved.

        `most` lowers the rules' limit on the number of switchings.
        """
        if not (self._substations or self._is_free.any()):
            return []
        most, tried = min(most or self._most, self._most), dict[frozenset[Step], Tried | None]()
        for width in _BEAMS:
            self._beam_search(judge, tried, most, width, should_stop)
            scores = (each.score for each in tried.values() if each)
            least = min((each.flows + each.harm for each in scores), default=np.inf)
            if most < 2 or not 0 < least < max(_NEAR_MISS * judge.first.score.flows, 1):
                break
        return [each for each in tried.values() if each]

    def _beam_search(
        self, judge: Judge, tried: dict[frozenset[Step], Tried | None], most: int, width: int,
        should_stop: Callable[[], bool],
    ) -> None:  # fmt: skip
        """Try ever longer sets of switchings, extending the `width` best, until one clears.

        The results are added to `tried`, in which None stands for steps that have no solution or
        cut off load.
        """
        ranked = [(judge.first, self._candidates(judge, judge.first))]
        for count in range(1, most + 1):
            clean = 0
            for parent, by_length in ranked:
                longer = by_length[count - action_count(parent.steps)]
                new = [each for each in longer if frozenset(each.steps) not in tried]
                if new and clean < _ENOUGH and not should_stop():
                    tried |= dict.fromkeys(frozenset(each.steps) for each in new)
                    for each in self._solve_candidates(judge, new, is_last=count == most):
                        tried[frozenset(each.steps)] = each
                        clean += each.score.is_clean
            if count == most or clean:
                return
            found = [each for each in tried.values() if each and action_count(each.steps) == count]
            parents = self._choose_beam(judge, found, width)
            ranked += ((parent, self._candidates(judge, parent)) for parent in parents)

    def _choose_beam(self, judge: Judge, found: list[Tried], width: int) -> list[Trial]:
        """Choose the best states for the search to extend. Of twin circuits, one is enough."""
        first, chosen = judge.first.score, dict[float, Tried]()
        for each in sorted(found, key=lambda each: each.rank):
            score = each.score
            if len(chosen) < width and 0 < score.left < first.left + score.harm:
                chosen.setdefault(round(each.rank / min(first.left, 10), 3), each)
        return [trial for each in chosen.values() if (trial := judge.trial(each.steps))]

    def _solve_candidates(
        self, judge: Judge, candidates: list[_Candidate], *, is_last: bool
    ) -> list[Tried]:
        """Solve and score the candidates that batches can take, and the most promising others.

        A candidate that has to be solved alone takes far longer.
        """
        scores = judge.scores_together([each.steps for each in candidates])
        alone = [k for k in range(len(candidates)) if k not in scores]
        if len(self._is_free) > _EVERY_BRANCH or len(candidates[0].steps) > 1:
            if is_last:  # nothing follows, so a step that cannot clear is only wanted as relief
                alone = alone[:1] + [k for k in alone[1:] if candidates[k].share_left < _MAY_CLEAR]
            alone = alone[:_SOLVED_ALONE]
        for k in alone:
            if sum(bool(each and each.is_clean) for each in scores.values()) >= _ENOUGH:
                break
            scores[k] = trial.score if (trial := judge.trial(candidates[k].steps)) else None
        return [Tried(candidates[k].steps, score) for k, score in sorted(scores.items()) if score]

    def _candidates(self, judge: Judge, parent: Trial) -> dict[int, list[_Candidate]]:
        """Return the most promising switchings to add to a trial, the best first.

        They are grouped by their number of actions.
        """
        by_length: dict[int, list[_Candidate]] = defaultdict(list)
        try:
            model = Linearised(judge, parent, worst_places(parent, _MOST_LIMITS), self._features)
        except NothingToLinearise:
            return by_length
        flows, effects = BranchFlows(model), model.by_injections()
        changes = switching_effects(model, flows, effects)
        ranked = self._branch_candidates(judge, parent, model, flows, changes)
        if self._substations:
            ranked += self._substation_candidates(judge, parent, model, flows, effects, changes)
        now = max(model.left_after(0 * changes[:, :1])[0], 1e-9)
        for left, step in sorted(ranked, key=lambda each: each[0]):
            by_length[len(step.actions)].append(_Candidate((*parent.steps, step), left / now))
        return by_length

    def _branch_candidates(
        self, judge: Judge, parent: Trial, model: Linearised, flows: BranchFlows, changes: Floats
    ) -> list[tuple[float, Step]]:
        """Return the most promising branch switchings, each with the excess it should leave.

        A branch that the outage or an earlier step has switched stays as it is.
        """
        count, base = len(self._is_free), judge.assessor.network.branches
        is_free = self._is_free & flows.is_live[:count] & (flows.in_service[:count] == base.on)
        is_free[[k for _, (kind, k), _ in judge.outage.actions if kind == "branch"]] = False
        left, now = model.left_after(changes[:, :count]), model.left_after(0 * changes[:, :1])[0]
        most = count
        if parent.steps or count > _EVERY_BRANCH:
            is_free &= left < (1 - _LEAST_RELIEF) * now
            most = _BRANCHES
        best = np.flatnonzero(is_free)[np.argsort(left[is_free], kind="stable")[:most]].tolist()
        actions = (Action("open" if base.on[k] else "close", Element("branch", k)) for k in best)
        return [(left[each.element.position], Step("switching", (each,))) for each in actions]

    def _substation_candidates(
        self, judge: Judge, parent: Trial, model: Linearised, flows: BranchFlows, effects: Floats,
        changes: Floats,
    ) -> list[tuple[float, Step]]:  # fmt: skip
        """Return the most promising rearrangements, each with the excess it is expected to leave.

        The substations are those at the ends of the branches that matter most. A remedy rearranges
        each substation only once.
        """
        assert self._substations
        substations, size = self._substations, len(self._substations.of_bus)
        touched = substations.touched_by(judge.contingency(parent.steps).actions)
        influence = model.weights @ abs(changes)
        ends = flows.ends[:, np.argsort(-influence)[: 4 * _SUBSTATIONS]].T.ravel()
        near = dict.fromkeys(substations.of_bus[ends[ends < size]].tolist())
        room = self._most - action_count(parent.steps)
        arrangements = [
            each
            for substation in [k for k in near if k >= 0 and k not in touched][:_SUBSTATIONS]
            for each in substations.arrangements(substation)
            if len(each.step.actions) <= room
        ]
        left = model.left_after(SplitEffects(model, flows, effects).of(arrangements))
        enough = (1 - _LEAST_RELIEF) * model.left_after(0 * changes[:, :1])[0]
        by_length = defaultdict(list)
        for k in np.argsort(left, kind="stable").tolist():
            if left[k] < enough:
                by_length[len(arrangements[k].step.actions)].append((left[k], arrangements[k].step))
        return [each for best in by_length.values() for each in best[:_ARRANGEMENTS]]
