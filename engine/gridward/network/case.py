"""A problem to solve."""

from dataclasses import dataclass, replace

from gridward.network.contingency import Contingency
from gridward.network.grid import Network
from gridward.network.state import State
from gridward.rules import Rules


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    network: Network
    contingencies: tuple[Contingency, ...]
    dispatch: State
    """The operating point stated in the input. It need not be balanced or within bounds."""

    @property
    def contingency_weight(self) -> float:
        return self.network.rules.contingency_weight(len(self.contingencies))

    def under(self, rules: Rules) -> "Case":
        """The same case, to be studied under these rules."""
        return replace(self, network=replace(self.network, rules=rules))
