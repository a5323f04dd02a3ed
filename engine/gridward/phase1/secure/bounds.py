"""What the master problem may do with each quantity, in one stage and about one centre."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Floats, sum_at
from gridward.network import Generators, Network, State
from gridward.network.operated import NO_VOLTAGE_LIMITS
from gridward.network.steps import settings_at
from gridward.phase1.secure.freedom import Stage
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.powerflow.controls.flow import ControlledBase

_BEYOND_VOLTAGE = 0.25  # p.u.: how far a voltage may leave its limits, at a price
_AT_CORNER = 1e-5
_USUAL_SET_POINTS = 0.9, 1.1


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
        roles, held = network.described.roles, self._problem.holds & base.running
        if roles:
            stays = np.flatnonzero(~roles.is_dispatchable)
            p_min, p_max = p_min.copy(), p_max.copy()
            p_min[stays] = p_max[stays] = state.p[stays]
        bounds = np.array([p_min, p_max, *_reactive_range(network, units, state)]) * base.running
        v_min, v_max = (buses.v_min - _BEYOND_VOLTAGE).clip(0.3), buses.v_max + _BEYOND_VOLTAGE
        _keep_usual_set_points(self._problem.network, held, v_min, v_max)
        if "voltages" in stage.controls:
            held &= self._problem.has_fixed_set_point
        if held.any():
            is_solved = centre.cost < np.inf or self._problem.own_state is not None
            self._keep_set_points(base, held, bounds[2:], v_min, v_max, is_solved)
        b_min, b_max = stage.shunt_range(network, state.b, settings_at(network, state.b))
        buses = replace(
            buses, load=buses.load * live, current_load=buses.current_load * live,
            shunt=buses.shunt * live, b_min=b_min * live, b_max=b_max * live,
            v_min=np.where(live, v_min, 1), v_max=np.where(live, v_max, 1),
        )  # fmt: skip
        units = replace(units, p_min=bounds[0], p_max=bounds[1], q_min=bounds[2], q_max=bounds[3])
        rating = branches.rating * network.rules.loading_limit / 100
        branches = replace(branches, on=branches.on & live[branches.origin], rating=rating)
        return replace(network, buses=buses, generators=units, branches=branches)

    def _keep_set_points(
        self,
        base: ControlledBase,
        holds: Bools,
        q: Floats,
        v_min: Floats,
        v_max: Floats,
        is_solved: bool,
    ) -> None:
        """Keep each bus that these units hold at its set point, or its plants at a Q limit.

        A bus switches between PV and PQ when both of its bounds are active.
        """
        state, units, size = base.base, base.network.generators, len(v_min)
        held, (q_min, q_max) = base.spec.control.regulated[units.bus], base.q_limits
        buses, first = np.unique(held[holds], return_index=True)
        v_set = base.spec.v_set[units.bus[holds][first]]
        at_max, at_min = (
            sum_at(held[holds], room[holds], size)[buses] < 10 * _AT_CORNER
            for room in (q_max - state.q, state.q - q_min)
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
        q[:, side > 0], q[:, side < 0] = q_max[side > 0], q_min[side < 0]


def _keep_usual_set_points(network: Network, holds: Bools, v_min: Floats, v_max: Floats) -> None:
    """A bus without voltage limits gets a set point in the usual range, or else the file's own."""
    regulators, buses = network.operation.regulators, network.buses
    bus, stated = regulators.regulated[holds], regulators.v_set[holds]
    free = buses.v_max[bus] >= NO_VOLTAGE_LIMITS[1]
    v_max[bus[free]] = np.maximum(_USUAL_SET_POINTS[1], stated[free])
    free = buses.v_min[bus] <= NO_VOLTAGE_LIMITS[0]
    v_min[bus[free]] = np.minimum(_USUAL_SET_POINTS[0], stated[free])


def _reactive_range(network: Network, units: Generators, centre: State) -> Floats:
    """Return each unit's widest Q limits. The program's own rows add the slopes of a curve."""
    limits = np.array([units.q_min, units.q_max])
    if curves := network.described.curves:
        starts, square = curves.first[:-1], centre.v[units.bus[curves.unit]] ** 2
        widest = (
            np.minimum.reduceat(curves.q_min, starts),
            np.maximum.reduceat(curves.q_max, starts),
        )
        limits[:, curves.unit] = widest * np.where(curves.is_susceptance, square, 1)
    return limits
