"""Loads, fixed shunts and DC lines one by one. The solvers see only their sum at each bus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints, complex_sum_at
from gridward.network.columns import Columns

CONSTANT_POWER, CONSTANT_CURRENT, ADMITTANCE = range(3)


@dataclass(frozen=True, eq=False)
class Injections(Columns):
    """These are the loads, or the shunts that cannot be switched in steps."""

    bus: Ints
    name: tuple[str, ...]
    """The short identifier that tells those of one bus apart in a CON file."""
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
        """The power that each draws at 1 p.u., were it in service."""
        nominal: Complexes = self.parts[0] + self.parts[1] + self.parts[2].conj()
        return nominal

    def totals(self, bus_count: int) -> Complexes:
        """Return the three parts of those in service, summed at each bus."""
        return np.array([complex_sum_at(self.bus, row * self.on, bus_count) for row in self.parts])


@dataclass(frozen=True, eq=False)
class DcLines(Columns):
    """These are the DC lines in service, each with two or more terminals on the AC grid."""

    name: tuple[str, ...]
    line: Ints
    """Per terminal, as are the fields below: the DC line that it belongs to."""
    bus: Ints
    drawn: Complexes
    """The constant power that the terminal adds to the load of its bus."""
    unit: Ints
    """The unit or compensator that stands for its converter, or -1."""

    def terminals(self, line: int) -> list[int]:
        return list(np.flatnonzero(self.line == line).tolist())


@dataclass(frozen=True, eq=False)
class DcDroops(Columns):
    """These DC lines emulate an AC line: they send `p0 + gain * angle difference`, in range."""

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
        """Return both converters' outputs when this power is sent from the first end."""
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
