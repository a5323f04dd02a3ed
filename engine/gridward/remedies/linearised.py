"""The limits that a trial breaks, and how injections and set points would move them."""

from copy import copy

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.phase1.cuts.features import Features
from gridward.phase1.secure.gradients import Gradients
from gridward.powerflow.flow import Solved
from gridward.remedies.trials import Judge, Trial
from gridward.security.margins import Margins, are_of, key_of

_LEAST_RELIEF = 5.0  # MW, towards a solution where nothing says how much is lacking
_SAGGING = 0.02  # p.u.
_OVERSHOOT = 1.3  # of the power that a state lacks, since it is least predictable near a collapse


class NothingToLinearise(Exception):
    """The outage has no state at all, not even a relaxed one or one for a part of it."""


class Linearised:
    """Each row is a limit. It holds the factors only until the assessor's next power flow.

    `places` are limits of the judge's. A trial with no solution also gets rows for what it lacks.
    """

    def __init__(self, judge: Judge, trial: Trial, places: Ints, features: Features) -> None:
        margins, places = trial.margins, places[np.isfinite(trial.excess[places])]
        self.keys, self.excess = judge.keys[places], trial.excess[places]
        self.mva, self.weights = judge.mva[places], judge.weights[places]
        self.allowance, self.margin = judge.allowance[places], judge.margin[places]
        is_lost = margins.solved is None
        if is_lost:
            margins = self._nearest_state(margins)
        elif not margins.has_solution:
            near = margins.near
            lacks = (are_of("no solution", near.keys) | are_of("reserve", near.keys)) & near.broken
            self._add(near.keys[lacks], _OVERSHOOT * near.excess[lacks])
        assert margins.solved
        self.solved: Solved = margins.solved
        self.flow, self._gradients = margins.flow, Gradients(margins, features)
        self.rows = [self._gradients.sensitivity(key) for key in self.keys.tolist()]
        if is_lost:  # near the nose a voltage's gradient says where to act, but not how far
            self.mva = np.array([max(abs(self.rows[0].effect).max(), 1e-9)])
        self.scale: Floats = self.flow.network.base_mva / self.mva
        """This turns a row's sensitivity into worsenings for each p.u."""

    def _add(self, keys: Ints, excess: Floats) -> None:
        ones = np.ones(len(keys))
        self.keys, self.excess = np.r_[self.keys, keys], np.r_[self.excess, excess]
        self.mva, self.weights = np.r_[self.mva, ones], np.r_[self.weights, 10 * ones]
        self.allowance, self.margin = np.r_[self.allowance, excess], np.r_[self.margin, 0 * ones]

    def _nearest_state(self, margins: Margins) -> Margins:
        """Take the state that bears the most of the outage, with a row for its weakest point."""
        reached, nearest = margins.reached, copy(margins)
        if reached.solved is None:
            raise NothingToLinearise
        nearest.flow, nearest.solved = flow, solved = reached.flow, reached.solved
        fall = np.where(flow.dead, np.inf, solved.point.v - flow.base.base.v)
        key = key_of("low voltage", np.array([flow.base.original_bus(int(fall.argmin()))]))
        if fall.min() > -_SAGGING:  # the voltages hold, so it is an angle that runs away
            branches, theta = flow.network.branches, solved.point.theta
            across = abs(theta[branches.origin] - theta[branches.end]) * flow.outage.in_service
            key = key_of("overload", np.array([across.argmax()]))
        lacking = max((1.05 - reached.borne) * margins.lost_power(), _LEAST_RELIEF)
        self._add(key, np.array([lacking]))
        return nearest

    def by_injections(self) -> Floats:
        """Return the worsenings for each p.u. of P and of Q, with the shape (rows, buses, 2)."""
        effects = np.reshape([each.effect for each in self.rows], (-1, len(self.flow.dead), 2))
        scaled: Floats = effects * self.scale[:, None, None]
        return scaled

    def by_set_points(self, features: Ints) -> Floats:
        """Return the worsenings for each p.u. of these features, with a row for each limit."""
        rows = [self._gradients.by_controls(key, self._gradients) for key in self.keys.tolist()]
        in_mva = np.reshape([each[features] for each in rows], (len(rows), len(features)))
        scaled: Floats = in_mva / self.mva[:, None]
        return scaled

    def left_after(self, changes: Floats) -> Floats:
        """Predict the weighted excess that each column of changes to the rows would leave."""
        left: Floats = self.weights @ (self.excess[:, None] + changes).clip(0)
        return left


def worst_places(trial: Trial, most: int) -> Ints:
    """Return the places among the judge's limits of a trial's worst violations."""
    broken = np.flatnonzero(trial.excess > 0)
    return broken[np.argsort(-trial.excess[broken], kind="stable")[:most]]
