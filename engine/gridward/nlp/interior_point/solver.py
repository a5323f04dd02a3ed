"""The solver follows the central path to a given barrier, by Mehrotra's predictor and corrector."""

from collections.abc import Callable

import numpy as np

from gridward.arrays import Floats
from gridward.nlp.interior_point.iterate import Errors, Iterate, Step
from gridward.nlp.interior_point.line_search import FilterLineSearch
from gridward.nlp.interior_point.newton import NewtonSystem
from gridward.nlp.interior_point.standard_form import StandardForm
from gridward.nlp.interior_point.start import cold_start, recentred, warm_start
from gridward.nlp.program import Program
from gridward.nlp.solution import Solution, Status

_COLD_BARRIER = 1.0
_WARM_BARRIER = 1e-4
_MOST_ITERATIONS, _MOST_WARM_ITERATIONS = 300, 80
_ACCEPTABLE_ITERATIONS = 3
_LEAST_CENTRING, _MOST_CENTRING = 0.05, 0.6
_SHORT_STEP, _MOST_SHORT_STEPS = 0.1, 3
_RECENTRING, _MOST_RECENTRINGS = 30.0, 5  # Each recentring raises the barrier by this factor.
_DIVERGED = 1e11
_SETTLED = 1e-3  # The objective has settled once it varies by this fraction of the duality gap.

Ending = tuple[Status, str]


class InteriorPoint:
    """This `Solver` uses Gridward's own primal-dual interior-point method.

    `price` is a typical marginal cost in the program, and barrier parameters are relative to it.
    """

    def __init__(self, program: Program, price: float) -> None:
        self.program, self._price = program, price
        self._form = StandardForm(program, price)
        self._newton = NewtonSystem(self._form)

    def solve(
        self,
        barrier: float,
        should_stop: Callable[[], bool],
        warm: Solution | None = None,
        rough: bool = False,
    ) -> Solution:
        """Solve the program down to this barrier parameter, starting from `warm` if it is given.

        If the warm start fails, the solve is repeated from a cold start.
        """
        form, program, iterations = self._form, self.program, 0
        form.refresh_costs()
        with np.errstate(all="ignore"):
            for start in (None,) if warm is None else (warm, None):
                path = _Path(form, self._newton, self._first_point(start, barrier), barrier, rough)
                most = _MOST_ITERATIONS if start is None else _MOST_WARM_ITERATIONS
                status, cause = path.follow(should_stop, most)
                iterations += path.iterations
                if status in ("converged", "stopped"):
                    break
        x = form.in_program(path.point.x)
        return Solution(
            program.variable_blocks, program.constraint_blocks, x, path.point.y * self._price,
            program.objective(x), barrier, iterations, status, cause, "interior point",
        )  # fmt: skip

    def _first_point(self, warm: Solution | None, barrier: float) -> Iterate:
        """Return the first iterate, which is near the solution `warm` if that is given."""
        if warm is None:
            return cold_start(self._form, self._newton, max(barrier, _COLD_BARRIER))
        return warm_start(self._form, warm, max(barrier, warm.barrier, _WARM_BARRIER))


