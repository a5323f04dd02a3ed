"""Find the adjustments that clear an outage, by successive linear programs about AC states.

    minimise  the priced excesses + each variable's price + a fee for each variable that is used
    subject to the variables' bounds, and redispatch that sums to zero

The fee is spread over as much of a variable's range as could be of use, so that a few large moves
beat many small ones. Undoing an earlier step's move saves nothing, or the steps would swing between
variables whose effect fades.
"""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.nlp.piecewise_program import Hinges, PiecewiseProgram, linear_optimum
from gridward.remedies.linearised import Linearised, NothingToLinearise, worst_places
from gridward.remedies.trials import Judge, Trial
from gridward.remedies.variables import RemedyVariables

_MOST_STEPS, _MOST_LIMITS = 12, 32
_HARM_WEIGHT = 0.1
"""Harm has only this weight, since a step may do some harm that the next undoes."""
_INSIDE = 0.4
"""Steps aim this far inside a limit, as a fraction of a worsening."""
_FEE = 20.0
"""One more action counts as much as this many MW of redispatch."""
_WEAKEST = 0.01
"""The dearest variable is not used if it relieves fewer MVA than this for each MW."""
_MARGIN_PRICE, _VOLTAGE_PRICE, _HARM_PRICE = 0.1, 0.5, 20.0
"""These prices are multiples of the price of an overload."""
_IRREMOVABLE_SHARE = 0.25
"""A search that has to clear the outage gives up if it expects this share of the excess to stay."""
_UNDO_PRICE = 0.05
"""Taking back part of a move costs this fraction of the variable's price."""
_MOST_DROPS = 12


class Adjusted(NamedTuple):
    """This record holds the variables' values `x`, and the AC trial that they give."""

    trial: Trial
    x: Floats


class _Model(NamedTuple):
    """In this linear model, the limits' excesses are `offset + gradients @ x`."""

    rows: Linearised
    offset: Floats
    gradients: Floats
    low: Floats
    high: Floats

    def left(self, x: Floats) -> float:
        """Predict the weighted excess that the variables' values `x` would leave."""
        return float(self.rows.weights @ (self.offset + self.gradients @ x).clip(0))


