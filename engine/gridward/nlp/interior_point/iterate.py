"""This module holds a primal-dual point, and a step from such a point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.jit import kernel


@dataclass(eq=False)
class Step:
    """A step changes the variables x, the constraint multipliers y and the bound multipliers z."""

    x: Floats
    y: Floats
    z: Floats
    primal_limit: float = np.inf
    """At this step length, the first variable reaches its bound."""
    dual_limit: float = np.inf
    products: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The three numbers are the sums of z ds, s dz and ds dz."""

    def complementarity_change(self, primal: float, dual: float) -> float:
        """Return how much these primal and dual step lengths add to the sum of the products s z."""
        z_ds, s_dz, ds_dz = self.products
        return primal * z_ds + dual * s_dz + primal * dual * ds_dz


class Errors(NamedTuple):
    """The errors measure how far an iterate is from meeting the optimality conditions."""

    primal: float
    dual: float
    complementarity: float
    """The complementarity is the sum of the products s z."""
    largest_product: float


@dataclass(eq=False)
class Iterate:
    """An iterate holds the variables x, their distances from their bounds, and all multipliers."""

    x: Floats
    y: Floats
    """Each constraint has one of these multipliers."""
    s: Floats
    """The two rows are the distances to the lower and the upper bounds, infinite for no bound.

    The distances are kept apart from x, whose digits could not hold them.
    """
    z: Floats
    """The two rows are the multipliers of the lower and the upper bounds, with 0 for no bound."""

    def advance(self, dx: Floats, step: Step, dual_length: float) -> None:
        """Move the variables by `dx`, and the multipliers by `dual_length` times the step's."""
        _advance(self.x, self.s, self.z, dx, step.z, dual_length)
        self.y += dual_length * step.y

    def errors(self, gradient: Floats, residual: Floats) -> Errors:
        """Return the primal, dual and complementarity errors of the optimality conditions here."""
        return Errors(abs(residual).max(initial=0), *_optimality_errors(gradient, self.s, self.z))


@kernel
def _advance(x: Floats, s: Floats, z: Floats, dx: Floats, dz: Floats, dual_length: float) -> None:
    """Add dx to x and to the distances s from the bounds, and `dual_length` times dz to z."""
    for k in range(len(x)):
        x[k] += dx[k]
        s[0, k] += dx[k]
        s[1, k] -= dx[k]
    for side in range(2):
        for k in range(len(x)):
            z[side, k] += dual_length * dz[side, k]


@kernel
def _optimality_errors(gradient: Floats, s: Floats, z: Floats) -> tuple[float, float, float]:
    """Return the largest dual residual, the sum of the products s z, and the largest product."""
    dual = total = largest = 0.0
    for k in range(len(gradient)):
        error = abs(gradient[k] - z[0, k] + z[1, k])
        below = s[0, k] * z[0, k] if z[0, k] else 0.0
        above = s[1, k] * z[1, k] if z[1, k] else 0.0
        total += below + above
        if error > dual or error != error:
            dual = error
        largest = max(largest, max(below, above))
    return dual, total, largest
