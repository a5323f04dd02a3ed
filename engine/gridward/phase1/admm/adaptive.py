"""Phase I by ADMM alone, on the contingencies that screening finds costliest.

A round is a few passes and a screening, which renews the choice of blocks. The first rounds have
big-M blocks, and exact ones take over their duals. A round that gains nothing halves the largest
radius, and the method has converged when no radius is left.
"""

import numpy as np

from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.iterates import Iterates
from gridward.phase1.admm.penalties import AdaptiveAdmm
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.candidates import Candidate, Incumbent
from gridward.phase1.context import Context


def admm_method(context: Context, block: BaseBlock, incumbent: Incumbent) -> bool:
    """Returns whether it ended for want of anything to gain, as solves that succeeded show."""
    iterates = Iterates(context, incumbent)
    iterates.screen_start()
    stalled = _descend(context, block, incumbent, iterates)
    iterates.check()
    return stalled and iterates.is_checked and not context.should_stop()


def _descend(context: Context, block: BaseBlock, incumbent: Incumbent, iterates: Iterates) -> bool:
    options, latest = context.options.admm, iterates.best
    consensus = Consensus(context, block, latest.state, "big-m", iterates.history)
    if not (incumbent.has_unsecured and np.array_equal(latest.state.p, incumbent.unsecured.p)):
        # A run that is resumed has lost its duals, and only the unsecured optimum needs none.
        if (proposal := consensus.update_base()) is None:
            return False
        latest = iterates.screen(proposal, consensus.attribution(incumbent.unsecured), fully=True)
    admm = AdaptiveAdmm(consensus, context.case, options)
    too_much = options.astray * latest.objective.contingency_penalty
    best, best_copies, rounds, failures = latest, dict(consensus.copies), 0, 0
    while not context.should_stop() and failures < context.options.most_failures:
        _choose_blocks(context, admm, latest)
        incumbent.in_admm.update(consensus.copies)
        if not (consensus.copies or rounds or len(latest.unchecked)):
            return True
        if (proposal := admm.run_round() if consensus.copies else consensus.update_base()) is None:
            failures += 1
            admm.largest_radius /= 2
            continue

        latest = iterates.screen(proposal, consensus.attribution(incumbent.unsecured))
        decrease, negligible = latest.saving_over(best), _negligible(context, best)
        rounds, failures = rounds + 1, 0
        if decrease > 0:
            best, best_copies = latest, dict(consensus.copies)
        if rounds == options.relaxed_rounds:
            consensus.restart(latest.state, "exact")
        elif rounds > options.relaxed_rounds:
            factor = options.radius_change if decrease > negligible else 0.5
            admm.largest_radius = min(factor * admm.largest_radius, options.largest_radius)
            if -decrease > too_much:
                consensus.restart(best.state, "exact")
                consensus.copies |= best_copies

        if admm.largest_radius < options.smallest_radius:
            if iterates.check() <= negligible:
                return not consensus.failed
            admm.largest_radius = options.first_radius
        elif rounds % options.rounds_per_check == 0:
            iterates.check()
    return False


def _negligible(context: Context, best: Candidate) -> float:
    options, objective = context.options, best.objective
    noise = options.screening_noise * objective.contingency_penalty
    return max(options.admm.resolution * max(abs(objective.total), 1.0), noise)


def _choose_blocks(context: Context, admm: AdaptiveAdmm, latest: Candidate) -> None:
    """Drop the blocks with neither a dual nor a penalty, and add the costliest of the others."""
    options, copies, workers = context.options.admm, admm.consensus.copies, context.pool.size
    weighted = np.nan_to_num(latest.penalties) * latest.weight
    least = max(
        options.share_worth_a_block * weighted.sum(),
        options.resolution * abs(latest.objective.total),
    )
    for k in [k for k in copies if weighted[k] <= least and not admm.has_dual(k)]:
        del copies[k]
    most = context.options.admm_contingencies or max(options.most_blocks, workers)
    room = len(weighted) if most == "all" else max(most - len(copies), 0)
    costliest = np.argsort(-weighted, kind="stable")[: (weighted > least).sum()].tolist()
    for k in [k for k in costliest if k not in copies][
        : min(room, max(options.most_added, workers))
    ]:
        admm.add(k, weighted[k])
