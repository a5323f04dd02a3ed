"""This module defines the interface of every solver, and the solution that a solve returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from gridward.arrays import Floats
from gridward.nlp.names import Route, SolverName
from gridward.nlp.program import Blocks

Status = Literal["converged", "stopped", "infeasible", "iteration limit", "failed"]


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution is a solver's last iterate. Only the scorer can say whether it is any good."""

    variable_blocks: Blocks
    constraint_blocks: Blocks
    x: Floats
    multipliers: Floats
    """Each constraint's multiplier is the objective's rise for each unit added to its body."""
    objective: float
    barrier: float
    iterations: int
    status: Status
    cause: str
    """The cause says why the solve ended, in the solver's own words."""
    solver: SolverName
    fallback: str = ""
    """If Ipopt took over, this text says why the interior-point solver failed."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def route(self) -> Route:
        """Return the name of the solver that gave this solution, and whether it was a fallback."""
        return "ipopt as fallback" if self.fallback else self.solver

    def why_not_converged_at(self, barrier: float) -> str:
        """Return why the solve did not converge at the given barrier parameter, or "" if it did."""
        if not self.converged:
            return self.cause or self.status
        return "It ended part of the way down the central path." if self.barrier > barrier else ""


class Solver(Protocol):
    """A solver prepares one program once, and can solve it again as its costs change."""

    def solve(
        self, barrier: float, should_stop: Callable[[], bool], warm: Solution | None = None,
        rough: bool = False,
    ) -> Solution:  # fmt: skip
        """Follow the central path, from `warm` if given, down to this barrier parameter.

        A solution at a large barrier is well inside its bounds, and is the best start for a changed
        program. A solution at a small barrier is optimal. A `rough` solution need not be quite
        feasible. A solver that cannot start raises a `SolverError`.
        """
