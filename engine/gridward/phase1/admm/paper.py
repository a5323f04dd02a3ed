"""Phase I as published: rank by severity, and give ADMM as many as the workers can take."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from gridward.events import AdmmIteration
from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.iterates import Iterates
from gridward.phase1.admm.options import PaperOptions
from gridward.phase1.admm.two_level import Copy, disagreement, dual_residual
from gridward.phase1.base_block import BaseBlock, Proposal
from gridward.phase1.candidates import Incumbent
from gridward.phase1.context import Context
from gridward.phase1.ranking import ranking


def paper_method(context: Context, block: BaseBlock, incumbent: Incumbent) -> bool:
    """Algorithm 1. Returns whether consensus was reached. The best iterate is the answer."""
    options, iterates = context.options.admm.paper, Iterates(context, incumbent)
    iterates.screen_start()
    chosen = _most_severe(context, incumbent)
    incumbent.in_admm.update(chosen)
    consensus = Consensus(context, block, incumbent.candidate.state, "paper", iterates.history)
    agreed = False
    for passes, (iteration, proposal) in enumerate(two_level_admm(consensus, chosen, options), 1):
        is_last = iteration.consensus < options.consensus
        agreed = is_last and not consensus.failed
        if proposal and (is_last or passes % options.passes_per_screening == 0):
            iterates.screen(proposal, consensus.attribution(incumbent.unsecured))
            if passes % (options.passes_per_screening * context.options.admm.rounds_per_check) == 0:
                iterates.check()
            consensus.announce()
    iterates.check()
    return agreed and iterates.is_checked and not context.should_stop()


def _most_severe(context: Context, incumbent: Incumbent) -> list[int]:
    """Choose the contingencies that get a block, in the order of the paper's ranking.

    The paper gives so many to each of its 141 workers. With fewer workers, those of the same list
    that need slack go first: for the others, a power flow has shown that a copy agrees at no cost.
    """
    case, wanted, options = context.case, context.options.admm_contingencies, context.options.admm
    ranked: list[int] = ranking(case.network, incumbent.unsecured, case.contingencies).tolist()
    if wanted is not None:
        return ranked if wanted == "all" else ranked[:wanted]
    buses, workers = len(case.network.buses), context.pool.size
    per_worker = next(each for most, each in options.paper.per_worker if buses <= most)
    penalties = incumbent.candidate.penalties
    is_cleared = penalties <= options.share_worth_a_block * np.nansum(penalties)
    listed = ranked[: per_worker * max(options.paper.workers, workers)]
    return sorted(listed, key=is_cleared.__getitem__)[: per_worker * workers]


def two_level_admm(
    consensus: Consensus, chosen: list[int], options: PaperOptions
) -> Iterator[tuple[AdmmIteration, Proposal | None]]:
    """Algorithm 2, pass by pass, until consensus or until a step fails or is stopped."""
    scale = consensus.scale(options.voltage_scale)
    beta = options.beta / (len(chosen) if options.shares_beta else 1) * scale**2
    copies, proposal, last_apart = consensus.copies, None, float("inf")
    copies.update(dict.fromkeys(chosen, Copy.of(consensus.x0, beta, options.tau)))
    consensus.announce()
    for outer in count(1):
        for inner in range(1, options.most_inner + 1):
            # The first base step would return the point that it starts from.
            if (outer, inner) != (1, 1) and (proposal := consensus.update_base()) is None:
                return
            before = list(copies.values())
            if (iteration := consensus.update_copies(outer, inner)) is None:
                return
            yield iteration, proposal
            if iteration.consensus < options.consensus:
                return
            # The paper's test of the primal residual alone lets beta freeze x0 short of its
            # optimum. Its theorems ask for a small dual residual too.
            dual = abs(dual_residual(before, copies.values()) / scale).max() / options.beta
            if max(iteration.residual, dual) <= options.inner_tolerance / outer:
                break
        apart = disagreement(consensus.x0, copies.values())
        if apart > 0.5 * last_apart:
            beta = options.growth * beta
        last_apart = apart
        copies.update({k: copy.after_outer(beta, options.dual_bound) for k, copy in copies.items()})
