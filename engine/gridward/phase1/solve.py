"""This module runs phase I from start to finish, by any of its methods."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gridward.cluster.pool import Pool
from gridward.events import Emit, StageStarted
from gridward.model.generation_cost import required_costs
from gridward.network import Case
from gridward.phase1.admm.adaptive import AdmmDescent
from gridward.phase1.admm.hard_outages import admm_gains
from gridward.phase1.admm.paper import paper_method
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.bundle.proximal import ProximalBundle
from gridward.phase1.candidates import Candidate, Incumbent
from gridward.phase1.context import Context
from gridward.phase1.options import Options
from gridward.phase1.result import BaseSolution, Ending, Method
from gridward.phase1.schedule import search_and_check

_DEFAULTS = Options()


def solve_base_case(
    case: Case,
    pool: Pool,
    *,
    method: Method,
    deadline: float,
    should_stop: Callable[[], bool],
    emit: Emit,
    save: Callable[[BaseSolution], None],
    resume: BaseSolution | None = None,
    options: Options = _DEFAULTS,
) -> BaseSolution:
    """Return the best base case found by `deadline`, which is a `time.monotonic` reading.

    `save` gets a feasible base case at once, then each better one. Whatever it was last given
    can be passed as `resume`.
    """
    required_costs(case.network)
    context = Context(case, options, pool, deadline, should_stop, emit)
    if resume is not None and resume.converged:
        return resume
    context.failed_solves = resume.failed_solves if resume else 0
    context.solves.update(resume.solves if resume else {})

    def with_solve_counts(solution: BaseSolution) -> BaseSolution:
        return replace(solution, failed_solves=context.failed_solves, solves=dict(context.solves))

    if resume is not None and context.should_stop():
        return replace(resume, ending=_ending(context, converged=False))
    if resume is not None and ("unsecured_solved" in resume.search or resume.checked):
        incumbent = Incumbent.restored(
            case, emit, lambda best: save(with_solve_counts(best)), resume
        )
        block = BaseBlock(case, resume.state, context.count_failure, options.solver, context.solves)
    else:
        start = case.dispatch.within_bounds(case.network)
        first = Candidate.of(case, start, np.zeros(len(start.v)), converged=False)
        incumbent = Incumbent(case, emit, lambda best: save(with_solve_counts(best)), first)
        incumbent.save()
        block = BaseBlock(case, start, context.count_failure, options.solver, context.solves)
        _solve_unsecured(context, block, incumbent)

    if context.should_stop():
        converged = False
    elif method == "acopf" or not case.contingencies:
        converged = "unsecured_solved" in incumbent.search
    elif method == "paper":
        converged = paper_method(context, block, incumbent)
    elif method == "default":
        bundle = ProximalBundle(context, block, incumbent)
        by_admm = partial(admm_gains, context, block, incumbent, bundle)
        converged = search_and_check(context, block, incumbent, bundle, by_admm)
    else:
        converged = search_and_check(
            context, block, incumbent, AdmmDescent(context, block, incumbent)
        )
    return with_solve_counts(incumbent.solution(_ending(context, converged)))


def _ending(context: Context, converged: bool) -> Ending:
    """Return the reason for which phase I ended."""
    if converged:
        return "converged"
    if context.stop_requested():
        return "stopped"
    return "time limit" if context.time_left <= 0 or context.is_short_of_time else "failed solves"


def _solve_unsecured(context: Context, block: BaseBlock, incumbent: Incumbent) -> None:
    """Solve the base case without contingencies, and make it the incumbent if it is cheaper.

    An unfinished iterate may be the best base case so far, but is not the unsecured optimum.
    """
    context.emit(StageStarted("base", "without contingencies"))
    proposal = block.solve(context.should_stop)
    if solved := not proposal.failure:
        incumbent.note(unsecured_solved=True)
    prices = proposal.prices if solved else np.zeros_like(proposal.prices)
    unsecured = Candidate.of(context.case, proposal.state, prices, converged=solved)
    if unsecured.saving_over(incumbent.candidate) > 0:
        incumbent.unsecured, incumbent.has_unsecured = unsecured.state, solved
        incumbent.replace(unsecured)
    elif solved:  # the case's own dispatch is as good as the optimum
        incumbent.candidate.converged = True
