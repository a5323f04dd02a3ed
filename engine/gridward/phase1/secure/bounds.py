"""What the master problem may do with each quantity, in one stage and about one centre."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Floats, sum_at
from gridward.network import Network
from gridward.phase1.secure.freedom import Stage
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.powerflow.controls.flow import ControlledBase, settings_at

_BEYOND_VOLTAGE = 0.25  # p.u.: how far a voltage may leave its limits, at a price
_AT_CORNER = 1e-5


class Bounds:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._off_set_point = np.zeros(len(problem.network.buses), np.int64)

    def network(self, centre: Dispatch, base: ControlledBase, stage: Stage) -> Network:
        """The centre's network with the bounds of this stage, and without its dead buses."""
        network, units, state, live = base.network, self._problem.units, centre.state, ~base.dead
        buses, branches = network.buses, network.branches
        p_min, p_max = units.p_min, units.p_max
        if "generators" not in stage.controls:
            swing = np.isin(units.bus, network.operation.swing)
            p_min, p_max = np.where(swing, [p_min, p_max], self._problem.case.dispatch.p)
        bounds = np.array([p_min, p_max, units.q_min, units.q_max]) * base.running
        v_min, v_max = (buses.v_min - _BEYOND_VOLTAGE).clip(0.3), buses.v_max + _BEYOND_VOLTAGE
        if "voltages" not in stage.controls:
            is_solved = centre.cost < np.inf or self._problem.own_state is not None
            self._keep_set_points(base, bounds[2:], v_min, v_max, is_solved)
        b_min, b_max = stage.shunt_range(network, state.b, settings_at(network, state.b))
        buses = replace(
            buses, load=buses.load * live, current_load=buses.current_load * live,
            shunt=buses.shunt * live, b_min=b_min * live, b_max=b_max * live,
            v_min=np.where(live, v_min, 1), v_max=np.where(live, v_max, 1),
        )  # fmt: skip
        units = replace(units, p_min=bounds[0], p_max=bounds[1], q_min=bounds[2], q_max=bounds[3])
        branches = replace(branches, on=branches.on & live[branches.origin])
        return replace(network, buses=buses, generators=units, branches=branches)

    def _keep_set_points(
        self, base: ControlledBase, q: Floats, v_min: Floats, v_max: Floats, is_solved: bool
    ) -> None:
        """A bus is at its set point, or its plants are at a Q limit. At both, it changes sides."""
        state, units, size = base.base, base.network.generators, len(v_min)
        holds, held = self._problem.holds & base.running, base.spec.control.regulated[units.bus]
        buses, first = np.unique(held[holds], return_index=True)
        v_set = base.spec.v_set[units.bus[holds][first]]
        at_max, at_min = (
            sum_at(held[holds], room[holds], size)[buses] < 10 * _AT_CORNER
            for room in (units.q_max - state.q, state.q - units.q_min)
        )
        side = (at_max * 1 - at_min * 1) * is_solved
        at_corner = abs(state.v[buses] - v_set) < _AT_CORNER
        side[at_corner & (self._off_set_point[buses] != 0)] = 0
        self._off_set_point[buses] = side
        v_min[buses], v_max[buses] = (
            np.where(side > 0, v_min[buses], v_set),
            np.where(side < 0, v_max[buses], v_set),
        )
        side = self._off_set_point[held] * holds
        q[0, side > 0], q[1, side < 0] = q[1, side > 0], q[0, side < 0]
