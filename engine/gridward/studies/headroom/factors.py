"""Distribution factors predict which outages will bind first, and at what amount.

Each branch is paired with the few outages that change its flow most, or that load it most.
"""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.network import Case
from gridward.powerflow.linear import LinearFlow
from gridward.powerflow.topology import topology_of
from gridward.security.assessor import Assessor
from gridward.security.finding import BASE

_OUTAGES_PER_BRANCH = 5  # so many that change its flow most, and so many that load it most
_BLOCK = 256  # the number of outages whose factors are held in memory at once


class Estimate(NamedTuple):
    """An estimate predicts the `amount` at which `branch` binds, after the outage at `position`."""

    amount: float
    position: int
    branch: int


class Factors:
    """The factors are a linear model of each branch's flow, after the outages that affect it most.

    `left_out` has the positions of the outages that have no solution.
    """

    def __init__(self, case: Case, assessor: Assessor, left_out: frozenset[int]) -> None:
        network, state = assessor.network, assessor.base.base
        branches, rules = network.branches, network.rules
        self._linear, self._branches = LinearFlow(network), branches
        self._is_bridge = topology_of(network).is_bridge
        power = branches.flows(state.voltage)[0] * branches.on
        self._outage_of_branch = {
            lost.branches[0]: k
            for k, lost in enumerate(case.contingencies)
            if len(lost.branches) == 1 and not (lost.generators or lost.others or k in left_out)
        }
        meshed = np.array(
            [e for e in self._outage_of_branch if branches.on[e] and not self._is_bridge[e]],
            np.int64,
        )
        lost, factor = self._pair_with_outages(meshed, power.real)
        count = len(branches)
        self._lost = np.r_[lost, np.zeros((1, count), np.int64)]
        self._factor = np.r_[factor, np.zeros((1, count))]
        """The last row of factors stands for the base case."""
        self._flow = power.real + self._factor * power.real[self._lost]
        before = assessor.bounds.normal["overload"].before
        per_mva = np.where(abs(power) > 1e-3, before / abs(power).clip(1e-3), 1).clip(1e-3)
        rating = (
            np.r_[np.tile(branches.rating_emergency, (len(lost), 1)), [branches.rating]] / per_mva
        )
        allowed, apparent = rating * rules.loading_limit / 100, np.hypot(self._flow, power.imag)
        limit = np.where(apparent > allowed, apparent + rules.flow_worsening * rating, allowed)
        self._limit = np.sqrt((limit**2 - power.imag**2).clip(0))

    def _pair_with_outages(self, meshed: Ints, flow: Floats) -> tuple[Ints, Floats]:
        """Pair each branch with the outages that change its flow most, or that load it most.

        Return the lost branches and their outage distribution factors, in a column per branch.
        """
        count, most = len(flow), _OUTAGES_PER_BRANCH
        lost, factor = np.zeros((2, most, count), np.int64), np.zeros((2, most, count))
        for start in range(0, len(meshed), _BLOCK):
            block = meshed[start : start + _BLOCK]
            factors = np.nan_to_num(self._linear.outage_factors_of(block))
            factors[np.arange(len(block)), block] = 0
            for kind in range(2):
                both = np.r_[factor[kind], factors]
                which = np.r_[lost[kind], np.broadcast_to(block[:, None], factors.shape)]
                score = abs(flow + both * flow[which]) if kind else abs(both)
                best = np.argpartition(-score.T, most, axis=1)[:, :most].T
                factor[kind], lost[kind] = (np.take_along_axis(x, best, 0) for x in (both, which))
        return lost.reshape(-1, count), factor.reshape(-1, count)

    def estimates(self, injected: Floats, most: int) -> tuple[list[Estimate], Estimate | None]:
        """Predict the first `most` branch limits to bind as the injections `injected` grow.

        Also return the first limit to bind in the base case, or None if none does.
        """
        change = self._linear.flows(injected)
        change = change + self._factor * change[self._lost]
        with np.errstate(divide="ignore", invalid="ignore"):
            amounts = (self._limit - np.sign(change) * self._flow).clip(0) / abs(change)
        amounts[~(abs(change) > 1e-6) | np.isnan(amounts)] = np.inf
        amounts[:-1][self._factor[:-1] == 0] = np.inf
        count = min(most, amounts.size - 1)
        first = np.argpartition(amounts.ravel(), count)[:count]
        first = first[np.argsort(amounts.ravel()[first])]
        found = [self._estimate_at(amounts, *divmod(k, amounts.shape[1])) for k in first.tolist()]
        in_base = self._estimate_at(amounts, len(amounts) - 1, int(amounts[-1].argmin()))
        finite = [each for each in found if np.isfinite(each.amount)]
        return finite, in_base if np.isfinite(in_base.amount) else None

    def _estimate_at(self, amounts: Floats, row: int, branch: int) -> Estimate:
        """Convert one entry of the matrix of binding amounts to an `Estimate`."""
        position = (
            BASE
            if row == len(amounts) - 1
            else self._outage_of_branch.get(self._lost[row, branch], BASE)
        )
        return Estimate(float(amounts[row, branch]), position, branch)

    def outages_near(self, bus: int, most: int) -> list[int]:
        """Return the outages of the branches at a bus and at its neighbours, the nearest first."""
        ends, reached = np.array([self._branches.origin, self._branches.end]), np.array([bus])
        found: dict[int, None] = {}
        for _ in range(3):
            near = np.flatnonzero(np.isin(ends, reached).any(axis=0) & self._branches.on)
            found |= dict.fromkeys(
                self._outage_of_branch[e] for e in near.tolist() if e in self._outage_of_branch
            )
            reached = ends[:, near]
        return [*found][:most]
