"""This package judges every candidate solution, by the objective and the hard constraints."""

from gridward.scoring.objective import Objective, generation_cost
from gridward.scoring.prices import price
from gridward.scoring.states import (
    HARD_TOLERANCE,
    KINDS,
    Kind,
    StateScore,
    Violation,
    loading,
    score_base,
    score_contingency,
)

__all__ = [
    "HARD_TOLERANCE",
    "KINDS",
    "Kind",
    "Objective",
    "StateScore",
    "Violation",
    "generation_cost",
    "loading",
    "price",
    "score_base",
    "score_contingency",
]
