"""A primal-dual point, and a step from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.jit import kernel


@dataclass(eq=False)
class Step:
    x: Floats
    y: Floats
    z: Floats
    primal_limit: float = np.inf
    """The length at which the first variable reaches its bound."""
    dual_limit: float = np.inf
    products: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The sums of z ds, s dz and ds dz."""

    def complementarity_change(self, primal: float, dual: float) -> float:
        """What steps of these lengths add to the sum of s z."""
        z_ds, s_dz, ds_dz = self.products
        return primal * z_ds + dual * s_dz + primal * dual * ds_dz


class Errors(NamedTuple):
    primal: float
    dual: float
    complementarity: float
    """The sum of the products s z."""
    largest_product: float


@dataclass(eq=False)
class Iterate:
    x: Floats
    y: Floats
    """The rows' multipliers."""
    s: Floats
    """The distances to the lower bounds, and in a second row to the upper; infinite for none.
    They are kept apart from x, whose digits could not hold them."""
    z: Floats
    """The bounds' multipliers, likewise; 0 for none."""

    def advance(self, dx: Floats, step: Step, dual_length: float) -> None:
        _advance(self.x, self.s, self.z, dx, step.z, dual_length)
        self.y += dual_length * step.y

    def errors(self, gradient: Floats, residual: Floats) -> Errors:
        return Errors(abs(residual).max(initial=0), *_errors(gradient, self.s, self.z))


@kernel
def _advance(x: Floats, s: Floats, z: Floats, dx: Floats, dz: Floats, dual_length: float) -> None:
    for k in range(len(x)):
        x[k] += dx[k]
        s[0, k] += dx[k]
        s[1, k] -= dx[k]
    for side in range(2):
        for k in range(len(x)):
            z[side, k] += dual_length * dz[side, k]


@kernel
def _errors(gradient: Floats, s: Floats, z: Floats) -> tuple[float, float, float]:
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
