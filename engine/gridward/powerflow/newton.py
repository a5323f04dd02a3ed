"""Solve the power flow by Newton's method, with generator response and PV/PQ switching.

The Jacobian's factors are seldom renewed. Broyden's update makes up for their age, and they are
renewed only when the iteration stalls.
"""

import numpy as np

from gridward.arrays import Floats
from gridward.jit import kernel
from gridward.powerflow.block_lu import solve
from gridward.powerflow.switching import due_shares, pin_in_factors, switch_modes, voltage_error
from gridward.powerflow.system import (
    AT_Q_MAX,
    Grid,
    Jacobian,
    Point,
    Specification,
    gain,
    holds_voltage,
    refactorise,
    respond,
    update_drawn,
)

_BROYDEN_MEMORY = 10
LEAST_BROYDEN_DIVISOR = 0.2
"""This floor lets Broyden's update lengthen a step at most fivefold."""
VOLTAGE_AS_POWER = 1000.0
"""In the total error, each p.u. by which a held voltage is off counts as this much power."""
_COLLAPSED_VOLTAGE = 0.05
"""An iterate is given up if a voltage falls below this many p.u."""
_STALLED = 0.6
"""The iteration has stalled if the error is still above this fraction of the last error."""
_MOST_ITERATIONS, _MOST_INCREASES = 80, 6
_NEARLY_SOLVED = 1e-2
"""Once the error has been this small, twice as many iterations and increases are allowed."""
LONGEST_V_STEP = 0.1
LONGEST_ANGLE_STEP = 0.6
POWER_AS_ANGLE = 0.01
"""A step keeps each island's power, times this factor, in the place of its reference angle."""


@kernel
def _mismatch(spec: Specification, point: Point, supply: Floats, out: Floats) -> float:
    """Fill `out` with each bus's surplus of P and Q, and return the total error.

    The total is the sum of the mismatches' sizes and of the weighted errors of the held voltages.
    """
    total, b_down, b_up = 0.0, spec.control.b_down, spec.control.b_up
    for i in range(len(supply)):
        mode, drawn = point.mode[i], point.drawn[i]
        q = spec.q_max[i] if mode == AT_Q_MAX else spec.q_min[i]
        q += (b_up[i] if mode == AT_Q_MAX else b_down[i]) * point.v[i] ** 2
        out[i, 0] = supply[i] - drawn.real
        out[i, 1] = (q - drawn.imag) * (not holds_voltage(mode))
        total += abs(out[i, 0]) + abs(out[i, 1])
        if holds_voltage(mode):
            total += VOLTAGE_AS_POWER * abs(voltage_error(spec, point, i))
    for i, due in zip(spec.control.sharing, due_shares(spec.control, point)):  # noqa: B905
        if holds_voltage(point.mode[i]):
            out[i, 1] = due - point.drawn[i].imag
            total += abs(out[i, 1])
    return total


@kernel
def _newton_step(
    spec: Specification, point: Point, jacobian: Jacobian, supply: Floats, step: Floats
) -> None:
    """Turn the mismatch in `step` into a Newton step, for each island's power and the voltages."""
    balance, island = jacobian.balance, spec.island
    needed, after = point.needed.copy(), np.empty(len(supply))
    for _ in range(2):
        s, surplus = island[0], 0.0
        for i in range(len(supply)):
            if island[i] != s:
                needed[s] -= surplus
                s, surplus = island[i], 0.0
            surplus += balance[i, 0] * step[i, 0] + balance[i, 1] * step[i, 1]
        needed[s] -= surplus
        respond(spec, needed, after)
        for i in range(len(supply)):
            step[i, 0] += after[i] - supply[i]
            supply[i] = after[i]
    pinned, share = np.flatnonzero(jacobian.pinned), spec.control.share
    for bus in pinned:
        step[bus, 1] += gain(share[bus]) * voltage_error(spec, point, int(bus))
    solve(jacobian.lu, step)
    for bus in pinned:
        if not share[bus]:
            step[bus, 1] = voltage_error(spec, point, int(bus))
    for s, i in enumerate(spec.reference):
        step[i, 0] = (needed[s] - point.needed[s]) * POWER_AS_ANGLE


