"""The fallbacks of all contingencies are scored here at once.

A fallback keeps the base case's voltages, so it differs from the intact network only where the
lost elements connect. The network is scored once and corrected there, which takes a moment
where scoring tens of thousands of whole states would take minutes.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csr_array

from gridward.arrays import Floats
from gridward.network import Case, Contingency, Outage, State
from gridward.phase2.outcome import ITEMISED, NEGLIGIBLE, Charges, Flag, Outcome
from gridward.recourse.response import fallback
from gridward.scoring import KINDS, Violation, price


class Fallbacks:
    """This class gives each contingency's fallback, which keeps the base case's voltages."""

    def __init__(self, case: Case, base: State) -> None:
        network = case.network
        self._case, self._base = case, base
        self._intact = fallback(network, base, Contingency(""))
        score = self._intact.score
        self._common = score.violations(network, NEGLIGIBLE)[:ITEMISED]

        self._change = self._surplus_change()
        before = score.surplus[self._change.indices]
        after = before + self._change.data
        self._surplus = after * network.base_mva
        self._priced = self._price(after.real), self._price(after.imag)

        count = len(case.contingencies)
        owner = np.repeat(np.arange(count), np.diff(self._change.indptr))
        by_kind = np.tile([score.by_kind[kind] for kind in KINDS], (count, 1))
        by_kind[:, 0] += np.bincount(owner, self._priced[0] - self._price(before.real), count)
        by_kind[:, 1] += np.bincount(owner, self._priced[1] - self._price(before.imag), count)
        overload, is_line = self._price(score.overload), network.branches.is_line
        for position, lost in enumerate(case.contingencies):
            for branch in set(lost.branches):
                by_kind[position, 2 if is_line[branch] else 3] -= overload[branch]
        self._by_kind = by_kind.clip(0)
        self.penalty: Floats = self._by_kind.sum(axis=1)
        """Each contingency's fallback has this penalty, in $/h."""

    def state(self, position: int) -> State:
        """Return the state of one contingency's fallback."""
        outage = Outage.of(self._case.network, self._case.contingencies[position])
        intact = self._intact.state
        return replace(intact, p=outage.output(self._base.p, 0.0), q=intact.q * outage.running)

    def outcome(self, position: int, flag: Flag = "", note: str = "") -> Outcome:
        """Return the outcome of one contingency's fallback, with its costliest violations."""
        span = slice(*self._change.indptr[position : position + 2])
        buses, surplus = self._change.indices[span].tolist(), self._surplus[span]
        branches = self._case.contingencies[position].branches
        violations = [
            kept
            for kept in self._common
            if kept.element not in (buses if kept.kind in ("p", "q") else branches)
        ]
        for kind, amounts, priced in zip(
            KINDS[:2], (surplus.real, surplus.imag), self._priced, strict=True
        ):
            at_buses = zip(buses, amounts.tolist(), priced[span].tolist(), strict=True)
            violations += [Violation(kind, *at) for at in at_buses if at[2] >= NEGLIGIBLE]
        violations.sort(key=lambda violation: -violation.penalty)
        charges = Charges(
            dict(zip(KINDS, self._by_kind[position].tolist(), strict=True)),
            tuple(violations[:ITEMISED]),
            self._intact.score.hard_violation,
            self._intact.score.hard_constraint,
            lost_load=None,
        )
        return Outcome(position, charges, "fallback", charges.penalty < NEGLIGIBLE, flag, note)

    def _price(self, amount: Floats) -> Floats:
        """Return the tiered penalty in $/h of each imbalance or overload, whatever its sign."""
        return price(abs(amount), self._case.network)

    def _surplus_change(self) -> "csr_array[np.complex128, tuple[int, int]]":
        """Return how each contingency changes each bus's surplus of power, as a sparse matrix.

        A lost branch no longer draws power, and a lost unit no longer gives any.
        """
        network, state = self._case.network, self._intact.state
        generators, branches = network.generators, network.branches
        at_origin, at_end = (flow * branches.on for flow in branches.flows(state.voltage))
        # A base case may lie just outside its bounds; a unit that responds is clipped to them.
        clipped = state.p.clip(generators.p_min, generators.p_max) - state.p
        outside = np.flatnonzero(clipped)
        changes: list[tuple[int, int, complex]] = []
        for k, lost in enumerate(self._case.contingencies):
            for e in set(lost.branches):
                changes += [(k, branches.origin[e], at_origin[e]), (k, branches.end[e], at_end[e])]
            for g in set(lost.generators):
                changes.append((k, generators.bus[g], -state.p[g] - 1j * state.q[g]))
            if len(outside):
                responding = outside[Outage.of(network, lost).responds[outside]]
                changes += [(k, generators.bus[g], clipped[g]) for g in responding]
        row, bus, change = np.array(changes, complex).reshape(-1, 3).T
        index = row.real.astype(np.int64), bus.real.astype(np.int64)
        shape = len(self._case.contingencies), len(network.buses)
        return coo_array((change, index), shape=shape).tocsr()
