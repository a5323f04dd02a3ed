"""The figures that a run or a scoring ends with: summary.json and `--json`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from gridward.display import Facts, Readable


@dataclass(frozen=True, kw_only=True, repr=False)
class Score(Readable):
    """A score is the competition's verdict on a solution.

    Money is in $/h, weighted as in the objective.
    """

    case: str
    objective: float
    cost: float
    base_penalty: float
    contingency_penalty: float
    feasible: bool
    complete: bool
    """A base case alone is not complete, since its objective leaves the contingencies out."""
    max_hard_violation: float
    hard_constraint: str
    """This names the hard constraint that is violated most."""
    contingencies: int
    penalty_by_kind: dict[str, float]
    base_lost_load: float
    """The load that the base case leaves in dead islands, in MW."""
    contingencies_losing_load: int
    contingencies_with_penalty: int

    def _headline_and_facts(self) -> tuple[str, Facts]:
        verdict = "feasible" if self.feasible else f"infeasible at {self.hard_constraint}"
        verdict += "" if self.complete else ", but not every contingency is counted"
        amounts = {
            "Objective": self.objective,
            "Generation cost": self.cost,
            "Base penalty": self.base_penalty,
            "Contingency penalty": self.contingency_penalty,
        }
        penalised = f"{self.contingencies_with_penalty:,} of {self.contingencies:,}"
        facts = [(name, f"{amount:z,.2f} $/h") for name, amount in amounts.items()]
        return f"{self.case}: {verdict}", [*facts, ("Contingencies with a penalty", penalised)]


@dataclass(frozen=True, kw_only=True, repr=False)
class Summary(Score):
    """A run's score, and how it came about."""

    status: str
    """The status is either "finished" or "stopped"."""
    seconds: float
    phase1_seconds: float
    phase2_seconds: float
    converged: bool | None
    """This says whether phase I converged. It is None if the run had no phase I."""
    unsecured_cost: float | None
    solved_by: dict[str, int] = field(default_factory=dict)
    flagged: dict[str, int] = field(default_factory=dict)
    """How many contingencies went unsolved, or met a failed solve, an error, a crash or a hang."""
    base_found: bool = True
    """No base case was found if the solution is only a start or an unfinished iterate."""
    phase1_ending: str | None = None
    """Phase I ends as "converged", "time limit", "stopped" or "failed solves", if there is one."""
    phase2_ending: str | None = None
    """Phase II ends as "complete", "time limit" or "stopped", if there is one."""
    failed_solves: int = 0
    solvers: dict[str, int] = field(default_factory=dict)
    """How many nonlinear programs each solver solved."""
    warnings: list[str] = field(default_factory=list)

    def _headline_and_facts(self) -> tuple[str, Facts]:
        headline, facts = super()._headline_and_facts()
        if not self.base_found:
            headline = f"{self.case}: no base case was found, so the figures are not a solution's"
        further = {
            "Phase I": self.phase1_ending,
            "Phase II": self.phase2_ending,
            "Flagged contingencies": ", ".join(f"{n:,} {f}" for f, n in self.flagged.items()),
            "Run": f"{self.status} after {self.seconds:,.1f} s",
        }
        return headline, [*facts, *((name, value) for name, value in further.items() if value)]

    @property
    def ran_out_of_time(self) -> bool:
        return "time limit" in (self.phase1_ending, self.phase2_ending)

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Summary":
        return cls(**{each.name: entry[each.name] for each in fields(cls) if each.name in entry})
