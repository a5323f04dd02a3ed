"""The linear master problem has only the controls as variables, and its optimum moves few.

minimise  cost(x) + sum of price_i(excess_i + gradient_i . (x - centre))
subject to each island's balance, the controls' bounds, and the move limits
"""

from typing import NamedTuple, Protocol

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.network import State
from gridward.nlp.piecewise_program import Hinges, PiecewiseProgram, linear_optimum
from gridward.phase1.context import Context
from gridward.phase1.secure.aims import Aims
from gridward.phase1.secure.cuts import Model
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch
from gridward.phase1.secure.sweep import Sweep

_OFF_SET_POINT = 1e-4
"""A bus is off its set point if its voltage differs from it by more than this many p.u."""
_WOUND_UP = 0.005
"""A set point that is this many p.u. beyond its bus's voltage goes no further."""
_FAR = 1e5  # MVA
_IMBALANCE = 1e-3  # MW
_CURVE_POINTS = np.array([0.01, 0.05, 0.2, 0.5])
"""The cost curve is sampled at these shares of the way from the centre to each bound."""


class Proposal(NamedTuple):
    """A proposal holds the controls' values that a master problem chose, and its predictions."""

    x: Floats
    state: State
    """The power flow of `x` is sought from this state."""
    excess: Floats
    """The cuts predict this excess for each row, in MVA."""
    duals: Floats
    """Each row's shadow price is in $/h for one more MVA."""
    further_duals: Floats
    base_penalty: float = 0.0
    """The base penalty prices the imbalance, and the base case's limits that are not among the
    rows."""


class Master(Protocol):
    """A master problem proposes the next values of the controls from a model of the limits."""

    by_controls: bool

    def solve(self, centre: Dispatch, model: Model, free: Bools, radius: Floats) -> Proposal | None:
        """Solve the master problem within `radius` of the centre, or return None if that fails.

        The controls that are not `free` stay at the centre.
        """


