"""Loads, fixed shunts and DC lines are listed one by one. The solvers see only each bus's sum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints, complex_sum_at
from gridward.network.columns import Columns

CONSTANT_POWER, CONSTANT_CURRENT, ADMITTANCE = range(3)


@dataclass(frozen=True, eq=False)
class Injections(Columns):
    """This table lists either the loads, or the shunts that cannot be switched in steps."""

    bus: Ints
    name: tuple[str, ...]
    """This short identifier tells the injections at one bus apart in a CON file."""
    on: Bools
    parts: Complexes
    """The rows are constant power, constant current and admittance, in per unit."""

    @classmethod
    def one_per_bus(cls, parts: Complexes) -> "Injections":
        """Make one injection at each bus whose column of `parts` is not zero."""
        bus = np.flatnonzero(parts.any(axis=0))
        return cls(bus, ("1",) * len(bus), np.ones(len(bus), bool), parts[:, bus])

    @cached_property
    def nominal(self) -> Complexes:
        """Return the power that each load or shunt would draw in service at a voltage of 1 p.u."""
        nominal: Complexes = self.parts[0] + self.parts[1] + self.parts[2].conj()
        return nominal

    def totals(self, bus_count: int) -> Complexes:
        """Return rows of the constant power, current and admittance in service at each bus."""
        return np.array([complex_sum_at(self.bus, row * self.on, bus_count) for row in self.parts])


@dataclass(frozen=True, eq=False)
class DcLines(Columns):
    """This table lists the DC lines in service, each with two or more terminals on the AC grid."""

    name: tuple[str, ...]
    line: Ints
    """Each terminal belongs to this DC line. The fields below also have an entry per terminal."""
    bus: Ints
    drawn: Complexes
    """Each terminal adds this constant power to the load of its bus."""
    unit: Ints
    """This unit or compensator stands for the terminal's converter. It is -1 if there is none."""

    def terminals(self, line: int) -> list[int]:
        """Return the positions of one DC line's terminals."""
        return list(np.flatnonzero(self.line == line).tolist())


@dataclass(frozen=True, eq=False)
class DcDroops(Columns):
    """A DC line with a droop emulates an AC line: it sends `p0 + gain * angle difference`.

    The power that it sends stays between `low` and `high`.
    """

    units: Ints
    """The two rows are the converters of the first ends and of the second ends."""
    p0: Floats
    gain: Floats
    low: Floats
    high: Floats
    loss_factors: Floats
    """The two rows are the fractions of its power that each converter loses."""
    resistance: Floats

    def outputs(self, sent: Floats) -> Floats:
        """Return the outputs of both converters of each DC line, given what its first end sends."""
        return converter_outputs(sent, self.loss_factors, self.resistance)


def converter_outputs(sent: Floats, loss_factors: Floats, resistance: Floats) -> Floats:
    """Return rows of what the first and second converters of DC lines feed to the AC grid.

    `sent` is what the rectifier draws, and is negative when the second end is the rectifier.
    """
    forward = sent >= 0
    at_rectifier, at_inverter = np.where(forward, loss_factors, loss_factors[::-1])
    rectified = abs(sent) * (1 - at_rectifier)
    received = (rectified - resistance * rectified**2) * (1 - at_inverter)
    return np.where(forward, [-sent, received], [received, sent])


_NO_INTS = np.zeros(0, np.int64)
NO_INJECTIONS = Injections(_NO_INTS, (), np.zeros(0, bool), np.zeros((3, 0), complex))
NO_DC_LINES = DcLines((), _NO_INTS, _NO_INTS, np.zeros(0, complex), _NO_INTS)
