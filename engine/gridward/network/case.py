"""A case is one problem to solve: a network, its contingencies and its stated operating point."""

from dataclasses import dataclass, replace

from gridward.network.actions import Contingency
from gridward.network.grid import Network
from gridward.network.operated import as_operated
from gridward.network.state import State
from gridward.rules import Rules


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    network: Network
    contingencies: tuple[Contingency, ...]
    dispatch: State
    """The input states this operating point, which need not be balanced or within bounds."""

    @property
    def contingency_weight(self) -> float:
        """Return the weight that each contingency's penalty has in the objective."""
        return self.network.rules.contingency_weight(len(self.contingencies))

    def under(self, rules: Rules) -> "Case":
        """Return this case prepared for study under the given rules."""
        if rules == self.network.rules:
            return self
        assert not self.network.rules.physical, "only a case as read can take other rules"
        network, dispatch = replace(self.network, rules=rules), self.dispatch
        if rules.physical:
            network, dispatch = as_operated(network, dispatch)
        return replace(self, network=network, dispatch=dispatch)
