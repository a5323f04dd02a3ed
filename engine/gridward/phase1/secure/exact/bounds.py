"""The bounds say what the master problem may do with each quantity, about one centre."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Floats, sum_at
from gridward.model.grid_state import TapRanges
from gridward.network import Generators, Network, State
from gridward.network.operated import UNLIMITED_Q
from gridward.phase1.secure.problem import Problem
from gridward.powerflow.controls.flow import ControlledBase
from gridward.rules import MVA_PER_VOLT
from gridward.security.margins import key_of

_BEYOND_VOLTAGE = 0.25
"""A voltage may leave its limits by this many p.u., at a price."""
_AT_CORNER = 1e-5


class Bounds:
    """This class bounds the master problem, and remembers which buses are off their set points."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._off_set_point = np.zeros(len(problem.network.buses), np.int64)

    def network(
        self, base: ControlledBase, x: Floats, free: Bools, caps: Floats | None
    ) -> tuple[Network, TapRanges]:
        """Return the centre's network and tap ranges, in which only the `free` controls move.

        Dead buses are left out. `caps` has, by key, the excess that each of the base case's limits
        is allowed.
        """
        network, state, live, controls = base.network, base.base, ~base.dead, self._problem.controls
        buses, branches, units, features = (
            network.buses,
            network.branches,
            network.generators,
            controls.features,
        )
        centre, is_free = features.of(state), np.zeros(features.size, bool)
        is_free[controls.feature[free]] = True
        low, high = (
            centre + sum_at(controls.feature, (end - x) * free, features.size)
            for end in (controls.low, controls.high)
        )
        q = np.where(
            is_free[features.q],
            [low[features.q], high[features.q]],
            _reactive_range(network, units, state),
        )
        bounds = (
            np.array([low[features.p], high[features.p], *q.clip(-UNLIMITED_Q, UNLIMITED_Q)])
            * base.running
        )

        self.v_limits, rating = (
            np.array([buses.v_min, buses.v_max]),
            branches.rating * network.rules.loading_limit / 100,
        )
        if caps is not None:
            every = np.arange(len(buses))
            self.v_limits[0] -= caps[key_of("low voltage", every)] / MVA_PER_VOLT
            self.v_limits[1] += caps[key_of("high voltage", every)] / MVA_PER_VOLT
            rating = rating + caps[key_of("overload", np.arange(len(rating)))] / network.base_mva
        v_min, v_max = (buses.v_min - _BEYOND_VOLTAGE).clip(0.3), buses.v_max + _BEYOND_VOLTAGE
        for at in np.flatnonzero(
            free & (controls.feature >= features.v.start) & (controls.feature < features.v.stop)
        ):
            bus = controls.feature[at] - features.v.start
            if controls.low[at] > buses.v_min[bus]:
                v_min[bus] = min(controls.low[at], state.v[bus])
            if controls.high[at] < buses.v_max[bus]:
                v_max[bus] = max(controls.high[at], state.v[bus])
        regulated = network.operation.regulators.regulated
        held = (
            base.running
            & (units.q_max > units.q_min)
            & (regulated >= 0)
            & ~is_free[features.v][regulated]
        )
        if held.any():
            is_solved = state is not self._problem.case.dispatch
            self._keep_set_points(base, held, bounds[2:], v_min, v_max, is_solved)

        # A shunt that holds a set point takes whatever setting that needs.
        control = base.spec.control
        follows = is_free[features.v][control.regulated]
        b_min, b_max = (
            low[features.b] + control.b_down * follows,
            high[features.b] + control.b_up * follows,
        )
        buses = replace(
            buses, load=buses.load * live, current_load=buses.current_load * live,
            shunt=buses.shunt * live, b_min=b_min * live, b_max=b_max * live,
            v_min=np.where(live, v_min, 1), v_max=np.where(live, v_max, 1),
        )  # fmt: skip
        units = replace(units, p_min=bounds[0], p_max=bounds[1], q_min=bounds[2], q_max=bounds[3])
        branches = replace(branches, on=branches.on & live[branches.origin], rating=rating)
        taps = TapRanges(
            features.tapped,
            *(np.array([end[features.ratio], end[features.shift]]) for end in (low, high)),
        )
        return replace(network, buses=buses, generators=units, branches=branches), taps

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
        bus_mode = (at_max * 1 - at_min * 1) * is_solved
        at_corner = abs(state.v[buses] - v_set) < _AT_CORNER
        bus_mode[at_corner & (self._off_set_point[buses] != 0)] = 0
        self._off_set_point[buses] = bus_mode
        v_min[buses], v_max[buses] = (
            np.where(bus_mode > 0, v_min[buses], v_set),
            np.where(bus_mode < 0, v_max[buses], v_set),
        )
        bus_mode = self._off_set_point[held] * holds
        q[:, bus_mode > 0], q[:, bus_mode < 0] = q_max[bus_mode > 0], q_min[bus_mode < 0]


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
