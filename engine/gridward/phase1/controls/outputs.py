"""These controls set each unit's active output, and its reactive output if it holds no voltage."""

import math
from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.network import State
from gridward.network.actions import Action, Element
from gridward.network.operated import UNLIMITED_Q
from gridward.network.set_points import SetPoints
from gridward.phase1.controls.control import Control, Start, with_moves
from gridward.rules import MW_PER_MVAR

_WEATHER_BOUND = ("wind", "solar")
_SMALLER_UNIT = 0.01
"""Each smaller unit of a plant pays this share more for a move, so that the largest moves and not
all."""


class Outputs(Control):
    """This control sets the units' active outputs.

    An island in which no unit may move keeps its swing units free, to take the losses.
    """

    name, setting = "generators", "output"

    def __init__(self, start: Start) -> None:
        super().__init__(start)
        network, count, p = self._network, self._network.unit_count, start.state.p
        rules, units, equipment = network.rules, network.generators, network.described
        # A limit that was widened to hold the stated output is no place to dispatch a unit to.
        limits = start.as_read.generators if start.is_least_cost else units
        low, high = limits.p_min[:count].copy(), limits.p_max[:count].copy()
        free = units.on[:count] & start.allowed.units[:count] & (self.name in rules.controls)
        if equipment.roles:
            free &= equipment.roles.is_dispatchable
        if equipment.fuel:
            high = np.where(
                np.isin(equipment.fuel, _WEATHER_BOUND), np.minimum(high, p[:count]), high
            )
        if rules.offers:
            free &= np.isin(np.arange(count), [each.unit for each in rules.offers])
        for g, least, most, _, _ in rules.offers:
            low[g] = max(low[g], min(least / network.base_mva, p[g]))
            high[g] = min(high[g], max(most / network.base_mva, p[g]))
        low = np.minimum(low, high)
        free &= start.is_running[:count] & ((high > low) | (p[:count] != low))
        island = start.island[units.bus[:count]]
        takes_losses = start.is_swing[:count] & ~np.isin(island, island[free])
        low, high = np.where(takes_losses, [units.p_min[:count], units.p_max[:count]], [low, high])
        self.element = at = np.flatnonzero(free | takes_losses)
        self.feature, self.mw = start.features.p.start + at, network.base_mva
        self.own, self.low, self.high = p[at], low[at], high[at]
        self._is_free = free[at]
        self.radius = (0.3 * (self.high - self.low)).clip(1.0, 30.0)

    def prices(self, per_mw: float) -> Floats:
        """Return each unit's prices for a move up and down, from its offer if it has one."""
        bus = self._network.generators.bus[self.element]
        order, rank = np.lexsort((self.low - self.high, bus)), np.empty(len(bus))
        rank[order] = np.arange(len(bus)) - np.searchsorted(bus[order], bus[order])
        prices: Floats = super().prices(per_mw) * (1 + _SMALLER_UNIT * rank)
        for g, _, _, up, down in self._network.rules.offers:
            prices[:, self.element == g] = self.mw * np.array([[up], [down]])
        return prices

    @property
    def is_actionable(self) -> Bools:
        """Return which units may be redispatched, leaving out those that only take the losses."""
        return self._is_free

    def actions(self, k: int, change: float) -> tuple[list[Action], float]:
        """Return the action that redispatches unit k in whole tenths of a MW, and its change."""
        change = math.trunc(change * self.mw * 10 + math.copysign(1e-3, change)) / 10 / self.mw
        return [Action("redispatch", Element("unit", int(self.element[k])), change)], change

    def of(self, set_points: SetPoints, state: State) -> Floats:
        """Return each unit's solved output, or the file's value if its set point is unchanged."""
        is_stated = (set_points.p == self._start.set_points.p)[self.element]
        return np.where(is_stated, self.own, state.p[self.element])

    def applied(self, set_points: SetPoints, x: Floats) -> SetPoints:
        """Return the set points with the active outputs that have moved."""
        return replace(set_points, p=with_moves(set_points.p, self.element, x, self.own))


class ReactiveOutputs(Control):
    """This control sets the reactive output of each unit that holds no voltage."""

    name, setting = "voltages", "reactive output"

    def __init__(self, start: Start) -> None:
        super().__init__(start)
        network, stated, count = self._network, start.as_read.generators, self._network.unit_count
        free = (
            start.is_running[:count] & start.allowed.units[:count] & (stated.q_max > stated.q_min)
        )
        free &= (network.operation.regulators.regulated[:count] < 0) & (
            self.name in network.rules.controls
        )
        if curves := start.as_read.described.curves:
            free[curves.unit[curves.has_no_range]] = False
        self.element = at = np.flatnonzero(free)
        self.feature, self.mw = start.features.q.start + at, MW_PER_MVAR * network.base_mva
        self.own = start.set_points.q[at]
        low, high = start.as_read.reactive_limits(start.set_points.p, start.state.v)[:, at]
        self.low = np.minimum(low.clip(-UNLIMITED_Q), self.own)
        self.high = np.maximum(high.clip(max=UNLIMITED_Q), self.own)
        self.radius = np.full(len(at), 0.3)

    @property
    def is_actionable(self) -> Bools:
        """Return False for every unit, since no action sets a reactive output."""
        return np.zeros(len(self.element), bool)

    def actions(self, k: int, change: float) -> tuple[list[Action], float]:
        """Return no action and no change, since no action sets a reactive output."""
        return [], 0.0

    def of(self, set_points: SetPoints, state: State) -> Floats:
        """Return the reactive output that the set points give each of these units."""
        return set_points.q[self.element]

    def applied(self, set_points: SetPoints, x: Floats) -> SetPoints:
        """Return the set points with the reactive outputs that have moved."""
        return replace(set_points, q=with_moves(set_points.q, self.element, x, self.own))
