"""Only a few numbers are kept of a solved contingency, whatever the size of the network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gridward.network import Contingency, Network, Outage
from gridward.network.islands import dead_buses
from gridward.recourse.response import Actions, SolvedBy
from gridward.scoring import KINDS, Kind, StateScore, Violation

ITEMISED = 25
"""This many violations are kept for each state. The totals by kind count the others too."""
NEGLIGIBLE = 1.0
"""A penalty below this many $/h, the price of a kilowatt, is what the solvers' tolerances leave."""
CENT = 0.01

Flag = Literal["", "unsolved", "failed", "error", "crash", "hang"]
_ENDING = ("solved_by", "settled", "flag", "note")


@dataclass(frozen=True, slots=True)
class Charges:
    """Charges are a state's score without its arrays. Penalties are in $/h and unweighted."""

    by_kind: dict[Kind, float]
    violations: tuple[Violation, ...]
    """Only the costliest violations are kept, in order of falling penalty."""
    hard_violation: float
    hard_constraint: str
    lost_load: float | None
    """The lost load is the MW at buses cut off from every running generator, or None if not
    computed."""

    @property
    def penalty(self) -> float:
        """Return the state's total penalty in $/h."""
        return sum(self.by_kind.values())

    @classmethod
    def of(cls, network: Network, score: StateScore, lost: Contingency | None = None) -> "Charges":
        """Reduce a state's score to its totals, its costliest violations and its lost load."""
        every = score.violations(network, NEGLIGIBLE)
        # Many small imbalances must not hide an overload.
        overloads = [each for each in every[ITEMISED:] if each.kind not in ("p", "q")]
        violations = (*every[:ITEMISED], *overloads[:ITEMISED])
        # Lost load is a P imbalance, so a balanced state needs no search for islands.
        lost_mw = lost_load(network, lost) if score.by_kind["p"] >= NEGLIGIBLE else 0.0
        return cls(score.by_kind, violations, score.hard_violation, score.hard_constraint, lost_mw)


def lost_load(network: Network, lost: Contingency | None) -> float:
    """Return the MW of load at the buses that an outage cuts off from every running generator."""
    outage = Outage.of(network, lost or Contingency(""))
    dead = dead_buses(network, outage.in_service, outage.running)
    load = (network.buses.load + network.buses.current_load).real
    return float(load[dead].clip(0).sum() * network.base_mva)


@dataclass(frozen=True, slots=True)
class Outcome:
    """An outcome records one contingency's charges, and how its response was found."""

    position: int
    charges: Charges
    solved_by: SolvedBy
    settled: bool
    """A contingency is settled when nothing is left to try."""
    flag: Flag = ""
    """The flag says what kept the contingency from being solved in full."""
    note: str = ""
    actions: Actions | None = None
    """The actions let Ipopt's response be found again. They are kept when its state is not."""

    def to_json(self) -> dict[str, Any]:
        entry = {name: getattr(self, name) for name in ("position", *_ENDING)}
        entry |= {name: getattr(self.charges, name) for name in Charges.__slots__}
        if self.actions is not None:
            entry["actions"] = [self.actions.position.tolist(), self.actions.value.tolist()]
        return entry

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Outcome":
        charges = Charges(
            {kind: entry["by_kind"][kind] for kind in KINDS},
            tuple(Violation(*violation) for violation in entry["violations"]),
            entry["hard_violation"],
            entry["hard_constraint"],
            entry["lost_load"],
        )
        actions = None
        if "actions" in entry:
            position, value = entry["actions"]
            actions = Actions(np.array(position, np.int64), np.array(value, float))
        ending = {name: entry[name] for name in _ENDING}
        return cls(entry["position"], charges, **ending, actions=actions)
