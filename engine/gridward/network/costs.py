"""Cost curves give the cost of generation as a function of each generator's output."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridward.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class CostCurves:
    """Each generator costs a piecewise-linear curve plus `quadratic * p**2`, in $/h for p in p.u.

    Generator g has the points `first[g]:first[g + 1]`. There are at least two, with p strictly
    rising. The curve extends along its first and last segment.
    """

    first: Ints
    p: Floats
    cost: Floats
    quadratic: Floats

    @cached_property
    def owner(self) -> Ints:
        """Return the generator that each point of the cost curves belongs to."""
        return np.repeat(np.arange(len(self.quadratic)), np.diff(self.first))

    def __call__(self, p: Floats) -> Floats:
        """Return each generator's cost in $/h at output p, whether or not the generator is on."""
        below = np.bincount(self.owner[self.p < p[self.owner]], minlength=len(p))
        left = self.first[:-1] + np.clip(below - 1, 0, np.diff(self.first) - 2)
        slope = (self.cost[left + 1] - self.cost[left]) / (self.p[left + 1] - self.p[left])
        total: Floats = self.cost[left] + slope * (p - self.p[left]) + self.quadratic * p**2
        return total

    def segments(self, p_min: Floats, p_max: Floats) -> tuple[Ints, Floats, Floats]:
        """Return the generator, width and slope of each linear piece between the output bounds."""
        left = np.flatnonzero(self.owner[:-1] == self.owner[1:])
        owner = self.owner[left]
        slope = (self.cost[left + 1] - self.cost[left]) / (self.p[left + 1] - self.p[left])
        low = np.where(left == self.first[owner], -np.inf, self.p[left])
        high = np.where(left + 2 == self.first[owner + 1], np.inf, self.p[left + 1])
        width = np.minimum(high, p_max[owner]) - np.maximum(low, p_min[owner])
        used = width > 1e-9  # Narrower pieces come from rounding in the input.
        return owner[used], width[used], slope[used]
