"""The default method: the bundle method, and then ADMM on what still carries a penalty."""

from itertools import islice

import numpy as np

from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.two_level import Schedule
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.bundle.proximal import ProximalBundle
from gridward.phase1.candidates import Incumbent
from gridward.phase1.context import Context
from gridward.phase1.options import BackOff


def default_method(
    context: Context, block: BaseBlock, incumbent: Incumbent, bundle: ProximalBundle
) -> bool:
    """Returns whether it ended for want of anything to gain, as solves that succeeded show."""
    case, options = context.case, context.options
    if len(case.network.buses) * len(case.contingencies) > options.large:
        for stage in range(int(incumbent.search.get("stage", 0)), len(options.back_offs)):
            block.back_off = options.back_offs[stage]
            incumbent.note(stage=stage)
            if not bundle.iterations:
                bundle.start_backed_off()
            if not bundle.run():
                return False
        block.back_off = BackOff()
        incumbent.note(stage=len(options.back_offs))

    while bundle.run():
        if incumbent.estimate and bundle.returns_to_incumbent():
            continue
        if not _admm_gains(context, block, incumbent, bundle):
            return not (context.should_stop() or bundle.gave_up or incumbent.candidate.failed)
    return False


def _admm_gains(
    context: Context, block: BaseBlock, incumbent: Incumbent, bundle: ProximalBundle
) -> bool:
    """Replace the costliest contingencies' cuts by their whole AC models, for a few passes."""
    centre, options = bundle.centre, context.options
    weighted = np.nan_to_num(centre.penalties) * centre.weight
    costliest = np.argsort(-weighted, kind="stable")[: options.most_blocks].tolist()
    least = options.worth_a_block * abs(centre.objective.total)
    if not (chosen := [k for k in costliest if weighted[k] > least]):
        return False

    incumbent.in_admm.update(chosen)
    block.set_cuts(bundle.cuts_at(centre, leaving_out=frozenset(chosen)), centre.state)
    actions = {k: centre.screened[k].history.actions for k in chosen}
    consensus = Consensus(context, block, chosen, actions, relaxed=False, scale=bundle.scale)
    price = block.cut_weight * context.case.network.base_mva
    beta = max(options.least_beta * price, 3 * bundle.weight)
    schedule = Schedule(beta=beta, growth=2, inner_tolerance=np.inf, warm=True)
    decrease, null_passes = 0.0, 0
    for _ in islice(consensus.iterate(centre.state, schedule), options.most_passes):
        assert consensus.proposal is not None
        actual = bundle.evaluate(incumbent.candidate_of(consensus.proposal, centre.security_share))
        decrease += max(actual, 0)
        null_passes = 0 if actual > bundle.negligible else null_passes + 1
        if null_passes == options.most_null_passes:
            break
    if bundle.centre is not centre:
        bundle.check_fully()
    return decrease > 10 * bundle.negligible
