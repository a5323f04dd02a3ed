"""The exact master problem has the base case's AC equations, which least cost needs."""

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.model.grid_state import Scope
from gridward.model.lazy import LazyModel
from gridward.network import Case, State
from gridward.nlp.solution import Solution
from gridward.phase1.base_block import TYPICAL_PRICE, ProximalTerm
from gridward.phase1.context import Context
from gridward.phase1.secure.aims import Aims
from gridward.phase1.secure.cuts import Model
from gridward.phase1.secure.exact.bounds import Bounds
from gridward.phase1.secure.exact.program import MasterProgram
from gridward.phase1.secure.excesses import id_of
from gridward.phase1.secure.linear_master import Proposal
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.powerflow.controls.flow import ControlledBase
from gridward.rules import MVA_PER_VOLT, VIOLATION_PRICE
from gridward.security.finding import BASE
from gridward.security.margins import key_of

_BARRIER = 1e-8
_HIGHEST_PRICE = 1000
"""No limit costs more than this multiple of the violation price, or the solvers would fail."""


class ExactMaster:
    """The AC master problem is built anew about each centre, and starts from its last solution."""

    by_controls = False

    def __init__(self, problem: Problem, context: Context, aims: Aims | None = None) -> None:
        self._problem, self._context, self._aims = problem, context, aims
        self._lazy: LazyModel[MasterProgram] | None = None
        self._bounds, self._generation, self._base_price = Bounds(problem), 0, 0.0
        self._keys: dict[tuple[int, bool], int] = {}
        self.bus_prices: Floats = np.zeros(0)
        """The price of load at each bus is in $/MWh, at the last solution."""
        self.base_prices: dict[int, float] = {}
        """The base case's limits have these shadow prices, by id, at the last solution."""

    def without_outages(self, free: Bools) -> Proposal | None:
        """Optimise the `free` controls from the file's dispatch, without cuts or move limits."""
        problem = self._problem
        return self._solve(
            problem.case, problem.start, problem.controls.own, None, free, None, None
        )

    def solve(
        self, centre: Dispatch, model: Model, free: Bools, radius: Floats | None,
        consensus: ProximalTerm | None = None,
    ) -> Proposal | None:  # fmt: skip
        """Solve the AC master problem with a model's cuts, or return None on failure."""
        return self._solve(centre.case, centre.state, centre.x, model, free, radius, consensus)

    def _solve(
        self, case: Case, centre: State, x: Floats, model: Model | None, free: Bools,
        radius: Floats | None, consensus: ProximalTerm | None,
    ) -> Proposal | None:  # fmt: skip
        """Build and solve the AC program, with any cuts, move limits and ADMM term."""
        problem, context, aims = self._problem, self._context, self._aims
        price = (
            aims.base_price
            if aims
            else OPTIONS.base_price * max(problem.rules.tier_prices[0], VIOLATION_PRICE)
        )
        price = min(price, _HIGHEST_PRICE * max(problem.rules.tier_prices[0], VIOLATION_PRICE))
        if price != self._base_price:  # the last multipliers would mislead
            self._lazy, self._base_price = None, price
        self._generation += 1
        base = ControlledBase(case.network, centre)
        network, taps = self._bounds.network(base, x, free, aims.base_caps if aims else None)
        start = (self._lazy and self._lazy.inner_point) or centre

        def build_program(scope: Scope) -> MasterProgram:
            program = MasterProgram(
                problem, network, base, taps, start, scope, price, self._bounds.v_limits
            )
            program.add_objective(free)
            program.add_proximal_term(OPTIONS.weight * bool(model))
            if model:
                program.add_cuts(model, self._keys, self._generation, price / 5)
            if consensus is not None:
                program.add_consensus(consensus)
            if radius is not None:
                program.limit_moves(np.where(free, radius, np.inf))
            return program

        if self._lazy is None:
            typical = TYPICAL_PRICE if problem.goal == "cost" else OPTIONS.move_price
            scope, solver = Scope.near(network, start), context.options.solver
            self._lazy = LazyModel(
                build_program, scope, typical * network.base_mva, solver, context.solves
            )
        else:
            self._lazy.rebuild(build_program, near=centre)
        solution = self._lazy.solve(_BARRIER, context.should_stop)
        if context.should_stop():
            return None
        if failure := solution.why_not_converged_at(_BARRIER):
            context.count_failure("the base case", failure)
            self._lazy = None
            return None
        program = self._lazy.model
        self._read_prices(program, solution)
        state = program.grid.state(solution.x)
        values = np.where(free, problem.controls.holding(base.network, state, x), x)
        values = values.clip(
            np.minimum(problem.controls.low, x), np.maximum(problem.controls.high, x)
        )
        costs = program.grid.program.costs
        penalty = sum(
            cost.at(solution.x) for name, cost in costs.items() if name.startswith("base_")
        )
        return Proposal(
            values,
            state,
            *program.read_cuts(solution),
            penalty * (aims.base_price / price if aims else 1),
        )

    def _read_prices(self, model: MasterProgram, solution: Solution) -> None:
        """Store the bus prices and the base case's shadow prices from a solution's multipliers."""
        grid, price = model.grid, solution.multipliers / model.grid.network.base_mva
        self.bus_prices, self.base_prices = price[grid.balance[0]], {}
        by_voltage = solution.multipliers[model.voltage_rows] / MVA_PER_VOLT
        for keys, values in (
            (key_of("overload", grid.limited), price[grid.thermal].sum(axis=0)),
            (key_of("high voltage", model.monitored), by_voltage),
            (key_of("low voltage", model.monitored), -by_voltage),
        ):
            at = values > 1e-4
            self.base_prices |= zip(
                id_of(BASE, keys[at]).tolist(), values[at].tolist(), strict=True
            )
