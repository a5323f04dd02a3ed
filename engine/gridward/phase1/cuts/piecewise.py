"""The cost of a limit's excess is a convex piecewise-linear function."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridward.arrays import Floats, sum_at
from gridward.network import Network
from gridward.scoring.prices import relative_prices

# Breakpoints between two of these distances from the present (MW) are merged into one.
_BINS = np.array([-30, -6, -1, -0.1, 0, 0.1, 1, 6, 60])
_PIECES = len(_BINS) + 1


@dataclass(frozen=True, eq=False)
class PiecewiseLinear:
    """The function is cost(t) = sum of rise * max(0, t - at), for t in MW and sorted `at`."""

    at: Floats
    rise: Floats

    def __call__(self, t: float) -> float:
        return float(self.rise @ np.maximum(t - self.at, 0))

    @property
    def slope(self) -> float:
        """Return the cost's slope just above t = 0."""
        return float(self.rise[self.at <= 0].sum())

    def times(self, factor: float) -> "PiecewiseLinear":
        """Return the function with its cost multiplied by `factor`."""
        return PiecewiseLinear(self.at, self.rise * factor)


def compressed(at: Floats, rise: Floats) -> PiecewiseLinear:
    """Merge the breakpoints of a cost into a few, keeping its value at 0 and at each bin's edge.

    The slope there is kept too.
    """
    bins = np.searchsorted(_BINS, at)
    total, moment = sum_at(bins, rise, _PIECES), sum_at(bins, rise * at, _PIECES)
    return PiecewiseLinear(moment[total > 0] / total[total > 0], total[total > 0])


def summed(costs: Sequence[PiecewiseLinear]) -> PiecewiseLinear:
    """Return the sum of several piecewise-linear costs, compressed to a few pieces."""
    at, rise = np.hstack([np.array([cost.at, cost.rise]) for cost in costs])
    return compressed(at, rise)


def tiered(network: Network, excess: Floats, breadth: float = 1.0) -> PiecewiseLinear:
    """Return the summed tiered price of excesses in MW, as a function of a rise in all of them.

    The price is in units of the first tier's.
    """
    starts = breadth * np.array(network.rules.tier_starts)
    rise = np.repeat(np.diff(relative_prices(network), prepend=0), len(excess))
    return compressed((starts[:, None] - excess).ravel(), rise)
