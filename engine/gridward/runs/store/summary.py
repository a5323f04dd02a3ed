"""The figures that a run or a scoring ends with: summary.json and `--json`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Score:
    """A solution's verdict. Money is in $/h, weighted as in the objective."""

    case: str
    objective: float
    cost: float
    base_penalty: float
    contingency_penalty: float
    feasible: bool
    complete: bool
    """False for a base case alone, whose objective leaves the contingencies out."""
    max_hard_violation: float
    hard_constraint: str
    """Where that violation is."""
    contingencies: int
    penalty_by_kind: dict[str, float]
    base_lost_load: float
    """MW."""
    contingencies_losing_load: int
    contingencies_with_penalty: int


@dataclass(frozen=True, kw_only=True)
class Summary(Score):
    """A run's score, and how it came about."""

    status: str
    """Either "finished" or "stopped"."""
    seconds: float
    phase1_seconds: float
    phase2_seconds: float
    converged: bool | None
    """Whether phase I ended before its limit; None if there was none."""
    unsecured_cost: float | None
    solved_by: dict[str, int] = field(default_factory=dict)
    flagged: dict[str, int] = field(default_factory=dict)
    """How many contingencies went unsolved, or met a failed solve, an error, a crash or a hang."""
    base_found: bool = True
    """False if the solution is only a starting point or an unfinished iterate."""
    phase1_ending: str | None = None
    """One of converged, time limit, stopped and failed solves; None if there was no such phase."""
    phase2_ending: str | None = None
    """One of complete, time limit and stopped; likewise."""
    failed_solves: int = 0
    solvers: dict[str, int] = field(default_factory=dict)
    """How many nonlinear programs each solver solved."""
    warnings: list[str] = field(default_factory=list)

    @property
    def ran_out_of_time(self) -> bool:
        return "time limit" in (self.phase1_ending, self.phase2_ending)

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Summary":
        return cls(**{each.name: entry[each.name] for each in fields(cls) if each.name in entry})
