"""Pruning drops each move that buys next to nothing, once the others have made up for it."""

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.nlp.piecewise_program import Hinges
from gridward.phase1.secure.aims import Aims
from gridward.phase1.secure.cuts import Model
from gridward.phase1.secure.linear_master import LinearMaster
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch

_RADIUS = 0.5
"""The moves that make up for a dropped one may change by this share of their first move limits."""
_MOST_AT_ONCE = 0.5
"""At most this share of the moves is dropped at once, since the cuts hold only nearby."""


def worth_of_a_move(aims: Aims, dispatch: Dispatch) -> float:
    """Return the $/h that a move has to save in order to be kept."""
    problem, objective = aims.problem, aims.objective(dispatch)
    violations = objective.contingency_penalty - aims.unsolved_penalty(dispatch.excesses.ids)
    of_violations = OPTIONS.worth_share * (violations + objective.base_penalty)
    if problem.goal == "cost":
        return (OPTIONS.pruning_share * abs(objective.cost) + of_violations) / max(
            problem.move_count(dispatch.x), 1
        )
    return max(OPTIONS.least_worth * min(aims.price / 5000, 1), of_violations)


class Pruning:
    """Pruning is backward elimination on the cuts, in batches and the smallest moves first."""

    def __init__(self, aims: Aims, master: LinearMaster, centre: Dispatch, model: Model) -> None:
        self._aims, self._master, self._centre, self._controls = (
            aims,
            master,
            centre,
            aims.problem.controls,
        )
        self._model = model
        self.kept: Bools = centre.x != self._controls.own
        self.x: Floats = centre.x
        back = self._controls.own - centre.x
        beyond = [
            0 * back if each.if_undone is None else each.if_undone - each.coefficients * back
            for each in model.lines
        ]
        self._beyond_gradients = np.reshape(beyond, (-1, len(back))) * self.kept
        """By row and control, undoing the move does this much more than its gradient says."""
        self._size = abs(back) * self._controls.mw
        if len(
            model.lines
        ):  # a move is as large as what it does for the limits that cost something
            gradients = np.array([each.coefficients for each in model.lines])
            effects = abs(self._beyond_gradients + gradients * back)[
                model.excess > model.aims.at[:, 0] - 0.1
            ]
            self._size = effects.max(axis=0, initial=0) + 1e-3 * self._size
        self._bounds = master.bounds(
            centre, _RADIUS * self._controls.radius * ~self._controls.is_stepped
        )

    def drop_worthless(self, worth: float, share: float) -> None:
        """Drop the moves that save less than `worth`, but none that keeps a violation away.

        At most the fraction `share` of the moves is dropped.
        """
        at, rise = self._model.aims
        is_kept = self._model.is_own & ~self._aims.are_violated(self._model.ids, self._model.excess)
        firm = Hinges(
            at, rise + np.outer(is_kept, np.eye(1, rise.shape[1])) * self._aims.harm_price
        )
        costs = self._model.costs._replace(rise=firm.rise)
        self._eliminate_moves(
            self._model._replace(aims=firm, costs=costs),
            worth,
            int((1 - share) * self._kept_move_count()),
        )

    def drop_down_to(self, most: int, worth: float) -> None:
        """Drop the moves that save least, until `most` are left, or half as many as there were."""
        target = max(most, int((1 - _MOST_AT_ONCE) * self._kept_move_count()))
        while self._kept_move_count() > target and worth < 1e14:
            self._eliminate_moves(self._model, worth, target)
            worth *= 3

    def _kept_move_count(self) -> int:
        return int(self._controls.rows @ self.kept)

    def _optimum_with_kept_moves(self, model: Model, kept: Bools) -> tuple[float, Floats]:
        """Return the least predicted merit and its controls, if only `kept` may move."""
        own, (low, high), centre = self._controls.own, self._bounds, self._centre
        shifted = model._replace(excess=model.excess + self._beyond_gradients @ ~kept)
        found = self._master.within(
            centre, shifted, np.where(kept, low, own), np.where(kept, high, own)
        )
        if found is None:
            return np.inf, self.x
        aims, x = self._aims, self._controls.cleaned(found.x)
        return aims.problem.cost(x) + float(model.costs(found.excess).sum()) + aims.range_penalty(
            x
        ) + found.base_penalty, x

    def _eliminate_moves(self, model: Model, worth: float, target: int) -> None:
        """Drop the smallest moves that save less than `worth`, until `target` are left."""
        controls = self._controls
        value, self.x = self._optimum_with_kept_moves(model, self.kept)
        self.kept &= self.x != controls.own
        untried, size = self.kept.copy(), max(self._kept_move_count() // 8, 1)
        for _ in range(OPTIONS.most_trial_drops):
            candidates = np.flatnonzero(untried & self.kept)
            if not len(candidates) or self._kept_move_count() <= target:
                return
            smallest = np.argsort(self._size[candidates], kind="stable")
            dropped, kept = (
                candidates[smallest[: min(size, self._kept_move_count() - target)]],
                self.kept.copy(),
            )
            kept[dropped] = False
            without, x = self._optimum_with_kept_moves(model, kept)
            if without - value <= worth * controls.rows[dropped].sum() ** 0.75:
                value, self.x, self.kept, size = without, x, kept & (x != controls.own), size + 1
            elif size == 1:
                untried[dropped] = False
            else:
                size //= 2
