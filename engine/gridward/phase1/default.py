"""The default method: the bundle method, and then ADMM on what still carries a penalty."""

from gridward.phase1.admm.hard_outages import admm_gains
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
        if not admm_gains(context, block, incumbent, bundle):
            return not (context.should_stop() or bundle.gave_up or incumbent.candidate.failed)
    return False
