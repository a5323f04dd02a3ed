"""What the loss of some units and branches leaves of the network."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.network.actions import Contingency
from gridward.network.grid import Network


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
