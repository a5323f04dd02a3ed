"""ADMM helps the bundle method with the outages that security cuts describe badly."""

from itertools import islice

import numpy as np

from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.options import AdmmOptions
from gridward.phase1.admm.penalties import AdaptiveAdmm
from gridward.phase1.base_block import BaseBlock, ProximalTerm
from gridward.phase1.bundle.proximal import ProximalBundle
from gridward.phase1.candidates import Incumbent
from gridward.phase1.context import Context
from gridward.powerflow.flow import BaseFlow, OutageFlow

_TOLERANCE = 1e-4
"""A power flow may leave this many p.u. as the sum of its mismatches."""


def admm_gains(
    context: Context, block: BaseBlock, incumbent: Incumbent, bundle: ProximalBundle
) -> bool:
    """Run ADMM on the hard outages, and say whether it gained enough for the search to go on.

    The hard outages get their whole AC models, and the others keep their cuts.
    """
    options, start = context.options.admm, bundle.centre
    turns = int(incumbent.search.get("admm_turns", 0))
    if turns >= options.most_turns or not (chosen := _hard_outages(context, bundle)):
        return False
    incumbent.note(admm_turns=turns + 1)
    incumbent.in_admm.update(chosen)
    history = {k: start.screened[k].history for k in chosen}
    consensus = Consensus(context, block, start.state, "exact", history)
    admm = AdaptiveAdmm(consensus, context.case, options)
    for k in chosen:
        admm.add(k, start.weight * start.penalties[k])

    # Null steps that these outages caused have raised the bundle's weight beyond the others' need.
    weight = min(bundle.weight, block.cut_weight * context.case.network.base_mva)
    decrease, null_rounds, latest = 0.0, 0, start
    for _ in range(options.most_hard_rounds):
        # The cuts hold only near the point that they were made at.
        block.set_cuts(bundle.cuts_at(latest, leaving_out=frozenset(chosen)), latest.state)
        near = ProximalTerm(block.set_points(latest.state), weight * bundle.scale**2)
        if (proposal := admm.run_round(near)) is None:
            break
        previous, latest = latest, incumbent.candidate_of(proposal, start.security_share)
        actual = bundle.evaluate(latest)
        decrease += max(actual, 0)
        # While the duals build up, ADMM lags the centre. One more such round may overtake it.
        is_catching_up = latest.saving_over(previous) + actual > 2 * bundle.negligible
        null_rounds = 0 if actual > bundle.negligible or is_catching_up else null_rounds + 1
        if null_rounds == options.most_null_rounds:
            break
    # Near a collapse the cuts would undo the gain, so the bundle method goes on only after a
    # turn that was still gaining at its end.
    return decrease > 10 * bundle.negligible and null_rounds == 0


def _hard_outages(context: Context, bundle: ProximalBundle) -> list[int]:
    """Choose the costliest outages that have no power flow, are near collapse, or defeat cuts."""
    centre = bundle.centre
    options, buses = context.options.admm, len(centre.state.v)
    weighted = np.nan_to_num(centre.penalties) * centre.weight
    costly = np.flatnonzero(weighted > options.worth_a_block * abs(centre.objective.total))
    if not (len(costly) and (most := most_whole_blocks(options, buses))):
        return []
    base = BaseFlow(context.case.network, centre.state)

    def has_power_flow(k: int) -> bool:
        flow = OutageFlow(base, context.case.contingencies[k])
        return flow.solve(flow.start(), _TOLERANCE) is not None

    def is_hard(k: int) -> bool:
        """Say whether an outage has no power flow, is near collapse, or defeats the cuts."""
        found = centre.screened[k]
        actions = found.history.actions
        reactive = abs(actions.value[actions.position // buses == 1]).sum()
        return bool(
            found.failure
            or reactive > options.collapsing_imbalance
            or bundle.null_steps_by[k] >= options.failing_null_steps
            or not has_power_flow(k)
        )

    by_penalty = sorted(costly.tolist(), key=lambda k: -weighted[k])
    return list(islice(filter(is_hard, by_penalty), most))


def most_whole_blocks(options: AdmmOptions, buses: int) -> int:
    """Return how many hard outages may have a block that holds a grid of this size."""
    if buses > options.largest_whole_block:
        return 0
    return min(options.most_hard_outages, max(options.most_buses_in_blocks // buses, 1))
