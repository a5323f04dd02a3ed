"""The summary of an operator's study: the content of summary.json, and its verdict in words."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from gridward.display import Facts, Readable
from gridward.grammar import counted


@dataclass(frozen=True, kw_only=True, repr=False)
class Security(Readable):
    """A dispatch's security is told in figures. Each is None if no solved state gives it."""

    secure: bool
    """The dispatch is secure only if branches are monitored, no contingency was skipped, and
    every state was solved and keeps every limit."""
    base_found: bool
    base_note: str = ""
    """This note says why the base case has no solution, if it has none."""
    base_violations: int = 0
    units_beyond_limits: list[str] = field(default_factory=list)
    """The swing units that the base case's mismatch drives outside their P limits."""
    unsolved_islands: int = 0
    """The lesser islands of the base case that have no solution, and are left out."""
    hunting_states: int = 0
    """The states in which tap changers or shunts were stopped because they kept reversing."""
    contingencies: int
    """Pairs of outages that the N-2 screen chose count as contingencies too, here and below."""
    insecure_contingencies: int = 0
    """An outage that a remedy wholly clears does not count."""
    no_solution: int = 0
    """This many of the insecure outages have no power flow solution."""
    not_solved: int = 0
    """This many outages were not reached, or made the program fail."""
    corrected_contingencies: int = 0
    """This many outages need corrective moves."""
    violated_elements: int = 0
    worst_loading: float | None = None
    """The highest loading of any branch in any state, in percent of its rating."""
    lowest_voltage: float | None = None
    highest_voltage: float | None = None
    base_lost_load: float = 0.0
    contingencies_losing_load: int = 0
    most_lost_load: float = 0.0
    """The most load that one outage cuts off, in MW."""
    monitored_branches: int
    branches: int
    worst_violations: list[str] = field(default_factory=list)
    """The worst violations in words, with each element named once."""
    cost: float | None = None
    """The generation cost in $/h, if the case has costs."""
    pairs: int | None = None
    pairs_solved: int | None = None
    pairs_screened_out: int | None = None
    pairs_repeating: int | None = None
    """This many screened-out pairs only repeat the violations of one of their two outages."""
    insecure_pairs: int | None = None
    insecure_before_remedies: int | None = None
    """This and the fields below are None unless remedies were asked for."""
    cleared_by: dict[str, int] | None = None
    """The outages that remedies clear, by the most intrusive kind of action that each takes."""
    overloads_cleared: int | None = None
    relieved: int | None = None
    remedies_not_searched: int | None = None
    """Outages that are only relieved, cleared only of overloads, or not searched stay insecure."""
    contingencies_shedding: int | None = None
    shed_mw: float | None = None
    """The load shed is summed over all remedies, though only one is needed at a time."""
    most_shed_mw: float | None = None
    beyond_short_term: int | None = None
    """So many outages pass a short-term limit, or have no solution, before a remedy can act."""

    def _headline_and_facts(self) -> tuple[str, Facts]:
        worst = [("Worst violation", each) for each in self.worst_violations[:1]]
        return verdict(self), [*key_figures(self).items(), *worst]


@dataclass(frozen=True, kw_only=True, repr=False)
class Assessment(Security):
    """A study's verdict, and how it came about. The fields from `objective` on are `secure`'s."""

    case: str
    command: str
    status: str
    """The status is either "finished" or "stopped"."""
    seconds: float
    phase1_seconds: float = 0.0
    phase2_seconds: float = 0.0
    phase1_ending: str | None = None
    phase2_ending: str | None = None
    """The sweep is "complete" or "stopped". It is None if there was no base case to assess."""
    failed_solves: int = 0
    skipped_contingencies: int = 0
    """This many listed contingencies name an absent element. The warnings name each."""
    warnings: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    """The changes that were made to the case before it was studied, in words."""
    targets: int | None = None
    targets_done: int | None = None
    """`headroom` counts the buses or transfers that were asked for, and those with a figure."""
    left_out: list[str] | None = None
    """`headroom` leaves out these outages, which have no solution before anything is added."""
    objective: str | None = None
    converged: bool | None = None
    solvers: dict[str, int] = field(default_factory=dict)
    """How many nonlinear programs each solver solved."""
    unsecured_cost: float | None = None
    moved_mw: float | None = None
    """The sum of the units' increases, or of their decreases if that is more."""
    units_moved: int | None = None
    moves: int | None = None
    """The number of moves is the number of rows in the table `moves`."""
    worsened: int | None = None
    """An earlier aim has made so many limits and solutions worse than at the file's dispatch."""
    secured_file: str | None = None
    native_file: str | None = None
    """A case from XIIDM, CGMES or pandapower is also written in its own format, to this file."""
    preventive: dict[str, float] | None = None
    """`secure --remedies` gives the cost, moved_mw, moves and insecure_contingencies of the
    dispatch that would do without remedies."""
    before: Security | None = None
    """These are the figures of the file's own dispatch, with no corrective moves."""

    def _headline_and_facts(self) -> tuple[str, Facts]:
        headline, facts = super()._headline_and_facts()
        further = {
            "Changes to the case": "; ".join(self.changes),
            "Moves": self.moves is not None and f"{self.moves:,}, with {self.moved_mw:,.1f} MW",
            "Limits made worse": self.worsened is not None and f"{self.worsened:,}",
            "Search": self.phase1_ending,
            "Headroom": self.targets and "in the run's table 'headroom'",
            "Warnings": self.warnings and f"{len(self.warnings):,}, in the field 'warnings'",
            "Study": f"{self.command}, {self.status} after {self.seconds:,.1f} s",
        }
        stated = [(name, value) for name, value in further.items() if isinstance(value, str)]
        return f"{self.case}: {headline}", [*facts, *(each for each in stated if each[1])]

    @property
    def ran_out_of_time(self) -> bool:
        return self.phase1_ending == "time limit"

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Assessment":
        before = entry["before"] and Security(**_known_fields(Security, entry["before"]))
        return cls(**_known_fields(cls, {**entry, "before": before}))


