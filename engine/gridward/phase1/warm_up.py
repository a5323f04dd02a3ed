"""Compile the kernels ahead of the work that is timed.

That is slow once per installation; after that numba loads its cache.
"""

import numpy as np

from gridward.network import Branches, Buses, Case, Contingency, Generators, Network, State
from gridward.phase1.admm.small_block import SmallBlock
from gridward.phase1.options import Options
from gridward.phase1.screening import History, Screener
from gridward.powerflow.flow import OutageFlow
from gridward.powerflow.sensitivities import predicted_limits


def compile_screening() -> None:
    """Compile a worker's kernels, by screening an outage that overloads a two-bus grid."""
    zero, one, nothing = np.zeros(2), np.ones(2), np.zeros(2, complex)
    first, yes, names = np.zeros(2, np.int64), one > 0, ("1", "2")
    low, high, rating = 0.9 * one, 1.1 * one, 0.07 * one
    network = Network(
        100.0,
        Buses(np.arange(1, 3), names, one, first, np.full(2, 0.1 + 0j), nothing, nothing,
              zero, zero, low, high, low, high),
        Generators(first, names, yes, zero, one, -one, one, one),
        Branches(first, first + 1, names, yes, yes, nothing + 0.1j, nothing + 1, nothing, nothing,
                 rating, rating),
        costs=None,
    )  # fmt: skip
    base, lost = State(one, zero, zero, 0.1 * one, zero), Contingency("", branches=(0,))
    screener = Screener(Case("", network, (lost,), base), base, Options())
    screener.screen(0, History())
    SmallBlock(screener, 0, History()).solve(np.ones(3), 1.0, lambda: False)
    flow = OutageFlow(screener.flow, lost)
    solved = flow.solve(flow.start(), tolerance=1e-6)
    assert solved is not None
    predicted_limits(flow, solved, solved.point.slack, solved.point.b)


def compile_kernels() -> None:
    """Compile the kernels of screening and of the nonlinear solver, which imports Pyomo."""
    from gridward.nlp.interior_point import warm_up as interior_point

    compile_screening()
    interior_point.compile_kernels()
