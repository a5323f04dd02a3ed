"""Capability curves give reactive limits that depend on a unit's active output or its voltage."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.network.columns import Columns


@dataclass(frozen=True, eq=False)
class CapabilityCurves(Columns):
    """Curve c belongs to `unit[c]` and has the points `first[c]:first[c + 1]`, by rising p.

    A curve has at least two points, is straight between them, and is level beyond them.
    """

    unit: Ints
    first: Ints
    p: Floats
    q_min: Floats
    q_max: Floats
    is_susceptance: Bools
    """The curves marked here give limits at 1 p.u. that grow with voltage squared, as an SVC's do.
    """

    @classmethod
    def of(
        cls, points: Mapping[int, Floats], susceptances: frozenset[int] = frozenset()
    ) -> "CapabilityCurves | None":
        """Build capability curves from each unit's rows of p, q_min and q_max, or None if empty."""
        if not points:
            return None
        curves = [rows[np.unique(rows[:, 0], return_index=True)[1]] for rows in points.values()]
        curves = [np.r_[rows, rows + np.eye(1, 3)] if len(rows) == 1 else rows for rows in curves]
        p, q_min, q_max = np.concatenate(curves).T.copy()
        is_susceptance = np.array([unit in susceptances for unit in points])
        first = np.cumsum([0, *map(len, curves)])
        return cls(np.array([*points], np.int64), first, p, q_min, q_max, is_susceptance)

    @cached_property
    def curve_of_point(self) -> Ints:
        """Return the capability curve that each point belongs to."""
        return np.repeat(np.arange(len(self.unit)), np.diff(self.first))

    @cached_property
    def has_no_range(self) -> Bools:
        """Say for each curve whether it fixes the reactive output, as a set power factor does."""
        return np.asarray(np.bincount(self.curve_of_point, self.q_max > self.q_min) == 0)

    def segments_at(self, p: Floats) -> Ints:
        """Return the first point of the segment nearest to each curve's output in `p`."""
        curve = self.curve_of_point
        below = np.bincount(curve[self.p < p[curve]], minlength=len(p))
        left: Ints = self.first[:-1] + np.clip(below - 1, 0, np.diff(self.first) - 2)
        return left

    def slopes(self, left: Ints) -> Floats:
        """Return rows of dq_min/dp and dq_max/dp on the segments that start at these points."""
        rise = np.array([q[left + 1] - q[left] for q in (self.q_min, self.q_max)])
        slopes: Floats = rise / (self.p[left + 1] - self.p[left])
        return slopes

    def at(self, p: Floats, v: Floats) -> Floats:
        """Return rows of q_min and q_max, given the output and the voltage of each curve's unit."""
        left = self.segments_at(p)
        along = p.clip(self.p[left], self.p[left + 1]) - self.p[left]
        limits: Floats = np.array([self.q_min[left], self.q_max[left]]) + self.slopes(left) * along
        return limits * np.where(self.is_susceptance, v**2, 1)

    def only(self, kept: Bools) -> "CapabilityCurves | None":
        """Return only the capability curves that `kept` marks, or None if it marks none."""
        if kept.all() or not kept.any():
            return self if kept.any() else None
        points = kept[self.curve_of_point]
        return CapabilityCurves(
            self.unit[kept], np.cumsum(np.r_[0, np.diff(self.first)[kept]]), self.p[points],
            self.q_min[points], self.q_max[points], self.is_susceptance[kept],
        )  # fmt: skip
