"""The searcher chooses each search's master problem and outages, and rounds onto whole steps."""

from typing import TYPE_CHECKING

import numpy as np

from gridward.arrays import Bools
from gridward.phase1.context import Context
from gridward.phase1.result import Ending
from gridward.phase1.secure.aims import Aims
from gridward.phase1.secure.answers import Answers
from gridward.phase1.secure.cuts import Cuts
from gridward.phase1.secure.excesses import position_of
from gridward.phase1.secure.explaining import shadow_prices
from gridward.phase1.secure.linear_master import LinearMaster
from gridward.phase1.secure.problem import Dispatch
from gridward.phase1.secure.search import Search
from gridward.phase1.secure.sweep import Sweep

if TYPE_CHECKING:
    from gridward.phase1.secure.exact.master import ExactMaster


class Searcher:
    """All the searches of one run share this searcher's cuts, and offer their results to `answers`.

    A method that is given a `sweep` of its own searches against those outages alone, and what it
    finds is no answer.
    """

    def __init__(
        self, aims: Aims, sweep: Sweep, answers: Answers, context: Context, rounds: int
    ) -> None:
        self.aims, self.sweep, self.answers, self.context = aims, sweep, answers, context
        self._problem, self._controls = aims.problem, aims.problem.controls
        self.cuts, self.exact_cuts = (Cuts(aims, sweep, by_controls=each) for each in (True, False))
        self.linear = LinearMaster(aims, sweep, context)
        self.rounds = rounds
        self.ending: Ending = "converged"
        """The ending says how the latest search against all the outages ended."""

    def exact_master(self) -> "ExactMaster":
        """Return a new master problem that has the base case's AC equations."""
        from gridward.phase1.secure.exact.master import ExactMaster  # slow to import

        return ExactMaster(self._problem, self.context, self.aims)

    def base_case_alone(self) -> Sweep:
        """Return a sweep with no outages, for a search against the base case's limits alone."""
        return Sweep(self._problem, self.context, [])

    def check(self, dispatch: Dispatch) -> None:
        """Screen a dispatch against every outage, and offer it as the answer."""
        self.sweep.screen(dispatch, everything=True)
        if self.sweep.is_fully_screened(dispatch):
            self.answers.offer(dispatch)

    def search(
        self, centre: Dispatch, free: Bools, *, exactly: bool = False, sweep: Sweep | None = None,
        radius: float = 1.0, checks: bool = True, most_rounds: int = 0,
    ) -> Dispatch:  # fmt: skip
        """Run one search from `centre` over the `free` controls, and return its last centre.

        With `exactly`, the master problem has the AC equations.
        """
        aims, context, best, judge = self.aims, self.context, self.answers.best, sweep or self.sweep
        cuts = self.exact_cuts if exactly else self.cuts
        cuts = Cuts(aims, sweep, by_controls=True) if sweep else cuts
        master = self.exact_master() if exactly else LinearMaster(aims, judge, context)
        offer = self.answers.offer if sweep is None else lambda _: None
        search = Search(aims, judge, cuts, master, context, offer, self.rounds)
        search.has_room_for_caps = not sweep and best is not None and aims.are_kept_by(best)
        ending = search.run(centre, free, radius=radius, checks=checks, most_rounds=most_rounds)
        self.rounds = search.iterations
        if sweep is None and checks:
            self.ending = ending
        return search.centre

    def descend(
        self, centre: Dispatch, free: Bools, sweep: Sweep | None = None, *, radius: float = 1.0
    ) -> Dispatch:
        """Optimise the `free` controls from a centre, and return the dispatch that is found.

        At least cost, the search uses the AC master problem first, and finishes with linear steps.
        """
        if self._problem.goal == "cost" and sweep is None:
            centre = self.search(centre, free, exactly=True, radius=radius)
            is_enough = self.sweep.is_large or not self.sweep.positions
            if is_enough and self.aims.are_kept_by(centre) and self.ending != "failed solves":
                return centre
            radius = 1 / 8
        found = self.search(centre, free, sweep=sweep, radius=radius)
        if sweep is None and set(found.unsolvable) - self.sweep.abandoned:
            # What was moved for an outage that still has no solution is moved back.
            wanted = found.excesses.only(self.aims.beyond_caps(*found.excesses) > 0)
            self.sweep.abandoned |= set(found.unsolvable) - set(position_of(wanted.ids).tolist())
            found = self.search(found, free)
        return found

    def optimise_onto_steps(
        self, centre: Dispatch, free: Bools, sweep: Sweep | None = None
    ) -> Dispatch:
        """Optimise with the stepped controls relaxed, round those, and optimise the rest again."""
        controls, watched = self._controls, (sweep or self.sweep)
        relaxed, continuous = self.descend(centre, free, sweep), free & ~controls.is_stepped
        if np.array_equal(controls.rounded(relaxed.x), relaxed.x) or self.context.should_stop():
            return relaxed
        outwards = relaxed.x + 0.49 * controls.step * np.sign(relaxed.x - controls.own)
        roundings = {each.tobytes(): each for each in map(controls.rounded, (relaxed.x, outwards))}
        candidates = [
            self.search(rounded, continuous, sweep=sweep, radius=0.5, checks=False, most_rounds=4)
            for x in roundings.values()
            if (rounded := self._problem.dispatch(x, relaxed.state))
        ]
        best = min(
            candidates,
            key=lambda each: self.aims.objective(each, watched.watched).total,
            default=centre,
        )
        return self.descend(best, continuous, sweep, radius=0.3)

    def prices_at(self, dispatch: Dispatch) -> dict[int, float]:
        """Return each limit's shadow price, when only the controls that have moved may move."""
        cuts, controls = self.cuts, self._controls
        cuts.add_missing(dispatch)
        cuts.renew(dispatch)
        free = (dispatch.x != controls.own) | (self._problem.goal == "cost")
        found = self.linear.solve(dispatch, model := cuts.model(dispatch), free, controls.radius)
        return shadow_prices(model, found.duals) if found else {}
