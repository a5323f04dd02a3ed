"""Phase I from start to finish, by any of the three methods."""

from collections.abc import Callable

import numpy as np

from gridward.cluster.pool import Pool
from gridward.events import Emit, Message, StageStarted
from gridward.model.generation_cost import required_costs
from gridward.network import Case
from gridward.phase1.admm.paper import paper_method
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.bundle.proximal import ProximalBundle
from gridward.phase1.candidates import Candidate, Incumbent
from gridward.phase1.context import Context
from gridward.phase1.default import default_method
from gridward.phase1.options import Options
from gridward.phase1.result import BaseSolution, Method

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
    """The best base case found by `deadline`, a `time.monotonic` reading.

    `save` gets a feasible base case at once, then each better one. Whatever it was last given
    can be passed as `resume`.
    """
    required_costs(case.network)
    context = Context(case, options, pool, deadline, should_stop, emit)
    if resume is not None and (resume.converged or context.should_stop()):
        return resume
    if resume is not None and "unsecured_solved" in resume.search:
        incumbent = Incumbent.restored(case, emit, save, resume)
        block = BaseBlock(case, resume.state)
    else:
        start = case.dispatch.within_bounds(case.network)
        incumbent = Incumbent(case, emit, save, Candidate.of(case, start, np.zeros(len(start.v))))
        incumbent.save()
        block = BaseBlock(case, start)
        if not _solve_unsecured(context, block, incumbent) and method == "acopf":
            return incumbent.solution()

    if context.should_stop():
        return incumbent.solution()
    if method == "acopf" or not case.contingencies:
        return incumbent.solution(converged=True)
    if method == "paper":
        return incumbent.solution(paper_method(context, block, incumbent))
    bundle = ProximalBundle(context, block, incumbent)
    return incumbent.solution(default_method(context, block, incumbent, bundle))


def _solve_unsecured(context: Context, block: BaseBlock, incumbent: Incumbent) -> bool:
    context.emit(StageStarted("base", "without contingencies"))
    proposal = block.solve(context.should_stop)
    if not context.should_stop():
        incumbent.note(unsecured_solved=True)
        if proposal.status != "converged":
            context.emit(Message(f"the base case did not converge: {proposal.cause}", "warning"))
    unsecured = Candidate.of(context.case, proposal.state, proposal.prices)
    if unsecured.saving_over(incumbent.candidate) > 0:
        incumbent.unsecured = unsecured.state
        incumbent.replace(unsecured)
    return proposal.status == "converged"
