"""This dual simplex method suits few rows and many columns with piecewise-linear costs.

    minimise  sum of f_j(x_j) + sum of g_i(s_i)   subject to  s = offset + A x

A variable outside the basis sits at a breakpoint of its cost, and one in the basis on a segment.
The ratio test takes the long step: it passes breakpoints for as long as the dual objective rises.
One iteration can so move thousands of variables, where a general solver needs a column for each
segment and spends most of its time on taking in the program.
"""

import heapq
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.jit import kernel

UNBOUNDED = 1e7
_FEASIBLE = 1e-10
_SMALLEST_PIVOT = 1e-9
_ITERATIONS_PER_ROW = 100


class Costs(NamedTuple):
    """The convex costs are given for the columns and then the rows.

    Many variables share a shape.
    """

    shape: Ints
    lower: Floats
    upper: Floats
    breakpoints: Floats
    """Each shape has a row with the ends of its segments, from -UNBOUNDED to UNBOUNDED."""
    slopes: Floats
    """Each shape has a slope for each segment. A row's first slope is 0, and no column's is."""


@kernel
def _breakpoint(costs: Costs, j: int, k: int) -> float:
    """Return breakpoint k of variable j's cost, clipped to the variable's bounds."""
    return float(min(max(costs.breakpoints[costs.shape[j], k], costs.lower[j]), costs.upper[j]))


@kernel
def _subtract_column(residual: Floats, matrix: Floats, j: int, amount: float) -> None:
    """Subtract `amount` times variable j's column from `residual`. A row's variable has -e_i."""
    if j < matrix.shape[1]:
        for i in range(len(residual)):
            residual[i] -= amount * matrix[i, j]
    else:
        residual[j - matrix.shape[1]] += amount


@kernel
def _choose_leaving_row(
    costs: Costs, basis: Ints, at: Ints, inverse: Floats, residual: Floats, x: Floats
) -> tuple[int, float]:
    """Compute the basic variables, and choose which leaves the basis by the steepest-edge rule.

    Return its row and its infeasibility. The row is -1 if every basic variable is feasible.
    """
    row, beyond, steepest = -1, 0.0, 0.0
    for p, j in enumerate(basis):
        value = length = 0.0
        for i in range(len(basis)):
            value += inverse[p, i] * residual[i]
            length += inverse[p, i] ** 2
        x[j] = min(max(value, _breakpoint(costs, j, at[j])), _breakpoint(costs, j, at[j] + 1))
        off = value - x[j]
        if abs(off) > _FEASIBLE and off**2 > steepest * length:
            row, beyond, steepest = p, off, off**2 / length
    return row, beyond


@kernel
def _long_step(
    costs: Costs, matrix: Floats, rate: Floats, marginal: Floats, at: Ints, residual: Floats,
    leaving: int, beyond: float,
) -> tuple[int, float]:  # fmt: skip
    """Choose the variable that enters the basis, by the long-step ratio test.

    The marginal values rise at `rate` until the variables that pass breakpoints have made up the
    infeasibility `beyond`. Return the entering variable, or -1, and the length of the step.
    """
    shape, slopes, last = costs.shape, costs.slopes, costs.slopes.shape[1] - 1
    # The leaving variable alone could make up `beyond` on its last segment, unless it is bounded.
    longest = abs(slopes[shape[leaving], last if rate[leaving] > 0 else 0] - marginal[leaving])
    longest = longest + _FEASIBLE if leaving >= matrix.shape[1] else np.inf
    waiting = [(np.inf, -1)]
    for j in range(len(rate)):
        k = at[j] - (rate[j] < 0)
        if abs(rate[j]) > _SMALLEST_PIVOT and 0 <= k <= last:
            step = (slopes[shape[j], k] - marginal[j]) / rate[j]
            if step <= longest:
                waiting.append((step, j))
    heapq.heapify(waiting)
    while True:
        step, j = heapq.heappop(waiting)
        if j < 0:
            return j, step
        way, k = (1, at[j]) if rate[j] > 0 else (-1, at[j] - 1)
        width = _breakpoint(costs, j, k + 1) - _breakpoint(costs, j, k)
        beyond -= abs(rate[j]) * width
        if beyond <= 0:
            _subtract_column(residual, matrix, j, -_breakpoint(costs, j, at[j]))
            at[j] = k
            return j, max(step, 0.0)
        _subtract_column(residual, matrix, j, way * width)
        at[j] += way
        if 0 <= k + way <= last:
            heapq.heappush(waiting, ((slopes[shape[j], k + way] - marginal[j]) / rate[j], j))


@kernel
def _pivot(inverse: Floats, matrix: Floats, row: int, entering: int) -> None:
    """Update the basis inverse in place, as the variable `entering` takes over a basis row."""
    size = len(inverse)
    column = np.zeros(size)
    _subtract_column(column, matrix, entering, -1.0)
    through = np.zeros(size)
    for p in range(size):
        for i in range(size):
            through[p] += inverse[p, i] * column[i]
    for i in range(size):
        inverse[row, i] /= through[row]
    for p in range(size):
        for i in range(size if p != row else 0):
            inverse[p, i] -= through[p] * inverse[row, i]


@kernel
def dual_simplex(matrix: Floats, offset: Floats, costs: Costs, x: Floats, marginal: Floats) -> bool:
    """Solve a piecewise-linear program, and fill in its optimum `x` and its `marginal` costs.

    Both arrays hold the columns and then the rows, whose marginal costs are the duals. Return False
    if the method cycles or breaks down.
    """
    rows, columns = matrix.shape
    basis, at = np.arange(columns, columns + rows), np.zeros(columns + rows, np.int64)
    inverse, residual, rate = -np.eye(rows), -offset, np.empty(columns + rows)
    marginal.fill(0.0)
    for j in range(columns):
        while costs.slopes[costs.shape[j], at[j]] < 0:
            at[j] += 1
        x[j] = _breakpoint(costs, j, at[j])
        if x[j]:
            _subtract_column(residual, matrix, j, x[j])

    for _ in range(_ITERATIONS_PER_ROW * rows + 1):
        row, beyond = _choose_leaving_row(costs, basis, at, inverse, residual, x)
        if row < 0:
            solved = x[basis]
            for j in range(len(x)):
                x[j] = _breakpoint(costs, j, at[j])
            x[basis] = solved
            return bool(abs(solved.sum() + residual.sum() + marginal.sum()) < np.inf)
        rate.fill(0.0)
        for i in range(rows):
            weight = np.sign(beyond) * inverse[row, i]
            if abs(weight) > 1e-14:
                rate[columns + i], entries = -weight, matrix[i]
                for j in range(columns):
                    rate[j] += weight * entries[j]
        leaving = basis[row]
        rate[basis], rate[leaving] = 0.0, np.sign(beyond)
        at[leaving] += beyond > 0
        _subtract_column(residual, matrix, leaving, x[leaving])

        entering, step = _long_step(
            costs, matrix, rate, marginal, at, residual, leaving, abs(beyond)
        )
        if entering < 0:
            break
        for j in range(len(rate)):
            marginal[j] += step * rate[j]
        _pivot(inverse, matrix, row, entering)
        basis[row] = entering
    return False
