"""The objective of a whole solution is its generation cost plus its weighted penalties."""

from dataclasses import dataclass

from gridward.arrays import Floats
from gridward.network import Network


@dataclass(frozen=True)
class Objective:
    """The objective has three parts, each in $/h and already weighted."""

    cost: float
    base_penalty: float
    contingency_penalty: float

    @property
    def total(self) -> float:
        """Return the sum of the cost and both penalties, in $/h."""
        return self.cost + self.base_penalty + self.contingency_penalty


def generation_cost(network: Network, p: Floats) -> float:
    """Return the cost in $/h of the running generators, or 0 for a network without costs."""
    if network.costs is None:
        return 0.0
    return float(network.costs(p)[network.generators.on].sum())
