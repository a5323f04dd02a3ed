"""Reactive limits follow each unit's capability curve, and an SVC's limits follow its voltage."""

from typing import TYPE_CHECKING

import numpy as np

from gridward.arrays import sum_at
from gridward.network import Element
from gridward.powerflow.system import AT_Q_MAX, AT_Q_MIN, Point

if TYPE_CHECKING:
    from gridward.powerflow.controls.flow import ControlledFlow


class CapabilityLoop:
    """This outer loop keeps the reactive limits in line with the units' outputs and voltages."""

    may_stop = False

    def __init__(self, flow: "ControlledFlow", tolerance: float) -> None:
        self._flow, self._tolerance = flow, 10 * tolerance

    def hunting(self) -> list[Element]:
        """Return no devices, since this loop never stops one for reversing."""
        return []

    def adjust(self, point: Point) -> bool:
        """Update the Q limits for the present outputs, if that changes what any bus may supply.

        Say whether the limits were updated.
        """
        flow, spec = self._flow, self._flow.spec
        limits = flow.network.reactive_limits(flow.outputs(point), point.v)
        q_min, q_max = (
            sum_at(spec.unit_bus, row * flow.outage.running, len(point.v)) for row in limits
        )
        q = point.drawn.imag.clip(spec.q_min, spec.q_max)
        change = np.select(
            [point.mode == AT_Q_MAX, point.mode == AT_Q_MIN],
            [q_max - spec.q_max, q_min - spec.q_min],
            q.clip(q_min, q_max) - q,
        )
        if abs(change).max() <= self._tolerance:
            return False
        flow.spec, flow.q_limits = spec._replace(q_min=q_min, q_max=q_max), limits
        return True
