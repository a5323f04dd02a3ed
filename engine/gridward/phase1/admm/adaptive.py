"""Phase I by ADMM alone, on the contingencies that screening finds costliest."""

import numpy as np

from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.options import AdmmOptions
from gridward.phase1.admm.two_level import Schedule
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.candidates import Incumbent
from gridward.phase1.context import Context


def admm_method(context: Context, block: BaseBlock, incumbent: Incumbent) -> bool:
    """Returns whether consensus was reached. The cheapest iterate by screening is the answer."""
    start, everything = incumbent.candidate, range(len(context.case.contingencies))
    context.screen(start, everything, {})
    incumbent.offer(start)
    costliest = np.argsort(-np.nan_to_num(start.penalties), kind="stable")
    chosen = costliest[: AdmmOptions().most_hard_outages].tolist()
    incumbent.in_admm.update(chosen)
    consensus, schedule = Consensus(context, block, chosen, {}, relaxed=True), Schedule(beta=100)
    for iteration in consensus.iterate(start.state, schedule):
        if consensus.proposal is not None:
            trial = incumbent.candidate_of(consensus.proposal, start.security_share)
            context.screen(trial, everything, {})
            incumbent.offer(trial)
        if iteration.consensus < schedule.consensus:
            return not consensus.failed
    return False
