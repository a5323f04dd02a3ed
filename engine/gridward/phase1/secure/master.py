"""The master problem: the base case in AC, with a cut for each limit that an outage comes near."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints, sum_at
from gridward.model import equations
from gridward.model.generation_cost import add_generation_cost
from gridward.model.grid_state import GridState, Scope
from gridward.model.lazy import LazyModel
from gridward.network import Network, State
from gridward.network.operated import monitored_buses
from gridward.nlp.program import Cost, Program
from gridward.nlp.solution import Solution
from gridward.phase1.base_block import TYPICAL_PRICE
from gridward.phase1.context import Context
from gridward.phase1.cuts.constraints import add_cuts
from gridward.phase1.cuts.linearisation import Cut
from gridward.phase1.cuts.piecewise import PiecewiseLinear
from gridward.phase1.secure.freedom import Stage
from gridward.phase1.secure.gradients import Linearised
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.powerflow.controls.flow import ControlledBase, settings_at
from gridward.rules import MVA_PER_VOLT, VIOLATION_PRICE
from gridward.security.finding import BASE
from gridward.security.margins import key_of

_BARRIER, _ROUGH_BARRIER = 1e-8, 1e-5
_BEYOND_VOLTAGE = 0.25  # p.u.: how far a voltage may leave its limits, at a price
_SHARING_ERROR = 3e-4  # p.u. of reactive power, where one of several plants meets its limit
_AT_CORNER = 1e-5
_BINDS, _BELOW = 1e-2, 1e-3  # $/h for each MVA; MVA
CLEARED = 0.06  # MVA: a cut with less excess is kept

Limit = tuple[int, int]
"""The position of an outage or of the base case, and the key of a limit."""


class Proposal(NamedTuple):
    state: State
    failure: str
    penalty: float
    """What the cuts and the base case's limits predict for it, in $/h."""
    prices: Floats
    """Of load at each bus, in $/MWh."""
    limit_prices: dict[Limit, float]
    """In $/h for each MVA of excess."""
    excess: dict[Limit, float]
    """What each cut predicts, in MVA."""


@dataclass(frozen=True)
class _Model:
    grid: GridState
    monitored: Ints
    voltage_rows: Ints
    cut_rows: Ints
    cuts: Sequence[tuple[Limit, Cut]] = ()
    """For each of those rows: this round's, and then the earlier ones."""


