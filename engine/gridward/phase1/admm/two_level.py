"""The two-level ADMM of Gholami, Sun, Zhang and Sun (their Algorithm 2).

    minimise f0(x0) + sum of fk(xk)   subject to   x0 - xk + zk = 0,   zk = 0

Each contingency k keeps a copy xk of the base case's set points. The inner level is an ADMM on the
first constraint, with duals y. The outer level drives z to zero, with duals lambda.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gridward.arrays import Floats
from gridward.events import AdmmIteration

Step = Callable[[Floats, Floats, float], Floats | None]
"""Given (linear, centre, rho): argmin of f(x) + linear . x + rho / 2 |x - centre|**2.

The contingency step takes and gives a row for each contingency. None means: stop.
"""


@dataclass(frozen=True)
class Schedule:
    """The defaults are the paper's."""

    beta: float = 2000.0
    tau: float = 2.0
    growth: float = 8.0
    """Of beta, after an outer iteration that did not halve the disagreement."""
    inner_tolerance: float = 0.1
    """Divided by the number of the outer iteration."""
    consensus: float = 1e-4
    dual_bound: float = 1e8
    """The hypercube that lambda is projected on."""
    most_inner: int = 50
    warm: bool = False
    """Start lambda at the blocks' own prices, for an `x0` that is nearly optimal for them all."""


def two_level_admm(
    x0: Floats, count: int, base_step: Step, contingency_step: Step, schedule: Schedule
) -> Iterator[AdmmIteration]:
    """Iterate from `x0`, the base block's optimum unless `warm`, until consensus."""
    xk = np.tile(x0, (count, 1))
    lam = np.zeros_like(xk)
    beta, outer, last_consensus = schedule.beta, 1, np.inf
    if schedule.warm:
        if (x := contingency_step(lam, xk, schedule.tau * beta)) is None:
            return
        lam = schedule.tau * beta * (x - xk)
    while True:
        # Any start with lambda + beta z + y = 0 will do. This one keeps y as beta grows.
        rho, z, y = schedule.tau * beta, np.zeros_like(xk), -lam
        for inner in range(1, schedule.most_inner + 1):
            if schedule.warm or (outer, inner) != (1, 1):  # there, x0 is its own solution
                if (x := base_step(y.sum(axis=0), (xk - z).mean(axis=0), count * rho)) is None:
                    return
                x0 = x
            if (x := contingency_step(-y, x0 + z, rho)) is None:
                return
            xk, before = x, xk - z
            z = (rho * (xk - x0) - lam - y) / (beta + rho)
            y = y + rho * (x0 - xk + z)

            residual, consensus = float(abs(x0 - xk + z).max()), float(abs(x0 - xk).max())
            yield AdmmIteration(outer, inner, residual, consensus, beta, count)
            if consensus < schedule.consensus:
                return
            # The paper's test of the primal residual alone lets beta freeze x0 short of its
            # optimum. Its theorems ask for a small dual residual too.
            dual_residual = rho * float(abs((xk - z - before).sum(axis=0)).max()) / schedule.beta
            if max(residual, dual_residual) <= schedule.inner_tolerance / outer:
                break
        lam = (lam + beta * z).clip(-schedule.dual_bound, schedule.dual_bound)
        if consensus > 0.5 * last_consensus:
            beta *= schedule.growth
        outer, last_consensus = outer + 1, consensus
