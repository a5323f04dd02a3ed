"""ADMM beside the bundle method, for the outages that security cuts describe badly."""

from itertools import islice

import numpy as np

from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.options import AdmmOptions
from gridward.phase1.admm.two_level import Schedule
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.bundle.proximal import ProximalBundle
from gridward.phase1.candidates import Incumbent
from gridward.phase1.context import Context


def admm_gains(
    context: Context, block: BaseBlock, incumbent: Incumbent, bundle: ProximalBundle
) -> bool:
    """Replace the costliest contingencies' cuts by their whole AC models, for a few passes."""
    centre, options = bundle.centre, AdmmOptions()
    weighted = np.nan_to_num(centre.penalties) * centre.weight
    costliest = np.argsort(-weighted, kind="stable")[: options.most_hard_outages].tolist()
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
