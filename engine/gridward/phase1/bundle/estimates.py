"""Carry a contingency's screening over to a nearby base case, where little can have changed.

After an outage, a limit's excess is the base case's plus the outage's shift. So a move of the base
case uses up, of that limit's margin, at most its own change and the change in the shift, which
goes with the power that the outage takes away. A contingency is screened again if that could add
a penalty worth knowing of. Otherwise its cuts and the base flows give its penalty.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints, sum_at
from gridward.network import Case, State
from gridward.phase1.candidates import Candidate
from gridward.phase1.cuts.features import Features
from gridward.phase1.options import Options
from gridward.phase1.ranking import lost_elements
from gridward.phase1.screening import Screened, negligible_penalty
from gridward.powerflow.limits import FLOW, kind_and_element
from gridward.powerflow.margins import Shifts, base_excess
from gridward.scoring import price
from gridward.scoring.prices import tiers

_LEAST_LOST_POWER = 0.01
"""An outage's lost power counts as this many p.u. more, so that it is never zero as a divisor."""
_MOST_GROWTH = 3.0
"""If a shift may have grown by more than this multiple, limits that were not kept could be
reached."""


class _Base(NamedTuple):
    """Estimates compare base cases by each limit's excess and each element's power."""

    excess: Floats
    power: Complexes
    """The array has the power that enters each branch, and then the power that leaves each
    generator."""

    @classmethod
    def of(cls, case: Case, state: State) -> "_Base":
        """Compute each limit's excess and each branch's and generator's power in a base case."""
        flows = case.network.branches.flows(state.voltage)[0]
        return cls(base_excess(case.network, state), np.r_[flows, state.p + 1j * state.q])


class _Entries:
    """The entries hold the shifts of several contingencies, end to end."""

    def __init__(self, shifts: Sequence[Shifts]) -> None:
        self.keys, self.amount = map(np.concatenate, zip(*shifts, strict=True))
        counts = [len(each.keys) for each in shifts]
        self.owner = np.repeat(np.arange(len(shifts)), counts)


class _Screenings:
    """A set of screenings holds the results of the outages that were screened at one base case."""

    def __init__(self, base: _Base, found: dict[int, Screened]) -> None:
        self.base, self.positions = base, np.array(list(found))
        margins = [each.margins for each in found.values() if each.margins]
        self.moved, self.unaffected = map(_Entries, zip(*margins, strict=True))
        self.found = [replace(each, margins=None) for each in found.values()]
        self.penalties = np.array([each.penalty for each in self.found])
        self.is_latest = np.ones(len(found), bool)


class Estimates:
    """The estimates keep earlier screening results, and carry them over to new base cases."""

    def __init__(self, case: Case, features: Features, options: Options) -> None:
        self._case, self._features, self._options = case, features, options
        self._lost = lost_elements(case.network, case.contingencies)
        self._screenings: list[_Screenings] = []

    def record(self, candidate: Candidate, positions: Iterable[int]) -> None:
        """Keep these outages' results at the candidate, as the source of later estimates."""
        found = {k: candidate.screened[k] for k in sorted(positions)}
        for earlier in self._screenings:
            earlier.is_latest &= ~np.isin(earlier.positions, list(found))
        self._screenings = [each for each in self._screenings if each.is_latest.any()]
        if found := {k: each for k, each in found.items() if each.margins}:
            self._screenings.append(_Screenings(_Base.of(self._case, candidate.state), found))

    def carry_to(self, candidate: Candidate, penalty: float = 0.0) -> None:
        """Give a candidate an estimated penalty for each outage that need not be screened again.

        `penalty` is the weighted penalty at the centre.
        """
        now, features = _Base.of(self._case, candidate.state), self._features.of(candidate.state)
        options, cost = self._options, abs(candidate.cost)
        negligible = negligible_penalty(self._case.network, candidate.state)
        far = (penalty - options.far_from_secure * cost) / candidate.weight
        error = max(options.carried_error * cost, options.carried_share * far, negligible)
        for back_off in options.back_offs_for(self._case):
            error = max(error, back_off.estimate_error * cost / candidate.weight)
        most = options.carried_errors * error
        for earlier in self._screenings:
            safe = earlier.is_latest & ~self._need_screening(earlier, now, error)
            safe &= earlier.penalties <= most
            for k, found in self._estimated_results(earlier, np.flatnonzero(safe), now, features):
                if found.penalty <= most and k not in candidate.screened:
                    candidate.penalties[k], candidate.screened[k] = found.penalty, found
                    candidate.estimated.add(k)

    def _need_screening(self, earlier: _Screenings, now: _Base, error: float) -> Bools:
        """Return which outages' penalties could have risen by more than `error`."""
        network, then, moved = self._case.network, earlier.base, earlier.moved
        change = abs(now.power - then.power)
        growth = (self._lost @ change) / (self._lost @ abs(then.power) + _LEAST_LOST_POWER)
        growth = growth[earlier.positions]

        kind, element = kind_and_element(np.arange(len(now.excess)))
        limits = np.flatnonzero(np.isfinite(now.excess))
        flows, rise = limits[kind[limits] == FLOW], np.zeros(len(kind))
        rise[limits] = now.excess[limits] - then.excess[limits]
        # An outage may reverse a flow, and then a fall in the base case adds to it.
        rise[flows] = np.maximum(abs(rise[flows]), change[element[flows]])
        allowed = np.full(len(kind), error / tiers(network)[1][0])
        allowed[kind != FLOW] /= self._options.imbalance_per_voltage

        excess = then.excess[moved.keys] + moved.amount
        used_up = rise[moved.keys] + growth[moved.owner] * abs(moved.amount)
        at_risk: Bools = growth > _MOST_GROWTH
        at_risk[moved.owner[np.minimum(excess, 0) + used_up > allowed[moved.keys]]] = True
        return at_risk

    def _estimated_results(
        self, earlier: _Screenings, chosen: Ints, now: _Base, features: Floats
    ) -> Iterator[tuple[int, Screened]]:
        """Yield each chosen outage's position and result, updated to the new base case."""
        network, entries, count = self._case.network, earlier.unaffected, len(earlier.found)
        before, after = (each.excess[entries.keys] + entries.amount for each in (earlier.base, now))
        over = np.flatnonzero((before > 0) | (after > 0))
        added = price(after[over].clip(0), network) - price(before[over].clip(0), network)
        penalties = (earlier.penalties + sum_at(entries.owner[over], added, count)).tolist()

        branch = kind_and_element(entries.keys)[1]
        near = after > -self._options.near.flow * network.branches.rating_emergency[branch]
        branch, after = branch[near], after[near]
        first = np.searchsorted(entries.owner[near], np.arange(count + 1)).tolist()
        for i, k in zip(chosen.tolist(), earlier.positions[chosen].tolist(), strict=True):
            found, own, penalty = earlier.found[i], slice(first[i], first[i + 1]), penalties[i]
            cuts = [cut.anchored_at(features) for cut in found.cuts]
            for old, new in zip(found.cuts, cuts, strict=True):
                penalty += network.rules.tier_prices[0] * (new.cost(0.0) - old.cost(0.0))
            yield k, Screened(max(penalty, 0.0), found.history, cuts, branch[own], after[own])
