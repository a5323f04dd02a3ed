"""Switched shunts that keep a voltage band: an outer loop around Newton's method."""

from typing import TYPE_CHECKING

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.network.controls import CONTINUOUS, LOCKED
from gridward.powerflow.block_lu import solve
from gridward.powerflow.system import Point

if TYPE_CHECKING:
    from gridward.powerflow.controls.flow import ControlledFlow

_OUT_OF_BAND = 1e-4  # p.u.
_WEAKEST_EFFECT = 1e-5  # p.u. of voltage for 1 p.u. of susceptance: below it a plant holds the bus
_MOST_REVERSALS = 2  # of one shunt; after that it would hunt for ever, and stays


class ShuntLoop:
    """The loop changes the flow's shunt settings and the point's susceptances in place."""

    may_stop = True

    def __init__(self, flow: "ControlledFlow") -> None:
        self._flow, self.b = flow, flow.shunt_b
        self._shunts = shunts = flow.network.operation.shunts
        free = (shunts.mode != LOCKED) & ~flow.base.regulation.shunt_holds & ~flow.dead[shunts.bus]
        free &= flow.spec.island[shunts.bus] == flow.spec.island[shunts.regulated]
        free[flow.lost_shunts] = False
        self._free = free
        self._direction, self._reversals = np.zeros(len(free)), np.zeros(len(free), np.int64)

    def _error(self, v: Floats, at: Ints | int) -> Floats:
        """How far each voltage is below (positive) or above its band."""
        shunts = self._shunts
        error: Floats = np.clip(v, shunts.v_low[at], shunts.v_high[at]) - v
        return error

    def adjust(self, point: Point) -> bool:
        """Move the shunts that are out of band, the worst first. True if any moved.

        Each sees the voltages that the moves before it are expected to give.
        """
        shunts, free = self._shunts, np.flatnonzero(self._free)
        error = self._error(point.v[shunts.regulated[free]], free)
        end = shunts.levels[np.where(error > 0, shunts.first[free + 1] - 1, shunts.first[free])]
        able = (abs(error) > _OUT_OF_BAND) & (abs(end - self.b[free]) > 1e-9)
        v, moved = point.v, False
        for s in free[able][np.argsort(-abs(error[able]), kind="stable")].tolist():
            bus, regulated = shunts.bus[s], shunts.regulated[s]
            effect = np.zeros((len(v), 2))
            effect[bus, 1] = point.v[bus] ** 2
            solve(self._flow.jacobian.lu, effect)
            if step := self._step(s, float(v[regulated]), float(effect[regulated, 1])):
                self._reversals[s] += step * self._direction[s] < 0
                self._free[s] = self._reversals[s] < _MOST_REVERSALS
                self._direction[s], v, moved = step, v + step * effect[:, 1], True
                self.b[s] += step
                point.b[bus] += step
        return moved

    def _step(self, s: int, v: float, effect: float) -> float:
        """The least step that ends in the band, or else the one that ends nearest to it."""
        steps, error = self._shunts.levels_of(s) - self.b[s], float(self._error(np.array(v), s))
        if effect < _WEAKEST_EFFECT or abs(error) <= _OUT_OF_BAND:
            return 0.0
        if self._shunts.mode[s] == CONTINUOUS:
            return float(np.clip(error / effect, steps[0], steps[-1]))
        steps = np.r_[0, steps[np.argsort(abs(steps))]]
        best = float(steps[abs(self._error(v + effect * steps, s)).argmin()])
        return best if abs(best) > 1e-9 else 0.0
