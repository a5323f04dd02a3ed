"""This module estimates the effect on a limit of putting a set point back to the file's value.

A gradient is no guide to so long a step. A plant gives up its reactive power only until it meets a
Q limit, and one that is at a limit does nothing until its set point has passed its voltage.
"""

import numpy as np

from gridward.arrays import Floats, Ints, sum_at
from gridward.powerflow.block_lu import solve
from gridward.powerflow.controls.flow import ControlledFlow
from gridward.powerflow.system import Point, gain, holds_voltage
from gridward.security.sensitivities import Sensitivity


def reactive_slopes(flow: ControlledFlow, point: Point, buses: Ints) -> Floats:
    """Return the reactive power that raising each of these held voltages takes, per unit of it."""
    control, slopes = flow.spec.control, np.zeros(len(buses))
    plant_of = np.zeros(len(point.v), np.int64)
    plants = np.flatnonzero(flow.spec.regulates)
    plant_of[control.regulated[plants]] = plants
    for k, (bus, plant) in enumerate(zip(buses.tolist(), plant_of[buses].tolist(), strict=True)):
        step = np.zeros((len(point.v), 2))
        step[plant, 1] = 1
        solve(flow.jacobian.lu, step)
        pinning = gain(control.share[plant]) if holds_voltage(point.mode[plant]) else 0
        slopes[k] = (1 / step[bus, 1] - pinning) if step[bus, 1] else 0
    return abs(slopes).clip(1e-6)


def reactive_room(flow: ControlledFlow, point: Point, buses: Ints) -> Floats:
    """Return rows of how far the plants that hold each of these buses can lower and raise Q."""
    spec, plants = flow.spec, flow.spec.regulates & ~flow.dead
    q, square, held = point.drawn.imag, point.v**2, spec.control.regulated
    down, up = (
        sum_at(held, (limit + b * square - q) * plants, len(q))[buses]
        for limit, b in ((spec.q_min, spec.control.b_down), (spec.q_max, spec.control.b_up))
    )
    return np.array([down.clip(max=0), up.clip(0)])


class Undoing:
    """This class estimates, for one solved state, the effects of undoing moved voltage set points.

    `buses` are the held buses, and `own` has their set points in the file.
    """

    def __init__(
        self, flow: ControlledFlow, point: Point, buses: Ints, own: Floats, slopes: Floats
    ) -> None:
        spec, size, self._buses = flow.spec, len(point.v), buses
        self._held, self._plants = spec.control.regulated, spec.regulates & ~flow.dead
        self._holds = (
            sum_at(self._held, 1.0 * (holds_voltage(point.mode) & self._plants), size)[buses] > 0
        )
        self._q = (slopes * (own - point.v[buses])).clip(*reactive_room(flow, point, buses))
        self._v, self._count = (
            self._q / slopes,
            np.bincount(self._held, self._plants, size)[buses].clip(1),
        )

    def effects(self, found: Sensitivity) -> Floats:
        """Return the change in a limit's excess, per unit, from undoing each bus's set point."""
        size = len(found.by_held)
        by_v = sum_at(self._held, found.by_held, size)[self._buses]
        by_q = (
            sum_at(self._held, found.effect[:, 1] * self._plants, size)[self._buses] / self._count
        )
        effects: Floats = np.where(self._holds, by_v * self._v, by_q * self._q)
        return effects