class LinearMaster:
    """This master problem is a linear program in the controls."""

    by_controls = True

    def __init__(self, aims: Aims, sweep: Sweep, context: Context) -> None:
        self._aims, self._sweep, self._context = aims, sweep, context
        self.step_price = 0.0
        """Each MW of a step costs this many $/h, which keeps the step as short as it can be."""
        self._balanced: tuple[Dispatch, Floats | None] | None = None
        self._gradients: tuple[object, Floats] | None = None

    def solve(self, centre: Dispatch, model: Model, free: Bools, radius: Floats) -> Proposal | None:
        """Solve the linear program with the `free` controls within `radius` of the centre."""
        return self.within(centre, model, *self.bounds(centre, radius * free))

    def bounds(self, centre: Dispatch, radius: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and highest value of each control in a step from the centre.

        A control that is outside its range may stay there, at a price. The set point of a plant at
        a Q limit stops at its voltage, where it begins to act.
        """
        controls, x = self._aims.problem.controls, centre.x
        low, high = (
            np.minimum(controls.low, x).clip(x - radius),
            np.maximum(controls.high, x).clip(max=x + radius),
        )
        at = np.flatnonzero(controls.feature < controls.features.v.stop)
        v = centre.state.v[controls.feature[at] - controls.features.v.start]
        low[at] = np.where(x[at] > v + _OFF_SET_POINT, np.maximum(low[at], v), low[at])
        high[at] = np.where(x[at] < v - _OFF_SET_POINT, np.minimum(high[at], v), high[at])
        low[at] = np.where(x[at] < v - _WOUND_UP, x[at], low[at])
        high[at] = np.where(x[at] > v + _WOUND_UP, x[at], high[at])
        return low, high

    def within(self, centre: Dispatch, model: Model, low: Floats, high: Floats) -> Proposal | None:
        """Solve the linear program with the controls between `low` and `high`.

        Return None on failure.
        """
        aims, context, mw = self._aims, self._context, self._aims.problem.controls.mw
        if self._balanced is None or self._balanced[0] is not centre:
            self._balanced = centre, self._sweep.balances(centre)
        if (balances := self._balanced[1]) is None:
            return None
        if self._gradients is None or self._gradients[0] is not model.lines:
            lines = [*model.lines, *(each.line for each in model.further)]
            self._gradients = (
                model.lines,
                np.reshape([each.coefficients for each in lines], (-1, len(mw))),
            )
        own, further = np.split(self._gradients[1], [len(model.ids)])
        of_row = np.array([each.row for each in model.further], np.int64)
        at_centre = np.array([each.excess for each in model.further])

        # A row with further cuts has a variable for how far the greatest of them is above its own.
        curved, place = np.unique(of_row, return_inverse=True)
        gradients = np.r_[own, further - own[of_row], balances, -balances]
        above = np.zeros((len(gradients), len(curved)))
        above[curved, np.arange(len(curved))], above[len(own) + np.arange(len(of_row)), place] = (
            1,
            -1,
        )
        offset = np.r_[model.excess, at_centre - model.excess[of_row], np.zeros(2 * len(balances))]
        offset += gradients @ np.where(high > low, 0, low - centre.x)
        at, rise = (np.pad(each, ((0, len(offset) - len(own)), (0, 0))) for each in model.aims)
        rise[len(own) :, 0] = 100 * OPTIONS.imbalance_price * aims.base_price

        # Variables are in MW or what counts as much, and prices in units of the price of a move.
        moves, unit = np.flatnonzero(high > low), OPTIONS.move_price
        points, slopes = (each[moves] for each in self._piecewise_costs(centre.x, low, high))
        scale, width = mw[moves, None], points.shape[1]
        program = PiecewiseProgram(
            np.c_[gradients[:, moves] / scale.T, above], offset, Hinges(at, rise / unit),
            np.r_[(points - centre.x[moves, None]) * scale,
                  np.tile(np.linspace(0, _FAR, width), (len(curved), 1))],
            np.r_[slopes / scale / unit, np.full((len(curved), width - 1), 1e-9)],
        )  # fmt: skip
        x, duals = low.copy(), program.row_costs(offset + 1) - program.row_costs(offset)
        if len(moves):
            if (
                found := linear_optimum(program, context.options.solver, context.should_stop)
            ) is None:
                if not context.should_stop():
                    context.count_failure("the choice of moves", "the linear program broke down")
                return None
            context.solves.update(["ipopt"] * (context.options.solver == "ipopt"))
            x[moves], duals = centre.x[moves] + found.x[: len(moves)] / scale[:, 0], found.duals
        excess = model.excess + own @ (x - centre.x)
        np.maximum.at(excess, of_row, at_centre + further @ (x - centre.x))
        imbalance = float(abs(balances @ (x - centre.x)).sum())
        penalty = aims.base_price * imbalance * (imbalance > _IMBALANCE)
        own_duals, further_duals, _ = np.split(unit * duals, [len(own), len(own) + len(of_row)])
        return Proposal(x, centre.state, excess, own_duals, further_duals, penalty)

    def _piecewise_costs(self, x: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return points of each control's cost, one at each kink, and the slopes between."""
        aims, problem = self._aims, self._aims.problem
        controls, columns = problem.controls, [low, high, x, problem.reference]
        columns += [
            controls.low,
            controls.high,
            controls.own - problem.near,
            controls.own + problem.near,
        ]
        if problem.goal == "cost":
            columns += [x + part * (end - x) for part in _CURVE_POINTS for end in (low, high)]
        points = np.sort(np.clip(columns, low, high), axis=0)
        beyond = abs(points - points.clip(controls.low, controls.high)) * controls.mw
        costs = np.array([problem.costs(each, x) for each in points])
        costs += OPTIONS.imbalance_price * aims.base_price * beyond
        costs += self.step_price * controls.mw * abs(points - x)
        widths = np.diff(points, axis=0)
        slopes = np.where(widths > 1e-10, np.diff(costs, axis=0) / widths.clip(1e-10), -np.inf)
        slopes = np.maximum.accumulate(slopes, axis=0)
        least = np.where(np.isfinite(slopes), slopes, np.inf).min(axis=0)
        return points.T, np.maximum(slopes, np.where(np.isfinite(least), least, 0)).T