def verdict(found: Security) -> str:
    """Say in one sentence whether the dispatch is secure, and if not, where it fails."""
    outages = counted(found.contingencies, "outage")
    if not found.base_found:
        return f"The base case has no solution: {found.base_note}."
    if found.secure and found.insecure_before_remedies:
        needing = f"{found.insecure_before_remedies:,} of {outages}"
        late = f" For {found.beyond_short_term:,}, no remedy would come in time." * bool(
            found.beyond_short_term
        )
        return f"Secure with remedies: {needing} break a limit, and a remedy clears each.{late}"
    if found.secure:
        after = f" and after {'its' if found.contingencies == 1 else 'each of'} {outages}"
        return f"Secure: every limit is kept in the base case{after * bool(found.contingencies)}."
    faults = []
    if found.base_violations:
        faults.append(f"{counted(found.base_violations, 'violation')} in the base case")
    if found.insecure_contingencies:
        unsolvable = f" ({found.no_solution:,} with no solution)" * bool(found.no_solution)
        faults.append(f"{found.insecure_contingencies:,} of {outages}{unsolvable}")
        if found.insecure_before_remedies is not None:
            faults[-1] += f" after remedies, and {found.insecure_before_remedies:,} before"
    if isinstance(found, Assessment) and found.command == "secure":
        faults += found.units_beyond_limits[:1]
    unsolved = f"{found.not_solved:,} of {outages} not solved" * bool(found.not_solved)
    if isinstance(found, Assessment) and found.skipped_contingencies:
        skipped = f"{counted(found.skipped_contingencies, 'contingency')} of the list skipped"
        unsolved = "; ".join(filter(None, [unsolved, skipped]))
    if found.unsolved_islands:
        islands = f"{counted(found.unsolved_islands, 'lesser island')} with no solution left out"
        unsolved = "; ".join(filter(None, [unsolved, islands]))
    if faults:
        return f"Not secure: {', and '.join(faults)}{unsolved and '; '}{unsolved}."
    if not found.monitored_branches:
        return "Not shown to be secure: no branch is monitored, as none has a rating."
    return f"Not shown to be secure: {unsolved or 'the analysis is not finished'}."


def key_figures(found: Security) -> dict[str, str]:
    """Return the figures by which two dispatches are compared, by name."""
    if not found.base_found:
        return {"Base case": "no solution"}
    unsolved = f", {found.not_solved:,} not solved" * bool(found.not_solved)
    low, high = found.lowest_voltage, found.highest_voltage
    return {
        "Base case": counted(found.base_violations, "violation")
        if found.base_violations
        else "within limits",
        "Insecure outages": f"{found.insecure_contingencies:,} of {found.contingencies:,}"
        + unsolved,
        "Violated limits": f"{found.violated_elements:,}",
        "Worst loading": "-" if found.worst_loading is None else f"{found.worst_loading:,.1f}%",
        "Voltages": f"{low:.4f} to {high:.4f} p.u." if low and high else "-",
    } | ({} if found.cost is None else {"Cost": f"{found.cost:z,.2f} $/h"})


def _known_fields(kind: type[Security], entry: Mapping[str, Any]) -> dict[str, Any]:
    return {each.name: entry[each.name] for each in fields(kind) if each.name in entry}
