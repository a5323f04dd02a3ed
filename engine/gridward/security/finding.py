"""What is kept of an assessed state: its verdict and its violations."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

from gridward.network import Element
from gridward.rules import MVA_PER_VOLT
from gridward.security.remedy import Remedy

BASE = -1
"""The position of the base case."""

Result = Literal["secure", "violations", "no solution", "not solved"]
Kind = Literal[
    "overload", "low voltage", "high voltage", "voltage drop", "voltage rise", "interface"
]
LimitKind = Kind | Literal["reserve", "no solution"]


class Violation(NamedTuple):
    """Flows are in MVA (at 1 p.u., for a limit on current) or MW, and voltages in p.u."""

    kind: Kind
    element: int
    """A branch, a bus or an interface."""
    before: float
    after: float
    limit: float
    allowed: float = 1.0
    """The fraction of a branch's limit above which it counts as overloaded."""
    quantity: str = ""
    """What a branch's most loaded limit is on: "current", "MVA" or "MW"."""
    mva: float | None = None
    amperes: float | None = None
    """The branch's apparent power at its fuller end, and its current at the end of that limit."""

    @property
    def loading(self) -> float:
        """The flow, in percent of its limit."""
        return 100 * self.after / self.limit

    @property
    def excess(self) -> float:
        return abs(self.after - self.allowed * self.limit)

    @property
    def is_flow(self) -> bool:
        return self.kind in ("overload", "interface")

    @property
    def severity(self) -> float:
        """Percent over a rating. 0.001 p.u. of voltage ranks with 1%."""
        return self.excess * (100 / max(self.limit, 1e-9) if self.is_flow else MVA_PER_VOLT)


class Lacking(NamedTuple):
    """An injection at one bus that gives a state a solution. One of the two powers is 0."""

    bus: int
    mw: float
    mvar: float

    @property
    def amount(self) -> str:
        size = (
            f"{abs(self.mw + self.mvar):,.4g}"
            if abs(self.mw + self.mvar) < 1000
            else f"{abs(self.mw + self.mvar):,.0f}"
        )
        return (
            f"{size} {'MW' if self.mw else 'Mvar'} {'more' if self.mw + self.mvar > 0 else 'less'}"
        )


class Move(NamedTuple):
    """A corrective action after an outage."""

    generator: int
    mw: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Finding:
    """The figures are None where there is no solution, or nothing is monitored."""

    position: int
    result: Result
    """The last, "not solved", is a failure of the program, and says nothing of the grid."""
    worst_loading: float | None = None
    """In percent."""
    worst_branch: int | None = None
    lowest_voltage: float | None = None
    lowest_bus: int | None = None
    highest_voltage: float | None = None
    highest_bus: int | None = None
    lost_load: float = 0.0
    lost_generation: float = 0.0
    """In MW."""
    islands: int = 0
    """The parts that were cut off, and are solved alone."""
    violations: tuple[Violation, ...] = ()
    """The worst come first. A folder of the first release has only 100 of each kind."""
    violation_count: int = 0
    moves: tuple[Move, ...] = ()
    borne: float | None = None
    """With no solution: the fraction of the outage that has one."""
    weakest_bus: int | None = None
    weakest_voltage: float | None = None
    """At that fraction, the bus whose voltage has fallen furthest."""
    lacking: Lacking | None = None
    """With no solution: what gives it one, if an injection at one bus was found that does."""
    hunting: tuple[Element, ...] = ()
    """The tap changers and shunts that were stopped because they kept reversing."""
    note: str = ""
    remedies: tuple[Remedy, ...] | None = None
    """The chosen remedy comes first, and then its alternatives. None means that none was sought."""

    @property
    def remedy(self) -> Remedy | None:
        return self.remedies[0] if self.remedies else None

    @property
    def needs_remedy(self) -> bool:
        return self.position != BASE and self.result in ("violations", "no solution")

    @property
    def is_cleared(self) -> bool:
        """Whether a remedy removes every violation."""
        return self.remedy is not None and self.remedy.outcome == "cleared"

    @property
    def severity(self) -> float:
        """For putting the worst first: no solution, then violations, then the highest loading."""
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
