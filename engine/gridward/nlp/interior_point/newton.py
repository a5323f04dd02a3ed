"""This module computes Newton's step on the perturbed KKT conditions, with inertia correction.

    (H + Z/S + shift) dx + J' dy = -(gradient - t_lower / s_lower + t_upper / s_upper)
    J dx - regularisation dy     = -c

where t is the target for each product s z. The singletons' equations are solved for their dx,
which leaves one term on their row's diagonal.
"""

import numpy as np

from gridward.arrays import Floats
from gridward.jit import kernel
from gridward.nlp.interior_point.iterate import Iterate, Step
from gridward.nlp.interior_point.ldl import Factors
from gridward.nlp.interior_point.standard_form import StandardForm
from gridward.nlp.interior_point.structure import analyse
from gridward.nlp.interior_point.symbolic import Indices

_PRIMAL_REGULARISATION = 1e-9
_DUAL_REGULARISATION = 1e-10
_LINEAR_REGULARISATION = 1e-6  # This exceeds the rounding left by pivots of the size above.
_FIRST_SHIFT, _LEAST_SHIFT, _LARGEST_SHIFT = 1e-2, 1e-7, 1e14
_SHIFT_GROWTH, _SHIFT_DECAY = 8.0, 10.0
_MOST_REFINEMENTS, _REFINED_ERROR = 3, 1e-9


class NewtonSystem:
    """The Newton system factorises the KKT matrix at an iterate, and solves it for steps."""

    def __init__(self, form: StandardForm) -> None:
        self._form, self._factors = (
            form,
            Factors(analyse(form.unknowns, form.pattern), form.unknowns.is_row),
        )
        size = len(form.lower)
        self._diagonal = form.matrix[: form.coupled + form.rows]
        self._inverse, self._reduced = np.zeros(size), np.zeros(size)
        self._singletons = form.singleton_row, form.singleton_coefficient, self._inverse
        self._targets = np.zeros((2, size))
        self._step = Step(np.zeros(size), np.zeros(form.rows), np.zeros((2, size)))
        width = (form.upper - form.lower)[form.nonlinear]
        self._unit_curvature = np.where(np.isfinite(width), np.maximum(width, 1), 1) ** -2
        self._linear = np.delete(np.arange(form.coupled), form.nonlinear)
        self.shift = 0.0
        """The nonlinear variables' diagonal was last raised by this much, relative to its size."""

    def factorise(self, point: Iterate, least_shift: float, locally: bool = False) -> bool:
        """Factorise the KKT matrix, shifting its diagonal until it has the inertia of a minimum.

        Call `form.differentiate` first. Return False if no shift gives that inertia. With
        `locally`, first try to shift only the pivots whose inertia is wrong.
        """
        form, diagonal = self._form, self._diagonal
        curvature: Floats = np.abs(diagonal[form.nonlinear])
        _add_diagonal(
            form.curvature, point.s, point.z, _DUAL_REGULARISATION, *self._singletons, diagonal
        )
        diagonal[self._linear] += _LINEAR_REGULARISATION
        unshifted, decayed = diagonal[form.nonlinear], self.shift / _SHIFT_DECAY
        self.shift = max(least_shift, decayed if decayed > _LEAST_SHIFT else 0.0)
        scale = None
        while self.shift < _LARGEST_SHIFT:
            if self.shift:
                scale = self._shift_scale(curvature) if scale is None else scale
                diagonal[form.nonlinear] = unshifted + self.shift * scale
            if self._factors.factorise(form.matrix) == form.rows:
                return True
            if locally:
                locally, before = False, diagonal.copy()
                if self._factors.factorise_convexified(form.matrix) == form.rows:
                    return True
                diagonal[:] = before
            self.shift = _SHIFT_GROWTH * self.shift or _FIRST_SHIFT
        return False

    def _shift_scale(self, curvature: Floats) -> Floats:
        """Return the factor by which each nonlinear variable's diagonal shift is scaled.

        The factor is in proportion to the variable's curvature, so that one sharp corner does not
        hold back all the other variables. Curvature that comes with an equally steep constraint, as
        a short line's does, is no corner: counting it would stop whole regions' voltages from
        moving together.
        """
        form = self._form
        steepest = np.ones(form.coupled)
        _raise_to_column_maxima(*form.pattern, form.matrix[len(self._diagonal) :], steepest)
        scale: Floats = curvature / steepest[form.nonlinear] + self._unit_curvature
        return scale

    def step(
        self, point: Iterate, gradient: Floats, residual: Floats, barrier: float,
        correction: float = 0.0, refined: bool = True,
    ) -> Step:  # fmt: skip
        """Return Newton's step towards s z = barrier - correction ds dz.

        Here ds and dz are those of the previous step, which the new step overwrites.
        """
        form, step = self._form, self._step
        right = np.empty(len(self._diagonal))
        right[form.coupled :] = -residual
        _right_side(
            gradient, point.s, step.x, step.z, barrier, correction, *self._singletons,
            self._targets, self._reduced, right,
        )  # fmt: skip
        solution = self._solve_with_refinement(right) if refined else self._factors.solve(right)
        step.x[: form.coupled], step.y = solution[: form.coupled], solution[form.coupled :]
        primal, dual, step.products = _complete_step(
            point.s, point.z, self._targets, self._reduced, *self._singletons,
            step.y, step.x, step.z,
        )  # fmt: skip
        step.primal_limit, step.dual_limit = 1 / primal, 1 / dual
        return step

    def least_squares(self, residual: Floats, weight: Floats, damping: float) -> Floats:
        """Return the dx that minimises |c + J dx|**2 + damping weight . dx**2.

        Call `form.differentiate` first, with multipliers of 0.
        """
        form, (row, coefficient, inverse) = self._form, self._singletons
        none = np.zeros((2, len(weight)))
        _add_diagonal(weight, none + 1, none, damping, *self._singletons, self._diagonal)
        self._factors.factorise(form.matrix)
        solution = self._factors.solve(np.append(np.zeros(form.coupled), -residual))
        dx, dy = np.split(solution, [form.coupled])
        return np.append(dx, -coefficient * dy[row] * inverse[form.coupled :])

    def _solve_with_refinement(self, right: Floats) -> Floats:
        """Solve the KKT system with iterative refinement.

        Refinement is needed because the order of elimination takes no heed of rounding.
        """
        form, last = self._form, np.inf
        solution, error = self._factors.solve(right), np.empty(len(right))
        for _ in range(_MOST_REFINEMENTS):
            size = _residual(form.matrix, *form.pattern, solution, right, error)
            if not _REFINED_ERROR < size < last / 2:
                break
            solution += self._factors.solve(error)
            last = size
        return solution


