"""The typed events that a run emits. Every front end is a reader of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Stage = Literal["cluster", "base", "screening", "admm", "sweep", "writing"]


@dataclass(frozen=True)
class Event:
    """Something that happened in a run. The run folder stamps it with the time."""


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
    """Phase I has a new best base case. The parts are weighted, in $/h."""

    cost: float
    base_penalty: float
    contingency_penalty: float
    checked: int
    """How many contingencies were solved against it; the penalty counts those alone."""
    penalties: tuple[tuple[int, float], ...] = ()
    """The position and unweighted penalty of its costliest contingencies."""

    @property
    def objective(self) -> float:
        return self.cost + self.base_penalty + self.contingency_penalty


@dataclass(frozen=True)
class RoundFinished(Event):
    """Phase I has tried one more base case."""

    round: int
    objective: float
    """On the working set, in $/h."""
    accepted: bool
    working_set: int
    rows: int
    """How many security cuts the master problem had."""


@dataclass(frozen=True)
class AdmmIteration(Event):
    outer: int
    inner: int
    residual: float
    """max |x0 - x_k + z_k|, which ends the inner loop."""
    consensus: float
    """max |x0 - x_k|, which ends the outer loop."""
    beta: float
    contingencies: int


@dataclass(frozen=True)
class ClockStarted(Event):
    """A phase's time limit runs from here. Times are in seconds."""

    phase: Literal[1, 2]
    used: float
    limit: float
