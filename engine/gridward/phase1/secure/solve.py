"""Phase I under the operator's rules, from start to finish."""

import time
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from gridward.arrays import Floats
from gridward.events import BaseImproved, StageStarted
from gridward.network import Case, State
from gridward.phase1.context import Context
from gridward.phase1.result import BaseSolution, Ending
from gridward.phase1.secure.explaining import explain
from gridward.phase1.secure.freedom import Stage, stages
from gridward.phase1.secure.hard_outages import hard_outages, with_a_solution
from gridward.phase1.secure.master import Master
from gridward.phase1.secure.move_limits import MoveLimits
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.phase1.secure.search import Search
from gridward.phase1.secure.selection import Selection
from gridward.powerflow.controls.flow import ControlledBase
from gridward.scoring import Objective

_FOR_ROUNDING = 0.4  # of the time left, which a relaxed stage leaves to the stage after it
_FOR_EXPLAINING = 0.1


def secure_base_case(
    as_read: Case, own: BaseSolution, context: Context, positions: Sequence[int],
    save: Callable[[BaseSolution], None], resume: BaseSolution | None = None,
) -> BaseSolution:  # fmt: skip
    """The best dispatch against the outages at these positions. `own` is the file's.

    `save` gets each better one. Whatever it was last given can be passed as `resume`.
    """
    return _Securing(as_read, own, context, positions, save).run(resume)


