"""This control sets the voltage set point of each bus that plants hold."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Floats, Ints, sum_at
from gridward.network import Network, State
from gridward.network.actions import Action, Element
from gridward.network.operated import NO_VOLTAGE_LIMITS
from gridward.network.set_points import SetPoints
from gridward.phase1.controls.control import Control, Start, in_thousandths
from gridward.rules import MW_PER_VOLT

_USUAL_SET_POINTS = 0.9, 1.1


def set_point_range(network: Network, bus: Ints, own: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and highest voltage set point of each of these buses.

    The range is the bus's limits, or else the usual range, within the rules' largest move.
    """
    buses, most = network.buses, network.rules.max_voltage_move
    low = np.where(buses.v_min[bus] > NO_VOLTAGE_LIMITS[0], buses.v_min[bus], _USUAL_SET_POINTS[0])
    high = np.where(buses.v_max[bus] < NO_VOLTAGE_LIMITS[1], buses.v_max[bus], _USUAL_SET_POINTS[1])
    most = np.inf if most is None else most
    return low.clip(own - most, own), high.clip(own, own + most)


class Voltages(Control):
    """Each variable is one bus's set point.

    The units that hold a bus move together, or not at all.
    """

    name, setting, mw = "voltages", "voltage", MW_PER_VOLT

    def __init__(self, start: Start) -> None:
        super().__init__(start)
        network, size = self._network, len(start.state.v)
        units, regulated = network.generators, network.operation.regulators.regulated
        holds = start.is_running & (units.q_max > units.q_min) & (regulated >= 0)
        is_fixed = ~start.allowed.units | (self.name not in network.rules.controls)
        if roles := network.described.roles:
            is_fixed[: network.unit_count] |= ~roles.has_free_set_point
        holds &= sum_at(regulated[holds], is_fixed[holds].astype(float), size)[regulated] == 0
        self._units = np.flatnonzero(holds)
        self.element, first, self._place = np.unique(
            regulated[holds], return_index=True, return_inverse=True
        )
        self._first = self._units[first]
        self.feature, self.own = (
            start.features.v.start + self.element,
            start.set_points.v_set[self._first],
        )
        self.low, self.high = set_point_range(network, self.element, self.own)
        self.radius = np.full(len(self.element), 0.02)

    @property
    def rows(self) -> Floats:
        """Count the plants that hold each bus, since each is a row of the table `moves`."""
        plants = np.unique(self._network.generators.bus[self._units], return_index=True)[1]
        return np.bincount(self._place[plants], minlength=len(self.element)).astype(float)

    @property
    def is_actionable(self) -> Bools:
        """Return which buses are held by a unit, whose set point an action can change."""
        return self._first < self._network.unit_count

    def actions(self, k: int, change: float) -> tuple[list[Action], float]:
        """Return the actions that give every unit holding bus k a new set point, and the change."""
        v = float(np.clip(in_thousandths(self.own[k], change), self.low[k], self.high[k]))
        units = self._units[(self._place == k) & (self._units < self._network.unit_count)]
        actions = [Action("voltage", Element("unit", g), v) for g in units.tolist()]
        return actions, v - self.own[k] if abs(change) > 1e-4 else 0.0

    def holding(self, network: Network, state: State, centre: Floats) -> Floats:
        """Return the voltage set points at which the power flow gives the proposed `state`."""
        sparingly = not self._start.is_least_cost
        return self._start.set_points.holding(network, state, sparingly=sparingly).v_set[
            self._first
        ]

    def of(self, set_points: SetPoints, state: State) -> Floats:
        """Return the voltage set point of each held bus."""
        return set_points.v_set[self._first]

    def applied(self, set_points: SetPoints, x: Floats) -> SetPoints:
        """Return the set points with a new voltage for each unit whose bus has moved."""
        v_set, moved = set_points.v_set.copy(), (x != self.own)[self._place]
        v_set[self._units[moved]] = x[self._place[moved]]
        return replace(set_points, v_set=v_set)
