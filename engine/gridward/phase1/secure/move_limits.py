"""A trust region with a radius for each set point: the move limits."""

import numpy as np

from gridward.arrays import Floats
from gridward.phase1.secure.problem import Problem

_SMALLEST, _LARGEST = 2e-3, 30.0  # of the first radius
_SHRINK, _GROW = 0.5, 2.0


class MoveLimits:
    """Laid out as the features, and infinite for those that are no set point."""

    def __init__(self, problem: Problem) -> None:
        features, units, first = (
            problem.features,
            problem.units,
            np.full(problem.features.size, np.inf),
        )
        # Steps of this size change a branch's flow by about a tenth, and its error is then 1%.
        first[features.p] = (0.3 * (units.p_max - units.p_min)).clip(1.0)
        first[features.v][problem.network.operation.regulators.regulated[problem.holds]] = 0.015
        first[features.b] = first[features.q][problem.sets_q] = 0.3
        first[features.ratio], first[features.shift] = 0.02, 0.05
        self._first, self.radius = first, first.copy()
        self._last_step: Floats = np.zeros(len(first))

    def widen(self) -> None:
        """For a stage with other controls."""
        self.radius = np.maximum(self.radius, self._first / 4)

    def update(self, step: Floats, reduction_ratio: float, *, was_accurate: bool) -> None:
        """A set point that turns back has overshot. One that presses on is given more room."""
        turns = step * self._last_step < 0
        size, radius = np.maximum(abs(step), abs(self._last_step)), self.radius
        if reduction_ratio > 0.6:
            presses = (abs(step) > 0.95 * radius) & ~turns
            radius = np.where(presses, (_GROW if was_accurate else 1.4) * radius, radius)
        if not was_accurate:
            shrinks = turns & (size > _SMALLEST * self._first)
            if reduction_ratio < 0.25:
                shrinks, size = shrinks | (abs(step) > radius / 4), abs(step)
            radius = np.where(shrinks, _SHRINK * np.maximum(size, radius / 4), radius)
        self.radius = radius.clip(_SMALLEST * self._first, _LARGEST * self._first)
        self._last_step = step
