"""This module has the updates of Algorithm 2, the two-level ADMM, of Gholami, Sun, Zhang and Sun.

    minimise f0(x0) + sum of fk(xk)   subject to   x0 - xk + zk = 0,   zk = 0

Each contingency k keeps a copy xk of the base case's set points. The inner level is an ADMM on the
first constraint, with duals y and the penalty rho = tau beta. The outer level drives z to zero,
with duals lambda and the penalty beta, which here may differ by block and by set point.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from gridward.arrays import Floats
from gridward.phase1.base_block import ProximalTerm


@dataclass(frozen=True, eq=False)
class Copy:
    """A copy holds one contingency's set points x, with their slack z, duals and penalty."""

    x: Floats
    z: Floats
    y: Floats
    lam: Floats
    beta: Floats
    tau: float

    @classmethod
    def of(cls, x0: Floats, beta: Floats, tau: float) -> "Copy":
        """Return a copy that agrees with the set points `x0`, and has no slack or duals yet."""
        zero = np.zeros_like(x0)
        return cls(x0, zero, zero, zero, beta, tau)

    @property
    def rho(self) -> Floats:
        """Return the inner level's penalty, which is tau times beta."""
        return self.tau * self.beta

    def base_term(self) -> ProximalTerm:
        """Return the term that the augmented Lagrangian adds to the base case's objective."""
        return ProximalTerm(self.x - self.z, self.rho, self.y)

    def block_term(self, x0: Floats) -> ProximalTerm:
        """Return the term that the augmented Lagrangian adds to the contingency's objective."""
        return ProximalTerm(x0 + self.z, self.rho, -self.y)

    def after_inner(self, x0: Floats, x: Floats) -> "Copy":
        """Return the copy after an inner pass, with its slack z and dual y updated.

        `x` is the block's solution, which minimises its penalty plus `block_term`.
        """
        z = (self.rho * (x - x0) - self.lam - self.y) / (self.beta + self.rho)
        return replace(self, x=x, z=z, y=self.y + self.rho * (x0 - x + z))

    def after_outer(self, beta: Floats, dual_bound: float = np.inf) -> "Copy":
        """Return the copy after an outer iteration: a new lambda and beta, and no slack."""
        lam = (self.lam + self.beta * self.z).clip(-dual_bound, dual_bound)
        # Any start with lambda + beta z + y = 0 will do. This one keeps y as beta changes.
        return replace(self, z=np.zeros_like(lam), y=-lam, lam=lam, beta=beta)


def summed(terms: Collection[ProximalTerm]) -> ProximalTerm | None:
    """Return a proximal term equal to the sum of `terms` up to a constant, or None if empty."""
    if not terms:
        return None
    curvature = sum(term.curvature for term in terms)
    centre = np.sum([term.curvature * term.centre for term in terms], axis=0) / curvature
    return ProximalTerm(centre, curvature, sum(term.linear for term in terms))


def disagreement(x0: Floats, copies: Collection[Copy]) -> float:
    """Return the largest difference between any copy's set point and the base case's, in p.u."""
    return max((float(abs(x0 - copy.x).max()) for copy in copies), default=0.0)


def primal_residual(x0: Floats, copies: Collection[Copy]) -> float:
    """Return the largest violation of the inner constraint x0 - x + z = 0 over all copies."""
    return max((float(abs(x0 - copy.x + copy.z).max()) for copy in copies), default=0.0)


def dual_residual(before: Collection[Copy], after: Collection[Copy]) -> Floats:
    """Return the gradient that an ADMM pass leaves in the base block's optimality conditions."""
    pairs = zip(before, after, strict=True)
    total: Floats = np.sum([b.rho * (b.x - b.z - a.x + a.z) for a, b in pairs], axis=0)
    return total
