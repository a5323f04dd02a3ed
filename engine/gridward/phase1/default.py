"""The default method: the bundle method, and then ADMM on what still carries a penalty."""

from gridward.phase1.admm.hard_outages import admm_gains
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.bundle.proximal import ProximalBundle
from gridward.phase1.candidates import Incumbent
from gridward.phase1.context import Context


def default_method(
    context: Context, block: BaseBlock, incumbent: Incumbent, bundle: ProximalBundle
) -> bool:
    """Returns whether it ended for want of anything to gain, as solves that succeeded show."""
    case, options = context.case, context.options
    if len(case.network.buses) * len(case.contingencies) > options.large:
        last = len(options.back_offs) - 1
        for stage in range(min(int(incumbent.search.get("stage", 0)), last), last + 1):
            block.back_off = options.back_offs[stage]
            incumbent.note(stage=stage)
            if not (bundle.iterations or context.should_stop()):
                bundle.start_backed_off()
            if stage < last:
                bundle.run(checks=2)

    while not context.should_stop():
        stalled = bundle.run()
        has_time = context.time_left > 3 * bundle.check_seconds
        if stalled and has_time and admm_gains(context, block, incumbent, bundle):
            continue
        bundle.check_fully()
        if not (stalled and bundle.is_confirmed):
            continue
        if not (incumbent.estimate and bundle.returns_to_incumbent()):
            return not (context.should_stop() or bundle.gave_up or incumbent.candidate.failed)
    return False
