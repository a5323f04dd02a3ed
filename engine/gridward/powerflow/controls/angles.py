"""Some active powers follow angles: further swing buses, and DC lines that emulate an AC line."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints, sum_at
from gridward.network import Element, Network, State
from gridward.powerflow.block_lu import solve
from gridward.powerflow.system import Point

if TYPE_CHECKING:
    from gridward.powerflow.controls.flow import ControlledFlow


class HeldAngle(NamedTuple):
    """A swing bus keeps its stated angle ahead of the first swing bus of its island."""

    bus: int
    first_swing: int
    angle: float


def swing_angles(network: Network, stated: State, island: Ints, running: Bools) -> list[HeldAngle]:
    """List the stated angle that each further swing bus holds against its island's first."""
    swing = network.operation.swing
    first: dict[int, int] = {}
    found = []
    for bus in swing[np.isin(swing, network.generators.bus[running])].tolist():
        if (leader := first.setdefault(int(island[bus]), bus)) != bus:
            found.append(HeldAngle(bus, leader, float(stated.theta[bus] - stated.theta[leader])))
    return found


class AngleLoop:
    """This outer loop adjusts the active powers that follow an angle difference.

    Each control is a transfer between two buses, and Newton's method finds them together. A swing
    bus's transfer makes the angle difference the stated one. A DC line's transfer makes itself
    equal to `p0 + gain * angle difference`, within its range.
    """

    may_stop = False

    def __init__(self, flow: "ControlledFlow", tolerance: float) -> None:
        self._flow, self._tolerance = flow, 10 * tolerance
        self._droops = droops = flow.network.described.droops
        self._lines = np.zeros(0, np.int64)
        self._ends = [(each.first_swing, each.bus) for each in flow.held_angles]
        if droops:
            free = flow.outage.running.copy()
            free[flow.effect.fixed_units] = False
            buses = flow.network.generators.bus[droops.units]
            synchronous = np.equal(*flow.spec.island[buses])
            self._lines = np.flatnonzero(free[droops.units].all(axis=0) & synchronous)
            self._ends += map(tuple, buses[:, self._lines].T.tolist())

    def hunting(self) -> list[Element]:
        """Return no devices, since this loop never stops one for reversing."""
        return []

    def adjust(self, point: Point) -> bool:
        """Take one Newton step on the swing buses' and DC lines' powers; say whether any moved."""
        if not self._ends:
            return False
        flow, droops, lines, swings = self._flow, self._droops, self._lines, self._flow.held_angles
        source, sink = np.array(self._ends).T
        difference, effect = point.theta[source] - point.theta[sink], self._effects(point)
        count = len(swings)
        residual = np.zeros(len(source))
        residual[:count] = -difference[:count] - [each.angle for each in swings]
        if droops:
            first, second = flow.p0[droops.units]
            sent = np.where(first <= 0, -first, second)
            wanted = droops.p0[lines] + droops.gain[lines] * difference[count:]
            allowed = wanted.clip(droops.low[lines], droops.high[lines])
            residual[count:] = allowed - sent[lines]
            effect[count:] *= -(droops.gain[lines] * (allowed == wanted))[:, None]
            effect[count:, count:] += np.eye(len(lines))
        step = np.linalg.lstsq(effect, residual)[0]
        if abs(step).max() <= self._tolerance:
            return False

        units = flow.network.generators
        for each, more in zip(swings, step[:count], strict=True):
            size = np.maximum(units.p_max, 1e-3) * (flow.outage.running & (units.bus == each.bus))
            size[flow.network.unit_count :] = 0
            flow.p0 += more * size / size.sum()
        if droops:
            sent[lines] += step[count:]
            flow.p0[droops.units[:, lines]] = droops.outputs(sent)[:, lines]
        p0 = sum_at(units.bus, flow.p0 * flow.outage.running, len(point.v))
        flow.spec = flow.spec._replace(p0=p0)
        return True

    def _effects(self, point: Point) -> Floats:
        """Return how each angle difference changes with each transfer from source to sink."""
        source, sink = np.array(self._ends).T
        columns = []
        for one, other in self._ends:
            change = np.zeros((len(point.v), 2))
            change[one, 0], change[other, 0] = -1, 1
            solve(self._flow.jacobian.lu, change)
            columns.append(change[source, 0] - change[sink, 0])
        return np.transpose(columns)
