"""The schedule orders a search's back-offs and full checks, and keeps time for the checks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridward.phase1.base_block import BaseBlock
from gridward.phase1.candidates import Incumbent
from gridward.phase1.context import Context
from gridward.phase1.priced_descent import PricedDescent


def search_and_check(
    context: Context, block: BaseBlock, incumbent: Incumbent, search: PricedDescent[Any],
    gains_otherwise: Callable[[], bool] = lambda: False,
) -> bool:  # fmt: skip
    """Run the search until a screening of every outage confirms that nothing is left to gain.

    `gains_otherwise` tries another way when the search has stalled. The result says whether the
    search converged, as solves that succeeded show.
    """
    case, options = context.case, context.options
    is_last_stage = not options.back_offs_for(case) or _run_back_offs(
        context, block, incumbent, search
    )
    while not context.should_stop():
        stalled = not search.is_time_to_check and search.run()
        if stalled and context.time_left > 3 * search.check_seconds:
            with context.reserving(2 * search.check_seconds):
                if gains_otherwise():
                    continue
        has_no_time_to_check = context.time_left < search.check_seconds
        if stalled and is_last_stage and has_no_time_to_check and search.confirms_the_answer:
            return _has_proven_convergence(context, incumbent, search)
        search.check_fully()
        if not (stalled and search.is_confirmed):
            # After a stall, one more master problem may show that the findings change nothing.
            if not (stalled and is_last_stage) and _should_stop_at_checked_centre(context, search):
                break
        elif not is_last_stage:
            break
        elif not (search.returns_to_unsecured() or search.tries_smaller_steps()):
            return _has_proven_convergence(context, incumbent, search)
    if not context.should_stop():
        search.returns_to_unsecured()
    context.is_short_of_time = True
    return False


def _has_proven_convergence(
    context: Context, incumbent: Incumbent, search: PricedDescent[Any]
) -> bool:
    """Say whether a stall shows convergence, with no stop, failed solve or failed screening."""
    return search.proves_a_stall and not (context.should_stop() or incumbent.candidate.failed)


def _run_back_offs(
    context: Context, block: BaseBlock, incumbent: Incumbent, search: PricedDescent[Any]
) -> bool:
    """Go through the back-offs while time allows, and say whether the last was reached."""
    options, back_offs = context.options, context.options.back_offs_for(context.case)
    last = len(back_offs) - 1
    for stage in range(min(int(incumbent.search.get("stage", 0)), last), last + 1):
        block.back_off = back_offs[stage]
        incumbent.note(stage=stage)
        if not (search.iterations or context.should_stop()):
            search.start_backed_off()
        if stage < last:
            search.run()
            if context.time_left < 2 * options.slowdown * search.check_seconds:
                return False
            context.seconds = {k: options.slowdown * each for k, each in context.seconds.items()}
    return True


def _should_stop_at_checked_centre(context: Context, search: PricedDescent[Any]) -> bool:
    """Say whether to stop at a checked centre, for want of both time and a serious finding."""
    centre, options = search.centre, context.options
    another = context.seconds_to_screen(np.arange(len(centre.penalties)))
    is_serious = search.unseen > 10 * options.worth_of_a_check * abs(centre.cost)
    return not (len(centre.unchecked) or is_serious or context.time_left > 1.5 * another)