class _Path:
    """A path holds the state of one solve, from its first iterate to the final barrier."""

    def __init__(
        self, form: StandardForm, newton: NewtonSystem, point: Iterate, final: float, rough: bool
    ) -> None:
        self._form, self._newton, self._final, self._rough = form, newton, final, rough
        self._bounds = max(int(np.count_nonzero(point.z)), 1)
        self.iterations = self._recentrings = 0
        self._begin_at(point)

    def _begin_at(self, point: Iterate) -> None:
        """Start or restart the iteration at a point, resetting the line search and the shifts."""
        self.point, self._residual = point, self._form.residual(point.x)
        self._line_search = FilterLineSearch(self._form, self._residual)
        self._barrier = np.inf
        self._objectives: list[float] = []
        self._short_steps = self._acceptable = 0
        self._newton.shift = self._least_shift = 0.0

    def follow(self, should_stop: Callable[[], bool], most_iterations: int) -> Ending:
        """Iterate along the central path until the solve ends, and return its status and cause."""
        while True:
            point = self.point
            gradient = self._form.differentiate(point.x, point.y)
            errors = point.errors(gradient, self._residual)
            if ending := self._termination(errors, most_iterations):
                return ending
            if should_stop():
                return "stopped", "It was asked to stop."
            mean = errors.complementarity / self._bounds
            if self._short_steps >= _MOST_SHORT_STEPS and self._recentrings < _MOST_RECENTRINGS:
                # The iterates have met their bounds too early, so go back up the central path.
                self._recentrings += 1
                barrier = max(min(_RECENTRING * mean, _COLD_BARRIER), mean, self._final)
                self._begin_at(recentred(self._form, point.x, point.y, barrier))
            # One shift for all is slow where the curvature is negative only here and there, and
            # local shifts can pin what should move. Alternating them makes up for both faults.
            elif self._newton.factorise(point, self._least_shift, locally=self.iterations % 2 == 1):
                self._advance(self._direction(gradient, mean), mean)
                self.iterations += 1
            else:
                return "failed", "No shift of the Hessian gave the inertia of a minimum."

    def _direction(self, gradient: Floats, mean: float) -> Step:
        """Choose the next barrier parameter, and return Mehrotra's corrected Newton step.

        The predictor shows how far the barrier can fall, and gives the second-order term.
        """
        point, newton, correction = self.point, self._newton, 0.0
        self._barrier = self._final
        if mean > 2 * self._final:
            predictor = newton.step(point, gradient, self._residual, 0.0, refined=False)
            primal, dual = min(predictor.primal_limit, 1.0), min(predictor.dual_limit, 1.0)
            ratio = 1 + predictor.complementarity_change(primal, dual) / self._bounds / mean
            centring = min(max(ratio**2, _LEAST_CENTRING), _MOST_CENTRING)
            self._barrier = max(centring * mean, self._final)
            correction = min(primal, dual) ** 0.5
        return newton.step(point, gradient, self._residual, self._barrier, correction)

    def _advance(self, step: Step, mean: float) -> None:
        """Move the iterate along a step, as far as the bounds and the line search allow."""
        # The step goes at most this fraction of the way to the boundary.
        fraction = min(max(0.99, 1 - mean), 0.9999)
        primal, dual = min(fraction * step.primal_limit, 1.0), min(fraction * step.dual_limit, 1.0)
        move = self._line_search.search(self.point, self._residual, step.x, primal, self._barrier)
        if np.isfinite(move.residual.sum()):
            self.point.advance(move.dx, step, dual)
        self._residual = move.residual
        self._short_steps = self._short_steps + 1 if min(move.length, dual) < _SHORT_STEP else 0
        # Much backtracking shows that the model holds only nearby, and a shift shortens the step.
        self._least_shift = max(10 * self._newton.shift, 1e-2) if move.halvings > 2 else 0.0

    def _has_settled(self, errors: Errors) -> bool:
        """Say whether good steps at the final barrier have stopped changing the objective.

        All that is then left is to centre among equally good points, which can take long.
        """
        if self._barrier > self._final or self._short_steps:
            self._objectives.clear()
        self._objectives.append(self._form.objective(self.point.x))
        latest = self._objectives[-_ACCEPTABLE_ITERATIONS - 1 :]
        spread = max(latest) - min(latest)
        return len(latest) > _ACCEPTABLE_ITERATIONS and spread < _SETTLED * errors.complementarity

    def _termination(self, errors: Errors, most_iterations: int) -> Ending | None:
        """Return the status and the cause with which the solve ends now, or None if it goes on."""
        final = self._final
        if not np.isfinite(sum(errors)):
            return "failed", "A function or a derivative is not a finite number."
        centred = self._barrier <= final and errors.largest_product <= 10 * final
        # A residual is charged as an imbalance, so only a rough solution may keep one.
        primal = errors.primal / (100 * final if self._rough else 1e-8)
        if centred and primal <= 1 and errors.dual <= max(10 * final, 1e-6):
            return "converged", "The optimality conditions hold."
        acceptable = centred and primal <= 10 and errors.dual <= max(20 * final, 1e-4)
        self._acceptable = self._acceptable + 1 if acceptable else 0
        if self._acceptable >= _ACCEPTABLE_ITERATIONS:
            return "converged", "The optimality conditions hold to the acceptable tolerance."
        if self._rough and self._has_settled(errors) and primal <= 1:
            return "converged", "The objective has settled, as a rough solution needs."
        left = f"a residual of {errors.primal:.1e} and a dual residual of {errors.dual:.1e}"
        if primal > 10 and abs(self.point.y).max() > _DIVERGED:
            return "infeasible", f"Its multipliers diverged, with {left}."
        if self.iterations >= most_iterations:
            return "iteration limit", f"After {self.iterations} iterations it has {left}."
        return None
