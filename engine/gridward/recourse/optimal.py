"""Find one contingency's best response with the nonlinear solver.

The paper's Algorithm 3 solves the smoothed recourse model, and then the restricted one. Smoothing
is slow where many units sit at a limit, as they do at an optimum, so a contingency that nothing has
answered yet is first given to the restricted model, in the modes that its power flow has.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridward.arrays import Ints
from gridward.model.grid_state import GridState, Scope
from gridward.model.lazy import LazyModel
from gridward.model.modes import Modes
from gridward.model.response import ResponseRules, bus_modes
from gridward.network import Contingency, Network, Outage, State
from gridward.nlp.names import SolverChoice, Solves
from gridward.nlp.program import Program
from gridward.nlp.solution import Solution
from gridward.powerflow.flow import BaseFlow, OutageFlow
from gridward.recourse.response import OWN_TOLERANCE, Response, SolvedBy, worth_the_solver
from gridward.scoring import score_contingency
from gridward.scoring.prices import tiers

# No solver can start at the paper's epsilon, so the solution at each value starts the next.
_EPSILONS = (1e-2, 1e-4, 1e-6)
_AT_LIMIT = 1e-5
"""A variable this close to a limit counts as at the limit. The paper calls this value mu."""
_FINAL_BARRIER = 1e-8
_NEGLIGIBLE = 0.1  # $/h
_MOST_SWITCHES = 12
_LEAST_GAIN = 1e-3
"""Modes are switched once more only if the last solve saved this fraction of the penalty."""
# The price of leaving a voltage set point need only exceed that of the imbalance which would hold
# it. A higher one spoils the scaling, and a solve then takes several times the iterations.
_REACTIVE_PER_VOLT = 5.0


@dataclass(frozen=True)
class _Model:
    """A model is one contingency's nonlinear program, with its response rules and modes."""

    grid: GridState
    rules: ResponseRules
    modes: tuple[Modes, ...] = ()

    def state(self, solution: Solution) -> State:
        """Convert the solver's solution to the grid's state after the contingency."""
        return self.grid.state(solution.x, self.rules.delta(solution.x))


