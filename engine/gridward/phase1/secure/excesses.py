"""Excesses list, in MVA, the limits that a dispatch comes near in the base case or an outage.

A limit's id joins the position of its state and its key, so that arrays of limits sort by outage.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.network import Contingency
from gridward.rules import MVA_PER_VOLT
from gridward.security.assessor import Assessor
from gridward.security.finding import BASE, Kind
from gridward.security.margins import KINDS, are_of, key_of
from gridward.security.violations import Bound

_KEY_BITS = 24
# A step can break a limit that is within this share of its rating, or within this many p.u.
_NEAR_FLOW, _NEAR_VOLTAGE = 0.08, 0.008


def id_of(position: Ints | int, key: Ints | int) -> Ints:
    """Return the id of a limit, from the position of its outage and its key."""
    return np.asarray((position - BASE) << _KEY_BITS | key)


def position_of(ids: Ints) -> Ints:
    """Return the position of the outage that each limit id belongs to, or `BASE`."""
    return (ids >> _KEY_BITS) + BASE


def keys_of(ids: Ints) -> Ints:
    """Return the key of each limit id, which gives its kind and element without its outage."""
    return ids & (1 << _KEY_BITS) - 1


def lack_a_solution(ids: Ints) -> Bools:
    """Return which limits stand for the power that an outage with no solution lacks."""
    return are_of("no solution", ids) | are_of("reserve", ids)


def are_voltages(ids: Ints) -> Bools:
    return ~(are_of("overload", ids) | are_of("interface", ids) | lack_a_solution(ids))


def ranks(groups: Ints, scores: Floats) -> Ints:
    """Return each element's place within its group, the highest score first."""
    order, rank = np.lexsort((-scores, groups)), np.empty(len(groups), np.int64)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank


class Excesses(NamedTuple):
    """Excesses pair limit ids, in rising order, with amounts in MVA.

    An excess is measured from the limit itself, and is negative within it.
    """

    ids: Ints = np.zeros(0, np.int64)
    amounts: Floats = np.zeros(0)

    @classmethod
    def joined(cls, parts: Iterable["Excesses"]) -> "Excesses":
        """Merge several lists of excesses into one that is sorted by id."""
        ids, amounts = map(np.concatenate, zip(cls(), *parts, strict=True))
        order = np.argsort(ids, kind="stable")
        return cls(ids[order], amounts[order])

    def only(self, kept: Bools) -> "Excesses":
        """Return the excesses that the mask `kept` selects."""
        return Excesses(self.ids[kept], self.amounts[kept])

    def at(self, ids: Ints, otherwise: Floats | float) -> Floats:
        """Return the excess of each limit of `ids`, or `otherwise` if it is not listed."""
        if not len(self.ids):
            return np.full(len(ids), otherwise)
        place = np.searchsorted(self.ids, ids).clip(max=len(self.ids) - 1)
        return np.where(self.ids[place] == ids, self.amounts[place], otherwise)


