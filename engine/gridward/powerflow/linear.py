"""The DC power flow gives starting points and distribution factors."""

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from gridward.arrays import Floats, Ints
from gridward.network import Network
from gridward.powerflow.system import BIG_NUMBER
from gridward.powerflow.topology import topology_of


class LinearFlow:
    """A linear flow is the DC power flow of one network, factorised once."""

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
        """Return the DC power flow's bus angles for these injections, with the phase shifts."""
        shifted = self._incidence.T @ (self._b * np.angle(self._branches.tap))
        angles: Floats = self._factors.solve(injected + shifted)
        return angles

    def flows(self, injected: Floats) -> Floats:
        """Return the change in each branch's flow for a change in the injections."""
        flows: Floats = self._b * (self._incidence @ self._factors.solve(injected))
        return flows

    def outage_factors(self, branch: int) -> Floats:
        """Return the fraction of a branch's flow that each branch takes up when it opens.

        The opened branch must not be a bridge.
        """
        factors: Floats = self.outage_factors_of(np.array([branch]))[0]
        return factors

    def outage_factors_of(self, branches: Ints) -> Floats:
        """Return a row of line outage distribution factors for each of these branches."""
        transfers, rows = (
            np.zeros((len(branches), self._incidence.shape[1])),
            np.arange(len(branches)),
        )
        transfers[rows, self._branches.origin[branches]] = 1
        transfers[rows, self._branches.end[branches]] = -1
        flows: Floats = self._b * (self._incidence @ self._factors.solve(transfers.T)).T
        flows /= 1 - flows[rows, branches, None]
        flows[rows, branches] = -1
        return flows