@dataclass(frozen=True)
class Recourse:
    """A recourse builds and solves the nonlinear models of the response to one contingency."""

    network: Network
    base: State
    contingency: Contingency
    solver: SolverChoice = "auto"

    def _model_without_response_rules(self, start: State, scope: Scope) -> _Model:
        """Build the grid's equations after the contingency, with the base case held fixed."""
        program, base = Program(), self.base
        units, buses = np.arange(len(base.p)), self.network.controlled_buses
        p0 = program.variables("base_p", units, base.p, base.p)
        v0 = program.variables("base_v", buses, base.v[buses], base.v[buses])
        grid = GridState(program, "lost", self.network, self.contingency, start, scope, weight=1)
        return _Model(grid, ResponseRules(grid, p0, v0, start.delta))

    def smoothed(self, start: State, epsilon: float, scope: Scope) -> _Model:
        """Build the model in which the active and reactive response are smoothed by `epsilon`."""
        model = self._model_without_response_rules(start, scope)
        model.rules.smooth_active(epsilon)
        model.rules.smooth_reactive(epsilon)
        return model

    def restricted(self, start: State, scope: Scope) -> _Model:
        """Build the model in which each unit and bus keeps the mode that it has in `start`."""
        model = self._model_without_response_rules(start, scope)
        model.rules.restrict_active(self.base.p, start.delta)
        model.rules.restrict_reactive(self._bus_modes(start))
        return model

    def switchable(self, start: State, scope: Scope) -> _Model:
        """Build the restricted model with exact penalties, so that its modes can be switched."""
        model = self._model_without_response_rules(start, scope)
        active = model.rules.switched_active()
        reactive = model.rules.switched_reactive(self._bus_modes(start), _REACTIVE_PER_VOLT)
        return replace(model, modes=(active, reactive))

    def relaxed(self, start: State, reactive_per_volt: float, scope: Scope) -> _Model:
        """Build a model in which a bus may leave its voltage set point, at a moderate price.

        Each p.u. of voltage is priced as `reactive_per_volt` p.u. of reactive imbalance.
        """
        model = self._model_without_response_rules(start, scope)
        model.rules.smooth_active(_EPSILONS[0])
        model.rules.switched_reactive(self._bus_modes(start), reactive_per_volt)
        return model

    def _bus_modes(self, state: State) -> Ints:
        """Return each bus's mode in a state: at its voltage set point, or at a Q limit."""
        return bus_modes(Outage.of(self.network, self.contingency), self.base.v, state, _AT_LIMIT)

    def response(self, state: State, solved_by: SolvedBy) -> Response:
        """Score a state after the contingency, and wrap it as a settled response."""
        p = Outage.of(self.network, self.contingency).output(self.base.p, state.delta)
        score = score_contingency(self.network, self.base, self.contingency, state)
        return Response(replace(state, p=p), score, solved_by, settled=True)

    def improve(self, best: Response, should_stop: Callable[[], bool]) -> Response:
        """Return the cheaper of `best` and what the nonlinear solver finds.

        The restricted model with mode switching is tried first, and then smoothing if it may help.
        """
        solves = Solves()
        found = self._by_switching_modes(best, should_stop, solves)
        # Smoothing seldom gains a percent on that, and takes Ipopt up to a minute at 500 buses.
        is_worth_more = found.score.penalty > worth_the_solver(self.network)
        if found is best or (is_worth_more and self.solver == "auto"):
            found = self._by_smoothing(found, should_stop, solves)
        return replace(found, solves=solves) if solves else found

    def _by_switching_modes(
        self, best: Response, should_stop: Callable[[], bool], solves: Solves
    ) -> Response:
        """Improve on a fallback by solving the restricted model and switching its modes in turn.

        Any response other than a fallback is returned as it is.
        """
        if best.solved_by != "fallback":
            return best
        flow = OutageFlow(BaseFlow(self.network, self.base), self.contingency)
        if (solved := flow.solve(flow.start(), _AT_LIMIT)) is None:
            return best
        start = self.response(flow.state(solved), "power flow")
        scope = Scope.near(self.network, start.state, self.contingency)
        price = float(tiers(self.network)[1][0])
        build = partial(self.switchable, start.state)
        lazy = LazyModel(build, scope.with_imbalances_of(start.score), price, self.solver, solves)
        last = np.inf
        for _ in range(_MOST_SWITCHES):
            solution = lazy.solve(_FINAL_BARRIER, should_stop)
            if should_stop() or solution.why_not_converged_at(_FINAL_BARRIER):
                break
            found = self.response(lazy.model.state(solution), "restricted")
            best, penalty = best.or_better(found), found.score.penalty
            if found.score.hard_violation <= OWN_TOLERANCE:
                if penalty < 2 * _NEGLIGIBLE or penalty > (1 - _LEAST_GAIN) * last:
                    break
                last = penalty
            if not sum(modes.switch(solution.x, _AT_LIMIT) for modes in lazy.model.modes):
                break
        return best

    def _by_smoothing(
        self, best: Response, should_stop: Callable[[], bool], solves: Solves
    ) -> Response:
        """Improve on a response: solve ever sharper smoothed models, then the restricted one."""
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
            if (
                smoothed.score.hard_violation <= OWN_TOLERANCE
                and smoothed.score.penalty < _NEGLIGIBLE
            ):
                return best
        lazy = LazyModel(partial(self.restricted, state), scope, price, self.solver, solves)
        solution = lazy.solve(_FINAL_BARRIER, should_stop)
        failure = (
            "It was stopped." if should_stop() else solution.why_not_converged_at(_FINAL_BARRIER)
        )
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
    """Return the cheapest feasible response among `best` and what the nonlinear solver finds."""
    return Recourse(network, base, contingency, solver).improve(best, should_stop)
