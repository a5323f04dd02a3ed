"""`secure` searches in stages: for the base case, then for the outages, and then for few moves."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gridward.arrays import Bools
from gridward.events import StageStarted
from gridward.phase1.context import Context
from gridward.phase1.result import Ending
from gridward.phase1.secure.aims import Aims
from gridward.phase1.secure.answers import Answers
from gridward.phase1.secure.discounts import out_of_reach
from gridward.phase1.secure.excesses import lack_a_solution, position_of
from gridward.phase1.secure.few_moves import pruned, search_with_kept_controls, with_higher_fees
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.phase1.secure.pruning import worth_of_a_move
from gridward.phase1.secure.searcher import Searcher
from gridward.phase1.secure.sweep import Sweep
from gridward.security.finding import BASE

_CONTROL_SETS = (("generators", "voltages"), ("shunts",), ("taps", "phase-shifters"))
_RETREATS = (0.8, 0.5, 0.25, 0.1)
"""A retreat tries these shares of the way from the answer to a dispatch that does harm."""


class Stages:
    """The stages run the searches of `secure` in order.

    `on_better` is told of each better answer. All that `run` finds is left in the attributes.
    """

    searcher: Searcher
    """The searcher exists only once there is a dispatch with a solution to search from."""

    def __init__(
        self, problem: Problem, context: Context, positions: Sequence[int],
        on_better: Callable[[Dispatch], None], rounds: int = 0,
    ) -> None:  # fmt: skip
        self._problem, self._context, self._on_better = problem, context, on_better
        self._controls, self.sweep = problem.controls, Sweep(problem, context, positions)
        self._every, self._first_round = np.ones(len(self._controls.own), bool), rounds
        self.file = problem.solved(problem.own, problem.own_state) if problem.own_state else None
        self.forcing: dict[int, float] = {}
        """The base case's limits have these shadow prices at the dispatch where the harm is
        least."""

    @property
    def best(self) -> Dispatch | None:
        """Return the best fully screened dispatch so far, or None if there is none yet."""
        return self.searcher.answers.best if hasattr(self, "searcher") else None

    def run(self, resume: Dispatch | None = None, *, repeats: bool = True) -> Ending:
        """Run every stage of the search for a secure dispatch, and return why it ended."""
        problem, sweep, file = self._problem, self.sweep, self.file
        stays_near = file is not None and (sweep.is_huge or problem.goal != "cost")
        jump = None if stays_near else self._optimum_without_outages()
        if (first := file or jump or resume) is None:
            return self._ending("failed solves")
        self._aims = aims = Aims(problem, first)
        self._answers = Answers(aims, file, self._on_better, has_outages=bool(sweep.positions))
        self.searcher = Searcher(aims, sweep, self._answers, self._context, self._first_round)
        if file:
            sweep.screen(file, everything=True)
            if not sweep.is_fully_screened(file):
                return self._ending("failed solves")
            aims.hold_to(file)
            self._answers.offer(file)
            if self._is_optimal(file):
                return "converged"
        centre = self._dispatch_keeping_base_limits(
            [each for each in (file, jump) if each] or [first]
        )
        self._origin = file if file and not aims.rank(file).breaks_base else centre
        for each in filter(None, (resume, centre)):
            self.searcher.check(each)
        centre = resume if resume and resume is self.best else centre
        self._renew_discounts(centre if aims.rank(first).breaks_base else first, self._every)
        if stays_near and problem.goal == "cost":
            self._secure_then_lower_cost(centre)
        else:
            self._secure_with_each_control_set(centre)
            self._solve_hard_outages_by_admm()
            self._accept_forced_harm()
            self._reduce_move_count()
        ending = self.searcher.ending
        if repeats:
            self._secure_answer_again()
        return self._ending(ending)

    def _ending(self, otherwise: Ending) -> Ending:
        """Return why the search ended: a stop, the time limit, no answer, or `otherwise`."""
        if self._context.should_stop():
            return "stopped" if self._context.stop_requested() else "time limit"
        return otherwise if self.best else "failed solves"

    def _is_optimal(self, file: Dispatch) -> bool:
        """Say whether the file's dispatch is already secure and the goal is least change."""
        has_no_cost = self._problem.goal == "redispatch" and (self._problem.prices >= 0).all()
        is_secure = not (self._answers.count_insecure(file) or self._aims.range_penalty(file.x))
        return bool(has_no_cost and is_secure)

    def _optimum_without_outages(self) -> Dispatch | None:
        """Solve the AC optimum without outages, or return None if that fails."""
        from gridward.phase1.secure.exact.master import ExactMaster  # slow to import

        self._context.emit(StageStarted("base", "without contingencies"))
        free = self._control_sets()[0] & ~self._controls.is_stepped
        found = ExactMaster(self._problem, self._context).without_outages(free)
        return found and self._problem.dispatch(found.x, found.state)

    def _dispatch_keeping_base_limits(self, starts: list[Dispatch]) -> Dispatch:
        """Return a dispatch that keeps the base case's limits, or that breaks them least."""
        aims, searcher, alone = self._aims, self.searcher, self.searcher.base_case_alone()

        def penalty(dispatch: Dispatch) -> float:
            return aims.objective(dispatch).base_penalty * aims.rank(dispatch).breaks_base

        for start in reversed(starts):
            if not penalty(start):
                return start
        found = [
            searcher.optimise_onto_steps(each, self._every, alone) for each in reversed(starts)
        ]
        may_jump = min(map(penalty, found)) and self._problem.goal != "cost" and self.file
        if may_jump and (jump := self._optimum_without_outages()):
            found.append(searcher.optimise_onto_steps(jump, self._every, alone))
        least = min(map(penalty, found))
        # A start that is far from the file has to do clearly better.
        found.sort(key=lambda each: self._problem.cost(each.x))
        best = next(each for each in found if penalty(each) <= 1.05 * least)
        if least or self._problem.rules.max_moves is not None:
            best = pruned(searcher, best, alone)
            aims.accept_base_of(best)
        return best

    def _renew_discounts(self, dispatch: Dispatch, free: Bools) -> bool:
        """Find anew the violations that no dispatch removes, and say whether they changed."""
        aims, earlier = self._aims, self._aims.discounted
        self.sweep.watch(dispatch)
        aims.discount(earlier, dispatch)
        found = out_of_reach(aims, self.searcher.cuts, self.searcher.linear, dispatch, free)
        aims.discounted = np.union1d(found, earlier[dispatch.excesses.at(earlier, 0) <= 0])
        return not np.array_equal(aims.discounted, earlier)

    def _control_sets(self) -> list[Bools]:
        """Return the growing sets of controls that the search frees in turn.

        Controls are added to the best dispatch without them, so more of them never cost more.
        """
        if self.sweep.is_large or self._problem.goal != "cost":
            return [self._every]
        sets, names = list[Bools](), list[str]()
        for more in _CONTROL_SETS:
            names += more
            if self._controls.named(*more).any() or not sets:
                sets.append(self._controls.named(*names))
        return sets

    def _secure_with_each_control_set(self, centre: Dispatch) -> None:
        """Secure the grid with each set of controls in turn, with a fee if they are many."""
        if self._problem.goal != "cost" and len(self._every) > OPTIONS.many_controls:
            self._problem.fee = self._first_fee(centre)
            self._aims.margin, self._aims.overload_discount = (
                OPTIONS.margin,
                OPTIONS.discount_with_fees,
            )
        for free in self._control_sets():
            self._secure(centre, free)
            centre = self._answers.unrestricted or centre

    def _first_fee(self, centre: Dispatch) -> float:
        """Return the first fee on a move in $/h, which is higher where the violations are deep."""
        ids, amounts = centre.excesses
        broken = self._aims.are_violated(ids, amounts) & ~lack_a_solution(ids)
        depth = float(amounts[broken].sum()) / max(self._answers.count_insecure(centre), 1)
        return self._aims.price * max(OPTIONS.fee, OPTIONS.fee_share * depth)

    def _secure_then_lower_cost(self, centre: Dispatch) -> None:
        """Secure a huge grid by the least change, and then lower its cost by short steps."""
        with self._problem.at_least_change():
            self._secure_with_each_control_set(centre)
            self._accept_forced_harm()
            self._aims.urgency = OPTIONS.urgency
            if self._problem.rules.max_moves is not None:
                self._reduce_move_count()
        self._problem.fee = self._answers.worth_of_a_move = 0.0
        if (best := self.best) and self._problem.rules.max_moves is None:
            self._answers.most_insecure = self._answers.count_insecure(best)
            has_moved = (best.x != self._controls.own) & ~self._controls.is_stepped
            free = self._controls.named("generators") | has_moved
            self.searcher.search(best, free, radius=0.05, most_rounds=OPTIONS.rounds_if_huge)

    def _secure(self, centre: Dispatch, free: Bools) -> None:
        """Search for a secure dispatch, and again from nearer the file's if it does harm."""
        aims, searcher, file = self._aims, self.searcher, self.file
        self.sweep.abandoned.clear()
        found = searcher.optimise_onto_steps(centre, free)
        if not self._context.should_stop() and self._renew_discounts(found, free):
            found = searcher.descend(found, free & ~self._controls.is_stepped, radius=0.3)
        if aims.are_kept_by(found) or not file or self._context.should_stop():
            return
        if self._problem.goal == "cost":
            if aims.rank(file).breaks_base:
                with self._problem.at_least_change():
                    file = searcher.optimise_onto_steps(file, free, searcher.base_case_alone())
            if centre is not file and not aims.rank(file).breaks_base:
                self.sweep.abandoned.clear()
                searcher.check(file)
                found = searcher.optimise_onto_steps(file, free)
        self._retreat(found)

    def _retreat(self, harmful: Dispatch) -> None:
        """Search between the answer and a harmful dispatch, to keep its gain without its harm."""
        aims, searcher, best = self._aims, self.searcher, self.best
        if best is None or aims.are_kept_by(harmful) or not aims.are_kept_by(best):
            return
        if self._answers.count_insecure(harmful) >= self._answers.count_insecure(best):
            return
        for share in _RETREATS:
            x = self._controls.rounded(best.x + share * (harmful.x - best.x))
            if self._context.should_stop() or self.best is not best:
                break
            if between := self._problem.dispatch(x, best.state):
                self.sweep.screen(between, everything=True)
                free = (x != self._controls.own) & ~self._controls.is_stepped
                searcher.search(between, free, radius=0.1, most_rounds=3)
        searcher.ending = "stalled"

    def _solve_hard_outages_by_admm(self) -> None:
        """Hand the outages that cuts have left with no solution to ADMM, one at a time."""
        searcher, tried, free = self.searcher, set[int](), ~self._controls.is_stepped
        for _ in range(OPTIONS.attempts_if_large if self.sweep.is_large else OPTIONS.admm_attempts):
            if (best := self.best) is None or not best.unsolvable or self._context.should_stop():
                return
            from gridward.phase1.secure.exact import hard_outages  # slow to import

            if not (untried := [k for k in hard_outages.hard_outages(best) if k not in tried]):
                return
            tried.add(k := untried[0])
            found = hard_outages.dispatch_with_a_solution(
                self._aims, self._context, self.sweep, best, free, k
            )
            if found:
                self.sweep.abandoned.discard(k)
                searcher.check(found)
                if len(found.unsolvable) < len(best.unsolvable):
                    ending = searcher.ending
                    searcher.descend(found, free, radius=0.5)
                    searcher.ending = ending if self.best is best else searcher.ending

    def _accept_forced_harm(self) -> None:
        """Allow the harm that repairing the base case has forced, and then search on."""
        aims, searcher, free = self._aims, self.searcher, ~self._controls.is_stepped
        if not self.best or not aims.rank(self.best).does_harm or self._context.should_stop():
            return
        if aims.raise_prices():
            searcher.descend(self.best, free, radius=0.25)
        prices = searcher.prices_at(self.best)
        self.forcing = {k: price for k, price in prices.items() if position_of(np.array(k)) == BASE}
        aims.accept_harm_of(self.best)
        aims.reset_prices()
        searcher.descend(self.best, free, radius=0.25)

    def _reduce_move_count(self) -> None:
        """Reduce the answer's moves by higher fees and by pruning, to within any limit on them."""
        problem, searcher, answers = self._problem, self.searcher, self._answers
        if (start := answers.unrestricted or self.best) is None or self._context.should_stop():
            return
        if self.sweep.positions or problem.rules.max_moves is not None:
            ending = searcher.ending
            self._aims.urgency = OPTIONS.urgency if problem.goal != "cost" else 1
            answers.worth_of_a_move = worth_of_a_move(self._aims, start)
            if problem.fee:
                with_higher_fees(searcher, start)
            found = pruned(searcher, answers.unrestricted or start)
            if problem.rules.max_moves is not None and found is not answers.unrestricted:
                search_with_kept_controls(searcher, self._origin, found)
            searcher.ending = ending

    def _secure_answer_again(self) -> None:
        """Secure the answer itself, as a user might, and keep what that still gains."""
        problem, rules, searcher = self._problem, self._problem.rules, self.searcher
        is_restricted = rules.offers or (rules.max_moves, rules.max_voltage_move) != (None, None)
        for _ in range(0 if self.sweep.is_large or is_restricted else OPTIONS.most_repeats):
            if (best := self.best) is None or best is self.file or self._context.should_stop():
                return
            if not self._answers.count_insecure(best):
                return
            again = Stages(
                problem.starting_from(best), self._context, self.sweep.positions, lambda _: None,
                searcher.rounds,
            )  # fmt: skip
            again.run(repeats=False)
            if again.best is None or again.best is again.file:
                return
            searcher.rounds = again.searcher.rounds
            found = problem.solved(again.best.trial.set_points, again.best.state)
            self.sweep.screen(found, everything=True)
            if not (
                self.sweep.is_fully_screened(found)
                and self._aims.are_kept_by(found, leniently=True)
            ):
                return
            self._aims.accept_harm_of(found)
            self.sweep.watch(found)
            self._answers.adopt(found)


def secured_alone(aims: Aims, position: int, context: Context) -> Dispatch | None:
    """Return the answer that `secure` gives for this one outage at the highest violation price."""
    given = aims.problem
    rules = replace(given.rules, tier_prices=(1e6,), max_moves=None)
    stages = Stages(given.under(rules), context, [position], lambda _: None)
    stages.run()
    return stages.best
