"""Estimate to first order what opening or closing one branch would do to the broken limits.

Opening a branch is the same as injecting its flow at its two ends, divided by the share of a
transfer between them that the rest of the grid would carry. Closing one is the reverse.
"""

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.network import Network
from gridward.network.selectors import allowed
from gridward.powerflow.flow import branch_derivatives
from gridward.powerflow.thevenin import thevenin_reactances
from gridward.powerflow.topology import topology_of
from gridward.remedies.linearised import Linearised
from gridward.security.margins import KINDS, are_of

_LEAST_BYPASS = 0.005
"""A branch whose parallel paths carry less than this share of a transfer is as good as radial."""


def switchable(network: Network) -> Bools:
    """Find the branches that may be switched. A winding or a radial branch may not."""
    free: Bools = allowed(network).branches & ~topology_of(network).is_bridge
    free[[*network.windings]] = False
    free &= network.branches.origin != network.branches.end
    return free


class BranchFlows:
    """This table gives each branch's power and susceptance in a trial, as if it were closed."""

    def __init__(self, model: Linearised) -> None:
        flow, point = model.flow, model.solved.point
        branches = flow.network.branches
        self.ends = np.array([branches.origin, branches.end])
        self.power = np.array(branches.flows(point.v * point.phasor))
        """The rows are the power that enters at the origins, and at the ends."""
        self.susceptance = branch_derivatives(flow.network, point.v, point.phasor, slice(None))[
            0, 0
        ].real
        island = np.where(flow.dead, -1, flow.spec.island)[self.ends]
        self.is_live: Bools = (island[0] == island[1]) & (island[0] >= 0)
        self.in_service: Bools = flow.outage.in_service & self.is_live


def switching_effects(model: Linearised, flows: BranchFlows, effects: Floats) -> Floats:
    """Estimate the change in each limit's excess from opening, or closing, each branch."""
    carried = flows.susceptance * thevenin_reactances(model.flow)
    gain = np.where(
        flows.in_service, 1 / (1 - carried).clip(_LEAST_BYPASS), -1 / (1 + abs(carried))
    )
    by_power = effects[..., 0] - 1j * effects[..., 1]
    changes: Floats = (by_power[:, flows.ends] * flows.power).real.sum(axis=1) * gain
    rows = np.flatnonzero(are_of("overload", model.keys))
    changes[rows, model.keys[rows] // len(KINDS)] = -model.excess[rows]
    return np.nan_to_num(changes * flows.is_live)
