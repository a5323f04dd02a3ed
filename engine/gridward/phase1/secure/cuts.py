"""This module chooses the limits that get a cut, and models their excesses about one centre.

A gradient changes slowly, so it is kept from round to round. The excess that it starts from is
always the one that screening has found at the centre. A limit that is curved, or has a kink where a
plant meets a Q limit, also keeps cuts from other dispatches, and its excess is the greatest of all.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints, sum_at
from gridward.nlp.piecewise_program import Hinges
from gridward.phase1.secure.aims import Aims
from gridward.phase1.secure.excesses import (
    Excesses,
    are_voltages,
    keys_of,
    lack_a_solution,
    position_of,
    ranks,
)
from gridward.phase1.secure.gradients import Line
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch
from gridward.phase1.secure.screening import Form
from gridward.phase1.secure.sweep import Sweep
from gridward.security.finding import BASE
from gridward.security.margins import KINDS, are_of, key_of
from gridward.security.violations import branches_with_further_limits

_IDLE_ROUNDS = 4
"""A further cut is dropped once it has not been binding for this many rounds."""


class Further(NamedTuple):
    """A further cut adds a line to a model's row, with the excess that it gives at the centre."""

    row: int
    line: Line
    excess: float


class Model(NamedTuple):
    """The model predicts each row's excess as `excess` plus its line's change from the centre."""

    ids: Ints
    is_own: Bools
    """A row that is not a limit's own stands for other limits, which have no cut."""
    lines: list[Line]
    excess: Floats
    costs: Hinges
    aims: Hinges
    """The aims are the same costs, with their hinges where a step should stop."""
    further: tuple[Further, ...] = ()


class Anchored(NamedTuple):
    """An anchored cut is a gradient with its constant term, and the dispatch where it was made."""

    line: Line
    at_zero: float
    made_at: Dispatch | None
    last_binding: int = 0