@kernel
def dot(x: Floats, y: Floats) -> float:
    """Return the dot product of x with the first `len(x)` entries of y."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@kernel
def _broyden(steps: Floats, lengths: Floats, count: int) -> None:
    """Correct step `count` by the earlier steps, in Kelley's form of Broyden's "good" update."""
    z = steps[count]
    for j in range(count - 1):
        weight, following = dot(steps[j], z) / lengths[j], steps[j + 1]
        for i in range(len(z)):
            z[i] += weight * following[i]
    if count:
        scale = 1 / max(1 - dot(steps[count - 1], z) / lengths[count - 1], LEAST_BROYDEN_DIVISOR)
        for i in range(len(z)):
            z[i] *= scale
    lengths[count] = dot(z, z)


@kernel
def _rotation(angle: float) -> complex:
    """Return exp(j angle) by a series, which is quick, and exact to rounding for any safe step."""
    t = angle * angle
    cos = 1 - t / 56 * (1 - t / 90 * (1 - t / 132 * (1 - t / 182)))
    sin = 1 - t / 72 * (1 - t / 110 * (1 - t / 156 * (1 - t / 210)))
    cos = 1 - t / 2 * (1 - t / 12 * (1 - t / 30 * cos))
    return complex(cos, angle * (1 - t / 6 * (1 - t / 20 * (1 - t / 42 * sin))))


@kernel
def _advance(spec: Specification, point: Point, step: Floats) -> bool:
    """Move the point by as much of the step as is safe, and say whether that was all of it."""
    v, theta, phasor, longest = point.v, point.theta, point.phasor, 1.0
    for i in range(len(v)):
        if abs(step[2 * i]) > longest * LONGEST_ANGLE_STEP:
            longest = abs(step[2 * i]) / LONGEST_ANGLE_STEP
        if abs(step[2 * i + 1]) > longest * LONGEST_V_STEP:
            longest = abs(step[2 * i + 1]) / LONGEST_V_STEP
    part, reference = 1 / longest, spec.reference
    held = theta[reference], phasor[reference]
    for i in range(len(v)):
        theta[i] += part * step[2 * i]
        v[i] += part * step[2 * i + 1]
        phasor[i] *= _rotation(part * step[2 * i])
    for s, i in enumerate(reference):
        theta[i], phasor[i] = held[0][s], held[1][s]
        point.needed[s] += part * step[2 * i] / POWER_AS_ANGLE
    return longest == 1


@kernel
def _has_collapsed(v: Floats) -> bool:
    """Say whether any voltage is so low that the iterate should be given up."""
    count = 0
    for i in range(len(v)):
        count += v[i] < _COLLAPSED_VOLTAGE
    return count > 0


@kernel
def newton(
    grid: Grid, spec: Specification, point: Point, jacobian: Jacobian, tolerance: float
) -> int:
    """Solve the power flow in place, until the mismatches sum to less than `tolerance`.

    Return the number of iterations, or -1 if the method fails.
    """
    size = len(point.v)
    supply, switches = np.empty(size), np.zeros(size, np.int64)
    steps, lengths = np.empty((_BROYDEN_MEMORY, 2 * size)), np.empty(_BROYDEN_MEMORY)
    remembered, last_error, least_error, increases = 0, np.inf, np.inf, 0
    if not pin_in_factors(spec.control, point, jacobian):
        refactorise(grid, spec, point, jacobian)
    for iteration in range(2 * _MOST_ITERATIONS):
        update_drawn(grid, point)
        respond(spec, point.needed, supply)
        step = steps[remembered].reshape(size, 2)
        error = _mismatch(spec, point, supply, step)
        if not error < 1e6 or _has_collapsed(point.v):
            break
        stalled = error > _STALLED * last_error
        increases, least_error = increases + (error > last_error), min(error, least_error)

        switched = 0
        if iteration or error < tolerance:
            # Switch only on evidence that stands out from the error still in the iterate.
            solved = error < tolerance
            q_slack = tolerance / 10 if solved else min(error / 100, 0.05)
            v_slack = tolerance / 100 if solved else min(error / 10, 0.05)
            switched = switch_modes(grid, spec, point, switches, q_slack, v_slack)
            if solved and not switched:
                return iteration
        allowance = 2 if least_error < _NEARLY_SOLVED else 1
        if iteration >= allowance * _MOST_ITERATIONS or increases > allowance * _MOST_INCREASES:
            break
        if stalled or (switched and not pin_in_factors(spec.control, point, jacobian)):
            refactorise(grid, spec, point, jacobian)
        if stalled or switched:
            remembered, step = 0, steps[0].reshape(size, 2)
            error = _mismatch(spec, point, supply, step)

        _newton_step(spec, point, jacobian, supply, step)
        _broyden(steps, lengths, remembered)
        whole = _advance(spec, point, steps[remembered])
        remembered = (remembered + 1) % _BROYDEN_MEMORY if whole else 0
        last_error = error
    return -1
