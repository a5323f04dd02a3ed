"""Compile the kernels ahead of the work that is timed."""

import numpy as np

from gridward.network import Branches, Buses, Contingency, Generators, Network, State
from gridward.powerflow.flow import BaseFlow, OutageFlow
from gridward.powerflow.limits import Nearness, near_limits
from gridward.powerflow.margins import base_excess, margins
from gridward.powerflow.sensitivities import linearise, predicted_limits
from gridward.powerflow.system import holds_voltage


def compile_kernels() -> None:
    """Solve a two-bus outage. Slow once per installation; after that numba loads its cache."""
    zero, one, nothing = np.zeros(2), np.ones(2), np.zeros(2, complex)
    first, yes, names = np.zeros(2, np.int64), one > 0, ("1", "2")
    low, high = 0.9 * one, 1.1 * one
    network = Network(
        100.0,
        Buses(np.arange(1, 3), names, one, first, np.full(2, 0.1 + 0j), nothing, nothing,
              zero, zero, low, high, low, high),
        Generators(first, names, yes, zero, one, -one, one, one),
        Branches(first, first + 1, names, yes, yes, nothing + 0.1j, nothing + 1, nothing, nothing,
                 one, one),
        costs=None,
    )  # fmt: skip
    base = BaseFlow(network, State(one, zero, zero, 0.1 * one, zero))
    flow = OutageFlow(base, Contingency("", branches=(0,)))
    solved = flow.solve(flow.start(), tolerance=1e-6)
    assert solved is not None
    linearise(flow, solved, near_limits(flow, solved, Nearness(1.0, 1.0, 1.0)))
    margins(flow, solved, base_excess(network, base.base), 0.0, 0.0)
    holds_voltage(solved.point.mode)
    predicted_limits(flow, solved, solved.point.slack, solved.point.b)