class Cuts:
    """This store keeps the cuts of a search from one round to the next.

    With `by_controls`, its lines are gradients by the controls. Otherwise they are sparse in the
    features.
    """

    def __init__(
        self, aims: Aims, sweep: Sweep, *, by_controls: bool,
        known: dict[int, Anchored] | None = None,
    ) -> None:  # fmt: skip
        self._aims, self._sweep, self._by_controls = aims, sweep, by_controls
        self._form: Form = "by controls" if by_controls else "sparse"
        self._own, self._round = dict(known or {}), 0
        self._further: dict[int, list[Anchored]] = defaultdict(list)
        self._recently_binding: dict[int, int] = {}
        self.binding: set[int] = set()
        """The limits with these ids held the last step back."""

    def without_dispatches(self) -> dict[int, Anchored]:
        """Return the cuts without the dispatches that they were made at, for another search."""
        return {limit: each._replace(made_at=None) for limit, each in self._own.items()}

    def point(self, dispatch: Dispatch) -> Floats:
        """Return the vector at which cuts are evaluated: a dispatch's controls or features."""
        features = self._aims.problem.controls.features
        return dispatch.x if self._by_controls else features.of(dispatch.state)

    def chosen(self, found: Excesses) -> Ints:
        """Return the ids of the limits that should have a cut, the most urgent first.

        They are the worst few outages of each limit, and the worst few voltages of each state.
        """
        ids, amounts = found.only(~np.isin(position_of(found.ids), [*self._sweep.abandoned]))
        position, at = position_of(ids), self._aims.hinges(ids).at
        over_limit, over_cap = amounts - at[:, 0], amounts - at[:, 1]
        # The outages that no dispatch helps must not crowd out those that one can.
        group = 4 * keys_of(ids) + 2 * (position == BASE) + np.isin(ids, self._aims.discounted)
        rank = np.minimum(ranks(group, amounts), 1 + ranks(group, over_cap))
        kept = (rank < OPTIONS.outages_per_limit) | lack_a_solution(ids)
        voltage = np.flatnonzero(kept & are_voltages(ids))
        state = len(KINDS) * position[voltage] + ids[voltage] % len(KINDS)
        place = np.minimum(ranks(state, over_limit[voltage]), ranks(state, over_cap[voltage]))
        most = np.where(position == BASE, OPTIONS.base_voltages, OPTIONS.voltages_per_state)
        kept[voltage] = place < most[voltage]
        if not self._by_controls:  # that master problem has most of the base case's limits itself
            further = key_of("overload", branches_with_further_limits(self._aims.problem.network))
            kept &= (position != BASE) | are_of("interface", ids) | np.isin(keys_of(ids), further)
        order = np.lexsort((-over_limit, rank * (over_limit <= 0), over_cap <= 0))
        return ids[order[kept[order]][: OPTIONS.most_cuts]]

    def _linearised(
        self, dispatch: Dispatch, ids: Iterable[int], form: Form | None = None
    ) -> dict[int, Anchored]:
        """Return a new cut for each given limit, linearised at a dispatch on the workers."""
        wanted = np.array(sorted(ids), np.int64)
        wanted = wanted[np.isin(wanted, dispatch.excesses.ids)]
        wanted = wanted[~np.isin(position_of(wanted), [*self._sweep.abandoned])]
        lines = self._sweep.lines(dispatch, wanted.tolist(), form or self._form)
        values, point = dispatch.excesses.at(np.array([*lines], np.int64), 0), self.point(dispatch)
        return {
            limit: Anchored(line, value - line.at(point), dispatch, self._round)
            for (limit, line), value in zip(lines.items(), values.tolist(), strict=True)
        }

    def add_missing(self, dispatch: Dispatch, ids: Iterable[int] | None = None) -> None:
        """Give a cut to each limit of `ids` that has none.

        The default is the dispatch's worst limits.
        """
        ids = self.chosen(dispatch.excesses).tolist() if ids is None else ids
        self._own |= self._linearised(dispatch, set(ids) - self._own.keys())

    def renew(self, centre: Dispatch, ids: Iterable[int] | None = None) -> bool:
        """Linearise the given limits, or else the binding ones, anew at the centre.

        Return whether any of their cuts was made at another dispatch, and so has been replaced.
        """
        known = self._own.keys() & (self.binding if ids is None else set(ids))
        found = self._linearised(centre, (k for k in known if self._own[k].made_at is not centre))
        for limit in found.keys() & self.binding:
            self._keep_as_further_cut(limit, self._own[limit]._replace(last_binding=self._round))
        self._own |= found
        return bool(found)

    def for_pruning(self, centre: Dispatch) -> Model:
        """Return a model whose lines also say what undoing each move would do."""
        self._own |= self._linearised(centre, self.chosen(centre.excesses).tolist(), "with undoing")
        return self.model(centre)._replace(further=())

    def renew_all(self, centre: Dispatch) -> None:
        """Linearise every limit that has a cut anew at the centre."""
        self.renew(centre, self._own)

    def add_further(self, trial: Dispatch, ids: Iterable[int]) -> None:
        """Add cuts at a trial that was refused, so that the next step knows what it has shown."""
        for limit, found in self._linearised(trial, ids).items():
            self._own.setdefault(limit, found)
            self._keep_as_further_cut(limit, found)
            self._recently_binding[limit] = self._round

    def controls_behind(self, ids: Ints, move: Floats) -> Bools | None:
        """Return the controls that account for most of what a step does to each of these limits."""
        if not self._by_controls:
            return None
        found = np.zeros(len(move), bool)
        for limit in self._own.keys() & ids.tolist():
            cuts = [self._own[limit], *self._further.get(limit, ())]
            effects = np.max([abs(each.line.coefficients * move) for each in cuts], axis=0)
            order = np.argsort(-effects)
            before = effects[order].cumsum() - effects[order]
            found[order[before < OPTIONS.harm_share * effects.sum()]] = True
        return found

    def _keep_as_further_cut(self, limit: int, cut: Anchored) -> None:
        """Keep a cut among a limit's latest further cuts, unless it depends on corrective moves."""
        if not cut.line.movable_units:
            self._further[limit] = [cut, *self._further[limit]][: OPTIONS.further_cuts]

    def note_duals(self, model: Model, duals: Floats, further_duals: Floats) -> None:
        """Remember which limits bind, and forget the further cuts that have long been idle."""
        self._round += 1
        self.binding = set(model.ids[duals > 1e-3].tolist())
        self._recently_binding |= dict.fromkeys(self.binding, self._round)
        binds = {
            id(each.line)
            for each, dual in zip(model.further, further_duals, strict=True)
            if dual > 1e-3
        }
        for limit, cuts in self._further.items():
            cuts = [
                each._replace(last_binding=self._round) if id(each.line) in binds else each
                for each in cuts
            ]
            self._further[limit] = [
                each for each in cuts if self._round - each.last_binding <= _IDLE_ROUNDS
            ]

    def model(self, centre: Dispatch, refused: Iterable[Dispatch] = ()) -> Model:
        """Build the master problem's model of the watched limits' excesses about the centre.

        A cut that was made at a `refused` trial still passes through that trial.
        """
        found, point, watched = (
            centre.excesses,
            self.point(centre),
            np.r_[BASE, self._sweep.watched],
        )
        found = found.only(np.isin(position_of(found.ids), watched))
        ids = np.array(sorted(self._own), np.int64)
        recent = [
            k
            for k, when in self._recently_binding.items()
            if self._round - when <= 3 * _IDLE_ROUNDS
        ]
        ids = ids[
            np.isin(ids, np.r_[self.chosen(found), np.array(recent, np.int64)])
            | lack_a_solution(ids)
        ]
        is_unknown = np.isnan(found.at(ids, np.nan)) & np.isin(position_of(ids), centre.unsolvable)
        ids = ids[np.isin(position_of(ids), watched) & ~is_unknown]
        own = [self._own[each] for each in ids.tolist()]
        predicted = np.array([each.at_zero + each.line.at(point) for each in own])
        costs, aims = self._aims.hinges(ids), self._aims.hinges(ids, aiming=True)
        keeps_away = lack_a_solution(ids) & (self._aims.margin > 0)
        highest = np.where(keeps_away, costs.at[:, 0], aims.at[:, 0])
        excess = found.at(ids, np.minimum(predicted, highest))

        further, trusted = [], set(refused)
        for row, limit in enumerate(ids.tolist()):
            for each in self._further.get(limit, ()):
                value = each.at_zero + each.line.at(point)
                if each.made_at not in trusted:  # shift down a cut that overestimates the centre
                    value = excess[row] - abs(value - excess[row])
                further.append(Further(row, each.line, value))
        first = Model(
            ids, np.ones(len(ids), bool), [each.line for each in own], excess, costs, aims
        )
        others = self._rows_for_uncut_violations(first, found)
        return Model(
            np.r_[ids, others.ids], np.r_[first.is_own, others.is_own], first.lines + others.lines,
            np.r_[excess, others.excess], costs.joined(others.costs), aims.joined(others.aims),
            tuple(further),
        )  # fmt: skip

    def _rows_for_uncut_violations(self, own: Model, found: Excesses) -> Model:
        """Return rows that price the violations which have no cut of their own.

        Such a violation follows a cut of the same limit, or else of the same outage and kind.
        """
        kept = (found.amounts > 0) & ~np.isin(found.ids, own.ids)
        ids, amounts = found.only(kept & (self._by_controls | (position_of(found.ids) != BASE)))
        at, rise = self._aims.hinges(ids)
        first = (rise > 0).argmax(axis=1)[:, None]
        beyond, price = (
            np.take_along_axis(each, first, 1)[:, 0] for each in (amounts[:, None] - at, rise)
        )
        follows = np.full(len(ids), -1.0)
        for group in (_outage_and_kind_group, _limit_group):
            order = np.lexsort((own.excess, group(own.ids)))
            follows = Excesses(group(own.ids)[order], order.astype(float)).at(group(ids), follows)
        kept = (beyond > 0) & (follows >= 0)
        rows, place = np.unique(follows[kept].astype(np.int64), return_inverse=True)
        beyond, price, width = beyond[kept], price[kept], at.shape[1]
        piece = place * width + ranks(place, beyond) * width // np.bincount(place)[place]
        rise, moment = (
            sum_at(piece, each, len(rows) * width).reshape(-1, width)
            for each in (price, price * beyond)
        )
        at = np.maximum.accumulate(np.where(rise > 0, -moment / rise.clip(1e-300), -1e6), axis=1)
        costs, nothing = Hinges(at, rise), np.zeros(len(rows))
        return Model(
            own.ids[rows], nothing > 0, [own.lines[k] for k in rows], nothing, costs, costs
        )


def _limit_group(ids: Ints) -> Ints:
    """Return a number that is equal for one limit in all outages, and another in the base case."""
    return np.asarray(2 * keys_of(ids) + (position_of(ids) == BASE))


def _outage_and_kind_group(ids: Ints) -> Ints:
    """Return a number that is equal for the limits of one kind in one outage."""
    return ids - keys_of(ids) + ids % len(KINDS)
