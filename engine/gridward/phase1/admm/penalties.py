"""The adaptive ADMM makes one inner pass per outer one, with a beta per block and set point.

    beta = the size of the set point's dual / (tau * the block's radius)

A block then resists changes only in the set points for which it has a dual, and its dual can move
its copy by about the radius. The radius balances the block's residuals: it shrinks while the dual
lags, and grows while the copy only follows the base case.
"""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Floats
from gridward.network import Case
from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.options import AdmmOptions
from gridward.phase1.admm.two_level import Copy
from gridward.phase1.base_block import Proposal, ProximalTerm
from gridward.scoring.prices import tiers


@dataclass
class _Metric:
    """A block's beta is made from its radius and the size of its duals."""

    radius: float
    size: Floats | None = None
    """The size of the duals is in $/h for each scaled unit. It is None before the first pass."""


class AdaptiveAdmm:
    """This ADMM adapts each block's beta to its duals after every pass."""

    def __init__(self, consensus: Consensus, case: Case, options: AdmmOptions) -> None:
        self.consensus, self._options = consensus, options
        self.largest_radius = options.largest_radius
        self._price = case.contingency_weight * float(tiers(case.network)[1][0])
        self._scale = consensus.scale(options.voltage_scale)
        self._metrics: dict[int, _Metric] = {}
        self._passes = 0

    def add(self, position: int, weighted_penalty: float) -> None:
        """Add an outage's block, with a first beta from its penalty or a violation's price."""
        options = self._options
        radius = min(options.first_radius, self.largest_radius)
        beta = self._beta(max(self._price, weighted_penalty), radius)
        self.consensus.copies[position] = Copy.of(self.consensus.x0, beta, options.tau)
        self._metrics[position] = _Metric(radius)

    def has_dual(self, position: int) -> bool:
        """Say whether an outage's block has a dual that is not negligible."""
        dual = self.consensus.copies[position].y / self._scale
        return bool(abs(dual).max() > self._options.zero_dual * self._price)

    def run_round(self, *further: ProximalTerm, passes: int | None = None) -> Proposal | None:
        """Run a few ADMM passes, and return the last base step's proposal.

        The result is None if a step failed or was stopped.
        """
        consensus, proposal = self.consensus, None
        consensus.announce()
        for _ in range(passes or self._options.passes_per_round):
            self._passes += 1
            before = dict(consensus.copies)
            if consensus.update_copies(self._passes, 1) is None:
                return None
            for k, copy in consensus.copies.items():
                failed = k in consensus.failed
                beta = copy.beta if failed else self._adapt_beta(self._metrics[k], before[k], copy)
                consensus.copies[k] = copy.after_outer(beta)
            if (proposal := consensus.update_base(*further)) is None:
                return None
        return proposal

    def _beta(self, size: Floats | float, radius: float) -> Floats:
        """Return each set point's penalty beta, for duals of this size and a block's radius."""
        return size * self._scale**2 / (self._options.tau * radius)

    def _adapt_beta(self, metric: _Metric, before: Copy, after: Copy) -> Floats:
        """Update a block's radius and dual size from its latest pass, and return its new beta."""
        options, rho, apart = self._options, after.rho, self.consensus.x0 - after.x
        # This is the gradient of the block's penalty at its copy.
        gradient = before.y + rho * apart
        size = np.maximum(abs(after.y), abs(gradient)) / self._scale
        size += options.least_share * (size.max() + options.zero_dual * self._price)
        if metric.size is not None:
            size += options.memory * (metric.size - size)
            primal, dual = np.sqrt(rho @ apart**2), np.sqrt(rho @ (after.x - before.x) ** 2)
            change = np.sqrt((dual + 1e-9) / (primal + 1e-9))
            metric.radius *= np.clip(change, 1 / options.radius_change, options.radius_change)
        metric.radius = min(max(metric.radius, options.smallest_radius), self.largest_radius)
        metric.size = size
        return self._beta(size, metric.radius)
