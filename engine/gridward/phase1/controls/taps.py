"""These controls set the ratio of each tap changer, and the angle of each phase shifter."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.network import Network, State
from gridward.network.actions import Action, Element
from gridward.network.selectors import Selected
from gridward.network.set_points import SetPoints
from gridward.network.steps import nearest_positions, tap_steps
from gridward.phase1.controls.control import Control, Start, nearest_ahead
from gridward.rules import MW_PER_RADIAN, MW_PER_VOLT


def free_changers(network: Network, allowed: Selected) -> Ints:
    """Return the tap changers that may be set, which leaves out those that move by themselves."""
    taps, automatic, names = (
        network.operation.taps,
        network.operation.automatic_taps,
        network.rules.controls,
    )
    free = np.where(taps.shifts_phase, "phase-shifters" in names, "taps" in names)
    free &= (taps.high > taps.low) & (network.branches.on & allowed.branches)[taps.branch]
    if automatic and network.rules.taps == "file":
        free &= ~np.isin(taps.branch, automatic.branch)
    return np.flatnonzero(free)


class _Changers(Control):
    """Tap changers and phase shifters share this control, and differ only in `shifts_phase`."""

    shifts_phase: ClassVar[bool]

    def __init__(self, start: Start) -> None:
        super().__init__(start)
        taps, features = self._network.operation.taps, start.features
        changers = free_changers(self._network, start.allowed)
        self._changers = k = changers[taps.shifts_phase[changers] == self.shifts_phase]
        self.element, part = taps.branch[k], features.shift if self.shifts_phase else features.ratio
        self.feature = part.start + np.searchsorted(features.tapped, self.element)
        self.own = self.of(start.set_points, start.state)
        self.low, self.high = np.minimum(taps.low[k], self.own), np.maximum(taps.high[k], self.own)
        self.radius = np.full(len(k), 0.05 if self.shifts_phase else 0.02)

    @property
    def step(self) -> Floats:
        """Return each changer's mean distance between two positions, or 0 if it is continuous."""
        count = self._network.operation.taps.positions[self._changers]
        return np.where(count > 0, (self.high - self.low) / (count - 1).clip(1), 0)

    @property
    def is_actionable(self) -> Bools:
        """Return which stepped changers an action can move after an outage.

        An action moves the phase shifter of a transformer that has both kinds of changer.
        """
        taps, network = self._network.operation.taps, self._network
        is_hidden = np.isin(self.element, taps.branch[taps.shifts_phase & (taps.positions > 0)])
        is_winding = np.isin(self.element, [*network.windings])
        return (self.step > 0) & (self.shifts_phase | ~is_hidden) & ~is_winding

    def actions(self, k: int, change: float) -> tuple[list[Action], float]:
        """Return the action that moves changer k by about `change`, and the actual change."""
        numbers, settings, _ = tap_steps(self._network, int(self._changers[k]))
        place = nearest_ahead(settings, self.own[k], change)
        action = Action("tap", Element("branch", int(self.element[k])), int(numbers[place]))
        has_moved = place != abs(settings - self.own[k]).argmin()
        return [action], float(settings[place] - self.own[k]) * has_moved

    def _values(self, tap: Complexes) -> Floats:
        """Extract each phase shifter's angle, or each changer's ratio, from complex taps."""
        values: Floats = (
            np.angle(tap[self.element]) if self.shifts_phase else np.abs(tap[self.element])
        )
        return values

    def rounded(self, x: Floats) -> Floats:
        """Return each ratio or angle of `x` at its changer's nearest position."""
        tap = self.applied(self._start.set_points, x).tap
        return self._values(nearest_positions(self._network, tap))

    def of(self, set_points: SetPoints, state: State) -> Floats:
        """Return the ratio or the angle that the set points give each of these changers."""
        return self._values(set_points.tap)

    def applied(self, set_points: SetPoints, x: Floats) -> SetPoints:
        """Return the set points with the taps that have moved.

        On one of its steps, a phase shifter also takes the ratio that the step has.
        """
        tap, moved = set_points.tap.copy(), x != self.own
        by = np.exp(1j * (x - self.own)) if self.shifts_phase else x / self.own
        tap[self.element[moved]] *= by[moved]
        if self.shifts_phase and (stepped := self.element[moved & (self.step > 0)]).size:
            nearest = nearest_positions(self._network, tap)[stepped]
            tap[stepped] = np.where(
                abs(np.angle(nearest / tap[stepped])) < 1e-6, nearest, tap[stepped]
            )
        return replace(set_points, tap=tap)


class Ratios(_Changers):
    name, setting, mw, shifts_phase = "taps", "tap", MW_PER_VOLT, False


class PhaseShifts(_Changers):
    name, setting, mw, shifts_phase = "phase-shifters", "phase shift", MW_PER_RADIAN, True