class Master:
    """It is built anew about each centre, and starts from its last solution."""

    def __init__(self, problem: Problem, context: Context, *, at_any_cost: bool = False) -> None:
        """`at_any_cost` makes the cost next to nothing, to see what the cuts leave even then."""
        self._problem, self._context = problem, context
        self._cost_weight, self._barrier = 1.0, _BARRIER
        self._price = TYPICAL_PRICE if problem.goal == "cost" else OPTIONS.move_price
        if at_any_cost:
            self._cost_weight = 1e-3 * min(problem.price / VIOLATION_PRICE, 1)
            self._price, self._barrier = problem.price / 10, _ROUGH_BARRIER
        self._lazy: LazyModel[_Model] | None = None
        self._keys: dict[Limit, int] = {}
        self._earlier: list[tuple[Limit, Cut]] = []
        self._generation = 0
        self._off_set_point = np.zeros(len(problem.network.buses), np.int64)

    def solve(
        self, centre: Dispatch, stage: Stage, found: Mapping[int, Linearised], weight: float,
        radius: Floats | None = None,
    ) -> Proposal:  # fmt: skip
        """`weight` is that of the proximal term about the centre, and `radius` the move limits."""
        context, mva = self._context, self._problem.network.base_mva
        self._generation += 1
        barrier = self._barrier
        base = ControlledBase(centre.case.network, centre.state)
        network = self._network(centre, base, stage)
        start = (self._lazy and self._lazy.inner_point) or centre.state
        self._lower_earlier_cuts(centre.state, found)
        build = partial(self._build, network, base, stage, start, found, weight)
        if radius is not None:
            build = partial(self._limited, build, self._problem.features.of(centre.state), radius)
        if self._lazy is None:
            scope, solver = Scope.near(network, start), context.options.solver
            self._lazy = LazyModel(build, scope, self._price * mva, solver, context.solves)
        else:
            self._lazy.rebuild(build, near=centre.state)
        solution = self._lazy.solve(barrier, context.should_stop)
        stopped = context.should_stop()
        failure = "It was stopped." if stopped else solution.short_of(barrier)
        if failure and not stopped:
            context.count_failure("the base case", failure)
        model = self._lazy.model
        binds = solution.multipliers[model.cut_rows] / mva > _BINDS
        self._earlier = [
            each for each, kept in zip(model.cuts, binds, strict=True) if kept and not failure
        ]
        return self._proposal(model, solution, found, failure)

    def _lower_earlier_cuts(self, centre: State, found: Mapping[int, Linearised]) -> None:
        """A cut that was binding stays, since a Q limit after an outage puts a kink in its limit.

        One that claims more excess at the centre than there is goes as far below it instead.
        """
        present = {
            (k, cut.limit): cut for k, each in found.items() if not each.movers for cut in each.cuts
        }
        at_centre, kept, count = self._problem.features.of(centre), [], Counter[Limit]()
        for limit, cut in self._earlier:
            if (
                (now := present.get(limit))
                and now.anchor != cut.anchor
                and count[limit] < OPTIONS.earlier_cuts
            ):
                too_high = cut.change(at_centre) - cut.cost.at[0] + now.cost.at[0] + _BELOW
                at = cut.cost.at[0] + 2 * max(too_high, 0)
                kept.append((limit, replace(cut, cost=PiecewiseLinear(np.array([at]), np.ones(1)))))
                count[limit] += 1
        self._earlier = kept

    def forget_start(self) -> None:
        """For a problem whose prices have changed so much that the last multipliers mislead."""
        self._lazy = None

    def excess_left(
        self, centre: Dispatch, stage: Stage, found: Mapping[int, Linearised]
    ) -> dict[Limit, float]:
        """Of each cut, without move limits; of none if the solve fails."""
        proposal = self.solve(centre, stage, found, self._price / 10)
        return {} if proposal.failure else proposal.excess

    def _network(self, centre: Dispatch, base: ControlledBase, stage: Stage) -> Network:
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
            self._keep_set_points(base, bounds[2:], v_min, v_max)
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
        self, base: ControlledBase, q: Floats, v_min: Floats, v_max: Floats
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
        side = (at_max * 1 - at_min * 1) * (
            self._problem.own_state is not None or self._generation > 1
        )
        at_corner = abs(state.v[buses] - v_set) < _AT_CORNER
        side[at_corner & (self._off_set_point[buses] != 0)] = 0
        self._off_set_point[buses] = side
        v_min[buses], v_max[buses] = (
            np.where(side > 0, v_min[buses], v_set),
            np.where(side < 0, v_max[buses], v_set),
        )
        side = self._off_set_point[held] * holds
        q[0, side > 0], q[1, side < 0] = q[1, side > 0], q[0, side < 0]

    def _build(
        self, network: Network, base: ControlledBase, stage: Stage, start: State,
        found: Mapping[int, Linearised], weight: float, scope: Scope,
    ) -> _Model:  # fmt: skip
        problem, program = self._problem, Program()
        base_weight = problem.base_price / problem.price
        taps = stage.tap_ranges(network, problem.tap_ranges)
        imbalance_weight = OPTIONS.imbalance_price * base_weight
        grid = GridState(program, "base", network, None, start, scope, imbalance_weight, taps)
        overload = program.costs["base_overload_tier1"]
        program.costs["base_overload_tier1"] = replace(
            overload, linear=overload.linear / OPTIONS.imbalance_price
        )
        monitored, voltage_rows = self._add_voltage_limits(grid, base)
        _add_sharing(grid, base)

        limits = set(program.costs)
        if problem.goal == "cost":
            add_generation_cost(grid, start)
        else:
            self._add_changes(grid, start)
        for name in program.costs.keys() - limits:
            cost = program.costs[name]
            program.costs[name] = replace(
                cost,
                linear=self._cost_weight * cost.linear,
                curvature=self._cost_weight * cost.curvature,
            )
        self._add_proximal_term(grid, base, weight)
        return self._add_cuts(
            _Model(grid, monitored, voltage_rows, np.zeros(0, np.int64)), found, start
        )

    def _limited(
        self, build: Callable[[Scope], _Model], centre: Floats, radius: Floats, scope: Scope
    ) -> _Model:
        model, at = build(scope), np.flatnonzero(np.isfinite(radius))
        blocks, terms = (
            model.grid.program.variable_blocks,
            self._problem.features.in_variables(model.grid)[at].tocoo(),
        )
        low, high = blocks.joined("lower"), blocks.joined("upper")
        own, at = terms.col, at[terms.row]
        middle = centre[at].clip(low[own], high[own])
        low[own], high[own] = (
            np.maximum(low[own], middle - radius[at]),
            np.minimum(high[own], middle + radius[at]),
        )
        grid = model.grid
        for index in (grid.p, grid.q, grid.v, grid.b, grid.ratio, grid.shift):
            blocks.set_bounds(index, low[index], high[index])
        return model

    def _add_voltage_limits(self, grid: GridState, base: ControlledBase) -> tuple[Ints, Ints]:
        """They are priced, so that a grid that cannot keep them still has a dispatch."""
        program, buses = grid.program, base.network.buses
        at = np.flatnonzero(monitored_buses(base.network) & ~base.dead)
        rows = program.constraints("voltage_limit", at, buses.v_min[at], buses.v_max[at])
        program.add_linear(rows, grid.v[at], 1)
        for name, sign in (("base_low_voltage", 1), ("base_high_voltage", -1)):
            beyond = program.variables(name, at, 0)
            program.add_linear(rows, beyond, sign / 10)
            program.costs[name] = Cost(beyond, self._problem.base_price * MVA_PER_VOLT / 10)
        return at, rows

    def _add_changes(self, grid: GridState, start: State) -> None:
        """x = reference + rise - fall, for each set point x."""
        program, features = grid.program, self._problem.features
        at, reference, price = self._problem.changes
        terms = features.in_variables(grid)[at].tocoo()
        at, reference, price = at[terms.row], reference[terms.row], price[terms.row]
        rows = program.constraints("change", at, reference, reference)
        program.add_linear(rows, terms.col.astype(np.int64), 1)
        for name, sign in (("rise", 1), ("fall", -1)):
            amount = program.variables(
                name, at, 0, start=sign * (features.of(start)[at] - reference)
            )
            program.add_linear(rows, amount, -sign)
            program.costs[name] = Cost(amount, price)

    def _add_proximal_term(self, grid: GridState, base: ControlledBase, weight: float) -> None:
        features, scale = self._problem.features, np.zeros(self._problem.features.size)
        scale[features.p] = scale[features.b] = scale[features.q][self._problem.sets_q] = 1
        held = base.spec.control.regulated[base.spec.regulates]
        scale[features.v][held] = scale[features.ratio] = scale[features.shift] = (
            OPTIONS.voltage_scale
        )
        at = np.flatnonzero(scale)
        terms = features.in_variables(grid)[at].tocoo()
        at = at[terms.row]
        grid.program.costs["proximal"] = Cost(
            terms.col.astype(np.int64), 0.0, weight * scale[at] ** 2, features.of(base.base)[at]
        )

    def _add_cuts(self, model: _Model, found: Mapping[int, Linearised], start: State) -> _Model:
        problem, grid, program = self._problem, model.grid, model.grid.program
        keyed = {}
        for position, (cuts, movers, _) in found.items():
            present = (
                movers.effects @ movers.moves * problem.features.base_mva
                if movers
                else np.zeros(len(cuts))
            )
            for cut, offset in zip(cuts, present.tolist(), strict=True):
                key = self._keys.setdefault((position, cut.limit), len(self._keys))
                cost = cut.cost.times(problem.weight(position, cut.limit))
                keyed[key] = replace(cut, anchor=cut.anchor + offset, cost=cost)
        listed = [((k, cut.limit), cut) for k, each in found.items() for cut in each.cuts]
        places = {limit: place for place, (limit, _) in enumerate(listed)}
        earlier = [
            (-1 - j - 10**6 * self._generation, places[limit], cut)
            for j, (limit, cut) in enumerate(self._earlier)
        ]
        rows = add_cuts(
            grid, problem.features, keyed, problem.price, start, self._generation, earlier
        )

        most, units, first = (
            problem.rules.corrective_mw / grid.network.base_mva,
            grid.network.generators,
            0,
        )
        for position, (cuts, movers, _) in found.items():
            own, first = rows[first : first + len(cuts)], first + len(cuts)
            if movers and len(at := movers.units):
                moves = program.variables(f"move_{position}", at, -most, most, movers.moves)
                total = movers.moves.sum()
                program.add_linear(
                    program.constraints(f"moves_{position}", at[:1], total, total), moves, 1
                )
                room = program.constraints(
                    f"room_{position}", at, units.p_min[at] - 1e-6, units.p_max[at] + 1e-6
                )
                program.add_linear(room, np.array([grid.p[at], moves]), 1)
                program.add_linear(own[:, None], moves, movers.effects)
        return replace(model, cut_rows=rows, cuts=listed + self._earlier)

    def _proposal(
        self, model: _Model, solution: Solution, found: Mapping[int, Linearised], failure: str
    ) -> Proposal:
        grid, mva, x = model.grid, model.grid.network.base_mva, solution.x
        program, price = grid.program, solution.multipliers / mva
        limits = [(position, cut.limit) for position, each in found.items() for cut in each.cuts]
        prices = dict.fromkeys(limits, 0.0)
        for (limit, _), each in zip(model.cuts, price[model.cut_rows].tolist(), strict=True):
            prices[limit] += each
        by_voltage = solution.multipliers[model.voltage_rows] / MVA_PER_VOLT
        for keys, values in (
            (key_of("overload", grid.limited), price[grid.thermal].sum(axis=0)),
            (key_of("high voltage", model.monitored), by_voltage),
            (key_of("low voltage", model.monitored), -by_voltage),
        ):
            at = values > 1e-4
            prices |= {
                (BASE, key): value
                for key, value in zip(keys[at].tolist(), values[at].tolist(), strict=True)
            }

        excess = {}
        if limits:
            pieces = program.costs["security"].variables
            body = program.linear_part()[model.cut_rows[: len(limits)]][:, pieces] @ x[pieces]
            excess = dict(zip(limits, (-body * mva).tolist(), strict=True))
        penalty = sum(
            cost.at(x)
            for name, cost in program.costs.items()
            if name.startswith(("base_", "security"))
        )
        return Proposal(grid.state(x), failure, penalty, price[grid.balance[0]], prices, excess)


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
