"""The paper's Algorithm 3: the smoothed recourse model, then the restricted one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridward.model.grid_state import GridState, Scope
from gridward.model.lazy import LazyModel
from gridward.model.response import ResponseRules, bus_modes, controlled_buses
from gridward.network import Contingency, Network, Outage, State
from gridward.nlp.names import SolverChoice, Solves
from gridward.nlp.program import Program
from gridward.nlp.solution import Solution
from gridward.recourse.response import OWN_TOLERANCE, Response, SolvedBy
from gridward.scoring import score_contingency
from gridward.scoring.prices import tiers

# No solver can start at the paper's epsilon, so each of these starts the next.
_EPSILONS = (1e-2, 1e-4, 1e-6)
_AT_LIMIT = 1e-5  # the paper's mu
_FINAL_BARRIER = 1e-8


@dataclass(frozen=True)
class _Model:
    grid: GridState
    rules: ResponseRules

    def state(self, solution: Solution) -> State:
        return self.grid.state(solution.x, self.rules.delta(solution.x))


@dataclass(frozen=True)
class Recourse:
    network: Network
    base: State
    contingency: Contingency
    solver: SolverChoice = "auto"

    def _model(self, start: State, scope: Scope) -> _Model:
        program, base = Program(), self.base
        units, buses = np.arange(len(base.p)), controlled_buses(self.network)
        p0 = program.variables("base_p", units, base.p, base.p)
        v0 = program.variables("base_v", buses, base.v[buses], base.v[buses])
        grid = GridState(program, "lost", self.network, self.contingency, start, scope, weight=1)
        return _Model(grid, ResponseRules(grid, p0, v0, start.delta))

    def smoothed(self, start: State, epsilon: float, scope: Scope) -> _Model:
        model = self._model(start, scope)
        model.rules.smooth_active(epsilon)
        model.rules.smooth_reactive(epsilon)
        return model

    def restricted(self, start: State, scope: Scope) -> _Model:
        model, outage = self._model(start, scope), Outage.of(self.network, self.contingency)
        model.rules.restrict_active(self.base.p, start.delta)
        model.rules.restrict_reactive(bus_modes(outage, self.base.v, start, _AT_LIMIT))
        return model

    def response(self, state: State, solved_by: SolvedBy) -> Response:
        p = Outage.of(self.network, self.contingency).output(self.base.p, state.delta)
        score = score_contingency(self.network, self.base, self.contingency, state)
        return Response(replace(state, p=p), score, solved_by, settled=True)

    def improve(self, best: Response, should_stop: Callable[[], bool]) -> Response:
        solves = Solves()
        found = self._cheapest(best, should_stop, solves)
        return replace(found, solves=solves) if solves else found

    def _cheapest(
        self, best: Response, should_stop: Callable[[], bool], solves: Solves
    ) -> Response:
        price = float(tiers(self.network)[1][0]) / 10
        state = best.state
        scope = Scope.near(self.network, state, self.contingency).with_imbalances_of(best.score)
        for epsilon in _EPSILONS:
            lazy = LazyModel(
                partial(self.smoothed, state, epsilon), scope, price, self.solver, solves
            )
            solution = lazy.solve(max(epsilon / 100, 1e-6), should_stop, rough=True)
            if should_stop():
                return best
            if not solution.converged:
                break
            state, scope = lazy.model.state(solution), lazy.model.grid.scope

        if state is not best.state:
            smoothed = self.response(state, "smoothed")
            best = best.or_better(smoothed)
            if smoothed.score.hard_violation <= OWN_TOLERANCE and smoothed.score.penalty < 0.1:
                return best
        lazy = LazyModel(partial(self.restricted, state), scope, price, self.solver, solves)
        solution = lazy.solve(_FINAL_BARRIER, should_stop)
        failure = "It was stopped." if should_stop() else solution.short_of(_FINAL_BARRIER)
        last = self.response(lazy.model.state(solution), "unconverged" if failure else "restricted")
        return replace(best.or_better(last), failure=failure)


def optimise(
    network: Network,
    base: State,
    contingency: Contingency,
    best: Response,
    should_stop: Callable[[], bool],
    solver: SolverChoice = "auto",
) -> Response:
    """The cheapest feasible response among `best` and what the nonlinear solver finds from it."""
    return Recourse(network, base, contingency, solver).improve(best, should_stop)
