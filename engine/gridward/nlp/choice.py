"""This module provides the solver that the user chose, with Ipopt as a fallback."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from gridward.nlp.interior_point.solver import InteriorPoint
from gridward.nlp.ipopt import Ipopt
from gridward.nlp.names import SolverChoice
from gridward.nlp.program import Program
from gridward.nlp.solution import Solution, Solver


def solver_for(program: Program, price: float, choice: SolverChoice) -> Solver:
    """Return the chosen solver for a program, in which `price` is a typical marginal cost."""
    return _Auto(program, price) if choice == "auto" else Ipopt(program, price)


def with_fallback(
    solution: Solution, should_stop: Callable[[], bool], by_ipopt: Callable[[], Solution]
) -> Solution:
    """Return the interior-point solution, or Ipopt's, marked as a fallback, if the first failed."""
    if solution.converged or solution.status == "stopped" or should_stop():
        return solution
    return replace(by_ipopt(), fallback=solution.cause)


class _Auto:
    """This solver tries the interior-point method first, and Ipopt if that fails."""

    def __init__(self, program: Program, price: float) -> None:
        self._program, self._price = program, price
        self._interior_point = InteriorPoint(program, price)

    @cached_property
    def _ipopt(self) -> Ipopt:
        """Return the fallback Ipopt solver, which is built only when it is first needed."""
        return Ipopt(self._program, self._price)

    def solve(
        self, barrier: float, should_stop: Callable[[], bool], warm: Solution | None = None,
        rough: bool = False,
    ) -> Solution:  # fmt: skip
        """Solve the program by the interior-point method, and by Ipopt if that fails."""
        return with_fallback(
            self._interior_point.solve(barrier, should_stop, warm, rough),
            should_stop,
            lambda: self._ipopt.solve(barrier, should_stop, warm, rough),
        )
