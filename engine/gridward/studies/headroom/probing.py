"""Solving some outages at one amount, and measuring each limit against what it may reach.

A limit that is kept may reach its tolerance. One that is already violated may get 1% or 0.005 p.u.
worse. Excesses are in those worsenings.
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

_NEARNESS = 4.0  # times as far from their limits as `secure` lists them


class Probe(NamedTuple):
    amount: float
    state: State | None
    excesses: Excesses
    """Each limit that is near is this far beyond what it may reach."""
    collapsed: list[int]
    """These states have no solution."""

    @property
    def holds(self) -> bool:
        return not self.collapsed and not (self.excesses.amounts > 0).any()

    def without(self, keys: Ints) -> "Probe":
        return self._replace(
            excesses=self.excesses.only(~np.isin(keys_of(self.excesses.ids), keys))
        )


class Prober:
    """`findings` are those of the case as it stands, which `assessor` has factorised."""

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
                if each.kind == "overload":  # it is in terms of one of the branch's own limits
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
        """`solved` is the base case at that amount, or None if it has no solution."""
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
            if collapsed or should_stop():  # one collapse settles it, and each is slow to prove
                break
            reached = solve_directly(assessor.base.flow_after(outages[k]), assessor.tolerance)
            reached = reached if reached.solved else assessor.solve(outages[k])
            if reached.solved and reached.borne == 1:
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
