"""Phase I as published: rank by severity, and give ADMM as many as the workers can take."""

import numpy as np

from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.two_level import Schedule
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.candidates import Incumbent
from gridward.phase1.context import Context
from gridward.phase1.ranking import ranking

# Up to so many buses, each worker takes so many contingencies.
_PER_WORKER = ((1_000, 20), (5_000, 15), (10_000, 10), (np.inf, 5))


def paper_method(context: Context, block: BaseBlock, incumbent: Incumbent) -> bool:
    """Returns whether consensus was reached. As in the paper, the last iterate is the answer."""
    case, start, schedule = context.case, incumbent.unsecured, Schedule()
    per_worker = next(count for buses, count in _PER_WORKER if len(case.network.buses) <= buses)
    ranked = ranking(case.network, start, case.contingencies)
    chosen = ranked[: context.pool.size * per_worker].tolist()
    incumbent.in_admm.update(chosen)
    consensus, agreed = Consensus(context, block, chosen, {}, relaxed=True), False
    for iteration in consensus.iterate(incumbent.candidate.state, schedule):
        agreed = iteration.consensus < schedule.consensus and not consensus.failed
        if (proposal := consensus.proposal) is not None:
            attribution = np.zeros(len(case.contingencies))
            moved = block.set_points(start) - block.set_points(proposal.state)
            attribution[chosen] = consensus.duals @ moved
            incumbent.replace(incumbent.candidate_of(proposal, attribution.clip(0)))
    return agreed