class _Securing:
    def __init__(
        self, as_read: Case, own: BaseSolution, context: Context, positions: Sequence[int],
        save: Callable[[BaseSolution], None],
    ) -> None:  # fmt: skip
        self._own, self._context, self._save = own, context, save
        self._problem = problem = Problem(as_read, context.case.network.rules, own)
        self._master, self._selection = (
            Master(problem, context),
            Selection(problem, context, positions),
        )
        self._best: Dispatch | None = None
        self._unsecured: State | None = None
        self._is_large = len(problem.network.buses) * len(positions) > OPTIONS.large
        self._search = Search(
            problem, context, self._master, self._selection, self._offer, is_large=self._is_large
        )

    def run(self, resume: BaseSolution | None) -> BaseSolution:
        problem, context, deadline = self._problem, self._context, self._context.deadline
        context.deadline -= _FOR_EXPLAINING * max(context.time_left, 0)
        for known in filter(None, (resume, self._own)):
            if known.found and not self._best:
                self._take(
                    problem.dispatch(known.set_points or problem.own, known.state, solved=True)
                )
        if problem.network.costs:
            self._unsecured = (
                resume.unsecured if resume and resume.has_unsecured else self._least_cost()
            )
        converged = self._is_optimal() or self._through_stages(
            from_best=bool(resume and resume.set_points)
        )
        ending: Ending = "converged" if converged else "failed solves"
        if converged and self._search.ran_out_of_rounds:
            ending = "round limit"
        if not converged and context.should_stop():
            ending = "stopped" if context.stop_requested() else "time limit"

        context.deadline = deadline
        solution = replace(self._solution(), ending=ending)
        if self._best and self._selection.is_whole(self._best) and not context.should_stop():
            context.emit(StageStarted("base", "the prices and the causes"))
            explanation, prices = explain(
                problem, context, self._master, self._selection, self._best, self._unsecured
            )
            solution = replace(solution, explanation=explanation)
            if prices is not None and problem.goal == "cost":
                solution = replace(solution, prices=prices, search={"energy": self._energy(prices)})
        return replace(solution, failed_solves=context.failed_solves, solves=dict(context.solves))

    def _is_optimal(self) -> bool:
        """Nothing has less redispatch than a file that is secure as it stands."""
        best = self._best
        is_whole = best is not None and self._selection.is_whole(best)
        return bool(
            best
            and is_whole
            and self._problem.goal == "redispatch"
            and best.objective.total < OPTIONS.least_redispatch
        )

    def _start(self) -> Dispatch:
        problem = self._problem
        return problem.start(problem.own, problem.own_state or problem.case.dispatch, {})

    def _least_cost(self) -> State | None:
        """The optimum without outages, with every control and as if none had steps."""
        self._context.emit(StageStarted("base", "without contingencies"))
        problem = copy(self._problem)
        problem.goal = "cost"
        stage = Stage(frozenset(problem.rules.controls), relaxed=True)
        proposal = Master(problem, self._context).solve(self._start(), stage, {}, 0.0)
        return None if proposal.failure else proposal.state

    def _first_centre(self, stage: Stage) -> Dispatch | None:
        """The optimum without outages, which for least redispatch is near the file's dispatch."""
        start = self._start()
        if self._problem.own_state:
            start.state = replace(self._problem.own_state, tap=start.state.tap)
        proposal = self._master.solve(start, stage, {}, 0.0)
        if proposal.failure:
            return None
        set_points = self._problem.set_points(proposal.state, stage, start)
        return self._take(
            self._problem.dispatch(set_points, proposal.state), offer=not stage.relaxed
        )

    def _through_stages(self, *, from_best: bool) -> bool:
        """Whether the last stage ended for want of anything to gain."""
        context, search = self._context, self._search
        plan = stages(self._problem.network, is_large=self._is_large)
        stands = self._problem.goal == "redispatch" and self._best and not self._best.base_penalty
        centre = self._best if from_best or stands else self._first_centre(plan[0]) or self._best
        for place, stage in enumerate(plan):
            if centre is None or context.should_stop():
                return False
            deadline, afresh = context.deadline, not (place and plan[place - 1].relaxed)
            if stage.relaxed:
                context.deadline = time.monotonic() + (1 - _FOR_ROUNDING) * context.time_left
            last = search.run(centre, stage, afresh=afresh)
            context.deadline = deadline
            centre = self._rounded(last, Stage(stage.controls)) if stage.relaxed else self._best
        if not search.gave_up:
            self._give_solutions(plan[-1])
        return not (context.should_stop() or search.gave_up or self._best is None)

    def _give_solutions(self, stage: Stage) -> None:
        """Hand the outages that cuts have left with no solution to ADMM, one at a time."""
        context, tried = self._context, set[int]()
        for _ in range(OPTIONS.attempts_if_large if self._is_large else OPTIONS.admm_attempts):
            if (best := self._best) is None or context.should_stop():
                return
            if (k := next((k for k in hard_outages(best) if k not in tried), None)) is None:
                return
            tried.add(k)
            found = with_a_solution(self._problem, context, self._selection, best, stage, k)
            if self._take(found) and found and len(found.unsolvable) < len(best.unsolvable):
                self._search.run(found, stage, afresh=True)

    def _rounded(self, relaxed: Dispatch, stage: Stage) -> Dispatch | None:
        """The other controls first make up for the rounding, on the relaxed dispatch's cuts."""
        problem = self._problem
        start = problem.rounded(relaxed)
        proposal = self._master.solve(
            start,
            stage,
            self._selection.cuts(relaxed),
            OPTIONS.weight,
            MoveLimits(problem).radius / 4,
        )
        if proposal.failure:
            return self._best
        set_points = problem.set_points(proposal.state, stage, start)
        return self._take(problem.dispatch(set_points, proposal.state)) or self._best

    def _take(self, dispatch: Dispatch | None, *, offer: bool = True) -> Dispatch | None:
        if dispatch:
            self._selection.screen(dispatch, everything=True)
            if offer and (self._selection.is_whole(dispatch) or not self._best):
                self._offer(dispatch)
        return dispatch

    def _offer(self, dispatch: Dispatch) -> None:
        # A gain that is only the solver's noise is not worth a change to the user's file.
        noise = OPTIONS.least_redispatch * (self._problem.goal == "redispatch")
        rank = dispatch.base_penalty > 0, dispatch.objective.total + noise
        if self._best is None or rank < (self._best.base_penalty > 0, self._best.objective.total):
            self._best, objective = dispatch, dispatch.objective
            self._save(self._solution())
            parts = objective.cost, objective.base_penalty, objective.contingency_penalty
            self._context.emit(BaseImproved(*parts, len(dispatch.screened)))

    def _solution(self) -> BaseSolution:
        context, best, unsecured = self._context, self._best, self._unsecured
        solution = replace(
            self._own, unsecured=unsecured or self._own.state, has_unsecured=unsecured is not None,
            failed_solves=context.failed_solves, solves=dict(context.solves),
            objective=best.objective if best else Objective(0.0, 0.0, 0.0),
        )  # fmt: skip
        if best is None:
            return solution
        state, checked = replace(best.state, tap=None), len(best.screened)
        return replace(
            solution, state=state, set_points=best.set_points, checked=checked, found=True, note=""
        )

    def _energy(self, prices: Floats) -> Floats:
        """Per bus: the price at its island's swing bus, and that price with the marginal losses."""
        assert self._best
        network = self._best.case.network
        base = ControlledBase(network, self._best.state)
        reference, swing = base.spec.reference.copy(), network.operation.swing
        reference[base.spec.island[swing]] = swing
        at, delivery = reference[base.spec.island], base.fresh_jacobian().balance[:, 0]
        return np.where(base.dead, np.nan, [prices[at], prices[at] * delivery / delivery[at]])
