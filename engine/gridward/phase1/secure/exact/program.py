"""The master problem's program holds the base case in AC, its objective, and the cuts."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Floats, Ints, sum_at
from gridward.model import equations
from gridward.model.generation_cost import add_generation_cost
from gridward.model.grid_state import GridState, Scope, TapRanges
from gridward.network import Network, State
from gridward.network.operated import monitored_buses
from gridward.nlp.program import Cost, Program
from gridward.nlp.solution import Solution
from gridward.phase1.base_block import ProximalTerm
from gridward.phase1.cuts.constraints import add_cuts
from gridward.phase1.cuts.linearisation import Cut
from gridward.phase1.cuts.piecewise import PiecewiseLinear
from gridward.phase1.secure.cuts import Model
from gridward.phase1.secure.excesses import position_of
from gridward.phase1.secure.gradients import Line, MovableUnits
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Problem
from gridward.powerflow.controls.flow import ControlledBase
from gridward.rules import MVA_PER_VOLT

_FAR = 1e5  # MVA
_FREE = PiecewiseLinear(np.array([1e3]), np.ones(1))
"""A cut that costs nothing near the centre gets this placeholder for its cost."""
_SHARING_ERROR = 3e-4
"""The smoothed sharing rule errs by about this many p.u. of reactive power where one of several
plants meets its limit."""


class MasterProgram:
    """The program states the AC master problem about one centre.

    `network` has the bounds, and `base` is the centre. The parts of the program are added in the
    order of the methods below.
    """

    def __init__(
        self, problem: Problem, network: Network, base: ControlledBase, taps: TapRanges,
        start: State, scope: Scope, base_price: float, v_limits: Floats,
    ) -> None:  # fmt: skip
        self._problem, self._base, self._start = problem, base, start
        self._features = problem.controls.features
        self._rows = np.zeros(0, np.int64)
        self._program = program = Program()
        weight = OPTIONS.imbalance_price * base_price / network.rules.tier_prices[0]
        self.grid = GridState(program, "base", network, None, start, scope, weight, taps)
        self._scale_cost("base_overload_tier1", 1 / OPTIONS.imbalance_price)
        self._add_voltage_limits(v_limits, base_price)
        _add_sharing(self.grid, base)
        _add_capability_curves(self.grid, base)

    def _scale_cost(self, name: str, factor: float) -> None:
        """Multiply the program's cost term with this name by a factor."""
        cost = self._program.costs[name]
        scaled = replace(cost, linear=factor * cost.linear, curvature=factor * cost.curvature)
        self._program.costs[name] = scaled

    def _variables(self, features: Ints) -> tuple[Ints, Ints]:
        """Return which of the given features are variables of the program, and those variables."""
        terms = self._features.in_variables(self.grid)[features].tocoo()
        return terms.row.astype(np.int64), terms.col.astype(np.int64)

    def _add_voltage_limits(self, v_limits: Floats, price: float) -> None:
        """Add voltage limits at a price, so that a grid that breaks them still has a dispatch."""
        program, network = self._program, self._base.network
        self.monitored = at = np.flatnonzero(monitored_buses(network) & ~self._base.dead)
        self.voltage_rows = program.constraints("voltage_limit", at, *v_limits[:, at])
        program.add_linear(self.voltage_rows, self.grid.v[at], 1)
        for name, sign in (("base_low_voltage", 1), ("base_high_voltage", -1)):
            # The excess is in tenths of a p.u., so that it is priced much as power is.
            beyond = program.variables(name, at, 0)
            program.add_linear(self.voltage_rows, beyond, sign / 10)
            program.costs[name] = Cost(beyond, price * MVA_PER_VOLT / 10)

    def add_objective(self, free: Bools) -> None:
        """Add the units' costs, and the price of each move as x = reference + rise - fall."""
        problem, program, features = self._problem, self._program, self._features
        if problem.goal == "cost":
            add_generation_cost(self.grid, self._start)
        priced = np.flatnonzero(free & problem.prices.any(axis=0))
        at, first = np.unique(problem.controls.feature[priced], return_index=True)
        places, variables = self._variables(at)
        at, priced = at[places], priced[first][places]
        reference = (
            features.of(problem.start)[at] + (problem.reference - problem.controls.own)[priced]
        )
        rows = program.constraints("change", at, reference, reference)
        program.add_linear(rows, variables, 1)
        change = features.of(self._start)[at] - reference
        for name, sign, prices in zip(("rise", "fall"), (1, -1), problem.prices, strict=True):
            amount = program.variables(name, at, 0, start=sign * change)
            program.add_linear(rows, amount, -sign)
            program.costs[name] = Cost(amount, prices[priced])

    def add_proximal_term(self, weight: float) -> None:
        """Add a quadratic cost on the distance from the centre, to make the step unique."""
        features, spec = self._features, self._base.spec
        scale, held = np.zeros(features.size), spec.control.regulated[spec.regulates]
        scale[self._problem.controls.feature] = 1
        scale[features.v][held] = OPTIONS.voltage_scale
        scale[features.ratio] = scale[features.shift] = OPTIONS.voltage_scale
        places, variables = self._variables(at := np.flatnonzero(scale))
        curvature, centre = (
            weight * scale[at[places]] ** 2,
            features.of(self._base.base)[at[places]],
        )
        self._program.costs["proximal"] = Cost(variables, 0.0, curvature, centre)

    def add_consensus(self, term: ProximalTerm) -> None:
        """Add ADMM's term on the outputs and the controlled voltages to the objective."""
        set_points = np.r_[self.grid.p, self.grid.v[self._base.network.controlled_buses]]
        self._program.costs["consensus"] = Cost(
            set_points, term.linear, term.curvature, term.centre
        )

    def add_cuts(
        self, model: Model, keys: dict[tuple[int, bool], int], generation: int, dearest: float
    ) -> None:
        """Add a model's cuts and corrective moves to the program, with no price above `dearest`.

        `keys` gives a limit's row the same key from one round to the next.
        """
        centre, mva = self._features.of(self._base.base), self._features.base_mva

        def cut(row: int, line: Line, excess: float) -> Cut:
            """Convert a row's line, with its excess at the centre, to a priced cut."""
            at = model.aims.at[row]
            rise = np.diff(model.aims.rise[row].cumsum().clip(max=dearest), prepend=0)
            used = (rise > 0) & (at < _FAR)
            cost = PiecewiseLinear(at[used], rise[used]) if used.any() else _FREE
            moved = (
                float(line.movable_units.effects @ line.movable_units.moves) * mva
                if line.movable_units
                else 0.0
            )
            assert line.terms is not None
            nobody, anchor = np.zeros(0, np.int64), line.at(centre) + moved - excess
            return Cut(
                int(model.ids[row]),
                nobody,
                np.zeros(0),
                line.terms,
                line.coefficients,
                anchor,
                cost,
            )

        names = zip(model.ids.tolist(), model.is_own.tolist(), strict=True)
        keyed = {
            keys.setdefault(name, len(keys)): cut(row, model.lines[row], model.excess[row])
            for row, name in enumerate(names)
        }
        unused_keys = itertools.count(-(10**6) * generation)
        further = [(next(unused_keys), each.row, cut(*each)) for each in model.further]
        self._rows = add_cuts(
            self.grid, self._features, keyed, 1.0, self._start, generation, further
        )
        self._anchors = np.array(
            [each.anchor for each in (*keyed.values(), *(c for _, _, c in further))]
        )
        self._of_row = np.array([each.row for each in model.further], np.int64)
        by_outage = defaultdict(list)
        for row, position in enumerate(position_of(model.ids).tolist()):
            if (movable_units := model.lines[row].movable_units) and len(movable_units.units):
                by_outage[position].append((self._rows[row], movable_units))
        for position, rows in by_outage.items():
            self._add_corrective_moves(position, rows)

    def _add_corrective_moves(self, position: int, cuts: list[tuple[int, MovableUnits]]) -> None:
        """Add the units' moves after an outage, with a fixed sum and within the units' limits."""
        program, network, (at, present, _) = self._program, self._base.network, cuts[0][1]
        most, total = self._problem.rules.corrective_mw / network.base_mva, present.sum()
        moves = program.variables(f"move_{position}", at, -most, most, present)
        program.add_linear(program.constraints(f"moves_{position}", at[:1], total, total), moves, 1)
        limits = network.generators.p_min[at] - 1e-6, network.generators.p_max[at] + 1e-6
        room = program.constraints(f"room_{position}", at, *limits)
        program.add_linear(room, np.array([self.grid.p[at], moves]), 1)
        for row, movable_units in cuts:
            _, here, there = np.intersect1d(at, movable_units.units, return_indices=True)
            program.add_linear(np.array(row), moves[here], movable_units.effects[there])

    def read_cuts(self, solution: Solution) -> tuple[Floats, Floats, Floats]:
        """Return each row's excess in MVA and its shadow price, and the further cuts' prices."""
        if not len(self._rows):
            return np.zeros(0), np.zeros(0), np.zeros(0)
        x, mva, count = (
            solution.x.copy(),
            self._features.base_mva,
            len(self._rows) - len(self._of_row),
        )
        x[self._program.costs["security"].variables] = 0
        excess, further = np.split(
            self._program.linear_part()[self._rows] @ x * mva - self._anchors, [count]
        )
        np.maximum.at(excess, self._of_row, further)
        duals, further_duals = np.split(solution.multipliers[self._rows] / mva, [count])
        return excess, duals + sum_at(self._of_row, further_duals, count), further_duals

    def limit_moves(self, of_controls: Floats) -> None:
        """Tighten the variables' bounds, so that each control stays within its move limit."""
        blocks, grid, radius = (
            self._program.variable_blocks,
            self.grid,
            np.full(self._features.size, np.inf),
        )
        np.minimum.at(radius, self._problem.controls.feature, of_controls)
        places, own = self._variables(at := np.flatnonzero(np.isfinite(radius)))
        low, high, at = blocks.joined("lower"), blocks.joined("upper"), at[places]
        middle = self._features.of(self._base.base)[at].clip(low[own], high[own])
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
    """Make the plants that hold one bus give q = clip(share * level), as the power flow does."""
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
