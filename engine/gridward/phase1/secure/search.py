"""Successive linearisation of the outages, within move limits.

    minimise  cost(x) + price * violations(x),   where only screening can evaluate the violations

Each round linearises the near limits at the centre, solves the master problem, and moves the
centre to its solution. It moves there even if that is worse: the price is hundreds of times a
limit's shadow price, so the second-order error of a good step outweighs its gain, and the next step
removes it. Only a dispatch that was screened against every outage can become the best.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from gridward.events import RoundFinished, StageStarted
from gridward.phase1.context import Context
from gridward.phase1.secure.freedom import Stage
from gridward.phase1.secure.gradients import Linearised
from gridward.phase1.secure.master import CLEARED, Master, Proposal
from gridward.phase1.secure.move_limits import MoveLimits
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.phase1.secure.program import Limit
from gridward.phase1.secure.selection import Selection
from gridward.security.margins import NO_SOLUTION_MVA


class _Verdict(NamedTuple):
    """On one round's dispatch."""

    predicted: float
    negligible: float
    is_stationary: bool
    """Nothing was left to gain, and nothing went wrong."""


class Search:
    def __init__(
        self, problem: Problem, context: Context, master: Master, selection: Selection,
        offer: Callable[[Dispatch], None], *, is_large: bool,
    ) -> None:  # fmt: skip
        self._problem, self._context, self._master = problem, context, master
        self._selection, self._offer = selection, offer
        self._at_any_cost = Master(problem, context, at_any_cost=True)
        self._limits = MoveLimits(problem)
        self._is_large, self._next_look, self._unchecked = is_large, 0, 0
        self._least, self._idle, self.ran_out_of_rounds = np.inf, 0, False
        self._last_unforeseen: dict[int, float] = {}
        self._nearest: dict[int, tuple[float, int]] = {}
        self.rounds, self._cuts, self._failures = 0, 0, 0

    @property
    def gave_up(self) -> bool:
        return self._failures >= OPTIONS.most_failures

    def negligible(self, dispatch: Dispatch) -> float:
        """The decrease in $/h that is not worth another round."""
        objective, is_cost = dispatch.objective, self._problem.goal == "cost"
        unsolvable = self._problem.price * NO_SOLUTION_MVA * len(dispatch.unsolvable)
        violations = objective.base_penalty + objective.contingency_penalty - unsolvable
        resolution = OPTIONS.resolution if is_cost else OPTIONS.redispatch_resolution
        amount = max(resolution * abs(objective.cost), OPTIONS.violation_resolution * violations)
        least = 1e-3 if is_cost else OPTIONS.least_redispatch
        return max(amount * (OPTIONS.coarser_if_large if self._is_large else 1), least)

    def run(self, centre: Dispatch, stage: Stage, *, afresh: bool) -> Dispatch:
        """From a screened centre. Returns the last dispatch, and offers those that can be built.

        `afresh` is for a stage with more controls, which may help where the others could not.
        """
        selection, self._failures, self._unchecked = self._selection, 0, 0
        if afresh:
            for known in (selection.abandoned, self._problem.discounted, self._nearest):
                known.clear()
        selection.margins.clear()
        self._limits.widen()
        self._least, self._idle, self.ran_out_of_rounds = np.inf, 0, False
        centre, is_stationary = self._descend(centre, stage)
        if not (stage.relaxed or is_stationary):
            centre = self._close(centre, stage)
        return centre

    def _descend(self, centre: Dispatch, stage: Stage) -> tuple[Dispatch, bool]:
        """Until it is stationary, or has stalled."""
        predictions = [np.inf] * 2
        for _ in range(OPTIONS.rounds_if_large if self._is_large else OPTIONS.most_rounds):
            centre, verdict = self._round(centre, stage, closing=False)
            if verdict is None:
                return centre, False
            if verdict.is_stationary:
                if not (unsolvable := set(centre.unsolvable) - self._selection.abandoned):
                    return centre, True
                self._selection.abandoned |= unsolvable
            predictions.append(verdict.predicted)
            is_level = self._is_large and np.ptp(predictions[-3:]) < 2 * verdict.negligible
            if is_level or self._idle >= OPTIONS.patience:
                return centre, False
        self.ran_out_of_rounds = True
        return centre, False

    def _close(self, centre: Dispatch, stage: Stage) -> Dispatch:
        """Give a margin to each limit that is broken unforeseen, until none is."""
        selection = self._selection
        for _ in range(OPTIONS.closing_rounds):
            selection.abandoned.update(centre.unsolvable)
            for key, excess in self._last_unforeseen.items():
                margin = selection.margins.get(key, 0) + excess + CLEARED
                selection.margins[key] = min(margin, OPTIONS.most_margin)
            centre, verdict = self._round(centre, stage, closing=True)
            if verdict is None or verdict.is_stationary:
                return centre
        self.ran_out_of_rounds = True
        selection.screen(centre, everything=True)
        if selection.is_whole(centre):
            self._offer(centre)
        return centre

    def _round(
        self, centre: Dispatch, stage: Stage, *, closing: bool
    ) -> tuple[Dispatch, _Verdict | None]:
        """The next centre. There is no verdict once time is up, or solves keep failing."""
        problem, selection, trial = self._problem, self._selection, None
        self._abandon_stuck(centre)
        while trial is None:
            if self._context.should_stop() or self.gave_up:
                return centre, None
            trial, proposal = self._step(centre, stage, OPTIONS.weight * 100**self._failures)
        if self._context.should_stop():
            return centre, None

        negligible, predicted = (
            self.negligible(trial),
            problem.cost(proposal.state) + proposal.penalty,
        )
        decrease, unforeseen = self._known(centre) - predicted, self._unforeseen(trial, proposal)
        is_last = closing or abs(decrease) < negligible
        may_be_best = not stage.relaxed and trial.objective.total < self._least - negligible
        self._unchecked += 1
        if self._unchecked >= OPTIONS.full_check_interval or (
            (is_last or may_be_best) and not unforeseen
        ):
            selection.screen(trial, everything=True)
            self._unchecked, unforeseen = 0, self._unforeseen(trial, proposal)
        if selection.is_whole(trial) and not stage.relaxed:
            self._offer(trial)

        # No cut foresees a collapse.
        collapses = set(trial.unsolvable) - set(centre.unsolvable)
        error = np.inf if collapses else self._error(trial, proposal)
        step = problem.features.of(trial.state) - problem.features.of(centre.state)
        was_accurate = self._known(trial) - predicted < negligible and not closing
        self._limits.update(step, 1 - error / max(decrease, negligible), was_accurate=was_accurate)

        total, self._last_unforeseen = trial.objective.total, unforeseen
        if improves := selection.is_whole(trial) and total < self._least - negligible:
            self._least, self._idle = total, 0
        elif not 30 * negligible < error < np.inf:  # or else the move limits have yet to close in
            self._idle += 1
        self._context.emit(
            RoundFinished(self.rounds, total, improves, len(trial.screened), self._cuts)
        )
        return trial, _Verdict(predicted, negligible, is_last and not unforeseen)

    def _error(self, trial: Dispatch, proposal: Proposal) -> float:
        """By how much the cuts fell short of the excesses, each at its shadow price."""
        error = 0.0
        for (k, key), predicted in proposal.excess.items():
            if (each := trial.screened.get(k)) and len(actual := each.excess[each.keys == key]):
                aim = predicted - self._selection.margins.get(key, 0)
                error += proposal.limit_prices[k, key] * (float(actual[0]) - aim)
        return error

    def _unforeseen(self, trial: Dispatch, proposal: Proposal) -> dict[int, float]:
        """By key: the worst excess of each limit that is broken, though its cuts were all kept."""
        foreseen = {
            key
            for (_, key), excess in proposal.excess.items()
            if excess > CLEARED + self._selection.margins.get(key, 0)
        }
        found: dict[int, float] = {}
        for k, each in trial.screened.items():
            if each.total and k not in self._selection.abandoned:
                for key, excess in zip(
                    each.keys[each.broken].tolist(), each.excess[each.broken].tolist(), strict=True
                ):
                    if key not in foreseen and self._problem.weight(k, key) == 1:
                        found[key] = max(found.get(key, 0), excess)
        return found

    def _known(self, dispatch: Dispatch) -> float:
        """The objective as the cuts count it: an outage with no solution has its excess."""
        problem, relaxed = self._problem, -NO_SOLUTION_MVA * len(dispatch.unsolvable)
        for k in set(dispatch.unsolvable) - self._selection.abandoned:
            keys, excess = dispatch.screened[k].keys, dispatch.screened[k].excess
            relaxed += float(excess.clip(0) @ [problem.weight(k, key) for key in keys.tolist()])
        return dispatch.objective.total + problem.price * relaxed

    def _step(
        self, centre: Dispatch, stage: Stage, weight: float
    ) -> tuple[Dispatch | None, Proposal]:
        """The master problem's solution, and its dispatch screened against the working set."""
        problem, selection = self._problem, self._selection
        self.rounds += 1
        found = selection.cuts(centre)
        self._cuts = sum(len(each.cuts) for each in found.values())
        self._context.emit(
            StageStarted("base", f"round {self.rounds}, {self._cuts:,} security cuts")
        )
        proposal = self._master.solve(centre, stage, found, weight, self._limits.radius)
        if not proposal.failure and self._discounts(centre, stage, found, proposal):
            self._master.forget_start()
            proposal = self._master.solve(
                centre, stage, selection.cuts(centre), weight, self._limits.radius
            )
        while not proposal.failure and problem.raises_base_price(proposal.limit_prices):
            self._master.forget_start()
            proposal = self._master.solve(
                centre, stage, selection.cuts(centre), weight, self._limits.radius
            )
        trial = None
        if not proposal.failure:
            selection.keep(proposal.limit_prices)
            trial = problem.dispatch(
                problem.set_points(proposal.state, stage, centre), proposal.state
            )
        self._failures = 0 if trial else self._failures + 1
        if trial:
            selection.screen(trial, everything=False)
        return trial, proposal

    def _discounts(
        self, centre: Dispatch, stage: Stage, found: Mapping[int, Linearised], proposal: Proposal
    ) -> bool:
        """Discount the limits that no dispatch has kept, and that the cuts leave at any cost."""

        def hard(excess: Mapping[Limit, float]) -> set[Limit]:
            broken = (limit for limit, amount in excess.items() if amount > CLEARED)
            return {
                each
                for each in broken
                if self._problem.weight(*each) == 1 and self._selection.was_never_kept(*each)
            }

        if self.rounds < self._next_look or not hard(proposal.excess):
            return False
        self._next_look = self.rounds + OPTIONS.full_check_interval
        beyond = hard(self._at_any_cost.excess_left(centre, stage, found))
        for position, key in beyond:
            self._problem.discounted.setdefault(position, set()).add(key)
        return bool(beyond)

    def _abandon_stuck(self, centre: Dispatch) -> None:
        """`_nearest` has the least excess of each outage with no solution, and its round."""
        for k in centre.unsolvable:
            excess = centre.screened[k].shortfall
            least, when = self._nearest.get(k, (np.inf, 0))
            if excess < OPTIONS.progress * least:
                self._nearest[k] = excess, self.rounds
            elif self.rounds - when >= OPTIONS.patience:
                self._selection.abandoned.add(k)
