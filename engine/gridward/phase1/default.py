"""The default method: the bundle method, and then ADMM on what still carries a penalty."""

import numpy as np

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
    is_large = len(case.network.buses) * len(case.contingencies) > options.large
    is_last_stage = not is_large or _backs_off(context, block, incumbent, bundle)
    while not context.should_stop():
        stalled = not bundle.is_time_to_check and bundle.run()
        if stalled and context.time_left > 3 * bundle.check_seconds:
            with context.reserving(2 * bundle.check_seconds):
                if admm_gains(context, block, incumbent, bundle):
                    continue
        bundle.check_fully()
        if not (stalled and bundle.is_confirmed):
            if _should_keep_checked(context, bundle):
                break
        elif not is_last_stage:
            break
        elif not (incumbent.estimate and bundle.returns_to_incumbent()):
            return not (context.should_stop() or bundle.gave_up or incumbent.candidate.failed)
    if incumbent.estimate and not context.should_stop():
        bundle.returns_to_incumbent()
    context.is_short_of_time = True
    return False


def _backs_off(
    context: Context, block: BaseBlock, incumbent: Incumbent, bundle: ProximalBundle
) -> bool:
    """Go through the back-offs while time allows. Returns whether it reached the last."""
    options = context.options
    last = len(options.back_offs) - 1
    for stage in range(min(int(incumbent.search.get("stage", 0)), last), last + 1):
        block.back_off = options.back_offs[stage]
        incumbent.note(stage=stage)
        if not (bundle.iterations or context.should_stop()):
            bundle.start_backed_off()
        if stage < last:
            bundle.run()
            if context.time_left < 2 * options.slowdown * bundle.check_seconds:
                return False
            context.seconds = {k: options.slowdown * each for k, each in context.seconds.items()}
    return True


def _should_keep_checked(context: Context, bundle: ProximalBundle) -> bool:
    """With no time for another full check, only a serious finding is worth acting on."""
    centre, options = bundle.centre, context.options
    another = context.seconds_to_screen(np.arange(len(centre.penalties)))
    is_serious = bundle.unseen > 10 * options.worth_of_a_check * abs(centre.cost)
    return not (len(centre.unchecked) or is_serious or context.time_left > 1.5 * another)
