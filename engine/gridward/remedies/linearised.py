"""Linearise the limits that a trial breaks, to see how injections and set points move them."""

from copy import copy

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.phase1.cuts.features import Features
from gridward.phase1.secure.gradients import Gradients
from gridward.powerflow.flow import Solved
from gridward.remedies.trials import Judge, Trial
from gridward.security.margins import Margins, are_of, key_of

_LEAST_RELIEF = 5.0
"""Where nothing says how much power is lacking, a step seeks at least this many MW of relief."""
_SAGGING = 0.02  # p.u.
_OVERSHOOT = 1.3
"""A step seeks this multiple of the lacking power, which is least predictable near a collapse."""


class NothingToLinearise(Exception):
    """The outage has no state at all, not even a relaxed one or one for a part of it."""


class Linearised:
    """This linear model of a trial's state has a row for each of some limits.

    `places` picks the limits from among the judge's. A trial with no solution also gets rows for
    what it lacks. The model's factors are valid only until the assessor's next power flow. Excesses
    are in worsenings, the unit that `trials.py` defines.
    """

    def __init__(self, judge: Judge, trial: Trial, places: Ints, features: Features) -> None:
        margins, places = trial.margins, places[np.isfinite(trial.excess[places])]
        self.keys, self.excess = judge.keys[places], trial.excess[places]
        self.mva, self.weights = judge.mva[places], judge.weights[places]
        self.allowance, self.margin = judge.allowance[places], judge.margin[places]
        has_no_state = margins.solved is None
        if has_no_state:
            margins = self._nearest_state(margins)
        elif not margins.has_solution:
            near = margins.near
            lacks = (are_of("no solution", near.keys) | are_of("reserve", near.keys)) & near.broken
            self._add_rows(near.keys[lacks], _OVERSHOOT * near.excess[lacks])
        assert margins.solved
        self.solved: Solved = margins.solved
        self.flow, self._gradients = margins.flow, Gradients(margins, features)
        self.rows = [self._gradients.sensitivity(key) for key in self.keys.tolist()]
        if has_no_state:  # near the nose a voltage's gradient says where to act, but not how far
            self.mva = np.array([max(abs(self.rows[0].effect).max(), 1e-9)])
        self.scale: Floats = self.flow.network.base_mva / self.mva
        """The scale turns a row's sensitivity into worsenings for each p.u."""

    def _add_rows(self, keys: Ints, excess: Floats) -> None:
        """Append heavily weighted rows for what a state with no solution lacks."""
        ones = np.ones(len(keys))
        self.keys, self.excess = np.r_[self.keys, keys], np.r_[self.excess, excess]
        self.mva, self.weights = np.r_[self.mva, ones], np.r_[self.weights, 10 * ones]
        self.allowance, self.margin = np.r_[self.allowance, excess], np.r_[self.margin, 0 * ones]

    def _nearest_state(self, margins: Margins) -> Margins:
        """Return the state at the largest fraction of the outage that has a solution.

        A row is added to the model for the weakest point of that state.
        """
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
        lacking = max((1.05 - reached.solved_fraction) * margins.lost_power(), _LEAST_RELIEF)
        self._add_rows(key, np.array([lacking]))
        return nearest

    def by_injections(self) -> Floats:
        """Differentiate each limit's excess by the P and Q injected at each bus.

        The result is in worsenings for each p.u., and has the shape (rows, buses, 2).
        """
        effects = np.reshape([each.effect for each in self.rows], (-1, len(self.flow.dead), 2))
        scaled: Floats = effects * self.scale[:, None, None]
        return scaled

    def by_set_points(self, features: Ints) -> Floats:
        """Differentiate each limit's excess by the set points that `features` numbers.

        The result is in worsenings for each p.u., and has a row for each limit.
        """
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
