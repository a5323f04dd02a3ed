"""The DC power flow, for starting points and for distribution factors."""

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from gridward.arrays import Floats
from gridward.network import Network
from gridward.powerflow.system import BIG_NUMBER
from gridward.powerflow.topology import topology_of


class LinearFlow:
    def __init__(self, network: Network) -> None:
        branches, size, count = network.branches, len(network.buses), len(network.branches)
        ends = np.tile(np.arange(count), 2), np.r_[branches.origin, branches.end]
        self._incidence = csc_array((np.repeat([1.0, -1.0], count), ends), shape=(count, size))
        reactance = np.copysign(abs(branches.impedance), branches.impedance.imag)
        self._branches, self._b = branches, branches.on / reactance / abs(branches.tap)
        ground = np.full(size, 1e-9)  # series capacitors can cancel a bus's susceptance exactly
        ground[topology_of(network).reference] = BIG_NUMBER
        matrix = self._incidence.T @ diags_array(self._b) @ self._incidence + diags_array(ground)
        self._factors = splu(csc_array(matrix))

    def angles(self, injected: Floats) -> Floats:
        shifted = self._incidence.T @ (self._b * np.angle(self._branches.tap))
        angles: Floats = self._factors.solve(injected + shifted)
        return angles

    def outage_factors(self, branch: int) -> Floats:
        """The part of this branch's flow that each takes up when it opens. It is no bridge."""
        transfer = np.zeros(self._incidence.shape[1])
        transfer[[self._branches.origin[branch], self._branches.end[branch]]] = 1, -1
        flows: Floats = self._b * (self._incidence @ self._factors.solve(transfer))
        flows /= 1 - flows[branch]
        flows[branch] = -1
        return flows
