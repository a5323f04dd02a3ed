"""These controls set a switched shunt's susceptance, or its set point if it holds a voltage."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.network import Network, State
from gridward.network.actions import Action, Element
from gridward.network.controls import CONTINUOUS, LOCKED
from gridward.network.set_points import DECIMALS, SetPoints
from gridward.network.steps import nearest_levels, settings_at, shunt_steps
from gridward.phase1.controls.control import (
    Control,
    Start,
    in_thousandths,
    nearest_ahead,
    with_moves,
)
from gridward.phase1.controls.voltages import set_point_range
from gridward.rules import MW_PER_MVAR, MW_PER_VOLT


def _may_move(start: Start) -> Bools:
    """Return which switched shunts the rules allow to move."""
    network = start.case.network
    shunts = network.operation.shunts
    free: Bools = ((shunts.mode != LOCKED) | start.as_remedy) & start.allowed.shunts
    free &= start.is_live[shunts.bus]
    return free & ("shunts" in network.rules.controls)


class ShuntSettings(Control):
    """This control sets the susceptance of each switched shunt that keeps a voltage band.

    A shunt that is set gets a band that lets it stay there, if its own band would not.
    """

    name, setting = "shunts", "shunt"

    def __init__(self, start: Start) -> None:
        super().__init__(start)
        network, shunts = self._network, self._network.operation.shunts
        self.element = at = np.flatnonzero(_may_move(start) & ~start.shunt_holds)
        self.feature, self.mw = (
            start.features.b.start + shunts.bus[at],
            MW_PER_MVAR * network.base_mva,
        )
        self.own = settings_at(network, start.state.b)[at]
        self.low, self.high = (
            shunts.levels[shunts.first[at]],
            shunts.levels[shunts.first[at + 1] - 1],
        )
        self.own, self.radius = self.own.clip(self.low, self.high), np.full(len(at), 0.3)

    @property
    def step(self) -> Floats:
        """Return each shunt's mean distance between two levels, or 0 if it is continuous."""
        shunts = self._network.operation.shunts
        spacing = (self.high - self.low) / (np.diff(shunts.first)[self.element] - 1).clip(1)
        has_steps = self._start.as_read.operation.shunts.mode[self.element] != CONTINUOUS
        return np.where(has_steps, spacing, 0)

    @property
    def is_actionable(self) -> Bools:
        """Return which shunts have steps, since an action can only switch a shunt to a step."""
        return self.step > 0

    def actions(self, k: int, change: float) -> tuple[list[Action], float]:
        """Return the action that switches shunt k by about `change`, and the actual change."""
        shunt = int(self.element[k])
        levels = self._network.operation.shunts.levels_of(shunt)
        place = nearest_ahead(levels, self.own[k], change)
        action = Action(
            "shunt", Element("switched shunt", shunt), int(shunt_steps(self._network, shunt)[place])
        )
        return [action], round(float(levels[place] - self.own[k]), 9)

    @property
    def rows(self) -> Floats:
        """Return 2 for each shunt, since a move may change both its setting and its band."""
        return np.full(len(self.element), 2.0)

    def rounded(self, x: Floats) -> Floats:
        """Return each susceptance of `x` at its shunt's nearest level."""
        b = with_moves(self._start.set_points.b, self.element, x, np.full(len(x), np.nan))
        nearest = nearest_levels(self._network, b)[self.element]
        return np.where(abs(nearest - self.own) < 1e-9, self.own, nearest)

    def holding(self, network: Network, state: State, centre: Floats) -> Floats:
        """Return the shunts' settings that give each bus its susceptance in `state`."""
        free = np.isin(np.arange(len(self._start.set_points.b)), self.element)
        return settings_at(self._network, state.b, free)[self.element]

    def of(self, set_points: SetPoints, state: State) -> Floats:
        """Return each shunt's susceptance in the set points, or the file's if unchanged."""
        stated = self._start.set_points
        is_stated = (set_points.b == stated.b) & (set_points.v_low == stated.v_low)
        return np.where(is_stated[self.element], self.own, set_points.b[self.element])

    def applied(self, set_points: SetPoints, x: Floats) -> SetPoints:
        """Return the set points with the shunts that have moved at their new susceptances.

        Until `settled` is called, such a shunt has a band that no voltage leaves.
        """
        b, low, high = (
            with_moves(stated, self.element, x, self.own)
            for stated in (set_points.b, set_points.v_low, set_points.v_high)
        )
        low[self.element[x != self.own]], high[self.element[x != self.own]] = 0, 2
        return replace(set_points, b=b, v_low=low, v_high=high)

    def settled(self, set_points: SetPoints, x: Floats, state: State) -> SetPoints:
        """Give each shunt that has moved a voltage band that keeps it at its setting in `state`."""
        moved = np.isin(np.arange(len(set_points.b)), self.element[x != self.own])
        kept = self._start.set_points.with_shunts_at(
            self._network, set_points.b, state.v, sparingly=True
        )
        low, high = np.where(
            moved, [kept.v_low, kept.v_high], [set_points.v_low, set_points.v_high]
        )
        return replace(set_points, v_low=low, v_high=high)


class ShuntSetPoints(Control):
    """This control moves the narrow band of a continuous shunt, which holds a voltage."""

    name, setting, mw = "shunts", "shunt band", MW_PER_VOLT

    def __init__(self, start: Start) -> None:
        super().__init__(start)
        regulated = self._network.operation.shunts.regulated
        at = np.flatnonzero(_may_move(start) & start.shunt_holds)
        self.element = at = at[
            np.bincount(regulated[start.shunt_holds], minlength=len(start.state.v))[regulated[at]]
            == 1
        ]
        self.feature, self.own = (
            start.features.v.start + regulated[at],
            self.of(start.set_points, start.state),
        )
        self.low, self.high = set_point_range(self._network, regulated[at], self.own)
        self.radius = np.full(len(at), 0.02)

    def actions(self, k: int, change: float) -> tuple[list[Action], float]:
        """Return the action that changes shunt k's voltage set point, and the actual change."""
        v = float(np.clip(in_thousandths(self.own[k], change), self.low[k], self.high[k]))
        action = Action("voltage", Element("switched shunt", int(self.element[k])), v)
        return [action], v - self.own[k] if abs(change) > 1e-4 else 0.0

    def of(self, set_points: SetPoints, state: State) -> Floats:
        """Return each shunt's voltage set point, which is the middle of its band."""
        return (set_points.v_low + set_points.v_high)[self.element] / 2

    def applied(self, set_points: SetPoints, x: Floats) -> SetPoints:
        """Return the set points with each shunt's band shifted to centre on its value in `x`."""
        at, moved = self.element[x != self.own], (x - self.own)[x != self.own]
        low, high = set_points.v_low.copy(), set_points.v_high.copy()
        low[at], high[at] = (low[at] + moved).round(DECIMALS), (high[at] + moved).round(DECIMALS)
        return replace(set_points, v_low=low, v_high=high)
