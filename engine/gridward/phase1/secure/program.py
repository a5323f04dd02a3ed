"""The master problem as a program: the base case in AC, its objective, and the cuts."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridward.arrays import Floats, Ints, sum_at
from gridward.model import equations
from gridward.model.generation_cost import add_generation_cost
from gridward.model.grid_state import GridState, Scope, TapRanges
from gridward.model.response import controlled_buses
from gridward.network import Network, State
from gridward.network.operated import monitored_buses
from gridward.nlp.program import Cost, Program
from gridward.phase1.base_block import ProximalTerm
from gridward.phase1.cuts.constraints import add_cuts
from gridward.phase1.cuts.linearisation import Cut
from gridward.phase1.secure.gradients import Linearised, Movers
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Problem
from gridward.powerflow.controls.flow import ControlledBase
from gridward.rules import MVA_PER_VOLT

_SHARING_ERROR = 3e-4  # p.u. of reactive power, where one of several plants meets its limit

Limit = tuple[int, int]
"""The position of an outage or of the base case, and the key of a limit."""


class MasterProgram:
    """`network` has the bounds, and `base` is the centre. Its parts are added in this order."""

    def __init__(
        self, problem: Problem, network: Network, base: ControlledBase, taps: TapRanges,
        start: State, scope: Scope,
    ) -> None:  # fmt: skip
        self._problem, self._base, self._start = problem, base, start
        self._program = program = Program()
        weight = OPTIONS.imbalance_price * problem.base_price / problem.price
        self.grid = GridState(program, "base", network, None, start, scope, weight, taps)
        self._scale_cost("base_overload_tier1", 1 / OPTIONS.imbalance_price)
        self._add_voltage_limits()
        _add_sharing(self.grid, base)
        _add_capability_curves(self.grid, base)

    def _scale_cost(self, name: str, factor: float) -> None:
        cost = self._program.costs[name]
        scaled = replace(cost, linear=factor * cost.linear, curvature=factor * cost.curvature)
        self._program.costs[name] = scaled

    def _variables(self, features: Ints) -> tuple[Ints, Ints]:
        """The places among these features of those that are a variable, and the variables."""
        terms = self._problem.features.in_variables(self.grid)[features].tocoo()
        return terms.row.astype(np.int64), terms.col.astype(np.int64)

    def _add_voltage_limits(self) -> None:
        """They are priced, so that a grid that cannot keep them still has a dispatch."""
        program, network = self._program, self._base.network
        self.monitored = at = np.flatnonzero(monitored_buses(network) & ~self._base.dead)
        limits = network.buses.v_min[at], network.buses.v_max[at]
        self.voltage_rows = program.constraints("voltage_limit", at, *limits)
        program.add_linear(self.voltage_rows, self.grid.v[at], 1)
        for name, sign in (("base_low_voltage", 1), ("base_high_voltage", -1)):
            beyond = program.variables(name, at, 0)  # in tenths, to be priced much as power is
            program.add_linear(self.voltage_rows, beyond, sign / 10)
            program.costs[name] = Cost(beyond, self._problem.base_price * MVA_PER_VOLT / 10)

    def add_objective(self, weight: float) -> None:
        others = set(self._program.costs)
        if self._problem.goal == "cost":
            add_generation_cost(self.grid, self._start)
        else:
            self._add_changes()
        for name in self._program.costs.keys() - others:
            self._scale_cost(name, weight)

    def _add_changes(self) -> None:
        """x = reference + rise - fall, for each set point x."""
        program, changes = self._program, self._problem.changes
        places, variables = self._variables(changes.features)
        at, reference = changes.features[places], changes.reference[places]
        rows = program.constraints("change", at, reference, reference)
        program.add_linear(rows, variables, 1)
        change = self._problem.features.of(self._start)[at] - reference
        for name, sign in (("rise", 1), ("fall", -1)):
            amount = program.variables(name, at, 0, start=sign * change)
            program.add_linear(rows, amount, -sign)
            program.costs[name] = Cost(amount, changes.price[places])

    def add_proximal_term(self, weight: float) -> None:
        features, spec = self._problem.features, self._base.spec
        scale, held = np.zeros(features.size), spec.control.regulated[spec.regulates]
        scale[features.p] = scale[features.b] = scale[features.q][self._problem.sets_q] = 1
        scale[features.v][held] = OPTIONS.voltage_scale
        scale[features.ratio] = scale[features.shift] = OPTIONS.voltage_scale
        places, variables = self._variables(at := np.flatnonzero(scale))
        curvature, centre = (
            weight * scale[at[places]] ** 2,
            features.of(self._base.base)[at[places]],
        )
        self._program.costs["proximal"] = Cost(variables, 0.0, curvature, centre)

    def add_consensus(self, term: ProximalTerm) -> None:
        set_points = np.r_[self.grid.p, self.grid.v[controlled_buses(self._base.network)]]
        self._program.costs["consensus"] = Cost(
            set_points, term.linear, term.curvature, term.centre
        )

    def add_cuts(
        self, found: Mapping[int, Linearised], earlier: Sequence[tuple[Limit, Cut]],
        keys: dict[Limit, int], generation: int,
    ) -> None:  # fmt: skip
        """`keys` gives a limit's row the same key from one round to the next."""
        problem, keyed = self._problem, {}
        for position, (cuts, movers, _) in found.items():
            present = movers.effects @ movers.moves if movers else np.zeros(len(cuts))
            for cut, offset in zip(cuts, present * problem.features.base_mva, strict=True):
                cost = cut.cost.times(problem.weight(position, cut.limit))
                key = keys.setdefault((position, cut.limit), len(keys))
                keyed[key] = replace(cut, anchor=cut.anchor + offset, cost=cost)
        listed = [((k, cut.limit), cut) for k, each in found.items() for cut in each.cuts]
        places = {limit: place for place, (limit, _) in enumerate(listed)}
        unused_keys = itertools.count(-(10**6) * generation)
        others = [(next(unused_keys), places[limit], cut) for limit, cut in earlier]
        self.cuts = [*listed, *earlier]
        self.cut_rows = rows = add_cuts(
            self.grid, problem.features, keyed, problem.price, self._start, generation, others
        )
        for position, (cuts, movers, _) in found.items():
            own, rows = rows[: len(cuts)], rows[len(cuts) :]
            if movers and len(movers.units):
                self._add_corrective_moves(position, movers, own)

    def _add_corrective_moves(self, position: int, movers: Movers, cut_rows: Ints) -> None:
        """They keep their sum, and the units keep their limits."""
        program, network, at = self._program, self.grid.network, movers.units
        most, total = self._problem.rules.corrective_mw / network.base_mva, movers.moves.sum()
        moves = program.variables(f"move_{position}", at, -most, most, movers.moves)
        program.add_linear(program.constraints(f"moves_{position}", at[:1], total, total), moves, 1)
        limits = network.generators.p_min[at] - 1e-6, network.generators.p_max[at] + 1e-6
        room = program.constraints(f"room_{position}", at, *limits)
        program.add_linear(room, np.array([self.grid.p[at], moves]), 1)
        program.add_linear(cut_rows[:, None], moves, movers.effects)

    def limit_moves(self, radius: Floats) -> None:
        blocks, grid = self._program.variable_blocks, self.grid
        places, own = self._variables(at := np.flatnonzero(np.isfinite(radius)))
        low, high, at = blocks.joined("lower"), blocks.joined("upper"), at[places]
        middle = self._problem.features.of(self._base.base)[at].clip(low[own], high[own])
        low[own] = np.maximum(low[own], middle - radius[at])
        high[own] = np.minimum(high[own], middle + radius[at])
        for index in (grid.p, grid.q, grid.v, grid.b, grid.ratio, grid.shift):
            blocks.set_bounds(index, low[index], high[index])


