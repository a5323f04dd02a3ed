"""Find an outage's remedies, trying the least intrusive kinds first until one clears it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from gridward.network import Case, Contingency, Network
from gridward.network.set_points import SetPoints
from gridward.remedies.adjusting import Adjusting
from gridward.remedies.switching import Switching, Tried, action_count
from gridward.remedies.trials import Judge, Score, Steps, Trial
from gridward.remedies.variables import RemedyVariables
from gridward.rules import RemedyKind
from gridward.security.assessor import Assessor
from gridward.security.remedy import INTRUSIVENESS, Outcome, Remedy

_SETTINGS: set[RemedyKind] = {"taps", "shunts", "voltages"}
_MOST_REMEDIES = 4
"""An outage keeps its chosen remedy and three alternatives."""
_STARTS = 2
"""Adjustments are also tried after this many of the switchings that only relieve the outage."""
_LEAST_RELIEF = 0.05
"""Relief counts only if it removes this fraction of the excess."""
_WORTH_AN_ACTION = 0.03
"""Where nothing clears an outage, one more action must remove this fraction of the excess."""


class _Tier(NamedTuple):
    """A tier names the kinds of adjustment that one search may use, and how many variables."""

    kinds: set[RemedyKind]
    most_variables: int


_FEW_SETTINGS = _Tier(_SETTINGS, 3)
_REDISPATCH = [_Tier(_SETTINGS | {"redispatch"}, most) for most in (6, 16)]
_SHEDDING = [
    *(_Tier(_SETTINGS | {"redispatch", "shedding"}, most) for most in (12, 100)),
    _Tier({"shedding"}, 100),
]
_TRIPPING = INTRUSIVENESS["redispatch"] + 0.5


class Finder:
    """A finder searches for remedies to the outages of one base case, in turn.

    `case` is under the operator's rules.
    """

    def __init__(
        self, assessor: Assessor, case: Case, as_read: Network, set_points: SetPoints
    ) -> None:
        self._assessor, self._kinds = assessor, set(case.network.rules.remedies)
        self._variables = RemedyVariables(case, as_read, set_points, assessor.base.base)
        self._switching = Switching(assessor.network, self._variables.controls.features)

    def remedies(self, outage: Contingency, should_stop: Callable[[], bool]) -> tuple[Remedy, ...]:
        """Return an outage's chosen remedy and its alternatives, or nothing if none relieves it."""
        judge, found = Judge(self._assessor, outage), list[Tried]()
        for tried in self._search_by_tiers(judge, should_stop):
            found += (each for each in tried if not each.score.harm and each.score.has_solution)
            if should_stop() or any(each.score.is_clean for each in found):
                break
        return self._choose_remedies(judge, found)

    def _search_by_tiers(
        self, judge: Judge, should_stop: Callable[[], bool]
    ) -> Iterator[list[Tried]]:
        """Yield the candidate remedies of each tier of actions, the least intrusive first.

        Single switchings are tried even if settings clear the outage, to serve as alternatives.
        """
        first = judge.first
        by_settings = self._search_adjustments(judge, [first], _FEW_SETTINGS, must_clear=True)
        is_cleared = any(not each.score.left for each in by_settings)
        switched = self._switching.search(judge, should_stop, most=1 * is_cleared)
        yield by_settings + switched
        if not self._variables.of_kinds(self._kinds).any():
            return

        relieving = [
            each
            for each in switched
            if each.rank < (1 - _LEAST_RELIEF) * first.score.left and not each.score.tripped
        ]
        relieving.sort(key=lambda each: each.rank * (1 + 0.2 * action_count(each.steps)))
        starts = [trial for each in relieving[:_STARTS] if (trial := judge.trial(each.steps))]
        yield self._search_adjustments(judge, starts, _FEW_SETTINGS, must_clear=True)
        for tier in _REDISPATCH:
            yield self._search_adjustments(judge, [first, *starts], tier, must_clear=True)
        if any(not each.score.left for each in switched):  # tripping a plant beats shedding
            return
        for tier in _SHEDDING if "shedding" in self._kinds else ():
            yield self._search_adjustments(judge, [first, *starts], tier, must_clear=True)
        last = _SHEDDING[0] if "shedding" in self._kinds else _REDISPATCH[0]
        yield self._search_adjustments(judge, [first, *starts], last, must_clear=False)

    def _search_adjustments(
        self, judge: Judge, starts: list[Trial], tier: _Tier, *, must_clear: bool
    ) -> list[Tried]:
        """Search from each start for adjustments of one tier's kinds, and return those found."""
        free = self._variables.of_kinds(tier.kinds)
        searches = (
            Adjusting(judge, self._variables, each, free, tier.most_variables) for each in starts
        )
        trials = (each.run(must_clear=must_clear) for each in searches)
        return [Tried(each.steps, each.score) for each in trials if each]

    def _choose_remedies(self, judge: Judge, found: list[Tried]) -> tuple[Remedy, ...]:
        """Rank the candidates, and return the best few distinct remedies that AC confirms."""
        first = judge.first.score
        found = [each for each in found if _is_worth_doing(first, each.score)]
        found.sort(key=lambda each: self._sort_key(first, each))
        confirmed: dict[frozenset[object], tuple[tuple[float, ...], Remedy]] = {}
        for each in found[: 3 * _MOST_REMEDIES]:
            if _outcome(first, each.score) != _outcome(first, found[0].score):
                break
            each = self._without_needless(judge, each)
            key = frozenset(action[:2] for step in each.steps for action in step.actions)
            if key not in confirmed and (remedy := self._confirmed(judge, each)):
                confirmed[key] = (*self._sort_key(first, each), remedy.worst_loading or 0), remedy
            if len(confirmed) == _MOST_REMEDIES:
                break
        return tuple(remedy for _, remedy in sorted(confirmed.values(), key=lambda each: each[0]))

    def _sort_key(self, first: Score, tried: Tried) -> tuple[float, ...]:
        """Return a key that orders remedies by what they achieve, intrusiveness and then size."""
        steps, outcome, count = tried.steps, _outcome(first, tried.score), action_count(tried.steps)
        if outcome == "relieved":
            return 2, tried.score.left / min(first.left, 1e3) + _WORTH_AN_ACTION * count
        actions = [action for step in steps for action in step.actions]
        mw = self._assessor.network.base_mva
        shed = sum(each.value.real for each in actions if each.verb == "shed") * mw
        moved = sum(abs(each.value) for each in actions if each.verb == "redispatch") * mw
        tier = max(_TRIPPING * bool(tried.score.tripped), *(INTRUSIVENESS[k] for k, _ in steps))
        return (
            outcome != "cleared",
            tier,
            round(shed),
            count + moved / 100,
            tried.score.left,
            round(tried.score.margin_shortfall, 1),
        )

    def _without_needless(self, judge: Judge, tried: Tried) -> Tried:
        """Drop each step without which the state is no worse. Redispatch stays in balance."""
        for step in tried.steps:
            if len(tried.steps) > 1 and step.kind != "redispatch":
                fewer = tuple(each for each in tried.steps if each is not step)
                trial = judge.trial(fewer)
                if trial and not trial.score.harm and trial.score.left <= tried.score.left:
                    tried = Tried(fewer, trial.score)
        return tried

    def _confirmed(self, judge: Judge, tried: Tried) -> Remedy | None:
        """Assess the outage with a candidate's steps, just as any contingency is assessed.

        Return the remedy with its figures, or None if the assessment does not bear out its outcome.
        """
        steps: Steps = tuple(sorted(tried.steps, key=lambda step: INTRUSIVENESS[step.kind]))
        reached = self._assessor.solve(judge.contingency(steps))
        found = self._assessor.finding(0, reached)
        if reached.solved is None or found.result == "no solution":
            return None
        outcome = _outcome(judge.first.score, tried.score)
        is_overloaded = any(each.is_flow for each in found.violations)
        if (outcome == "cleared" and found.violations) or (outcome != "relieved" and is_overloaded):
            return None
        p, units = reached.flow.outputs(reached.solved.point), reached.flow.effect.redispatched
        first, after = (
            judge.first,
            self._assessor.values(reached.flow, reached.solved.point, after_outage=True),
        )
        before = (
            judge.own_loading(first.margins.values["overload"])
            if first.score.has_solution
            else None
        )
        return Remedy(
            steps, outcome, found.worst_loading, found.lowest_voltage, found.highest_voltage,
            found.violation_count, tuple(found.violations[0]) if found.violations else None,
            tuple((unit, float(p[unit])) for unit in units), tried.score.tripped,
            before, judge.own_loading(after["overload"]),
        )  # fmt: skip


def _outcome(first: Score, score: Score) -> Outcome:
    """Class a remedy by its score: it clears everything, clears the overloads, or only relieves."""
    if not score.left:
        return "cleared"
    had_overloads = first.has_solution and first.flows > 0
    return "overloads cleared" if had_overloads and not score.flows else "relieved"


def _is_worth_doing(first: Score, score: Score) -> bool:
    """Say whether a remedy that reaches `score` improves enough on the outage's `first` score.

    A remedy that only relieves must remove a noticeable part of the excess, and trip no plant.
    """
    is_felt = score.left < (1 - _LEAST_RELIEF) * first.left and not score.tripped
    return is_felt or _outcome(first, score) != "relieved"
