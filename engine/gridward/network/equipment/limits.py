"""This module holds branch limits as a file states them, and computes the flows that they limit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.network.columns import Columns

CURRENT, APPARENT, ACTIVE = range(3)
QUANTITIES = "current", "MVA", "MW"
BOTH_ENDS = 2
NO_RATING = -1


@dataclass(frozen=True, eq=False)
class Limits(Columns):
    """This table has a row for each limit.

    A current in per unit equals its MVA at nominal voltage.
    """

    branch: Ints
    end: Ints
    """The origin is 0 and the other end is 1, and `BOTH_ENDS` stands for each of them."""
    quantity: Ints
    rating: Ints
    """Ratings A, B and C are 0, 1 and 2. Any other temporary limit has `NO_RATING`."""
    seconds: Floats
    """The flow may last this many seconds: `inf` means for ever, and NaN that the file is silent.
    """
    value: Floats

    @classmethod
    def of_ratings(cls, ratings: Floats, limits_current: Bools) -> "Limits":
        """Build the limits of a format that gives each branch rows A, B and C for both ends."""
        rating, branch = np.nonzero(np.isfinite(ratings))
        return cls(
            branch,
            np.full(len(branch), BOTH_ENDS, np.int8),
            np.where(limits_current[branch], CURRENT, APPARENT).astype(np.int8),
            rating.astype(np.int8),
            np.where(rating == 0, np.inf, np.nan),
            ratings[rating, branch],
        )

    def table(self, branch_count: int) -> Floats:
        """Return the limits by rating, branch, end and quantity, with `inf` where there is none."""
        table = np.full((3, branch_count, 2, len(QUANTITIES)), np.inf)
        for end in (0, 1):
            rows = (self.rating != NO_RATING) & (self.end != 1 - end)
            cells = self.rating[rows], self.branch[rows], end, self.quantity[rows]
            np.minimum.at(table, cells, self.value[rows])
        return table

    def ratings(self, branch_count: int) -> Floats:
        """Return rows A, B and C with the tightest limit of each branch."""
        tightest: Floats = self.table(branch_count).min(axis=(2, 3))
        return tightest


class LimitWeights(NamedTuple):
    """The weights let one rating stand for all the limits of a branch.

    Each array is by branch, end and quantity, and holds the branch's rating over that limit. The
    greatest weighted flow is the branch's rated flow, so rated flow over rating is its loading.
    """

    normal: Floats
    emergency: Floats


def rating_and_weights(limits: Floats, limits_current: Bools) -> tuple[Floats, Floats]:
    """Reduce limits by branch, end and quantity to a rating and its weights.

    A branch without a limit is still measured, by current or MVA as `limits_current` says.
    """
    rating = limits.reshape(len(limits), 2 * len(QUANTITIES)).min(axis=1)
    is_rated = np.isfinite(rating)
    weights = np.where(is_rated, rating, 0)[:, None, None] / limits
    unrated = np.flatnonzero(~is_rated)
    weights[unrated, :, np.where(limits_current[unrated], CURRENT, APPARENT)] = 1
    return rating, weights


def limited_quantities(power: Complexes, v: Floats) -> Floats:
    """Return current, MVA and MW by branch, end and quantity, from arrays by end and branch."""
    apparent = abs(power)
    return np.array([apparent / v.clip(1e-9), apparent, abs(power.real)]).T


def amperes(mva: float, kv: float) -> float | None:
    """Convert a current that is given as MVA at nominal voltage. Some files give no voltage."""
    return 1000 * mva / (3**0.5 * kv) if kv > 0 else None