class Scales:
    """The scales turn the values of one base case's limits into excesses in MVA."""

    def __init__(self, assessor: Assessor, nearness: float = 1.0) -> None:
        self._assessor, self._rules, self._nearness = assessor, assessor.network.rules, nearness
        self.listed_beyond = {
            kind: self._threshold(bound, after_outage=True)
            for kind, bound in assessor.bounds.emergency.items()
        }

    def _limit(self, bound: Bound) -> Floats:
        """Return a bound's limits, with ratings scaled to the loading that the rules allow."""
        return bound.limit * (self._rules.loading_limit / 100 if bound.kind == "overload" else 1)

    def _mva_per_unit(self, bound: Bound) -> float:
        """Return the MVA of excess that one per unit beyond this kind of limit counts as."""
        return bound.unit if bound.kind in ("overload", "interface") else MVA_PER_VOLT

    def _worsening(self, bound: Bound) -> Floats:
        """Return the change in p.u. by which each limit of a bound counts as having got worse."""
        if bound.kind in ("overload", "interface"):
            return self._rules.flow_worsening * np.where(np.isfinite(bound.limit), bound.limit, 0)
        return np.full(len(bound.limit), self._rules.voltage_worsening)

    def _threshold(self, bound: Bound, *, after_outage: bool) -> Floats:
        """Return the value beyond which each limit is listed as near.

        After an outage, a limit is listed only if the outage has also moved its value.
        """
        limit, sign = self._limit(bound), bound.sign
        is_flow = bound.kind in ("overload", "interface")
        near = (
            limit * (1 - self._nearness * _NEAR_FLOW)
            if is_flow
            else limit - sign * self._nearness * _NEAR_VOLTAGE
        )
        if not after_outage:
            return near
        is_broken = sign * (bound.before - limit) > bound.tolerance
        shift = np.where(is_broken, self._worsening(bound) / 2, bound.tolerance / 4)
        beyond = np.maximum(sign * near, sign * bound.before + shift)
        return sign * np.minimum(beyond, sign * bound.counts_beyond)

    def listed(self, positions: Ints | int, kind: Kind, at: Ints, values: Floats) -> Excesses:
        """Return the excesses of the values that are near their limits after an outage."""
        bound = self._assessor.bounds.emergency[kind]
        near = bound.sign * values > bound.sign * self.listed_beyond[kind][at]
        amounts = self._mva_per_unit(bound) * bound.sign * (values - self._limit(bound)[at])
        return Excesses(id_of(positions, key_of(kind, at)), amounts).only(near)

    def after(self, position: int, values: Mapping[Kind, Floats]) -> Excesses:
        """Return the near limits of one outage, from the values of all its limits."""
        return Excesses.joined(
            self.listed(position, kind, np.arange(len(own)), own) for kind, own in values.items()
        )

    def after_together(
        self, positions: list[int], outages: list[Contingency]
    ) -> tuple[Ints, Excesses]:
        """Solve outages as a batch, and return the solved positions and their near limits."""
        if (batches := self._assessor.batches) is None:
            return np.zeros(0, np.int64), Excesses()
        checked = batches.check(outages, batches.watch(self._assessor.bounds, self.listed_beyond))
        solved, parts = np.array(positions, np.int64)[checked.places], []
        for kind in self.listed_beyond:
            rows, at = checked.branches if kind == "overload" else checked.buses
            values = checked.flows if kind == "overload" else checked.voltages
            parts.append(self.listed(solved[rows], kind, at, values))
        return solved, Excesses.joined(parts)

    def in_base_case(self) -> Excesses:
        """Return the excesses of the limits that the base case breaks or comes near."""
        parts = []
        for kind, bound in self._assessor.bounds.normal.items():
            values = bound.before
            if kind not in ("overload", "interface"):
                values = np.where(self._assessor.base.dead, np.nan, values)
            at = np.flatnonzero(
                bound.sign * values > bound.sign * self._threshold(bound, after_outage=False)
            )
            amounts = self._mva_per_unit(bound) * bound.sign * (values[at] - self._limit(bound)[at])
            parts.append(Excesses(id_of(BASE, key_of(kind, at)), amounts))
        return Excesses.joined(parts)

    def by_key(self) -> tuple[Floats, Floats, Floats]:
        """Return each limit's tolerance, its worsening, and its excess in the base case, in MVA.

        Each of the three has a row for the normal limits, and one for the limits after an outage.
        """
        bounds, network = self._assessor.bounds, self._assessor.network
        size = len(KINDS) * max(len(each.limit) for each in bounds.normal.values())
        tables = np.zeros((3, 2, max(size, 2 * len(KINDS), len(KINDS) * len(network.buses))))
        tables[2] = -np.inf
        for side, limits in enumerate((bounds.normal, bounds.emergency)):
            for kind, bound in limits.items():
                keys, excess = (
                    key_of(kind, np.arange(len(bound.limit))),
                    bound.before - self._limit(bound),
                )
                columns = bound.tolerance, self._worsening(bound), bound.sign * excess
                tables[:, side, keys] = self._mva_per_unit(bound) * np.array(columns)
        return tables[0], tables[1], tables[2]
