"""An operating point."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Bools, Complexes, Floats
from gridward.network.grid import Network


@dataclass(frozen=True, eq=False)
class State:
    """Voltage, angle and switched susceptance per bus; p and q per generator."""

    v: Floats
    theta: Floats
    b: Floats
    p: Floats
    q: Floats
    delta: float = 0.0
    """The response signal of a contingency; 0 in the base case."""
    tap: Complexes | None = None
    """Per branch, where an optimisation or automatic control has moved taps from the network's."""
    unsolved: Bools | None = None
    """Per bus, in a base case: its island has no solution, and is treated as dead."""

    @property
    def voltage(self) -> Complexes:
        voltage: Complexes = self.v * np.exp(1j * self.theta)
        return voltage

    def within_bounds(self, network: Network) -> "State":
        """The nearest state that meets the hard constraints of the base case."""
        buses, generators = network.buses, network.generators
        return State(
            v=self.v.clip(buses.v_min, buses.v_max),
            theta=self.theta,
            b=self.b.clip(buses.b_min, buses.b_max),
            p=self.p.clip(generators.p_min, generators.p_max),
            q=self.q.clip(generators.q_min, generators.q_max),
        )
