"""Find the headroom of one target by a root search in AC, on outages that sensitivities choose.

A sweep of every outage at the resulting figure then confirms it, or adds the outages that the
search has missed.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from gridward.network import Case
from gridward.phase1.secure.excesses import keys_of, position_of
from gridward.security.assessor import Assessor
from gridward.security.finding import BASE, Finding
from gridward.security.margins import key_of, limit_of
from gridward.studies.headroom.curves import curves_of
from gridward.studies.headroom.direction import Direction, Target
from gridward.studies.headroom.factors import Estimate, Factors
from gridward.studies.headroom.found import Bound, Headroom
from gridward.studies.headroom.probing import Probe, Prober

_PAIRS, _NEAR_OUTAGES = 24, 10
_EXACT, _ROUGH = 0.002, 0.04  # resolutions, as fractions of the amount
_LEAST_MW = 0.1  # the finest resolution
_FIRST_MW = 100.0  # the first guess if the distribution factors find no limit
_MOST_PROBES, _MOST_ADDED = 40, 24
_MOST_NEXT_LIMITS = 4


class Searches:
    """One instance holds what the searches for all the targets of an assessed case share."""

    def __init__(self, case: Case, assessor: Assessor, findings: Mapping[int, Finding]) -> None:
        self.case, self.prober = case, Prober(case, assessor, findings)
        solved = {k for k, each in findings.items() if each.result in ("secure", "violations")}
        self.positions = sorted(solved - {BASE})

    @cached_property
    def factors(self) -> Factors:
        """Return the case's distribution factors, leaving out the outages with no solution."""
        left_out = frozenset(range(len(self.case.contingencies))).difference(self.positions)
        return Factors(self.case, self.prober.assessor, left_out)

    def headroom(
        self, target: Target, should_stop: Callable[[], bool], *, roughly: bool
    ) -> Headroom:
        """Find the headroom of a target. With `roughly`, return a quicker estimate."""
        search = _Search(self, target, should_stop)
        return search.roughly() if roughly else search.exactly()


