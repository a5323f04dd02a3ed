"""The probe makes a worker prove that it can solve a program."""

import pkgutil
import socket
import time
from collections.abc import Callable
from importlib import metadata
from typing import Any

from gridward.cluster.pool import Workspace
from gridward.cluster.versions import own_versions
from gridward.errors import SolverError

KERNELS = "gridward.phase1.warm_up:compile_screening"
"""A run's workers call this function first. It is named, as this package imports no grid code."""


def load_kernels() -> None:
    """Load the screening kernels, compiling them if need be, as a run's workers do first."""
    pkgutil.resolve_name(KERNELS)()


def probe(
    _workspace: Workspace, warm_up: Callable[[], None] | None
) -> tuple[str, dict[str, str], float]:
    """Test Ipopt on this worker, and return the host's name, its versions and the seconds taken."""
    import cyipopt

    seconds = _solve_with_ipopt()
    if warm_up:
        warm_up()
    versions = own_versions() | {name: metadata.version(name) for name in ("numpy", "numba")}
    versions["Ipopt"] = ".".join(map(str, cyipopt.IPOPT_VERSION))
    return socket.gethostname(), versions, seconds


def _solve_with_ipopt() -> float:
    """Solve a tiny test program with Ipopt, check the answer, and return the seconds that it took.

    The program is to minimise |x - (3, 4)|^2 subject to |x|^2 = 1. It is solved by the same code
    and options that a run uses.
    """
    import numpy as np

    from gridward.nlp.ipopt import Ipopt
    from gridward.nlp.program import Cost, Program

    program = Program()
    x = program.variables("x", np.arange(2), -10.0, 10.0, start=[1.0, 0.0])
    circle = program.constraints("circle", np.arange(1), 1.0, 1.0)
    program.add_elements(_squared_length, [circle], [x[:1], x[1:]])
    program.add_linear(circle, x, 0.0)
    program.costs["distance"] = Cost(x, curvature=2.0, centre=np.array([3.0, 4.0]))
    solver = Ipopt(program, price=1.0)
    start = time.perf_counter()
    solution = solver.solve(1e-9, lambda: False)
    if not abs(solution.x - (0.6, 0.8)).max() < 1e-6:
        raise SolverError(f"Ipopt gave {solution.x} in place of [0.6 0.8]: {solution.cause}")
    return time.perf_counter() - start


def _squared_length(x: Any, y: Any) -> tuple[Any]:
    return (x * x + y * y,)
