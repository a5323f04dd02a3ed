"""Contingencies, and what each leaves of the network."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.network.grid import Network


class Change(NamedTuple):
    """Something that a contingency does to an injection. Amounts are per unit.

    "load", "current load" and "shunt" add to those columns of a bus. "generation" adds to a unit's
    output and "output" sets it; either keeps the unit out of the response. "switched shunt" takes
    one of `Controls.shunts` out of service.
    """

    kind: Literal["load", "current load", "shunt", "generation", "output", "switched shunt"]
    element: int
    amount: complex = 0j

    def describe(self, network: Network) -> str:
        power = self.amount * network.base_mva
        if self.kind == "switched shunt":
            bus = network.operation.shunts.bus[self.element]
            return f"switched shunt at {network.bus_name(bus)}"
        if self.kind == "output":
            return f"{network.generator_name(self.element)} set to {power.real:,.1f} MW"
        if self.kind == "generation":
            return f"{network.generator_name(self.element)} {power.real:+,.1f} MW"
        parts = (f"{x:+,.1f} {unit}" for x, unit in ((power.real, "MW"), (power.imag, "Mvar")) if x)
        return " ".join([self.kind, "at", network.bus_name(self.element), *parts])


@dataclass(frozen=True)
class Contingency:
    """The simultaneous loss of some generators and branches, given by position.

    Under the operator's rules it may also close branches, and change injections.
    """

    label: str
    generators: tuple[int, ...] = ()
    branches: tuple[int, ...] = ()
    closed: tuple[int, ...] = ()
    changes: tuple[Change, ...] = ()

    def describe(self, network: Network) -> str:
        parts = [*map(network.generator_name, self.generators)]
        parts += map(network.branch_name, self.branches)
        parts += (f"{network.branch_name(branch)} closed" for branch in self.closed)
        return ", ".join([*parts, *(change.describe(network) for change in self.changes)])


@dataclass(frozen=True, eq=False)
class Outage:
    """What still runs after a contingency, and which generators respond to it."""

    network: Network
    contingency: Contingency
    running: Bools
    in_service: Bools
    responds: Bools

    @classmethod
    def of(cls, network: Network, contingency: Contingency) -> "Outage":
        generators, branches, area = network.generators, network.branches, network.buses.area
        running, in_service = generators.on.copy(), branches.on.copy()
        touched = set()
        for g in contingency.generators:
            running[g] = False
            touched.add(area[generators.bus[g]])
        for e in contingency.branches:
            in_service[e] = False
            touched |= {area[branches.origin[e]], area[branches.end[e]]}
        responds = np.full(len(generators), network.rules.response == "system")
        for hit in touched:
            responds |= area[generators.bus] == hit
        return cls(network, contingency, running, in_service, responds & running)

    @property
    def alpha(self) -> Floats:
        """Participation factors, 0 for every generator that does not respond."""
        return self.network.generators.alpha * self.responds

    def output(self, p0: Floats, delta: float) -> Floats:
        """The active power of every generator, given its base-case output."""
        generators = self.network.generators
        moved = (p0 + generators.alpha * delta).clip(generators.p_min, generators.p_max)
        return np.where(self.responds, moved, p0 * self.running)