@kernel
def _add_diagonal(
    curvature: Floats, s: Floats, z: Floats, regularisation: float, row: Indices,
    coefficient: Floats, inverse: Floats, diagonal: Floats,
) -> None:  # fmt: skip
    """Add the costs' curvature, the barrier terms and the regularisation to the KKT diagonal.

    Each singleton variable is eliminated into the diagonal of its constraint row. `inverse`
    receives the inverse of the term that belongs to each variable.
    """
    coupled = len(curvature) - len(row)
    for k in range(len(curvature)):
        own = curvature[k] + z[0, k] / s[0, k] + z[1, k] / s[1, k]
        inverse[k] = 1 / (own + _PRIMAL_REGULARISATION)
    for k in range(len(diagonal)):
        diagonal[k] += 1 / inverse[k] if k < coupled else -regularisation
    of_rows, of_singletons = diagonal[coupled:], inverse[coupled:]
    for k in range(len(row)):
        of_rows[row[k]] -= coefficient[k] * coefficient[k] * of_singletons[k]


@kernel
def _raise_to_column_maxima(
    first: Indices, columns: Indices, entries: Floats, steepest: Floats
) -> None:
    """Raise each variable's value in `steepest` to the largest magnitude in its Jacobian column."""
    for k in range(len(steepest)):
        for a in range(first[k], first[k + 1]):
            if columns[a] >= len(steepest):
                steepest[k] = max(steepest[k], abs(entries[a]))


@kernel
def _right_side(
    gradient: Floats, s: Floats, dx: Floats, dz: Floats, barrier: float, correction: float,
    row: Indices, coefficient: Floats, inverse: Floats, targets: Floats, reduced: Floats,
    right: Floats,
) -> None:  # fmt: skip
    """Fill in the right-hand side of the Newton system, with the singleton variables eliminated.

    `targets` receives the target of each product s z, and `reduced` the gradient with its barrier
    terms.
    """
    coupled = len(gradient) - len(row)
    for k in range(len(gradient)):
        below = above = barrier
        if correction:
            below -= correction * dx[k] * dz[0, k]
            above += correction * dx[k] * dz[1, k]
        targets[0, k], targets[1, k] = below, above
        reduced[k] = gradient[k] - below / s[0, k] + above / s[1, k]
    for k in range(coupled):
        right[k] = -reduced[k]
    of_rows, own, own_inverse = right[coupled:], reduced[coupled:], inverse[coupled:]
    for k in range(len(row)):
        of_rows[row[k]] += coefficient[k] * own[k] * own_inverse[k]


@kernel
def _complete_step(
    s: Floats, z: Floats, targets: Floats, reduced: Floats, row: Indices, coefficient: Floats,
    inverse: Floats, dy: Floats, dx: Floats, dz: Floats,
) -> tuple[float, float, tuple[float, float, float]]:  # fmt: skip
    """Complete a Newton step with the singleton variables' dx and the bound multipliers' dz.

    Return the steepest relative falls of s and of z, and the sums of z ds, s dz and ds dz.
    """
    coupled = len(dx) - len(row)
    own_dx, own, own_inverse = dx[coupled:], reduced[coupled:], inverse[coupled:]
    for k in range(len(row)):
        own_dx[k] = -(own[k] + coefficient[k] * dy[row[k]]) * own_inverse[k]
    primal = dual = 1e-3
    z_ds = s_dz = ds_dz = 0.0
    for side in range(2):
        sign = -1.0 if side else 1.0
        for k in range(len(dx)):
            ds, at, price = sign * dx[k], s[side, k], z[side, k]
            dz[side, k] = change = (targets[side, k] - price * ds) / at - price
            if -ds > primal * at:
                primal = -ds / at
            if -change > dual * price:
                dual = -change / price
            z_ds += price * ds
            s_dz += at * change if price else 0.0
            ds_dz += ds * change
    return primal, dual, (z_ds, s_dz, ds_dz)


@kernel
def _residual(
    matrix: Floats, first: Indices, columns: Indices, x: Floats, right: Floats, error: Floats
) -> float:
    """Set error = right - matrix x, and return its largest entry relative to that row's terms."""
    entries, size, largest = matrix[len(x) :], np.empty(len(x)), 0.0
    for i in range(len(x)):
        error[i] = right[i] - matrix[i] * x[i]
        size[i] = abs(right[i]) + abs(matrix[i] * x[i]) + 1e-3
    for i in range(len(x)):
        own, own_size = error[i], size[i]
        for a in range(first[i], first[i + 1]):
            j = columns[a]
            own -= entries[a] * x[j]
            own_size += abs(entries[a] * x[j])
            error[j] -= entries[a] * x[i]
        error[i] = own
        largest = max(largest, abs(own) / own_size)
    return largest
