"""The updates of the two-level ADMM of Gholami, Sun, Zhang and Sun (their Algorithm 2).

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
    """One contingency's variables."""

    x: Floats
    z: Floats
    y: Floats
    lam: Floats
    beta: Floats
    tau: float

    @classmethod
    def of(cls, x0: Floats, beta: Floats, tau: float) -> "Copy":
        zero = np.zeros_like(x0)
        return cls(x0, zero, zero, zero, beta, tau)

    @property
    def rho(self) -> Floats:
        return self.tau * self.beta

    def base_term(self) -> ProximalTerm:
        """What the augmented Lagrangian adds to f0."""
        return ProximalTerm(self.x - self.z, self.rho, self.y)

    def block_term(self, x0: Floats) -> ProximalTerm:
        """What it adds to fk."""
        return ProximalTerm(x0 + self.z, self.rho, -self.y)

    def after_inner(self, x0: Floats, x: Floats) -> "Copy":
        """`x` minimises fk with `block_term`."""
        z = (self.rho * (x - x0) - self.lam - self.y) / (self.beta + self.rho)
        return replace(self, x=x, z=z, y=self.y + self.rho * (x0 - x + z))

    def after_outer(self, beta: Floats, dual_bound: float = np.inf) -> "Copy":
        lam = (self.lam + self.beta * self.z).clip(-dual_bound, dual_bound)
        # Any start with lambda + beta z + y = 0 will do. This one keeps y as beta changes.
        return replace(self, z=np.zeros_like(lam), y=-lam, lam=lam, beta=beta)


def summed(terms: Collection[ProximalTerm]) -> ProximalTerm | None:
    """One term that differs from their sum by a constant."""
    if not terms:
        return None
    curvature = sum(term.curvature for term in terms)
    centre = np.sum([term.curvature * term.centre for term in terms], axis=0) / curvature
    return ProximalTerm(centre, curvature, sum(term.linear for term in terms))


def disagreement(x0: Floats, copies: Collection[Copy]) -> float:
    return max((float(abs(x0 - copy.x).max()) for copy in copies), default=0.0)


def primal_residual(x0: Floats, copies: Collection[Copy]) -> float:
    return max((float(abs(x0 - copy.x + copy.z).max()) for copy in copies), default=0.0)


def dual_residual(before: Collection[Copy], after: Collection[Copy]) -> Floats:
    """The gradient that a pass leaves in the base block's optimality conditions."""
    pairs = zip(before, after, strict=True)
    total: Floats = np.sum([b.rho * (b.x - b.z - a.x + a.z) for a, b in pairs], axis=0)
    return total
