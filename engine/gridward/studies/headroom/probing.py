"""Solve some outages at one amount, and measure each limit against the value that it may reach.

A limit that is kept may reach its tolerance. A limit that is already violated may get 1% or 0.005
p.u. worse. Excesses are measured in multiples of that allowed worsening.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridward.arrays import Ints
from gridward.network import Case, Network, State
from gridward.phase1.secure.excesses import Excesses, Scales, id_of, keys_of, position_of
from gridward.rules import MVA_PER_VOLT
from gridward.security.assessor import Assessor, in_groups
from gridward.security.finding import BASE, Finding
from gridward.security.margins import key_of
from gridward.security.outage import solve_directly

_NEARNESS = 4.0  # values are listed up to this many times as far from their limits as in `secure`


class Probe(NamedTuple):
    """A probe is the result of solving the base case and some outages at one amount."""

    amount: float
    state: State | None
    excesses: Excesses
    """Each limit that is near is this far beyond the value that it may reach."""
    collapsed: list[int]
    """The states at these positions have no solution."""

    @property
    def holds(self) -> bool:
        """Say whether every probed state has a solution and stays within what its limits allow."""
        return not self.collapsed and not (self.excesses.amounts > 0).any()

    def without(self, keys: Ints) -> "Probe":
        """Return a copy of the probe that ignores the limits with these keys."""
        return self._replace(
            excesses=self.excesses.only(~np.isin(keys_of(self.excesses.ids), keys))
        )


class Prober:
    """A prober checks the limits at a given amount, allowing for the pre-existing violations.

    `findings` are the results for the case with nothing added, which `assessor` has factorised.
    """

    def __init__(self, case: Case, assessor: Assessor, findings: Mapping[int, Finding]) -> None:
        self._case, self.assessor, scales = case, assessor, Scales(assessor)
        self._tolerance, self._worsening, in_base = scales.by_key()
        is_broken = in_base[0] > self._tolerance[0]
        self._caps = np.where(
            is_broken, np.maximum(in_base + self._worsening, self._tolerance), self._tolerance
        )
        allowed, ids, caps = assessor.network.rules.loading_limit / 100, [], []
        for position, found in findings.items():
            for each in found.violations if position != BASE else ():
                key = int(key_of(each.kind, each.element))
                if each.kind == "overload":  # its loading refers to one of the branch's own limits
                    rating = assessor.bounds.emergency["overload"].limit[each.element]
                    excess = (each.loading / 100 - allowed) * rating * assessor.network.base_mva
                else:
                    excess = each.excess * (1 if each.is_flow else MVA_PER_VOLT)
                ids.append(int(id_of(position, key)))
                caps.append(excess + self._worsening[1, key])
        self._own_caps = Excesses.joined([Excesses(np.array(ids, np.int64), np.array(caps, float))])

    def probe(
        self, amount: float, solved: tuple[Network, State] | None, positions: Sequence[int],
        should_stop: Callable[[], bool] = lambda: False,
    ) -> Probe:  # fmt: skip
        """Solve the outages at `positions` at one amount, and measure the limits' excesses.

        `solved` is the base case at that amount, or None if it has no solution.
        """
        if solved is None:
            return Probe(amount, None, Excesses(), [BASE])
        assessor = Assessor(*solved) if amount else self.assessor
        scales, outages = Scales(assessor, _NEARNESS), self._case.contingencies
        parts, alone, collapsed = [scales.in_base_case()], set(positions), list[int]()
        for group in in_groups(list(positions), len(solved[1].v)):
            if not should_stop():
                done, found = scales.after_together(group, [outages[k] for k in group])
                alone.difference_update(done.tolist())
                parts.append(found)
        for k in sorted(alone):
            if collapsed or should_stop():  # one collapse fails the probe; each is slow to prove
                break
            reached = solve_directly(assessor.base.flow_after(outages[k]), assessor.tolerance)
            reached = reached if reached.solved else assessor.solve(outages[k])
            if reached.solved and reached.solved_fraction == 1:
                parts.append(
                    scales.after(
                        k, assessor.values(reached.flow, reached.solved.point, after_outage=True)
                    )
                )
            else:
                collapsed.append(k)
        ids, amounts = Excesses.joined(parts)
        side, keys = 1 * (position_of(ids) != BASE), keys_of(ids)
        caps = self._own_caps.at(ids, self._caps[side, keys])
        excesses = Excesses(ids, (amounts - caps) / self._worsening[side, keys].clip(1e-9))
        return Probe(amount, solved[1], excesses, collapsed)
