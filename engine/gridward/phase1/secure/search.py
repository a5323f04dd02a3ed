"""The search runs the loop of `descent.py` on the operator's problem, with move limits.

The violation price is hundreds of times a limit's shadow price, so the second-order error of a good
step can outweigh its gain. A null step therefore first tries the same step again, with each cut
shifted by the error that screening found. Only if that does not help do the move limits shrink.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.events import StageStarted
from gridward.phase1.context import Context
from gridward.phase1.descent import Descent, Verdict
from gridward.phase1.result import Ending
from gridward.phase1.secure.aims import Aims
from gridward.phase1.secure.cuts import Cuts, Model
from gridward.phase1.secure.excesses import lack_a_solution, position_of
from gridward.phase1.secure.linear_master import LinearMaster, Master, Proposal
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch
from gridward.phase1.secure.sweep import Sweep
from gridward.security.finding import BASE

# A move limit stays between these multiples of its control's first move limit.
_SMALLEST, _LARGEST = 1e-3, 30.0
_STALLED = 3
"""A search may count as stalled once its move limits have shrunk this often without a serious
step."""
_FIRST_CHECK = 2
"""The first full check follows this many serious steps, and each later interval is one longer."""
_CLOSING_ROUNDS, _CLOSING_CHECKS = 6, 2
_MOST_CUTS_AT_A_TRIAL = 40


class _Step(NamedTuple):
    predicted: float
    centre: Dispatch
    model: Model
    proposal: Proposal | None


class Search(Descent[_Step]):
    """A search improves a dispatch by steps of the master problem, each within move limits.

    `offer` gets each centre that has been screened against every outage.
    """

    def __init__(
        self, aims: Aims, sweep: Sweep, cuts: Cuts, master: Master, context: Context,
        offer: Callable[[Dispatch], None], rounds: int = 0,
    ) -> None:  # fmt: skip
        super().__init__(context, rounds)
        self._aims, self._sweep, self._cuts, self._master, self._on_checked = (
            aims,
            sweep,
            cuts,
            master,
            offer,
        )
        self._controls = aims.problem.controls
        self._nearest: dict[int, tuple[float, int]] = {}
        self.last: tuple[Model, Proposal] | None = None
        """The model and the proposal are those of the latest master problem that was solved."""
        self.has_room_for_caps = True
        """The flag says that a dispatch is known to keep the first three aims, so none need be
        given up."""

    def run(
        self, centre: Dispatch, free: Bools, *, radius: float = 1.0, most_rounds: int = 0,
        checks: bool = True,
    ) -> Ending:  # fmt: skip
        """Descend from a centre to a new `self.centre`, and return why the search ended.

        `radius` scales the first move limits. With `checks`, the search ends only once a full check
        has shown little that was not known.
        """
        self.centre, self._free, sweep = centre, free, self._sweep
        self._radius, self._last_move = radius * self._controls.radius, np.zeros(len(free))
        most_rounds = most_rounds or (
            OPTIONS.rounds_if_large if sweep.is_large else OPTIONS.most_rounds
        )
        self._last_round, self._next_check = (
            self.iterations + most_rounds,
            _FIRST_CHECK if checks else np.inf,
        )
        self._serious = self._shrunk = 0
        self._checked = centre if sweep.is_fully_screened(centre) else None
        self._forget_corrections()
        if checks:
            self._sweep.watch(centre)
        sweep.screen(centre, everything=False)
        self._mispredicted = [*self._cuts.binding]
        while True:
            outcome = self.descend()
            is_out_of_rounds = self.iterations >= self._last_round
            if outcome != "interrupted" or is_out_of_rounds:
                self._return_within_caps()
            unseen = self._check_fully() if checks else 0.0
            for _ in range(_CLOSING_CHECKS * (checks and is_out_of_rounds)):
                if self._return_within_caps():
                    self._check_fully()
            if self._context.should_stop():
                return "stopped" if self._context.stop_requested() else "time limit"
            if outcome == "gave up":
                return "failed solves"
            if outcome != "interrupted" and not unseen > self._worth_going_on:
                is_stalled = self._shrunk >= _STALLED and self._refused > 10 * self._worth_going_on
                return "stalled" if is_stalled else "converged"
            if is_out_of_rounds:
                return "round limit"
            self._radius, self._shrunk = np.maximum(self._radius, self._controls.radius / 16), 0

    def _return_within_caps(self) -> bool:
        """Remove what second-order errors have left beyond the caps, by the shortest steps.

        Return whether the centre has moved.
        """
        master, first, last_round = self._master, self.centre, self._last_round
        if not (
            isinstance(master, LinearMaster) and self.has_room_for_caps and self._breaks_caps(first)
        ):
            return False
        master.step_price, self._last_round = (
            self._aims.price / 5,
            self.iterations + _CLOSING_ROUNDS,
        )
        radius, self._radius = self._radius, np.maximum(self._radius, self._controls.radius / 8)
        shrunk = self._shrunk
        self._forget_corrections()
        while self._breaks_caps(self.centre) and self.iterations < self._last_round:
            if self._context.should_stop() or self._iterate() is None:
                break
        self._forget_corrections()
        master.step_price, self._last_round, self._radius, self._shrunk = (
            0.0,
            last_round,
            radius,
            shrunk,
        )
        return self.centre is not first

    def _check_fully(self) -> float:
        """Screen the centre against every outage, and return the penalty that this reveals."""
        centre, known, was_clean = (
            self.centre,
            self._merit(self.centre),
            not self._breaks_caps(self.centre),
        )
        self._sweep.screen(centre, everything=True)
        self._sweep.watch(centre)
        self._next_check, self._serious = self._next_check + 1, 0
        self._offer()
        self._forget_corrections()
        if self._checked and self._merit(self._checked) < self._merit(centre):
            # The outages that were not watched have taken back more than the steps had gained.
            self.centre, self._radius = self._checked, self._radius / 2
            self._cuts.add_missing(centre)
            return np.inf
        self._checked = centre if self._sweep.is_fully_screened(centre) else self._checked
        return np.inf if was_clean and self._breaks_caps(centre) else self._merit(centre) - known

    def _merit(self, dispatch: Dispatch) -> float:
        """Return a dispatch's cost plus its penalties in the base case and the watched outages."""
        return self._aims.objective(dispatch, self._sweep.watched).total

    def _breaks_caps(self, dispatch: Dispatch) -> bool:
        """Say whether a dispatch breaks a base-case limit, or does harm after a watched outage."""
        found = dispatch.excesses
        found = found.only(
            (found.amounts > 0) & np.isin(position_of(found.ids), np.r_[BASE, self._sweep.watched])
        )
        return bool(self._aims.beyond_caps(*found).any() or self._aims.range_penalty(dispatch.x))

    @property
    def negligible(self) -> float:
        return self._negligible

    _negligible = _refused = 0.0

    def _measure_negligible(self, model: Model) -> None:
        """Set the decrease that is not worth a round, from the centre's cost and violations."""
        cost, violations = (
            abs(self._aims.problem.cost(self.centre.x)),
            model.costs(model.excess).sum(),
        )
        is_cost = self._aims.problem.goal == "cost"
        resolution = OPTIONS.resolution if is_cost else OPTIONS.redispatch_resolution
        amount = max(resolution * cost, OPTIONS.violation_resolution * violations)
        self._negligible = max(amount, 1e-3 if is_cost else OPTIONS.least_redispatch)

    def _forget_corrections(self) -> None:
        """Discard the present step's second-order corrections and refused trials."""
        self._corrections: dict[int, float] = {}
        self._refused_trials: list[Dispatch] = []
        self._errors: list[float] = []
        self._harmful_controls: Bools | None = None

    def _propose(self) -> _Step:
        """Update the cuts at the centre, and solve the master problem for the next step."""
        centre, aims, cuts = self.centre, self._aims, self._cuts
        self._abandon_stuck_outages()
        cuts.add_missing(centre)
        if aims.problem.rules.corrective_mw:
            cuts.renew_all(centre)
        cuts.renew(
            centre,
            self._mispredicted if self._sweep.is_large and self._master.by_controls else None,
        )
        while True:
            model = cuts.model(centre, self._refused_trials)
            self._measure_negligible(model)
            self._context.emit(
                StageStarted("base", f"round {self.iterations}, {len(model.ids):,} security cuts")
            )
            shifts = np.array([self._corrections.get(each, 0.0) for each in model.ids.tolist()])
            corrected = model._replace(excess=model.excess + shifts * model.is_own)
            proposal = self._master.solve(centre, corrected, self._free, self._radius)
            if proposal is None:
                return _Step(0.0, centre, model, None)
            if self._errors or not self._raise_prices_if_needed(model, proposal):
                break
        self.last = model, proposal
        cuts.note_duals(model, proposal.duals, proposal.further_duals)
        return _Step(self._predicted_decrease(model, proposal), centre, corrected, proposal)

    def _raise_prices_if_needed(self, model: Model, proposal: Proposal) -> bool:
        """Raise an earlier aim's price if the step would trade it away, and say whether it rose."""
        aims, ids = self._aims, model.ids[model.is_own]
        more = aims.beyond_caps(ids, proposal.excess[model.is_own]) - aims.beyond_caps(
            ids, model.excess[model.is_own]
        )
        is_base, at_centre = (
            position_of(ids) == BASE,
            aims.objective(self.centre, ids[:0]).base_penalty,
        )
        if self._sweep.positions and (
            more[is_base].sum() > 0.1 or proposal.base_penalty > at_centre + 0.1 * aims.base_price
        ):
            return aims.raise_prices(of_harm=False)
        return self.has_room_for_caps and more[~is_base].sum() > 0.1 and aims.raise_prices()

    def _predicted_decrease(self, model: Model, proposal: Proposal) -> float:
        """Return the decrease of the merit, in $/h, that the cuts predict for a proposal."""
        aims, centre, own = self._aims, self.centre, model.is_own
        decrease = aims.problem.cost(centre.x) - aims.problem.cost(proposal.x)
        decrease += float((model.costs(model.excess) - model.costs(proposal.excess)).sum())
        if self._master.by_controls:
            decrease += aims.range_penalty(centre.x) - aims.range_penalty(proposal.x)
        else:
            decrease += (
                aims.objective(centre, np.zeros(0, np.int64)).base_penalty - proposal.base_penalty
            )
        ids, before, after = model.ids[own], model.excess[own], proposal.excess[own]
        lacks = lack_a_solution(ids) & (before > 0)
        decrease += aims.unsolved_penalty(ids[lacks]) - aims.unsolved_penalty(
            ids[lacks & (after > 0)]
        )
        # However little it saves, a step that clears a violation or a harm is worth a round.
        clears = aims.are_violated(ids, before) & ~aims.are_violated(ids, after)
        clears |= (aims.beyond_caps(ids, before) > 0) & (aims.beyond_caps(ids, after) == 0)
        return max(decrease, 2 * self.negligible) if decrease > 0 and clears.any() else decrease

    def _tries_again(self, step: _Step) -> bool:
        """Say whether to try again after a step that predicted no gain.

        The next try has shorter move limits, fresh cuts or a higher price of harm.
        """
        if self.iterations >= self._last_round:
            return False
        if step.proposal is None:
            self._failures += 1
            self._shrink_move_limits(self._radius)
        elif self._errors:  # the corrections have used up the step's gain
            self._shrink_move_limits(self._last_tried)
        elif not self._sweep.is_large and self._cuts.renew(self.centre):
            return True
        else:
            self._failures = 0
            return (
                self.has_room_for_caps
                and self._breaks_caps(self.centre)
                and self._aims.raise_prices()
            )
        return True

    def _screen(self, step: _Step) -> Verdict:
        """Solve and screen the step's trial, and make it the centre if its merit is lower."""
        assert step.proposal
        self._trial = trial = self._aims.problem.dispatch(step.proposal.x, step.proposal.state)
        self._failures, at_centre = 0, self._merit(step.centre)
        if trial is None:
            return Verdict(-np.inf, False, at_centre, 0, len(step.model.ids))
        self._sweep.screen(trial, everything=False)
        merit = self._merit(trial)
        if is_serious := merit < at_centre and not self._context.should_stop():
            self.centre = trial
        return Verdict(
            at_centre - merit, is_serious, merit, len(trial.screened), len(step.model.ids)
        )

    def _learn(self, step: _Step, verdict: Verdict) -> None:
        """Adapt the move limits after a serious step, or correct the cuts after a null step.

        If the corrections do not close in on the error, the move limits shrink instead.
        """
        assert step.proposal
        self._last_tried = move = step.proposal.x - step.centre.x
        if not (verdict.is_serious or self._shrunk or self._errors):
            self._refused = step.predicted
        if (trial := self._trial) is None:
            self._shrink_move_limits(move)
            return
        own, error = step.model.is_own, step.predicted - verdict.decrease
        ids, predicted, costs = (
            step.model.ids[own],
            step.proposal.excess[own],
            step.model.costs.only(own),
        )
        errors = trial.excesses.at(ids, predicted) - predicted
        costly = abs(costs(predicted + errors) - costs(predicted))
        worst = np.argsort(-costly)[:_MOST_CUTS_AT_A_TRIAL]
        worst = worst[costly[worst] > max(0.01 * error, 0.1 * self.negligible)]
        if verdict.is_serious:
            self._mispredicted = ids[worst].tolist()
            self._after_serious_step(move, verdict.decrease / step.predicted)
            return

        broken = trial.excesses.only(
            (trial.excesses.amounts > 0) & ~np.isin(trial.excesses.ids, ids)
        )
        unforeseen, underrated = self._cuts.chosen(broken).tolist(), worst[errors[worst] > 0]
        self._cuts.add_further(trial, [*unforeseen, *ids[underrated].tolist()])
        self._errors.append(error)
        harmed = trial.excesses.ids[self._aims.beyond_caps(*trial.excesses) > 0]
        self._harmful_controls = (
            self._cuts.controls_behind(harmed, move) if self._sweep.is_large else None
        )
        is_closing_in = len(self._errors) < 2 or error < 0.6 * self._errors[-2] or bool(unforeseen)
        if is_closing_in and len(self._errors) <= OPTIONS.most_corrections:
            self._refused_trials.append(trial)
            has_cut = np.isin(np.arange(len(ids)), underrated) & (
                not self._aims.problem.rules.corrective_mw
            )
            for each, shift in zip(ids[~has_cut].tolist(), errors[~has_cut].tolist(), strict=True):
                self._corrections[each] = self._corrections.get(each, 0.0) + shift
        else:
            self._shrink_move_limits(move)

    def _after_serious_step(self, move: Floats, ratio: float) -> None:
        """Adapt each control's move limit to an accepted step and its ratio of gain to prediction.

        A control that turns back has overshot, and one that presses on is given more room.
        """
        radius, turns = self._radius, move * self._last_move < 0
        if ratio > 0.5:
            radius = np.where((abs(move) > 0.95 * radius) & ~turns, 2 * radius, radius)
        if ratio < 0.8 or self._errors:
            shrinks = turns | ((ratio < 0.25) & (abs(move) > radius / 2))
            radius = np.where(shrinks, np.maximum(abs(move), radius / 2) / 2, radius)
        first = self._controls.radius
        self._radius, self._last_move = radius.clip(_SMALLEST * first, _LARGEST * first), move
        self._shrunk = 0
        self._serious += 1
        self._forget_corrections()

    def _shrink_move_limits(self, move: Floats) -> None:
        """Shrink every move limit after a failed step.

        If only the controls that moved were limited, the next step would try others as far.
        """
        first = self._controls.radius
        longest = float((abs(move) / first).max(initial=0))
        if self._harmful_controls is not None and self._harmful_controls.any() and self._shrunk < 2:
            self._radius = np.where(
                self._harmful_controls, abs(move) / 4, self._radius * OPTIONS.shrink_of_others
            )
        else:
            self._radius = np.minimum(self._radius, longest * first) / 3
        self._shrunk += 1
        self._forget_corrections()

    def _abandon_stuck_outages(self) -> None:
        """Leave out each outage that comes no nearer to a solution, unless it must keep one."""
        ids, amounts = self.centre.excesses.only(lack_a_solution(self.centre.excesses.ids))
        for k in self.centre.unsolvable:
            shortfall = float(amounts[position_of(ids) == k].clip(0).sum())
            least, when = self._nearest.get(k, (np.inf, 0))
            if shortfall < OPTIONS.progress * least:
                self._nearest[k] = shortfall, self.iterations
            elif (
                self.iterations - when >= OPTIONS.patience
                and not self._aims.beyond_caps(ids, amounts)[position_of(ids) == k].any()
            ):
                self._sweep.abandoned.add(k)

    def _offer(self) -> None:
        """Offer the centre as the answer, if it has been screened against every outage."""
        if self._sweep.is_fully_screened(self.centre):
            self._on_checked(self.centre)

    def _should_pause(self) -> bool:
        """Say whether the rounds are used up, or a full check is due."""
        is_due = self._serious >= self._next_check and not self._sweep.is_fully_screened(
            self.centre
        )
        return self.iterations >= self._last_round or is_due
