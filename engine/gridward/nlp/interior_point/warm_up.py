"""Compile the solver's kernels ahead of the work that is timed."""

import numpy as np

from gridward.nlp.interior_point.solver import InteriorPoint
from gridward.nlp.kernels import Symbol, Terms
from gridward.nlp.program import Cost, Program


def _square(x: Symbol) -> Terms:
    return (x * x,)


def compile_kernels() -> None:
    """Solve a tiny program. Slow once per installation; after that numba loads its cache."""
    program, one = Program(), np.arange(1)
    x, row = program.variables("x", one), program.constraints("limit", one, upper=1.0)
    program.add_elements(_square, [row], [x])
    program.add_linear(row, x, 1.0)
    program.costs["x"] = Cost(x, 1.0)
    InteriorPoint(program, price=1.0).solve(1e-2, lambda: False)