class Adjusting:
    """This search adjusts at most `most` of the `free` variables to relieve one outage.

    It starts from a trial, whose steps stay in the remedy.
    """

    def __init__(
        self, judge: Judge, variables: RemedyVariables, start: Trial, free: Bools, most: int
    ) -> None:
        self._judge, self._variables, self._start, self._most = judge, variables, start, most
        self._free, self._places = free, np.zeros(0, np.int64)
        self._excess_price = variables.prices[free].max(initial=1) / _WEAKEST

    def run(self, *, must_clear: bool) -> Trial | None:
        """Search for adjustments, and return the best harmless trial if it beats the start.

        With `must_clear`, give up at once if the linear model expects much of the excess to stay.
        """
        here, best = Adjusted(self._start, np.zeros(len(self._free))), None
        radius, last_model = np.full(len(self._free), np.inf), None
        for _ in range(_MOST_STEPS if self._free.any() else 0):
            if (model := self._model(here) or last_model) is None:
                break
            if model is last_model:  # the step was too short to reach any state
                x = (2 * here.x).clip(model.low, model.high)
            else:
                if must_clear and not here.x.any() and self._cannot_clear(model):
                    break
                low, high = np.clip([here.x - radius, here.x + radius], model.low, model.high)
                x = self._optimum(model._replace(low=low, high=high), self._free, here.x, here.x)
            last_model = model
            if (found := self._try_in_ac(x, here)) is here:
                break
            if found is None or not self._is_progress(here.trial, found.trial):
                radius = self._shrink_trust_region(radius, x - here.x, found)
                continue
            here, score = found, found.trial.score
            if not score.harm and score.left < (best.trial if best else self._start).score.left:
                best = here
            if not score.left:
                break
        return self._without_needless(best).trial if best else None

    def _cannot_clear(self, model: _Model) -> bool:
        """Say whether even the linear model's optimum leaves too much of the excess."""
        nothing = np.zeros(len(self._free))
        x = self._optimum(model, self._free, nothing, nothing)
        return model.left(x) > _IRREMOVABLE_SHARE * model.left(nothing)

    def _is_progress(self, here: Trial, found: Trial) -> bool:
        """Say whether the trial `found` improves on `here`, counting both excess and harm."""
        if not (here.score.has_solution or found.score.has_solution):
            return True  # nothing measures how near a solution is, so the search presses on
        return found.score.left + _HARM_WEIGHT * found.score.harm < (
            here.score.left + _HARM_WEIGHT * here.score.harm
        )

    def _shrink_trust_region(
        self, radius: Floats, step: Floats, refused: Adjusted | None
    ) -> Floats:
        """Return a smaller trust region after a refused step, and monitor the limits it broke.

        The region shrinks further if the step broke no new limit, since it was then just too long.
        Flows are nearly linear in active power, so the settings are reined in the most.
        """
        known = len(self._places)
        if refused:
            self._places = np.union1d(self._places, worst_places(refused.trial, _MOST_LIMITS))
        is_setting = ~(self._variables.is_unit | self._variables.is_load)
        has_settings = bool(step[is_setting].any())
        of_settings, of_power = (
            (0.7, 1.0) if len(self._places) > known else (0.2, 1.0 if has_settings else 0.5)
        )
        size = abs(step) * self._variables.mw
        for group, share in ((is_setting, of_settings), (~is_setting, of_power)):
            if share < 1 and size[group].any():
                radius = np.where(
                    group,
                    np.minimum(radius, share * size[group].max() / self._variables.mw),
                    radius,
                )
        return radius

    def _try_in_ac(self, x: Floats, here: Adjusted) -> Adjusted | None:
        """Round the values `x` to steps that an operator can take, and solve them in AC.

        Return `here` if the rounded values are the same as its own, and None if the trial is
        refused.
        """
        steps, x = self._variables.steps(x)
        if np.array_equal(x, here.x):
            return here
        trial = self._judge.trial(self._start.steps + steps)
        return Adjusted(trial, x) if trial else None

    def _model(self, here: Adjusted) -> _Model | None:
        """Build the linear model at a trial, of every limit that any trial so far has broken."""
        self._places = np.union1d(self._places, worst_places(here.trial, _MOST_LIMITS))
        try:
            rows = Linearised(
                self._judge, here.trial, self._places, self._variables.controls.features
            )
        except NothingToLinearise:
            return None
        gradients = self._variables.gradients(rows)
        low, high = self._variables.bounds(rows, gradients, here.x)
        return _Model(rows, rows.excess - gradients @ here.x, gradients, low, high)

    def _optimum(self, model: _Model, free: Bools, last: Floats, paid: Floats) -> Floats:
        """Solve the linear program, keep the variables that do most, and round the stepped ones.

        `last` says how large each variable's move is likely to be, and moves up to `paid` are free.
        """
        variables, (low, high) = self._variables, np.where(free, [model.low, model.high], 0)
        x = self._solve_linear_program(model, low, high, last, paid)
        if np.count_nonzero(x) > self._most:
            kept = np.isin(np.arange(len(x)), self._by_importance(model, x)[-self._most :])
            low, high = low * kept, high * kept
            x = self._solve_linear_program(model, low, high, x, paid)
        if x[variables.is_stepped].any():
            on_steps = variables.steps(x * variables.is_stepped)[1]
            is_fixed = variables.is_stepped | (x == 0)
            low, high = np.where(is_fixed, on_steps, [low, high])
            x = self._solve_linear_program(model, low, high, x, paid)
        return x

    def _by_importance(self, model: _Model, x: Floats) -> Ints:
        """Return the variables in use, the least effective first.

        A unit counts by the size of its move, since it may serve only to balance the others.
        """
        used, is_unit = np.flatnonzero(x), self._variables.is_unit
        effect = abs(model.gradients * x).max(axis=0, initial=0)
        if (moved := abs(x * is_unit)).any():
            effect = np.where(is_unit, moved * effect[is_unit].sum() / moved.sum(), effect)
        return used[np.argsort(effect[used], kind="stable")]

    def _solve_linear_program(
        self, model: _Model, low: Floats, high: Floats, last: Floats, paid: Floats
    ) -> Floats:
        """Return the values within these bounds that minimise the excesses, prices and fees."""
        variables, rows = self._variables, model.rows
        has_effect = variables.is_unit | (abs(model.gradients).max(axis=0, initial=0) > 1e-6)
        at = np.flatnonzero((high > low) & has_effect)
        x: Floats = np.clip(0, low, high)
        if not len(at):
            return x
        x[at] = 0
        mw, is_unit = variables.mw[at], variables.is_unit[at]
        gradients = model.gradients[:, at] / mw * rows.mva[:, None]
        offset = (model.offset + model.gradients @ x + _INSIDE) * rows.mva
        room = np.array([-low[at], high[at]]) * mw
        needed = (offset.clip(0)[:, None] / abs(gradients).clip(1e-9))[offset > 0]
        useful = needed.min(axis=0, initial=1e6)
        useful[is_unit] = 2 * useful[is_unit].min(initial=1e6)
        useful = np.where(last[at], abs(last[at]) * mw * 2, useful)
        fee = _FEE * variables.prices.min() / np.minimum(room, useful).clip(1e-3)
        down, up = variables.prices[at] + fee
        sunk = paid[at] * mw
        points = np.c_[low[at] * mw, sunk.clip(max=0), sunk, sunk.clip(0), high[at] * mw]
        points = points.clip(points[:, :1], points[:, -1:])
        slopes = np.c_[-down, -_UNDO_PRICE * down, _UNDO_PRICE * up, up]

        price = self._excess_price * np.outer(
            rows.weights.clip(_VOLTAGE_PRICE), [_MARGIN_PRICE, 1, _HARM_PRICE]
        )
        hinges = np.c_[(_INSIDE - rows.margin).clip(max=0), 0 * offset, rows.allowance]
        hinges *= rows.mva[:, None]
        balance = Hinges(np.zeros((2, 3)), np.full((2, 3), 1e3 * self._excess_price))
        unbalanced = x @ (variables.mw * variables.is_unit)
        program = PiecewiseProgram(
            np.r_[gradients, np.outer([1, -1], is_unit)], np.r_[offset, unbalanced, -unbalanced],
            Hinges(hinges, price).joined(balance), points, slopes,
        )  # fmt: skip
        if found := linear_optimum(program):
            x[at] = np.where(abs(found.x) > 1e-3, found.x, 0) / mw
        return x

    def _without_needless(self, best: Adjusted) -> Adjusted:
        """Drop each variable, the least effective first, if the others can do as well in AC.

        Last, take back whatever the steps have overshot.
        """
        if np.count_nonzero(best.x) < 2 or (model := self._model(best)) is None:
            return best
        for variable in [*self._by_importance(model, best.x)[:_MOST_DROPS].tolist(), None]:
            others = (best.x != 0) & (np.arange(len(best.x)) != variable)
            if (variable is not None and not best.x[variable]) or not others.any():
                continue
            x = self._optimum(model, others, best.x, 0 * best.x)
            worth = best.trial.score.left * 1.02
            if model.left(x) > worth or self._cost(x) > self._cost(best.x):
                continue
            found = self._try_in_ac(x, best)
            if found and not found.trial.score.harm and found.trial.score.left <= worth:
                best = found
        return best

    def _cost(self, x: Floats) -> float:
        """Return the price of the moves `x`, plus a fee for each variable that they use."""
        variables = self._variables
        fees = 2 * _FEE * variables.prices.min() * np.count_nonzero(x)
        return float(abs(x) @ (variables.mw * variables.prices) + fees)
