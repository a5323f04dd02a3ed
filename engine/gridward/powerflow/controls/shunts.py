"""Switched shunts that keep a voltage band act in an outer loop around Newton's method."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.network import Element, Network
from gridward.network.controls import CONTINUOUS
from gridward.powerflow.block_lu import solve
from gridward.powerflow.controls import bands
from gridward.powerflow.controls.bands import Bands
from gridward.powerflow.system import Point

if TYPE_CHECKING:
    from gridward.powerflow.controls.flow import ControlledFlow

_WEAKEST_EFFECT = 1e-5
"""If 1 p.u. of susceptance moves the voltage by fewer p.u. than this, a plant holds the bus."""


class Banks(NamedTuple):
    """Banks are the switched shunts that keep a band. `b` is their susceptance in the base case."""

    shunt: Ints
    bus: Ints
    regulated: Ints
    b: Floats
    bands: Bands


def banks_of(network: Network, free: Bools, b: Floats) -> Banks:
    """Collect the `free` switched shunts with their voltage bands and susceptances `b`."""
    shunts = network.operation.shunts
    counts = np.diff(shunts.first)
    kept = Bands(
        np.cumsum(np.r_[0, counts[free]]), shunts.levels[np.repeat(free, counts)],
        shunts.mode[free] == CONTINUOUS, shunts.v_low[free], shunts.v_high[free],
        np.full(free.sum(), bands.OUT_OF_BAND), np.ones(free.sum()), _WEAKEST_EFFECT, False,
    )  # fmt: skip
    return Banks(np.flatnonzero(free), shunts.bus[free], shunts.regulated[free], b[free], kept)


class ShuntLoop:
    """This outer loop changes the flow's shunt settings and the point's susceptances."""

    may_stop = True

    def __init__(self, flow: "ControlledFlow") -> None:
        self._flow, self._banks = flow, flow.base.banks
        banks, island = self._banks, flow.spec.island
        self._history = bands.new_history(len(banks.bus))
        unable = flow.dead[banks.bus] | (island[banks.bus] != island[banks.regulated])
        if flow.lost_shunts:
            unable |= np.isin(banks.shunt, flow.lost_shunts)
        self._history[bands.REVERSALS, unable] = np.inf

    def adjust(self, point: Point) -> bool:
        """Move the shunts that are out of band, the worst first, and say whether any moved.

        Each shunt sees the voltages that the moves before it are expected to give.
        """
        flow, banks, history, moved = self._flow, self._banks, self._history, False
        v, b = point.v[banks.regulated], flow.shunt_b[banks.shunt]
        for s in bands.out_of_band(banks.bands, v, b, history).tolist():
            effect = np.zeros((len(point.v), 2))
            effect[banks.bus[s], 1] = point.v[banks.bus[s]] ** 2
            solve(flow.jacobian.lu, effect)
            if step := bands.take_step(banks.bands, s, effect[banks.regulated, 1], v, b, history):
                point.b[banks.bus[s]] += step
                moved = True
        flow.shunt_b = flow.shunt_b.copy()
        flow.shunt_b[banks.shunt] = b
        return moved

    def hunting(self) -> list[Element]:
        """Return the switched shunts that were stopped because they kept reversing."""
        shunts = self._banks.shunt[bands.hunting(self._history)]
        return [Element("switched shunt", s) for s in shunts.tolist()]
