"""Successive linearisation of the outages, with a proximal term.

    minimise  cost(x) + price * violations(x),   where only screening can evaluate the violations

Each round linearises the near limits at the centre, solves the master problem, and moves the
centre to its solution. It moves there even if that is worse: the price is hundreds of times a
limit's shadow price, so the second-order error of a good step outweighs its gain, and the next step
removes it. The proximal weight grows while that error does not shrink. Only a dispatch that was
screened against every outage can become the best.
"""

from collections.abc import Callable, Mapping

import numpy as np

from gridward.events import RoundFinished, StageStarted
from gridward.phase1.context import Context
from gridward.phase1.secure.freedom import Stage
from gridward.phase1.secure.gradients import Linearised
from gridward.phase1.secure.master import CLEARED, Limit, Master
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.phase1.secure.selection import Selection
from gridward.security.margins import NO_SOLUTION_MVA, are_of


class Search:
    def __init__(
        self, problem: Problem, context: Context, master: Master, selection: Selection,
        offer: Callable[[Dispatch], None],
    ) -> None:  # fmt: skip
        self._problem, self._context, self._master = problem, context, master
        self._selection, self._offer = selection, offer
        self.rounds, self._cuts, self.gave_up = 0, 0, False
        self._weight, self._next_triage = OPTIONS.first_weight, 0
        self._spare_master = Master(problem, context)  # its solutions are no start for the other

    def negligible(self, dispatch: Dispatch) -> float:
        """The decrease in $/h that is not worth another round."""
        objective, is_cost = dispatch.objective, self._problem.goal == "cost"
        unsolvable = self._problem.price * NO_SOLUTION_MVA * len(dispatch.unsolvable)
        violations = objective.base_penalty + objective.contingency_penalty - unsolvable
        resolution = OPTIONS.resolution if is_cost else OPTIONS.redispatch_resolution
        return max(
            resolution * abs(objective.cost),
            OPTIONS.violation_resolution * violations,
            1e-3 if is_cost else OPTIONS.least_redispatch,
        )

    def run(self, centre: Dispatch, stage: Stage, most_rounds: int) -> Dispatch | None:
        """The best dispatch that this stage finds from the centre, which must be screened."""
        selection, context = self._selection, self._context
        best: Dispatch | None = None
        error, failures, idle, unchecked = np.inf, 0, 0, 0
        nearest: dict[int, tuple[float, int]] = {}
        selection.abandoned.clear()
        self._problem.discounted.clear()
        self._next_triage = self.rounds + 2
        self._weight = min(self._weight, 100 * OPTIONS.first_weight)
        for left in reversed(range(most_rounds)):
            self._abandon_stuck(centre, nearest)
            trial, predicted = self._step(centre, stage)
            if context.should_stop():
                break
            if trial is None:
                failures, self._weight = failures + 1, 10 * self._weight
                if failures == OPTIONS.most_failures:
                    break
                continue

            failures, unchecked, negligible = 0, unchecked + 1, self.negligible(trial)
            unforeseen = self._known(trial) - predicted
            settled = max(abs(self._known(centre) - predicted), unforeseen) < negligible
            is_rival = best is None or trial.objective.total < best.objective.total - negligible
            if (
                settled or not left or unchecked >= OPTIONS.full_check_interval
                or (is_rival and unforeseen < 30 * negligible)
            ):  # fmt: skip
                known, unchecked = trial.objective.total, 0
                selection.screen(trial, everything=True)
                settled &= trial.objective.total < known + negligible
            improves = selection.is_whole(trial) and (
                not best or trial.objective.total < best.objective.total
            )
            idle = 0 if improves and is_rival else idle + 1
            if improves:
                best = trial
                if not stage.relaxed:
                    self._offer(trial)
            context.emit(
                RoundFinished(
                    self.rounds, trial.objective.total, improves, len(trial.screened), self._cuts
                )
            )

            is_stuck = idle >= OPTIONS.patience and best is not None
            if settled or is_stuck:
                if not (unsolvable := set(trial.unsolvable) - selection.abandoned) and (
                    is_stuck or self._weight < 1e3
                ):
                    break
                selection.abandoned |= unsolvable
                idle = min(idle, OPTIONS.patience // 2) if unsolvable else idle
            if unforeseen < negligible:
                self._weight = max(self._weight / (30 if settled else 3), OPTIONS.least_weight)
            elif unforeseen > 0.5 * error:
                self._weight = min(4 * max(self._weight, OPTIONS.first_weight), 1e7)
            centre, error = trial, max(unforeseen, negligible)
        self.gave_up = failures == OPTIONS.most_failures
        return best

    def _known(self, dispatch: Dispatch) -> float:
        """The objective as the cuts count it: an outage with no solution has its excess."""
        problem, relaxed = self._problem, -NO_SOLUTION_MVA * len(dispatch.unsolvable)
        for k in set(dispatch.unsolvable) - self._selection.abandoned:
            _, keys, excess, _, _ = dispatch.screened[k]
            relaxed += float(excess.clip(0) @ [problem.weight(k, key) for key in keys.tolist()])
        return dispatch.objective.total + problem.price * relaxed

    def _step(self, centre: Dispatch, stage: Stage) -> tuple[Dispatch | None, float]:
        """The master problem's solution, screened against the working set, and its prediction."""
        problem, selection = self._problem, self._selection
        self.rounds += 1
        found = selection.cuts(centre)
        self._cuts = sum(len(each.cuts) for each in found.values())
        self._context.emit(
            StageStarted("base", f"round {self.rounds}, {self._cuts:,} security cuts")
        )
        proposal = self._master.solve(centre, stage, found, self._weight)
        if (
            self.rounds >= self._next_triage
            and not proposal.failure
            and self._left(proposal.excess)
        ):
            self._next_triage = self.rounds + 3
            if self._discount(centre, stage, found):
                proposal = self._master.solve(centre, stage, selection.cuts(centre), self._weight)
        if proposal.failure:
            return None, np.nan
        selection.keep(proposal.limit_prices)
        trial = problem.dispatch(problem.set_points(proposal.state, stage, centre), proposal.state)
        if trial:
            selection.screen(trial, everything=False)
        return trial, problem.cost(proposal.state) + proposal.penalty

    def _left(self, excess: Mapping[Limit, float]) -> dict[Limit, float]:
        """The limits at the full price that a solution of the master problem leaves broken."""
        weight = self._problem.weight
        return {
            limit: each for limit, each in excess.items() if each > CLEARED and weight(*limit) == 1
        }

    def _discount(self, centre: Dispatch, stage: Stage, found: Mapping[int, Linearised]) -> bool:
        """The limits that stay broken at any cost, the worst first: the rest may be their victims."""
        discounted, has_changed = self._problem.discounted, False
        for _ in range(OPTIONS.most_failures):
            if not (left := self._left(self._spare_master.at_any_cost(centre, stage, found))):
                break
            worst, has_changed = max(left.values()), True
            outages = {k for (k, _), excess in left.items() if excess > worst / 5}
            for k, key in left:
                if k in outages:
                    discounted.setdefault(k, set()).add(key)
        return has_changed

    def _abandon_stuck(self, centre: Dispatch, nearest: dict[int, tuple[float, int]]) -> None:
        """`nearest` has the least excess of each outage with no solution, and its round."""
        for k in centre.unsolvable:
            found = centre.screened[k]
            excess = float(
                found.excess[are_of("no solution", found.keys) | are_of("reserve", found.keys)]
                .clip(0)
                .sum()
            )
            least, when = nearest.get(k, (np.inf, 0))
            if excess < 0.9 * least:
                nearest[k] = excess, self.rounds
            elif self.rounds - when >= OPTIONS.patience // 2:
                self._selection.abandoned.add(k)
