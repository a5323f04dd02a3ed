"""A limit after an outage is nearly linear and sparse in these features of the base case."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from gridward.arrays import Floats, Ints
from gridward.network import Network, State

if TYPE_CHECKING:  # a worker that only screens need not load Pyomo
    from gridward.model.grid_state import GridState


class Features:
    """This class lays out the vector of a base case's features.

    In order, they are theta_o - theta_e and v_o - v_e of each branch, v and b of each bus, and p
    and q of each generator. The ratio and the shift of the `tapped` branches come last.
    """

    def __init__(self, network: Network, tapped: Ints | None = None) -> None:
        self.tapped = np.zeros(0, np.int64) if tapped is None else tapped
        self._branches = branches = network.branches
        buses, generators = network.buses, network.generators
        sizes = [len(branches)] * 2 + [len(buses)] * 2 + [len(generators)] * 2
        sizes += [len(self.tapped)] * 2
        ends = np.cumsum(sizes).tolist()
        self.size, self.base_mva = ends[-1], network.base_mva
        self.angle, self.drop, self.v, self.b, self.p, self.q, self.ratio, self.shift = (
            slice(end - size, end) for size, end in zip(sizes, ends, strict=True)
        )
        flow = 0.3 * np.minimum(branches.rating, 3) * abs(branches.impedance) * branches.on
        self.typical_change: Floats = np.r_[
            flow,
            flow / 2,
            np.full(len(buses), 0.02),
            np.minimum(buses.b_max - buses.b_min, 0.5),
            np.minimum(generators.p_max - generators.p_min, 1.0),
            np.minimum(generators.q_max - generators.q_min, 0.5),
            np.repeat([0.02, 0.05], len(self.tapped)),
        ]

    def of(self, state: State) -> Floats:
        """Return the vector of a state's features."""
        origin, end = self._branches.origin, self._branches.end
        differences = (each[origin] - each[end] for each in (state.theta, state.v))
        tap = (self._branches.tap if state.tap is None else state.tap)[self.tapped]
        return np.concatenate(
            [*differences, state.v, state.b, state.p, state.q, abs(tap), np.angle(tap)]
        )

    def in_variables(self, grid: "GridState") -> csr_array:
        """Return the matrix that maps a program's variables to the features."""
        origin, end = self._branches.origin, self._branches.end
        theta, v, b, width = (
            grid.theta,
            grid.v,
            np.full(len(grid.v), -1),
            grid.program.variable_blocks.size,
        )
        b[grid.switched] = grid.b
        plus = np.r_[theta[origin], v[origin], v, b, grid.p, grid.q, grid.ratio, grid.shift]
        minus, present = np.r_[theta[end], v[end]], np.flatnonzero(plus >= 0)
        values = np.r_[np.ones(len(present)), -np.ones(len(minus))]
        positions = np.r_[present, np.arange(len(minus))], np.r_[plus[present], minus]
        return csr_array((values, positions), shape=(self.size, width))
