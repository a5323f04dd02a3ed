"""A worker's proof that it can solve."""

import socket
import time
from importlib import metadata
from types import SimpleNamespace

from gridward.cluster.pool import Workspace
from gridward.cluster.versions import own_versions

_NEAREST_POINT_ON_CIRCLE = SimpleNamespace(
    objective=lambda x: ((x - (3, 4)) ** 2).sum(),
    gradient=lambda x: 2 * (x - (3, 4)),
    constraints=lambda x: [x @ x],
    jacobian=lambda x: 2 * x,
)
"""Minimise |x - (3, 4)|^2 subject to |x|^2 = 1. The answer is (0.6, 0.8)."""


def probe(_workspace: Workspace, _item: None) -> tuple[str, dict[str, str], float]:
    """The host's name, its versions, and the seconds that Ipopt took."""
    import cyipopt

    problem = cyipopt.Problem(n=2, m=1, problem_obj=_NEAREST_POINT_ON_CIRCLE, cl=[1.0], cu=[1.0])
    problem.add_option("print_level", 0)
    problem.add_option("sb", "yes")
    start = time.perf_counter()
    x, _ = problem.solve([1.0, 0.0])
    seconds = time.perf_counter() - start
    if not abs(x - (0.6, 0.8)).max() < 1e-6:
        raise ArithmeticError(f"Ipopt gave {x} in place of [0.6 0.8]")
    versions = own_versions() | {name: metadata.version(name) for name in ("numpy", "numba")}
    versions["Ipopt"] = ".".join(map(str, cyipopt.IPOPT_VERSION))
    return socket.gethostname(), versions, seconds
