"""The answer is the best dispatch so far among those screened against every outage."""

from collections.abc import Callable

import numpy as np

from gridward.arrays import Ints
from gridward.phase1.secure.aims import Aims, Rank
from gridward.phase1.secure.excesses import position_of
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch


class Answers:
    """This class keeps the best fully screened dispatch.

    `file` is the file's own dispatch, if it has a solution. `on_better` gets each new best.
    """

    def __init__(
        self, aims: Aims, file: Dispatch | None, on_better: Callable[[Dispatch], None],
        *, has_outages: bool,
    ) -> None:  # fmt: skip
        self._aims, self._problem, self._file = aims, aims.problem, file
        self._on_better, self._has_outages = on_better, has_outages
        self.best: Dispatch | None = None
        self.unrestricted: Dispatch | None = None
        """This dispatch would be the best answer if there were no limit on the number of moves."""
        self.worth_of_a_move = 0.0
        """Answers are compared as if each move cost this many $/h."""
        self.most_insecure = np.inf
        """A dispatch with more insecure states than this is no answer, whatever it saves."""

    def offer(self, dispatch: Dispatch) -> None:
        """Keep a fully screened dispatch that is on whole steps, if it is the best so far."""
        best, rank = self.best, self._rank_with_moves(dispatch)
        if not np.allclose(self._problem.controls.rounded(dispatch.x), dispatch.x, 0, 1e-7):
            return
        if self.unrestricted is None or rank[1:] < self._rank_with_moves(self.unrestricted)[1:]:
            self.unrestricted = dispatch
        if rank.extra_moves or self.count_insecure(dispatch) > self.most_insecure:
            return
        if (
            best
            and best is self._file
            and self.count_insecure(dispatch) >= self.count_insecure(best)
        ):
            rank = rank._replace(merit=rank.merit + self._negligible_gain(best))
        if best is None or rank < self._rank_with_moves(best):
            self.adopt(dispatch)

    def adopt(self, dispatch: Dispatch) -> None:
        """Make a dispatch the best answer without any comparison, and report it."""
        self.best = dispatch
        self._on_better(dispatch)

    def count_insecure(self, dispatch: Dispatch, among: Ints | None = None) -> int:
        """Count a dispatch's states that have a violation, of the outages `among` or of all."""
        ids, amounts = dispatch.excesses
        broken = np.unique(position_of(ids[self._aims.are_violated(ids, amounts)]))
        return len(broken if among is None else np.intersect1d(broken, among))

    def equivalent_moves(self, dispatch: Dispatch, among: Ints | None = None) -> int:
        """Count a dispatch's moves, and several more for each state that it leaves insecure."""
        insecure = self.count_insecure(dispatch, among)
        return self._problem.move_count(dispatch.x) + OPTIONS.moves_for_an_outage * insecure

    def _rank_with_moves(self, dispatch: Dispatch) -> Rank:
        """Return a dispatch's rank, with the worth of its moves added to its merit."""
        found = self._aims.rank(dispatch)
        return found._replace(
            merit=found.merit + self.worth_of_a_move * self.equivalent_moves(dispatch)
        )

    def _negligible_gain(self, dispatch: Dispatch) -> float:
        """Return the gain that is too small to justify any change to the user's file."""
        aims, objective = self._aims, self._aims.objective(dispatch)
        violations = objective.contingency_penalty - aims.unsolved_penalty(dispatch.excesses.ids)
        of_cost = OPTIONS.set_point_share * abs(objective.cost) * self._has_outages
        least = OPTIONS.least_redispatch * (self._problem.goal != "cost")
        return of_cost + OPTIONS.noise_share * violations + least