def _add_capability_curves(grid: GridState, base: ControlledBase) -> None:
    """Keep each unit on the right side of the sloped segments of its capability curve.

    Where a curve is not convex, a segment whose line would cut off the present limit is left out.
    """
    if (curves := base.network.described.curves) is None:
        return
    curve, bounds = curves.curve_of_point, grid.network.generators
    left = np.flatnonzero(curve[:-1] == curve[1:])
    unit, slopes = curves.unit[curve[left]], curves.slopes(left)
    p = base.base.p[unit].clip(
        curves.p[curves.first[curve[left]]], curves.p[curves.first[curve[left] + 1] - 1]
    )
    is_free = (bounds.q_max > bounds.q_min)[unit] & ~curves.is_susceptance[curve[left]]
    for side, (name, q, sign) in enumerate(
        (("q_min", curves.q_min, -1), ("q_max", curves.q_max, 1))
    ):
        at_zero = q[left] - slopes[side] * curves.p[left]
        admits = sign * (at_zero + slopes[side] * p - base.q_limits[side, unit]) > -1e-9
        at = np.flatnonzero(is_free & admits & (p == base.base.p[unit]))
        rows = grid.program.constraints(f"curve_{name}", left[at], upper=sign * at_zero[at] + 1e-8)
        grid.program.add_linear(rows, grid.q[unit[at]], sign)
        grid.program.add_linear(rows, grid.p[unit[at]], -sign * slopes[side, at])


def _add_sharing(grid: GridState, base: ControlledBase) -> None:
    """Plants that hold one bus give q = clip(share * level), as they do in the power flow."""
    spec, program, units = base.spec, grid.program, base.network.generators
    plants = spec.control.sharing[(spec.q_max > spec.q_min)[spec.control.sharing]]
    plants = plants[spec.control.share[plants] < 1 - 1e-9]
    if not len(plants):
        return
    held, group = np.unique(spec.control.regulated[plants], return_inverse=True)
    share, q = spec.control.share[plants], sum_at(units.bus, base.base.q, len(spec.q_max))[plants]
    low, high = np.full(len(held), np.inf), np.full(len(held), -np.inf)
    np.minimum.at(low, group, spec.q_min[plants] / share)
    np.maximum.at(high, group, spec.q_max[plants] / share)
    level = program.variables("shared_q", held, low, high, sum_at(group, q, len(held)))
    rows = np.full(len(spec.q_max), -1)
    rows[plants] = program.constraints("sharing", plants, 0, 0)
    members = np.flatnonzero((rows[units.bus] >= 0) & base.running)
    program.add_linear(rows[units.bus[members]], grid.q[members], -1)
    program.add_elements(
        equations.shared_output, [rows[plants]], [level[group]], share=share,
        q_min=spec.q_min[plants], q_max=spec.q_max[plants], epsilon=_SHARING_ERROR,
    )  # fmt: skip