class _Search:
    """A search finds the headroom of one target."""

    def __init__(self, shared: Searches, target: Target, should_stop: Callable[[], bool]) -> None:
        self._shared, self._should_stop = shared, should_stop
        self._base, self._mva = shared.prober.assessor.base.base, shared.case.network.base_mva
        self._direction = Direction(shared.case, self._base, target)
        injected = self._direction.injections()
        self._estimates, self._in_base = shared.factors.estimates(injected, 8 * _PAIRS)
        near = (
            shared.factors.outages_near(target.bus, _NEAR_OUTAGES) if target.bus is not None else []
        )
        self._chosen = {*near, *(each.position for each in self._estimates[:_PAIRS])} - {BASE}

    def roughly(self) -> Headroom:
        """Estimate the headroom, solving in AC only the outages that sensitivities chose."""
        first, _ = self._find_first_limit(self._chosen, self._first_guess(self._estimates), _ROUGH)
        most = self._direction.most
        alone = min(self._in_base.amount if self._in_base else most, most) * self._mva
        later = self._first_per_branch(
            self._estimates,
            {int(key_of("overload", first.element))} if first.kind == "overload" else set(),
        )
        behind = (
            Bound(max(each.amount * self._mva, first.mw), "overload", each.branch, each.position)
            for each in later
            if each.amount < most
        )
        return Headroom(first, True, max(alone, first.mw), tuple(behind)[:_MOST_NEXT_LIMITS])

    def exactly(self) -> Headroom:
        """Find the headroom, and confirm it against every outage that has a solution.

        Outages that fail the confirmation join the search, which is then repeated. A transfer also
        gets its PV curves.
        """
        guess, direction = self._first_guess(self._estimates), self._direction
        while True:
            first, low = self._find_first_limit(self._chosen, guess, _EXACT)
            whole = self._probe(low.amount, low, self._shared.positions)
            if whole.holds or self._should_stop():
                break
            ids, amounts = whole.excesses.only(whole.excesses.amounts > 0)
            worst = dict.fromkeys(position_of(ids[np.argsort(-amounts)]).tolist())
            missed = {*whole.collapsed, *[*worst][:_MOST_ADDED]} - self._chosen - {BASE}
            if not missed:  # the two solutions of one outage differ within their tolerance
                break
            self._chosen |= missed
            guess = low.amount
        alone, _ = self._find_first_limit(
            set(), self._first_guess([self._in_base] if self._in_base else []), _EXACT
        )
        found = Headroom(first, False, max(alone.mw, first.mw), self._next_limits(first, whole))
        if direction.target.bus is not None:
            return found
        curves = curves_of(
            self._shared.case,
            direction,
            self._base,
            self._shared.positions,
            first.position,
            self._should_stop,
        )
        return found._replace(curves=curves)

    def _next_limits(self, first: Bound, whole: Probe) -> tuple[Bound, ...]:
        """Find the limits that would bind after `first`, by lifting each binding limit in turn."""
        ids, amounts = whole.excesses
        nearest = dict.fromkeys(position_of(ids[np.argsort(-amounts)[: 4 * _PAIRS]]).tolist())
        chosen, lifted, found = (
            (self._chosen | {*[*nearest][:_PAIRS]}) - {BASE},
            set[int](),
            [first],
        )
        while len(found) <= _MOST_NEXT_LIMITS and not self._should_stop():
            if (kind := found[-1].kind) == "room" or kind == "no solution":
                break
            lifted.add(int(key_of(kind, found[-1].element)))
            later = self._first_per_branch(self._estimates, lifted)
            chosen |= {each.position for each in later[:_MOST_NEXT_LIMITS]} - {BASE}
            guess = max(self._first_guess(later), found[-1].mw / self._mva)
            bound, _ = self._find_first_limit(chosen, guess, _ROUGH / 4, lifted)
            found.append(bound._replace(mw=max(bound.mw, found[-1].mw)))
        return tuple(found[1:])

    def _first_per_branch(self, estimates: list[Estimate], lifted: set[int]) -> list[Estimate]:
        """Keep the first estimate of each branch whose limit has not been lifted."""
        first: dict[int, Estimate] = {}
        for each in estimates:
            if int(key_of("overload", each.branch)) not in lifted:
                first.setdefault(each.branch, each)
        return [*first.values()]

    def _first_guess(self, estimates: list[Estimate]) -> float:
        """Return the amount, in p.u., at which to start a root search from these estimates."""
        return (
            max(estimates[0].amount * self._mva if estimates else _FIRST_MW, 10 * _LEAST_MW)
            / self._mva
        )

    def _probe(self, amount: float, near: Probe | None, positions: list[int]) -> Probe:
        """Solve the base case and the outages at `positions` at one amount, starting at `near`."""
        start = near.state if near and near.state else self._base
        solved = (
            self._direction.state_at(amount, start)
            if amount
            else (self._shared.case.network, start)
        )
        return self._shared.prober.probe(amount, solved, positions, self._should_stop)

    def _find_first_limit(
        self, chosen: set[int], guess: float, resolution: float, lifted: set[int] | None = None
    ) -> tuple[Bound, Probe]:
        """Bracket the amount at which the first limit binds, in the base case or `chosen`.

        `chosen` has the positions of the outages to solve, and `lifted` the keys of limits to
        ignore. Return the bound, and the last probe that keeps every limit.
        """
        positions, keys = sorted(chosen), np.array(list(lifted or ()), np.int64)
        most, is_exact = self._direction.most, resolution <= _EXACT
        low = earlier = self._probe(0.0, None, positions).without(keys)
        high: Probe | None = None
        amount = min(guess, most)
        for _ in range(_MOST_PROBES):
            if (probe := self._probe(amount, low, positions).without(keys)).holds:
                low, earlier = probe, low
            else:
                high = probe
            if low.amount >= most:
                return Bound(most * self._mva, "room"), low
            crossing, limit = (
                _first_crossing(earlier, low) if high is None else _first_crossing(low, high)
            )
            width = max(resolution * low.amount, _LEAST_MW / self._mva)
            is_near = limit is not None and abs(crossing - probe.amount) < resolution * crossing
            if not is_exact and is_near and crossing < most:
                return self._bound_at(crossing, limit, probe), low
            if high is None:
                amount = min(max(crossing, low.amount + width), 3 * low.amount, most)
            elif high.amount - low.amount <= 1.01 * width or self._should_stop():
                return self._bound_at(low.amount, limit, high), low
            else:
                amount = _next_amount_in_bracket(low.amount, high.amount, crossing, width)
        return self._bound_at(low.amount, limit, high or probe), low

    def _bound_at(self, amount: float, limit: int | None, probe: Probe) -> Bound:
        """Convert an amount and a limit's id to a `Bound`. With no limit, report a collapse."""
        mw = amount * self._mva
        if limit is None:
            return Bound(mw, "no solution", 0, probe.collapsed[0] if probe.collapsed else BASE)
        one = np.array(limit)
        return Bound(mw, *limit_of(int(keys_of(one))), int(position_of(one)))


def _first_crossing(lower: Probe, upper: Probe) -> tuple[float, int | None]:
    """Return the amount at which the first limit binds, and its id, on a line through two probes.

    If a state has collapsed and no limit is broken, the amount is halfway and there is no limit.
    """
    ids, at_upper = (
        upper.excesses if upper.holds else upper.excesses.only(upper.excesses.amounts > 0)
    )
    at_lower = lower.excesses.at(ids, np.nan if upper.holds else -at_upper - 1).clip(max=0)
    rises = at_upper > at_lower + 1e-6
    if not rises.any():
        return (np.inf if upper.holds else (lower.amount + upper.amount) / 2), None
    share = -at_lower[rises] / (at_upper - at_lower)[rises]
    return lower.amount + float(share.min()) * (upper.amount - lower.amount), int(
        ids[rises][share.argmin()]
    )


def _next_amount_in_bracket(low: float, high: float, crossing: float, width: float) -> float:
    """Choose the next amount to probe between `low` and `high`, so that the bracket closes.

    Aim just below the predicted crossing, or just above `low` if the crossing is that near.
    """
    if crossing - low < width:
        return low + width
    return float(
        np.clip(crossing - width / 3, low + (high - low) / 8, high - max(width, (high - low) / 64))
    )
