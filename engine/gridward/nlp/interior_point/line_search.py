"""The line search backtracks until a step lowers either the violation or the barrier function."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.nlp.interior_point.iterate import Iterate
from gridward.nlp.interior_point.standard_form import StandardForm

_MOST_HALVINGS = 12
_SUFFICIENT = 1e-4  # The violation must fall by this fraction of its predicted fall.
_NEGLIGIBLE_VIOLATION = 1e-6
_MOST_GROWTH = 10.0  # A step may raise the violation to this multiple of its first value.
_MOST_TAKEN_UP = 0.3  # A slack may use this fraction of its distance from its bound.


class Move(NamedTuple):
    """A move is a trial change of the variables, with the constraint residual that it leads to."""

    dx: Floats
    residual: Floats
    length: float
    halvings: int


class FilterLineSearch:
    """This line search judges a step by the barrier function and the violation, the sum of |c|.

    The filter holds the points that were left without a fall in the violation, so that the iterates
    cannot cycle. The filter is emptied whenever the barrier parameter changes.
    """

    def __init__(self, form: StandardForm, residual: Floats) -> None:
        self._form = form
        self._most_violation = _MOST_GROWTH * max(abs(residual).sum(), 1.0)
        self._barrier = 0.0
        self._filter: list[tuple[float, float]] = []

    def search(
        self, point: Iterate, residual: Floats, direction: Floats, length: float, barrier: float
    ) -> Move:
        """Halve the step along `direction` until it is acceptable, and return that move.

        If no trial is acceptable, return the shortest and empty the filter.
        """
        if barrier != self._barrier:
            self._barrier, self._filter = barrier, []
        violation = abs(residual).sum()
        for halvings in range(_MOST_HALVINGS + 1):
            move = self._trial_move(point, direction, length / 2**halvings, halvings)
            if self._accepts(point, violation, move):
                return move
        self._filter.clear()
        return move

    def _trial_move(self, point: Iterate, direction: Floats, length: float, halvings: int) -> Move:
        """Return a move of this length along `direction`, with slacks taking small residuals."""
        form, dx = self._form, length * direction
        residual = form.residual(point.x + dx)
        # A slack takes up its row's residual, unless that would bring it much nearer to a bound.
        own, moved = residual[form.inequalities], dx[form.slacks]
        below, above = point.s[:, form.slacks]
        room = np.where(own > 0, above - moved, below + moved)
        slack_step = np.where(abs(own) < _MOST_TAKEN_UP * room, own, 0.0)
        dx[form.slacks] += slack_step
        residual[form.inequalities] -= slack_step
        return Move(dx, residual, length, halvings)

    def _accepts(self, point: Iterate, violation: float, move: Move) -> bool:
        """Say whether a move lowers the violation or the barrier function, and passes the filter.

        If the move lowers only the barrier function, the present point is added to the filter.
        """
        reached = abs(move.residual).sum()
        if reached <= _NEGLIGIBLE_VIOLATION:
            return True
        falls = reached <= (1 - _SUFFICIENT * move.length) * violation
        if falls and not self._filter:
            return True
        if not (falls or reached <= self._most_violation):
            return False
        value = self._barrier_function(point, move.dx)
        if any(reached >= each and value >= other for each, other in self._filter):
            return False
        if falls:
            return True
        if not value < (before := self._barrier_function(point, np.zeros_like(move.dx))):
            return False
        self._filter.append((violation, before))
        return True

    def _barrier_function(self, point: Iterate, dx: Floats) -> float:
        """Return the objective plus the logarithmic barrier, at the point moved by dx."""
        s = (point.s + np.array([dx, -dx]))[point.z > 0]
        return self._form.objective(point.x + dx) - self._barrier * float(np.log(s).sum())
