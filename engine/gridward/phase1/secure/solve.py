"""This module runs phase I under the operator's rules, from start to finish."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from gridward.arrays import Floats
from gridward.events import BaseImproved, RoundFinished, StageStarted
from gridward.network import Case, State
from gridward.phase1.context import Context
from gridward.phase1.result import BaseSolution
from gridward.phase1.secure.explaining import as_binding, binding_and_causes, shadow_prices
from gridward.phase1.secure.explanation import Explanation
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.phase1.secure.reasons import reasons
from gridward.phase1.secure.stages import Stages
from gridward.powerflow.controls.flow import ControlledBase
from gridward.scoring import Objective, generation_cost

_FOR_EXPLAINING = 0.1
"""This share of the time is kept for explaining the answer."""


def secure_base_case(
    as_read: Case, own: BaseSolution, context: Context, positions: Sequence[int],
    save: Callable[[BaseSolution], None], resume: BaseSolution | None = None,
    remedied: Sequence[int] = (),
) -> BaseSolution:  # fmt: skip
    """Return the best dispatch against the outages at these positions. `own` is the file's.

    `save` gets each better one. Whatever it was last given can be passed as `resume`. After the
    outages at the positions `remedied`, only the short-term limits have to hold.
    """
    problem = Problem(as_read, context.case.network.rules, own, remedied)
    return _Securing(problem, own, context, positions, save).run(resume)


def preventive_figures(
    as_read: Case, own: BaseSolution, context: Context, positions: Sequence[int]
) -> dict[str, float]:
    """Secure the case without remedies, and return figures of what that takes, for comparison.

    The result is empty if the search is stopped, or finds no dispatch.
    """
    context.emit(StageStarted("base", "without remedies, to compare"))
    problem, quiet = Problem(as_read, context.case.network.rules, own), replace(context)
    quiet.emit = lambda event: None if isinstance(event, RoundFinished) else context.emit(event)
    stages = Stages(problem, quiet, positions, lambda _: None)
    stages.run()
    if (best := stages.best) is None or context.should_stop():
        return {}
    network, outputs = problem.network, problem.controls.outputs
    change = (best.x - problem.controls.own)[outputs] * network.base_mva
    figures = {
        "moved_mw": float(max(change.clip(0).sum(), -change.clip(max=0).sum())),
        "moves": problem.move_count(best.x),
        "insecure_contingencies": stages.searcher.answers.count_insecure(best, np.array(positions)),
    }
    return figures | ({"cost": generation_cost(network, best.state.p)} if network.costs else {})


class _Securing:
    """This class runs the stages of `secure`, saves each better answer, and explains the last."""

    def __init__(
        self, problem: Problem, own: BaseSolution, context: Context, positions: Sequence[int],
        save: Callable[[BaseSolution], None],
    ) -> None:  # fmt: skip
        self._own, self._context, self._save = own, context, save
        self._problem = problem
        self._stages = Stages(self._problem, context, positions, self._on_better)
        self._unsecured: State | None = None

    def run(self, resume: BaseSolution | None) -> BaseSolution:
        """Secure the case, from `resume` if it is given, and return the explained solution."""
        problem, context, stages = self._problem, self._context, self._stages
        earlier = None
        if resume and resume.found and resume.set_points:
            earlier = problem.solved(resume.set_points, resume.state)
        with context.reserving(_FOR_EXPLAINING * max(context.time_left, 0)):
            if problem.network.costs:
                has_one = resume and resume.has_unsecured
                self._unsecured = (
                    resume.unsecured if resume and has_one else self._unsecured_optimum()
                )
            ending = stages.run(earlier)
        if earlier and resume and not stages.sweep.is_fully_screened(earlier):
            return replace(resume, ending=ending)
        solution = replace(self._solution(), ending=ending)
        if stages.best and not context.should_stop():
            solution = self._explained(solution, stages.best)
        return replace(solution, failed_solves=context.failed_solves, solves=dict(context.solves))

    def _unsecured_optimum(self) -> State | None:
        """Return the optimum without outages, with every control and as if none had steps."""
        from gridward.phase1.secure.exact.master import ExactMaster  # slow to import

        self._context.emit(StageStarted("base", "without contingencies"))
        problem = copy(self._problem)
        problem.goal, problem.prices = "cost", 0 * problem.prices
        found = ExactMaster(problem, self._context).without_outages(
            np.ones(len(problem.reference), bool)
        )
        return found and found.state

    def _on_better(self, dispatch: Dispatch) -> None:
        """Save and announce a dispatch that has become the best answer."""
        self._save(solution := self._solution())
        parts = solution.objective
        self._context.emit(
            BaseImproved(
                parts.cost, parts.base_penalty, parts.contingency_penalty, len(dispatch.screened)
            )
        )

    def _solution(self) -> BaseSolution:
        """Return the best dispatch so far as a `BaseSolution`, or else the file's own."""
        context, best, unsecured = self._context, self._stages.best, self._unsecured
        objective = self._stages.searcher.aims.objective(best) if best else Objective(0, 0, 0)
        solution = replace(
            self._own, unsecured=unsecured or self._own.state, has_unsecured=unsecured is not None,
            failed_solves=context.failed_solves, solves=dict(context.solves),
            objective=objective,
        )  # fmt: skip
        if best is None:
            return solution
        return replace(
            solution, state=best.state, set_points=best.trial.set_points,
            checked=len(best.screened),
            found=True, note="",
        )  # fmt: skip

    def _explained(self, solution: BaseSolution, best: Dispatch) -> BaseSolution:
        """Add the prices, the moves' causes and the violations' reasons to the solution."""
        problem, context, stages = self._problem, self._context, self._stages
        context.emit(StageStarted("base", "the prices and the causes"))
        stages.sweep.abandoned, reference = set(best.unsolvable), problem.controls.own
        searcher, aims = stages.searcher, stages.searcher.aims
        prices = searcher.prices_at(best)
        if problem.goal == "cost":
            cuts, master = searcher.exact_cuts, searcher.exact_master()
            cuts.add_missing(best)
            cuts.renew_all(best)
            model = cuts.model(best)
            if found := master.solve(
                best, model, ~problem.controls.is_stepped, problem.controls.radius
            ):
                prices = shadow_prices(model, found.duals) | master.base_prices
                solution = replace(
                    solution,
                    prices=master.bus_prices,
                    search={"energy": _energy_prices(best, master.bus_prices)},
                )
            if self._unsecured:
                reference = problem.controls.holding(best.case.network, self._unsecured, best.x)
        binding, causes = binding_and_causes(problem, stages.sweep, best, prices, reference)
        forcing = sorted(stages.forcing.items(), key=lambda item: -item[1])
        explanation = Explanation(
            binding, causes, (), tuple(as_binding(*each) for each in forcing if each[1] > 0)
        )
        self._save(solution := replace(solution, explanation=explanation))
        file = stages.file if stages.file and not aims.rank(stages.file).breaks_base else None
        left = reasons(aims, stages.sweep, searcher.cuts, best, file, context)
        return replace(solution, explanation=explanation._replace(left=left))


def _energy_prices(best: Dispatch, prices: Floats) -> Floats:
    """Return, for each bus, the price at its swing bus, without and with the marginal losses."""
    network = best.case.network
    base = ControlledBase(network, best.state)
    reference, swing = base.spec.reference.copy(), network.operation.swing
    reference[base.spec.island[swing]] = swing
    at, delivery = reference[base.spec.island], base.fresh_jacobian().balance[:, 0]
    return np.where(base.dead, np.nan, [prices[at], prices[at] * delivery / delivery[at]])
