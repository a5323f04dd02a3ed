"""An outage is what remains of the network after the loss of some units and branches."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.network.actions import Contingency
from gridward.network.grid import Network


@dataclass(frozen=True, eq=False)
class Outage:
    """An outage marks what stays in service after a contingency, and which generators respond."""

    network: Network
    contingency: Contingency
    running: Bools
    in_service: Bools
    responds: Bools

    @classmethod
    def of(cls, network: Network, contingency: Contingency) -> "Outage":
        """Work out which units and branches a contingency leaves in service, and which respond."""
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
        """Return the participation factors, with 0 for every generator that does not respond."""
        return self.network.generators.alpha * self.responds

    def output(self, p0: Floats, delta: float) -> Floats:
        """Return each generator's active power after the outage, from its base output and delta."""
        generators = self.network.generators
        moved = (p0 + generators.alpha * delta).clip(generators.p_min, generators.p_max)
        return np.where(self.responds, moved, p0 * self.running)
