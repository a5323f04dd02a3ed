"""A run emits these typed events, and every front end reads them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Stage = Literal["cluster", "base", "screening", "admm", "sweep", "writing"]


@dataclass(frozen=True)
class Event:
    """An event records something that happened in a run. The run folder stamps it with the time."""


Emit = Callable[[Event], None]


@dataclass(frozen=True)
class StageStarted(Event):
    stage: Stage
    detail: str = ""


@dataclass(frozen=True)
class Progress(Event):
    stage: Stage
    done: int
    total: int


@dataclass(frozen=True)
class Message(Event):
    text: str
    level: Literal["info", "warning", "error"] = "info"


@dataclass(frozen=True)
class BaseImproved(Event):
    """Phase I has a new best base case. The cost and the penalties are weighted, in $/h."""

    cost: float
    base_penalty: float
    contingency_penalty: float
    checked: int
    """So many contingencies were solved against this base case, and the penalty counts no others.
    """
    penalties: tuple[tuple[int, float], ...] = ()
    """Each pair holds the position and the unweighted penalty of one of the costliest
    contingencies.
    """

    @property
    def objective(self) -> float:
        """Return the sum of the cost and both penalties, in $/h."""
        return self.cost + self.base_penalty + self.contingency_penalty


@dataclass(frozen=True)
class RoundFinished(Event):
    """Phase I has tried one more base case."""

    round: int
    objective: float
    """The objective is in $/h, and counts only the contingencies of the working set."""
    accepted: bool
    working_set: int
    rows: int
    """The master problem had this many security cuts."""


@dataclass(frozen=True)
class AdmmIteration(Event):
    """ADMM has finished one iteration of its inner loop."""

    outer: int
    inner: int
    residual: float
    """The residual is max |x0 - x_k + z_k|. The inner loop ends when it is small."""
    consensus: float
    """The consensus error is max |x0 - x_k|. The outer loop ends when it is small."""
    beta: float
    contingencies: int


@dataclass(frozen=True)
class ClockStarted(Event):
    """A phase's time limit starts to run. The time used and the limit are in seconds."""

    phase: Literal[1, 2]
    used: float
    limit: float
