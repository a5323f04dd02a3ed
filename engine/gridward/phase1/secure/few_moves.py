"""The number of moves is reduced by a rising fee on each move, and then by dropping moves."""

from gridward.events import StageStarted
from gridward.phase1.secure.cuts import Cuts
from gridward.phase1.secure.linear_master import LinearMaster
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch
from gridward.phase1.secure.pruning import Pruning, worth_of_a_move
from gridward.phase1.secure.searcher import Searcher
from gridward.phase1.secure.sweep import Sweep

_MOST_PRUNINGS, _FIRST_SHARE = 12, 0.5


def with_higher_fees(searcher: Searcher, centre: Dispatch) -> Dispatch:
    """Raise the fee on each move step by step, while the outages that are secure stay so.

    Hundreds of moves are too many to drop on the word of one set of cuts.
    """
    aims, problem = searcher.aims, searcher.aims.problem
    aims.discounted = centre.excesses.ids[aims.are_violated(*centre.excesses)]
    for _ in range(OPTIONS.fee_rises):
        if searcher.context.should_stop():
            break
        _announce_move_count(searcher, centre)
        problem.fee *= OPTIONS.fee_rise
        aims.urgency *= OPTIONS.urgency_rise
        centre = searcher.search(
            centre,
            ~problem.controls.is_stepped,
            radius=0.3,
            most_rounds=OPTIONS.rounds_after_pruning,
        )
    return centre


def pruned(searcher: Searcher, centre: Dispatch, sweep: Sweep | None = None) -> Dispatch:
    """Drop moves and optimise the rest again, until none is worthless and there are few enough."""
    aims, context, judge = searcher.aims, searcher.context, sweep or searcher.sweep
    problem, controls = aims.problem, aims.problem.controls
    most, worth, first = problem.rules.max_moves, worth_of_a_move(aims, centre), centre
    cuts, share = Cuts(aims, judge, by_controls=True) if sweep else searcher.cuts, _FIRST_SHARE
    turns = 0 if problem.fee else 1 if problem.goal == "cost" else OPTIONS.prunings

    def merit(dispatch: Dispatch) -> float:
        """Return a dispatch's objective, plus the worth of its moves and its insecure states."""
        burden = searcher.answers.equivalent_moves(dispatch, judge.watched)
        return aims.objective(dispatch, judge.watched).total + worth * burden

    for turn in range(_MOST_PRUNINGS):
        count = problem.move_count(centre.x)
        is_too_many = most is not None and count > most
        if context.should_stop() or not (is_too_many or turn < turns):
            break
        _announce_move_count(searcher, centre)
        pruning = Pruning(
            aims, LinearMaster(aims, judge, context), centre, cuts.for_pruning(centre)
        )
        if not problem.fee:
            pruning.drop_worthless(worth, share)
        if most is not None and is_too_many:
            pruning.drop_down_to(most, worth)
        is_fewer = problem.move_count(pruning.x) < count
        if not is_fewer or (fewer := problem.dispatch(pruning.x, centre.state)) is None:
            break
        found = searcher.search(
            fewer, (fewer.x != controls.own) & ~controls.is_stepped, sweep=sweep, radius=0.25,
            checks=False, most_rounds=OPTIONS.rounds_after_pruning,
        )  # fmt: skip
        if is_too_many or merit(found) < merit(centre):
            centre = found
        else:
            share /= 2
    if centre is not first and sweep is None:
        centre = searcher.search(
            centre, (centre.x != controls.own) & ~controls.is_stepped, radius=0.1
        )
    return centre


def search_with_kept_controls(searcher: Searcher, origin: Dispatch, found: Dispatch) -> None:
    """Search again from the origin, with only the controls that pruning has kept.

    What is left of a larger answer can do harm, which a search from a harmless start does not.
    """
    controls, best = searcher.aims.problem.controls, searcher.answers.best
    if best is not found and not searcher.context.should_stop():
        searcher.optimise_onto_steps(origin, (found.x != controls.own) | (origin.x != controls.own))


def _announce_move_count(searcher: Searcher, centre: Dispatch) -> None:
    """Emit the stage that looks for fewer moves than the centre has."""
    count = searcher.aims.problem.move_count(centre.x)
    searcher.context.emit(StageStarted("base", f"looking for fewer than {count:,} moves"))
