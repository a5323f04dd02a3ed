"""What every solver offers, and what a solve returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from gridward.arrays import Floats
from gridward.nlp.names import Route, SolverName
from gridward.nlp.program import Blocks

Status = Literal["converged", "stopped", "infeasible", "iteration limit", "failed"]


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's last iterate. Whether it is any good is for the scorer to say."""

    variable_blocks: Blocks
    constraint_blocks: Blocks
    x: Floats
    multipliers: Floats
    """Per constraint: the objective's rise for each unit added to its body."""
    objective: float
    barrier: float
    iterations: int
    status: Status
    cause: str
    """Why the solve ended, in the solver's own words."""
    solver: SolverName
    fallback: str = ""
    """Why the interior-point solver failed, if Ipopt took over from it."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def route(self) -> Route:
        return "ipopt as fallback" if self.fallback else self.solver

    def short_of(self, barrier: float) -> str:
        """Why this is not the solution at that barrier parameter, or "" if it is."""
        if not self.converged:
            return self.cause or self.status
        return "It ended part of the way down the central path." if self.barrier > barrier else ""


class Solver(Protocol):
    """One program, prepared once, to be solved again as its costs change."""

    def solve(
        self, barrier: float, should_stop: Callable[[], bool], warm: Solution | None = None,
        rough: bool = False,
    ) -> Solution:  # fmt: skip
        """Follow the central path, from `warm` if given, down to this barrier parameter.

        A solution at a large barrier is well inside its bounds, and is the best start for a
        changed program. One at a small barrier is optimal. A `rough` one need not be quite
        feasible. A solver that cannot start raises a `SolverError`.
        """
