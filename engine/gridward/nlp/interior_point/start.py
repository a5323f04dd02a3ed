"""The first iterate lies near the central path, and near a similar program's solution if given."""

import numpy as np

from gridward.arrays import Floats
from gridward.nlp.interior_point.iterate import Iterate
from gridward.nlp.interior_point.newton import NewtonSystem
from gridward.nlp.interior_point.standard_form import StandardForm
from gridward.nlp.solution import Solution

_COLD_ROOM = 0.25  # A variable starts up to this fraction of its range away from its bounds.
_WARM_ROOM = 0.1
_LARGE_RESIDUAL = 5.0
_MOST_GAUSS_NEWTON_STEPS = 6
_MOST_ADDED_EXCESS = 0.1
_OFF_CENTRE = 100.0  # A warm product s z may exceed the barrier by at most this factor.


def cold_start(form: StandardForm, newton: NewtonSystem, barrier: float) -> Iterate:
    """Return a first iterate from the program's start values, made interior and nearly feasible."""
    x, y = form.from_program(form.program.variable_blocks.joined("start")), np.zeros(form.rows)
    room = np.minimum(_COLD_ROOM * (form.upper - form.lower), np.sqrt(barrier))
    least = _least_distances(form, x, form.differentiate(x, y), barrier, room)
    x = _nearly_feasible(form, newton, x.clip(form.lower + least[0], form.upper - least[1]))
    x = form.with_slacks(x)
    x, s = _moved_inside_bounds(form, x, least)
    return Iterate(x, y, s, barrier / s)


def warm_start(form: StandardForm, warm: Solution, barrier: float) -> Iterate:
    """Return a first iterate near the solution of a similar program."""
    variables, constraints = form.program.variable_blocks, form.program.constraint_blocks
    x = variables.carried(variables.joined("start"), warm.variable_blocks, warm.x)
    y = constraints.carried(np.zeros(form.rows), warm.constraint_blocks, warm.multipliers)
    return recentred(form, form.from_program(x), y / form.price, barrier)


def recentred(form: StandardForm, x: Floats, y: Floats, barrier: float) -> Iterate:
    """Return an interior iterate near (x, y) whose products s z are near `barrier`."""
    gradient = form.differentiate(x, y)
    room = _WARM_ROOM * np.minimum(form.upper - form.lower, np.sqrt(barrier))
    x, s = _moved_inside_bounds(form, x, _least_distances(form, x, gradient, barrier, room))
    z = barrier / s
    balancing = np.array([gradient + z[1], z[0] - gradient])
    return Iterate(x, y, s, balancing.clip(z, _OFF_CENTRE * z))


def _least_distances(
    form: StandardForm, x: Floats, gradient: Floats, barrier: float, room: Floats
) -> Floats:
    """Return the least distance that each variable should start from its lower and upper bound.

    The distance is `room`, or the central path's smaller distance if the gradient presses the
    variable towards the bound. Call `form.differentiate` first.
    """
    least: Floats = np.minimum(room, barrier / np.maximum([gradient, -gradient], 1e-30))
    # A steep inequality, such as a smoothed complementarity, lets its variables move less far.
    moved = x.clip(form.lower + least[0], form.upper - least[1])
    broken = np.zeros(form.coupled + form.rows, bool)
    added = form.excess(moved) - form.excess(x)
    broken[form.coupled + form.inequalities] = added > _MOST_ADDED_EXCESS
    if broken.any():
        variable, row = form.pattern.entries()
        at, steepest = broken[row], np.full(len(x), 1e-30)
        np.maximum.at(steepest, variable[at], abs(form.matrix[len(broken) :][at]))
        least = np.minimum(least, _MOST_ADDED_EXCESS / steepest)
    return least


def _moved_inside_bounds(form: StandardForm, x: Floats, least: Floats) -> tuple[Floats, Floats]:
    """Return x moved at least `least` inside its bounds, and its distances from the bounds."""
    x = x.clip(form.lower + least[0], form.upper - least[1])
    return x, np.maximum([x - form.lower, form.upper - x], least)


def _nearly_feasible(form: StandardForm, newton: NewtonSystem, x: Floats) -> Floats:
    """Return x after Levenberg-Marquardt steps on the equations, taken while their residual is
    large.

    Newton's step must remove all of a linearised residual. If that is hundreds of per unit, as when
    voltages differ across a tiny impedance, no useful part of the step fits within the bounds.
    """

    def equation_residual_at(x: Floats) -> Floats:
        residual = form.residual(x)
        residual[form.inequalities] = 0
        return residual

    residual = equation_residual_at(x)
    for _ in range(_MOST_GAUSS_NEWTON_STEPS):
        if not (largest := abs(residual).max(initial=0)) > _LARGE_RESIDUAL:
            break
        form.differentiate(x, np.zeros(form.rows))
        s = np.array([x - form.lower, form.upper - x])
        weight = 1 + (s**-2).sum(axis=0)
        weight[form.slacks] = 0
        dx = newton.least_squares(residual, weight, damping=largest / 100)
        dx[form.slacks] = 0
        kept = 0.3 * np.minimum(s, 1)
        trial = (x + dx).clip(form.lower + kept[0], form.upper - kept[1])
        at_trial = equation_residual_at(trial)
        if not np.sum(at_trial**2) < np.sum(residual**2):
            break
        x, residual = trial, at_trial
    return x
