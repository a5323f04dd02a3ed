"""A state is an operating point of the grid."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Bools, Complexes, Floats
from gridward.network.grid import Network


@dataclass(frozen=True, eq=False)
class State:
    """A state has each bus's voltage, angle and switched susceptance, and each unit's p and q."""

    v: Floats
    theta: Floats
    b: Floats
    p: Floats
    q: Floats
    delta: float = 0.0
    """Delta is the signal that generators respond to after an outage, and is 0 in the base case."""
    tap: Complexes | None = None
    """Each branch has this tap, if an optimisation or automatic control has moved any tap."""
    unsolved: Bools | None = None
    """In a base case, this mask marks the buses whose island has no solution and counts as dead."""

    @property
    def voltage(self) -> Complexes:
        """Return the complex voltage of each bus."""
        voltage: Complexes = self.v * np.exp(1j * self.theta)
        return voltage

    def within_bounds(self, network: Network) -> "State":
        """Return the nearest state that meets the hard constraints of the base case."""
        buses, generators = network.buses, network.generators
        return State(
            v=self.v.clip(buses.v_min, buses.v_max),
            theta=self.theta,
            b=self.b.clip(buses.b_min, buses.b_max),
            p=self.p.clip(generators.p_min, generators.p_max),
            q=self.q.clip(generators.q_min, generators.q_max),
        )
