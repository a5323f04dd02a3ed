"""This module solves linear programs with convex piecewise-linear costs on variables and rows.

    minimise  sum of f_j(x_j) + sum of g_i(offset_i + A_i x)

The dual simplex method takes these costs whole. Ipopt can solve the same program, piece by piece.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.nlp.names import SolverChoice
from gridward.nlp.simplex import UNBOUNDED, Costs, dual_simplex

_STEEPEST = 1e12
_BARRIER = 1e-9


class Hinges(NamedTuple):
    """Hinges give each row a convex piecewise-linear cost.

    Row i costs the sum over k of `rise[i, k] * max(0, s - at[i, k])`. Each row of `at` rises.
    """

    at: Floats
    rise: Floats

    def __call__(self, s: Floats) -> Floats:
        """Return each row's piecewise-linear cost at its value in `s`."""
        cost: Floats = (self.rise * (s[:, None] - self.at).clip(0)).sum(axis=1)
        return cost

    def joined(self, other: "Hinges") -> "Hinges":
        """Return the costs of these rows followed by the costs of the rows of `other`."""
        return Hinges(np.r_[self.at, other.at], np.r_[self.rise, other.rise])

    def only(self, rows: np.ndarray) -> "Hinges":
        """Return the costs of the selected rows alone."""
        return Hinges(self.at[rows], self.rise[rows])


class PiecewiseProgram(NamedTuple):
    matrix: Floats
    offset: Floats
    row_costs: Hinges
    points: Floats
    """Each variable has a row of rising points, of which the first and the last are its bounds."""
    slopes: Floats
    """Each variable's cost has these rising slopes between its points."""


class Optimum(NamedTuple):
    x: Floats
    duals: Floats
    """The duals are the marginal costs of the rows."""


def linear_optimum(
    program: PiecewiseProgram, solver: SolverChoice = "auto",
    should_stop: Callable[[], bool] = lambda: False,
) -> Optimum | None:  # fmt: skip
    """Solve a piecewise-linear program by the dual simplex method or by Ipopt.

    Return None if the solver fails or the program's data are not finite.
    """
    if not np.isfinite(program.matrix.sum() + program.offset.sum()):
        return None
    return (
        _solve_by_ipopt(program, should_stop) if solver == "ipopt" else _solve_by_simplex(program)
    )


def _solve_by_simplex(program: PiecewiseProgram) -> Optimum | None:
    """Solve a piecewise-linear program by the dual simplex method, or return None if that fails."""
    matrix, offset, (at, rise), points, slopes = program
    rows, columns = matrix.shape
    width = max(points.shape[1], at.shape[1]) + 2
    breakpoints = np.full((columns + rows, width), UNBOUNDED)
    every_slope = np.full((columns + rows, width - 1), _STEEPEST)
    breakpoints[:, 0], every_slope[:columns, 0], every_slope[columns:, 0] = (
        -UNBOUNDED,
        -_STEEPEST,
        0,
    )
    breakpoints[:columns, 1 : 1 + points.shape[1]] = points
    every_slope[:columns, 1 : points.shape[1]] = slopes
    breakpoints[columns:, 1 : 1 + at.shape[1]] = at.clip(-UNBOUNDED, UNBOUNDED)
    every_slope[columns:, 1:] = rise.sum(axis=1)[:, None]
    every_slope[columns:, 1 : 1 + at.shape[1]] = rise.cumsum(axis=1)
    free = np.full(rows, np.inf)
    costs = Costs(
        np.arange(columns + rows), np.r_[points[:, 0], -free], np.r_[points[:, -1], free],
        breakpoints, every_slope,
    )  # fmt: skip
    x, marginal = np.empty((2, columns + rows))
    if not dual_simplex(np.ascontiguousarray(matrix), offset.copy(), costs, x, marginal):
        return None
    return Optimum(x[:columns].clip(points[:, 0], points[:, -1]), marginal[columns:].clip(0))


def _solve_by_ipopt(given: PiecewiseProgram, should_stop: Callable[[], bool]) -> Optimum | None:
    """Solve a piecewise-linear program by Ipopt, with a variable for each piece, or return None."""
    from gridward.nlp.ipopt import Ipopt  # slow to import
    from gridward.nlp.program import Cost, Program

    matrix, offset, (at, rise), points, slopes = given
    program, (rows, columns) = Program(), map(np.arange, matrix.shape)
    x = program.variables("x", columns)
    sums = program.constraints("sum_of_pieces", columns, points[:, 0], points[:, 0])
    program.add_linear(sums, x, 1)
    for k, width in enumerate(np.diff(points).T):
        wide = np.flatnonzero(width > 0)
        pieces = program.variables(f"piece_{k}", wide, 0, width[wide])
        program.add_linear(sums[wide], pieces, -1)
        program.costs[f"piece_{k}"] = Cost(pieces, slopes[wide, k])
    limits = program.constraints("row", rows, upper=at[:, 0].clip(max=UNBOUNDED) - offset)
    program.add_linear(limits[:, None], x, matrix)
    widths = np.diff(at.clip(max=UNBOUNDED), append=UNBOUNDED).T
    for k, (width, price) in enumerate(zip(widths, rise.cumsum(axis=1).T, strict=True)):
        wide = np.flatnonzero(width > 0)
        excess = program.variables(f"excess_{k}", wide, 0, width[wide])
        program.add_linear(limits[wide], excess, -1)
        program.costs[f"excess_{k}"] = Cost(excess, price[wide])
    typical = float(np.median(abs(slopes[slopes != 0]))) if slopes.any() else 1.0
    solution = Ipopt(program, typical).solve(_BARRIER, should_stop)
    if not solution.converged:
        return None
    # An interior point ends just off the points at which the optimum lies.
    nearest = np.take_along_axis(points, abs(points - solution.x[x, None]).argmin(1)[:, None], 1)[
        :, 0
    ]
    found = np.where(abs(nearest - solution.x[x]) < 1e-4, nearest, solution.x[x])
    return Optimum(found, solution.multipliers[limits].clip(0))
