"""Solving the master problem, round after round, and reading its prices."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.model.grid_state import Scope
from gridward.model.lazy import LazyModel
from gridward.network import State
from gridward.nlp.solution import Solution
from gridward.phase1.base_block import TYPICAL_PRICE, ProximalTerm
from gridward.phase1.context import Context
from gridward.phase1.cuts.linearisation import Cut
from gridward.phase1.cuts.piecewise import PiecewiseLinear
from gridward.phase1.secure.bounds import Bounds
from gridward.phase1.secure.freedom import Stage
from gridward.phase1.secure.gradients import Linearised
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.phase1.secure.program import Limit, MasterProgram
from gridward.powerflow.controls.flow import ControlledBase
from gridward.rules import MVA_PER_VOLT, VIOLATION_PRICE
from gridward.security.finding import BASE
from gridward.security.margins import key_of

_BARRIER, _ROUGH_BARRIER = 1e-8, 1e-5
_BINDS, _BELOW = 1e-2, 1e-3  # $/h for each MVA; MVA
CLEARED = 0.06  # MVA: a cut with less excess is kept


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
        self._lazy: LazyModel[MasterProgram] | None = None
        self._keys: dict[Limit, int] = {}
        self._earlier: list[tuple[Limit, Cut]] = []
        self._generation = 0
        self._bounds = Bounds(problem)

    def solve(
        self, centre: Dispatch, stage: Stage, found: Mapping[int, Linearised], weight: float,
        radius: Floats | None = None, consensus: ProximalTerm | None = None,
    ) -> Proposal:  # fmt: skip
        """`weight` is that of the proximal term about the centre, and `radius` the move limits."""
        context, mva = self._context, self._problem.network.base_mva
        self._generation += 1
        base, barrier = ControlledBase(centre.case.network, centre.state), self._barrier
        network = self._bounds.network(centre, base, stage)
        start = (self._lazy and self._lazy.inner_point) or centre.state
        self._lower_earlier_cuts(centre.state, found)
        earlier, taps = self._earlier, stage.tap_ranges(network, self._problem.tap_ranges)

        def build(scope: Scope) -> MasterProgram:
            program = MasterProgram(self._problem, network, base, taps, start, scope)
            program.add_objective(self._cost_weight)
            program.add_proximal_term(weight)
            program.add_cuts(found, earlier, self._keys, self._generation)
            if consensus is not None:
                program.add_consensus(consensus)
            if radius is not None:
                program.limit_moves(radius)
            return program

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

    def _proposal(
        self,
        model: MasterProgram,
        solution: Solution,
        found: Mapping[int, Linearised],
        failure: str,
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
                (BASE, key): value + prices.get((BASE, key), 0.0)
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
