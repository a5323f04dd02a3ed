"""A finding keeps the verdict on an assessed state, and its violations."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

from gridward.network import Element
from gridward.rules import MVA_PER_VOLT
from gridward.security.remedy import Remedy

BASE = -1
"""The base case has this position among the states of a study."""

Result = Literal["secure", "violations", "no solution", "not solved"]
Kind = Literal[
    "overload", "low voltage", "high voltage", "voltage drop", "voltage rise", "interface"
]
LimitKind = Kind | Literal["reserve", "no solution"]


class Violation(NamedTuple):
    """A violation is one broken limit, with the value before and after the outage.

    Flows are in MVA (at 1 p.u., for a limit on current) or MW, and voltages are in p.u.
    """

    kind: Kind
    element: int
    """The element is the number of a branch, a bus or an interface."""
    before: float
    after: float
    limit: float
    allowed: float = 1.0
    """A branch counts as overloaded above this fraction of its limit."""
    quantity: str = ""
    """A branch's most loaded limit is on this quantity: "current", "MVA" or "MW"."""
    mva: float | None = None
    """The apparent power is that at the branch's more loaded end."""
    amperes: float | None = None
    """The current is that at the end of the branch which has the most loaded limit."""

    @property
    def loading(self) -> float:
        """Return the flow in percent of its limit."""
        return 100 * self.after / self.limit

    @property
    def excess(self) -> float:
        """Return how far the value is beyond what its limit allows, in the limit's own unit."""
        return abs(self.after - self.allowed * self.limit)

    @property
    def is_flow(self) -> bool:
        """Say whether the broken limit is on a flow, and not on a voltage."""
        return self.kind in ("overload", "interface")

    @property
    def severity(self) -> float:
        """Return the excess in percent of the rating, with 0.001 p.u. of voltage ranked as 1%."""
        return self.excess * (100 / max(self.limit, 1e-9) if self.is_flow else MVA_PER_VOLT)


class Lacking(NamedTuple):
    """An injection of this power at one bus gives a state a solution. One of the powers is 0."""

    bus: int
    mw: float
    mvar: float

    @property
    def amount(self) -> str:
        """Put the lacking power in words, such as "38 Mvar more"."""
        size = (
            f"{abs(self.mw + self.mvar):,.4g}"
            if abs(self.mw + self.mvar) < 1000
            else f"{abs(self.mw + self.mvar):,.0f}"
        )
        return (
            f"{size} {'MW' if self.mw else 'Mvar'} {'more' if self.mw + self.mvar > 0 else 'less'}"
        )


class Move(NamedTuple):
    """A move is a corrective change of one generator's output after an outage."""

    generator: int
    mw: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Finding:
    """A finding is the result of assessing one state: the base case, an outage or a pair.

    The figures are None where there is no solution, or nothing is monitored.
    """

    position: int
    result: Result
    """The result "not solved" is a failure of the program, and says nothing of the grid."""
    worst_loading: float | None = None
    """The worst loading is in percent of the rating."""
    worst_branch: int | None = None
    lowest_voltage: float | None = None
    lowest_bus: int | None = None
    highest_voltage: float | None = None
    highest_bus: int | None = None
    lost_load: float = 0.0
    lost_generation: float = 0.0
    """The lost load and the lost generation are in MW."""
    islands: int = 0
    """This many parts were cut off, and are solved alone."""
    violations: tuple[Violation, ...] = ()
    """The worst violations come first. A folder of the first release has only 100 of each kind."""
    violation_count: int = 0
    moves: tuple[Move, ...] = ()
    borne: float | None = None
    """If the whole outage has no solution, this fraction of it does have one."""
    weakest_bus: int | None = None
    weakest_voltage: float | None = None
    """The weakest bus is the one whose voltage has fallen furthest at the fraction `borne`."""
    lacking: Lacking | None = None
    """This injection at one bus gives an unsolved state a solution, if any such was found."""
    hunting: tuple[Element, ...] = ()
    """These tap changers and shunts were stopped because they kept reversing."""
    note: str = ""
    remedies: tuple[Remedy, ...] | None = None
    """The chosen remedy comes first, and then its alternatives. None means that none was sought."""

    @property
    def remedy(self) -> Remedy | None:
        """Return the chosen remedy, or None if there is none."""
        return self.remedies[0] if self.remedies else None

    @property
    def needs_remedy(self) -> bool:
        """Say whether this finding is of an outage that has violations or no solution."""
        return self.position != BASE and self.result in ("violations", "no solution")

    @property
    def is_cleared(self) -> bool:
        """Say whether the chosen remedy removes every violation."""
        return self.remedy is not None and self.remedy.outcome == "cleared"

    @property
    def severity(self) -> float:
        """Return a rank that is higher for a worse finding.

        No solution ranks highest, then violations, and then secure states by their loading.
        """
        if self.result == "no solution":
            return 1e9 * (2 - (self.borne or 0))
        if self.violations:
            return self.violations[0].severity
        return 0.0 if self.result == "not solved" else (self.worst_loading or 0) - 1e3

    def to_json(self) -> dict[str, Any]:
        values = ((each, getattr(self, each.name)) for each in fields(self))
        entry = {each.name: value for each, value in values if value != each.default}
        if self.remedies:
            entry["remedies"] = [each.to_json() for each in self.remedies]
        return entry

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Finding":
        known = {each.name: entry[each.name] for each in fields(cls) if each.name in entry}
        known["lacking"] = Lacking(*entry["lacking"]) if "lacking" in entry else None
        known["hunting"] = tuple(Element(*each) for each in entry.get("hunting", ()))
        known["violations"] = tuple(Violation(*each) for each in entry.get("violations", ()))
        known["moves"] = tuple(Move(*each) for each in entry.get("moves", ()))
        if "remedies" in entry:
            known["remedies"] = tuple(map(Remedy.from_json, entry["remedies"]))
        return cls(**known)
