"""The figures that `assess` and `secure` end with: summary.json and `--json`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Security:
    """How secure one dispatch is. A figure is None where no solved state gives it."""

    secure: bool
    """True only if branches are monitored, no contingency was skipped, and every state was
    solved and keeps every limit."""
    base_found: bool
    base_note: str = ""
    """Why the base case has no solution."""
    base_violations: int = 0
    units_beyond_limits: list[str] = field(default_factory=list)
    """The swing units that the base case's mismatch drives outside their P limits."""
    unsolved_islands: int = 0
    """The lesser islands of the base case that have no solution, and are left out."""
    hunting_states: int = 0
    """The states in which tap changers or shunts were stopped because they kept reversing."""
    contingencies: int
    """With pairs: those that the screen chose count too, here and below."""
    insecure_contingencies: int = 0
    """An outage that a remedy wholly clears does not count."""
    no_solution: int = 0
    """Of the insecure ones."""
    not_solved: int = 0
    """Those that were not reached, or on which the program failed."""
    corrected_contingencies: int = 0
    """Those that need corrective moves."""
    violated_elements: int = 0
    worst_loading: float | None = None
    """In percent."""
    lowest_voltage: float | None = None
    highest_voltage: float | None = None
    base_lost_load: float = 0.0
    contingencies_losing_load: int = 0
    most_lost_load: float = 0.0
    """In MW."""
    monitored_branches: int
    branches: int
    worst_violations: list[str] = field(default_factory=list)
    """In words, each element once."""
    cost: float | None = None
    """In $/h, if the case has costs."""
    pairs: int | None = None
    pairs_solved: int | None = None
    pairs_screened_out: int | None = None
    pairs_repeating: int | None = None
    """Of those screened out: insecure, but only as one of their outages is alone."""
    insecure_pairs: int | None = None
    insecure_before_remedies: int | None = None
    """This and the fields below are None unless remedies were asked for."""
    cleared_by: dict[str, int] | None = None
    """The outages that remedies clear, by the most intrusive kind of action that each takes."""
    overloads_cleared: int | None = None
    relieved: int | None = None
    remedies_not_searched: int | None = None
    """These three count outages that are still insecure."""
    contingencies_shedding: int | None = None
    shed_mw: float | None = None
    """The sum over all the remedies, of which only one is needed at a time."""
    most_shed_mw: float | None = None
    beyond_short_term: int | None = None
    """So many outages pass a short-term limit, or have no solution, before a remedy can act."""


@dataclass(frozen=True, kw_only=True)
class Assessment(Security):
    """A study's verdict, and how it came about. The fields from `objective` on are `secure`'s."""

    case: str
    command: str
    status: str
    """Either "finished" or "stopped"."""
    seconds: float
    phase1_seconds: float = 0.0
    phase2_seconds: float = 0.0
    phase1_ending: str | None = None
    phase2_ending: str | None = None
    """Either complete or stopped; None if there was no base case to assess."""
    failed_solves: int = 0
    skipped_contingencies: int = 0
    """Those of the list that name something absent. The warnings give each."""
    warnings: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    """The changes that were made to the case before it was studied, in words."""
    targets: int | None = None
    targets_done: int | None = None
    """For `headroom`: the buses or transfers that were asked for, and those that have a figure."""
    left_out: list[str] | None = None
    """For `headroom`: the outages that have no solution even before anything is added."""
    objective: str | None = None
    converged: bool | None = None
    solvers: dict[str, int] = field(default_factory=dict)
    """How many nonlinear programs each solver solved."""
    unsecured_cost: float | None = None
    moved_mw: float | None = None
    """The sum of the units' increases, or of their decreases if that is more."""
    units_moved: int | None = None
    moves: int | None = None
    """The rows of the table of moves."""
    worsened: int | None = None
    """An earlier aim has made so many limits and solutions worse than at the file's dispatch."""
    secured_file: str | None = None
    native_file: str | None = None
    """For XIIDM, CGMES and pandapower: the secured case in that format, beside the RAW file."""
    preventive: dict[str, float] | None = None
    """With remedies: the cost, moved_mw, moves and insecure_contingencies of doing without."""
    before: Security | None = None
    """The file's own dispatch, with no corrective moves."""

    @property
    def ran_out_of_time(self) -> bool:
        return self.phase1_ending == "time limit"

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Assessment":
        before = entry["before"] and Security(**_known(Security, entry["before"]))
        return cls(**_known(cls, {**entry, "before": before}))


def _known(kind: type[Security], entry: Mapping[str, Any]) -> dict[str, Any]:
    return {each.name: entry[each.name] for each in fields(kind) if each.name in entry}
