"""The searches of `secure` in their order: the base case, the outages, whole steps, and few moves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gridward.arrays import Bools
from gridward.events import StageStarted
from gridward.phase1.context import Context
from gridward.phase1.result import Ending
from gridward.phase1.secure.aims import Aims, Standing
from gridward.phase1.secure.cuts import Cuts
from gridward.phase1.secure.discounts import out_of_reach
from gridward.phase1.secure.excesses import position_of
from gridward.phase1.secure.explaining import shadow_prices
from gridward.phase1.secure.linear_master import LinearMaster
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.phase1.secure.pruning import Pruning, worth_of_a_move
from gridward.phase1.secure.search import Search
from gridward.phase1.secure.sweep import Sweep
from gridward.security.finding import BASE

if TYPE_CHECKING:
    from gridward.phase1.secure.exact.master import ExactMaster

_CONTROL_SETS = (("generators", "voltages"), ("shunts",), ("taps", "phase-shifters"))
_MANY_CONTROLS = 150  # from which each move pays a fee, or the search would use them all
_MOST_PRUNINGS, _FIRST_SHARE = 12, 0.5
_MOVES_FOR_AN_OUTAGE = 10  # so many fewer moves make up for one more insecure outage


class Stages:
    """`on_better` is told of each better answer. All that `run` finds is left in the attributes."""

    def __init__(
        self,
        problem: Problem,
        context: Context,
        positions: Sequence[int],
        on_better: Callable[[Dispatch], None],
    ) -> None:
        self._problem, self._context, self._on_better = problem, context, on_better
        self._controls, self.sweep = problem.controls, Sweep(problem, context, positions)
        self._every = np.ones(len(self._controls.own), bool)
        self.best: Dispatch | None = None
        self._unrestricted: Dispatch | None = None
        """The best answer, were there no limit on the number of moves."""
        self.file = problem.solved(problem.own, problem.own_state) if problem.own_state else None
        self.forcing: dict[int, float] = {}
        """The shadow prices of the base case's limits, at the dispatch that does the least harm."""
        self._rounds, self._worth, self._endings = 0, 0.0, list[Ending]()

    def run(self, resume: Dispatch | None = None, *, repeats: bool = True) -> Ending:
        problem, sweep = self._problem, self.sweep
        stays_near = sweep.is_huge and self.file is not None
        jump = (
            None
            if stays_near or (self.file and problem.goal != "cost")
            else self._optimum_without_outages()
        )
        if (first := self.file or jump or resume) is None:
            return self._ending("failed solves")
        self.aims = aims = Aims(problem, first)
        self.cuts, self.exact_cuts = (Cuts(aims, sweep, by_controls=each) for each in (True, False))
        self.linear = LinearMaster(aims, sweep, self._context)
        if self.file:
            sweep.screen(self.file, everything=True)
            if not sweep.is_whole(self.file):
                return self._ending("failed solves")
            aims.hold_to(self.file)
            self.offer(self.file)
            if self._is_optimal(self.file):
                return "converged"
        centre = self._with_base_kept([each for each in (self.file, jump) if each] or [first])
        for each in filter(None, (resume, centre)):
            self._check(each)
        centre = resume if resume and resume is self.best else centre
        self._discounts(centre if aims.standing(first).breaks_base else first, self._every)
        if stays_near and problem.goal == "cost":
            self._secure_and_then_save(centre)
        else:
            self._secure_with_more_and_more(centre)
            self._give_solutions()
            self._accept_forced_harm()
            self._prune()
        if repeats:
            self._repeat()
        return self._ending(self._endings[-1] if self._endings else "converged")

    def _charge_fees(self) -> None:
        is_wide = self._problem.goal != "cost" and len(self._every) > _MANY_CONTROLS
        self._problem.fee = OPTIONS.fee * self.aims.price * is_wide

    def _secure_with_more_and_more(self, centre: Dispatch) -> None:
        self._charge_fees()
        for free in self._control_sets():
            self._secure(centre, free)
            centre = self._unrestricted or centre

    def _secure_and_then_save(self, centre: Dispatch) -> None:
        """Secure a huge grid by the least change, and then lower its cost by short steps."""
        with self._problem.at_least_change():
            self._secure_with_more_and_more(centre)
            self._accept_forced_harm()
            self._prune()
        self._problem.fee = self._worth = 0.0
        if self.best and self._problem.rules.max_moves is None:
            outputs = self._controls.named("generators")
            free = outputs | ((self.best.x != self._controls.own) & ~self._controls.is_stepped)
            found = self._search(
                self.best,
                free,
                exactly=True,
                radius=0.1,
                checks=False,
                most_rounds=OPTIONS.rounds_if_huge,
            )
            ending = self._search(found.centre, free, radius=0.02, most_rounds=1).ending
            self._endings.append(found.ending if self.best is not self.file else ending)

    def _repeat(self) -> None:
        """Secure the answer itself, as a user might, and keep what that still gains."""
        problem, rules = self._problem, self._problem.rules
        is_restricted = rules.offers or (rules.max_moves, rules.max_voltage_move) != (None, None)
        for _ in range(0 if self.sweep.is_large or is_restricted else OPTIONS.most_repeats):
            if (best := self.best) in (None, self.file) or self._context.should_stop():
                return
            assert best
            if not self._insecure(best):
                return
            again = Stages(
                problem.starting_from(best), self._context, self.sweep.positions, lambda _: None
            )
            again._rounds = self._rounds
            again.run(repeats=False)
            self._rounds = again._rounds
            if again.best in (None, again.file) or not again.best:
                return
            found = problem.solved(again.best.trial.set_points, again.best.state)
            self.sweep.screen(found, everything=True)
            if not self.sweep.is_whole(found) or any(
                self.aims.standing(found, leniently=True)[1:4]
            ):
                return
            self.aims.accept_harm_of(found)
            self.sweep.watch(found)
            self.best = found
            self._on_better(found)

    def _ending(self, otherwise: Ending) -> Ending:
        if self._context.should_stop():
            return "stopped" if self._context.stop_requested() else "time limit"
        return otherwise if self.best else "failed solves"

    def _is_optimal(self, file: Dispatch) -> bool:
        """Nothing has less redispatch than a file that is secure as it stands."""
        has_no_cost = self._problem.goal == "redispatch" and (self._problem.prices >= 0).all()
        is_secure = not (
            self.aims.are_violated(*file.excesses).any() or self.aims.range_penalty(file.x)
        )
        return bool(has_no_cost and is_secure)

    def _standing(self, dispatch: Dispatch) -> Standing:
        found = self.aims.standing(dispatch)
        fixed = self._problem.move_count(dispatch.x) + _MOVES_FOR_AN_OUTAGE * self._insecure(
            dispatch
        )
        return found._replace(merit=found.merit + self._worth * fixed)

    def offer(self, dispatch: Dispatch) -> None:
        """Keep a dispatch that is screened in full, if it can be built and is the best so far."""
        controls, best, standing = self._controls, self.best, self._standing(dispatch)
        if not np.allclose(controls.rounded(dispatch.x), dispatch.x, 0, 1e-7):
            return
        if self._unrestricted is None or standing[1:] < self._standing(self._unrestricted)[1:]:
            self._unrestricted = dispatch
        if standing.extra_moves:
            return
        if (
            best is not None
            and best is self.file
            and self._insecure(dispatch) >= self._insecure(best)
        ):
            standing = standing._replace(merit=standing.merit + self._noise(best))
        if best is None or standing < self._standing(best):
            self.best = dispatch
            self._on_better(dispatch)

    def _insecure(self, dispatch: Dispatch, among: Sweep | None = None) -> int:
        ids, amounts = dispatch.excesses
        broken = np.unique(position_of(ids[self.aims.are_violated(ids, amounts)]))
        return len(np.intersect1d(broken, among.watched) if among else broken)

    def _noise(self, dispatch: Dispatch) -> float:
        """Return the gain that is no cause to change the user's file."""
        aims, objective = self.aims, self.aims.objective(dispatch)
        violations = objective.contingency_penalty - aims.unsolved_penalty(dispatch.excesses.ids)
        of_cost = OPTIONS.set_point_share * abs(objective.cost) * bool(self.sweep.positions)
        return (
            of_cost
            + OPTIONS.noise_share * violations
            + OPTIONS.least_redispatch * (self._problem.goal != "cost")
        )

    def _check(self, dispatch: Dispatch) -> None:
        self.sweep.screen(dispatch, everything=True)
        if self.sweep.is_whole(dispatch):
            self.offer(dispatch)

    def _search(
        self, centre: Dispatch, free: Bools, *, exactly: bool = False, sweep: Sweep | None = None,
        radius: float = 1.0, checks: bool = True, most_rounds: int = 0,
    ) -> Search:  # fmt: skip
        """With `exactly`, the master problem has the base case's AC equations."""
        aims, context, own_sweep = self.aims, self._context, sweep or self.sweep
        cuts = (
            Cuts(aims, own_sweep, by_controls=True)
            if sweep
            else self.exact_cuts
            if exactly
            else self.cuts
        )
        master = self.exact_master() if exactly else LinearMaster(aims, own_sweep, context)
        offer = self.offer if sweep is None else lambda _: None
        search = Search(aims, own_sweep, cuts, master, context, offer, self._rounds)
        search.has_room_for_caps = (
            sweep is None and self.best is not None and not any(aims.standing(self.best)[1:4])
        )
        ending = search.run(centre, free, radius=radius, checks=checks, most_rounds=most_rounds)
        self._rounds = search.iterations
        self._endings += [ending] * (sweep is None and checks)
        search.ending = ending
        return search

    def exact_master(self) -> "ExactMaster":
        from gridward.phase1.secure.exact.master import ExactMaster  # slow to import

        return ExactMaster(self._problem, self._context, getattr(self, "aims", None))

    def _optimum_without_outages(self) -> Dispatch | None:
        self._context.emit(StageStarted("base", "without contingencies"))
        free = self._control_sets()[0] & ~self._controls.is_stepped
        found = self.exact_master().without_outages(free)
        return found and self._problem.dispatch(found.x, found.state)

    def _with_base_kept(self, starts: list[Dispatch]) -> Dispatch:
        """Return a dispatch that keeps the base case's limits, or that breaks them least."""
        aims, alone = self.aims, Sweep(self._problem, self._context, [])
        if not aims.standing(starts[-1]).breaks_base:
            return starts[-1]

        def penalty(dispatch: Dispatch) -> float:
            return aims.objective(dispatch).base_penalty * aims.standing(dispatch).breaks_base

        if not penalty(starts[0]):
            return starts[0]
        found = [self._on_steps(each, self._every, alone) for each in reversed(starts)]
        if min(map(penalty, found)) and self._problem.goal != "cost" and self.file:
            found += [
                self._on_steps(each, self._every, alone)
                for each in filter(None, [self._optimum_without_outages()])
            ]
        least = min(map(penalty, found))
        # A start that is far from the file has to do clearly better.
        best = next(
            each
            for each in sorted(found, key=lambda d: self._problem.cost(d.x))
            if penalty(each) <= 1.05 * least
        )
        if least or self._problem.rules.max_moves is not None:
            best = self._pruned(best, alone)
            aims.accept_base_of(best)
        return best

    def _discounts(self, dispatch: Dispatch, free: Bools) -> bool:
        """Find anew the violations that are out of reach. Return whether they have changed."""
        aims, earlier = self.aims, self.aims.discounted
        self.sweep.watch(dispatch)
        found = out_of_reach(aims, self.cuts, self.linear, dispatch, free)
        aims.discounted = np.union1d(found, earlier[dispatch.excesses.at(earlier, 0) <= 0])
        return not np.array_equal(aims.discounted, earlier)

    def _control_sets(self) -> list[Bools]:
        """Controls are added to the best dispatch without them, so more of them never cost more."""
        if self.sweep.is_large or self._problem.goal != "cost":
            return [self._every]
        sets, names = list[Bools](), list[str]()
        for more in _CONTROL_SETS:
            names += more
            if self._controls.named(*more).any() or not sets:
                sets.append(self._controls.named(*names))
        return sets

    def _secure(self, centre: Dispatch, free: Bools) -> None:
        """Search from a centre, and again from near the file if the first search ends in harm."""
        self.sweep.abandoned.clear()
        found = self._on_steps(centre, free)
        is_worth_another = not (self.sweep.is_large or self._context.should_stop())
        if is_worth_another and self._discounts(found, free):
            found = self._descend(found, free & ~self._controls.is_stepped, None, radius=0.3)
        if not any(self.aims.standing(found)[1:4]) or not self.file or self._context.should_stop():
            return
        # A search from the file's own dispatch may do less harm.
        start = self.file
        if self.aims.standing(start).breaks_base and self._problem.goal == "cost":
            with self._problem.at_least_change():
                start = self._on_steps(start, free, Sweep(self._problem, self._context, []))
        if (
            centre is not start
            and not self.aims.standing(start).breaks_base
            and (self._problem.goal == "cost")
        ):
            self.sweep.abandoned.clear()
            self._check(start)
            self._on_steps(start, free)

    def _descend(
        self,
        centre: Dispatch,
        free: Bools,
        sweep: Sweep | None,
        *,
        checks: bool = True,
        radius: float = 1.0,
    ) -> Dispatch:
        if self._problem.goal == "cost" and sweep is None:
            is_large = self.sweep.is_large or not self.sweep.positions
            search = self._search(centre, free, exactly=True, radius=radius, checks=checks)
            if not checks or (
                is_large
                and not any(self.aims.standing(search.centre)[1:4])
                and self._endings[-1] != "failed solves"
            ):
                return search.centre
            centre, radius = search.centre, 1 / 8
        found = self._search(centre, free, sweep=sweep, radius=radius, checks=checks).centre
        if sweep is None and checks and set(found.unsolvable) - self.sweep.abandoned:
            # What was moved for an outage that still has no solution is moved back.
            wanted = found.excesses.only(self.aims.beyond_caps(*found.excesses) > 0)
            self.sweep.abandoned |= set(found.unsolvable) - set(position_of(wanted.ids).tolist())
            found = self._search(found, free).centre
        return found

    def _on_steps(self, centre: Dispatch, free: Bools, sweep: Sweep | None = None) -> Dispatch:
        """Let the stepped controls move freely, put them on steps, and optimise the rest again."""
        controls, judge = self._controls, sweep or self.sweep
        stepped = free & controls.is_stepped
        relaxed = self._descend(centre, free, sweep)
        if np.array_equal(controls.rounded(relaxed.x), relaxed.x) or self._context.should_stop():
            return relaxed
        candidates = []
        outwards = relaxed.x + 0.49 * controls.step * np.sign(relaxed.x - controls.own)
        for x in {
            each.tobytes(): each for each in map(controls.rounded, (relaxed.x, outwards))
        }.values():
            rounded = (
                relaxed
                if np.array_equal(x, relaxed.x)
                else self._problem.dispatch(x, relaxed.state)
            )
            if rounded:
                candidates.append(
                    self._search(
                        rounded,
                        free & ~stepped,
                        sweep=sweep,
                        radius=0.5,
                        checks=False,
                        most_rounds=4,
                    ).centre
                )
        best = min(
            candidates,
            key=lambda each: self.aims.objective(each, judge.watched).total,
            default=centre,
        )
        return self._descend(best, free & ~stepped, sweep, radius=0.3)

    def _give_solutions(self) -> None:
        """Hand the outages that cuts have left with no solution to ADMM, one at a time."""
        tried, free = set[int](), ~self._controls.is_stepped
        for _ in range(OPTIONS.attempts_if_large if self.sweep.is_large else OPTIONS.admm_attempts):
            if (best := self.best) is None or not best.unsolvable or self._context.should_stop():
                return
            from gridward.phase1.secure.exact import hard_outages

            if (
                k := next((k for k in hard_outages.hard_outages(best) if k not in tried), None)
            ) is None:
                return
            tried.add(k)
            found = hard_outages.with_a_solution(
                self.aims, self._context, self.sweep, best, free, k
            )
            if found:
                self.sweep.abandoned.discard(k)
                self._check(found)
                if len(found.unsolvable) < len(best.unsolvable):
                    endings = [*self._endings]
                    self._descend(found, free, None, radius=0.5)
                    self._endings = endings if self.best is best else self._endings

    def _accept_forced_harm(self) -> None:
        """Once the base case has forced some harm, search on with that much allowed."""
        aims, free = self.aims, ~self._controls.is_stepped
        if not self.best or not any(aims.standing(self.best)[2:4]) or self._context.should_stop():
            return
        if aims.raise_prices():
            self._descend(self.best, free, None, radius=0.25)
        prices = self.prices_at(self.best)
        self.forcing = {
            each: price for each, price in prices.items() if position_of(np.array(each)) == BASE
        }
        aims.accept_harm_of(self.best)
        aims.reset_prices()
        self._descend(self.best, free, None, radius=0.25)

    def prices_at(self, dispatch: Dispatch) -> dict[int, float]:
        """Return each limit's shadow price, when only the controls that have moved may move."""
        cuts, controls = self.cuts, self._controls
        cuts.add_missing(dispatch)
        cuts.renew(dispatch)
        free = (dispatch.x != controls.own) | (self._problem.goal == "cost")
        found = self.linear.solve(dispatch, model := cuts.model(dispatch), free, controls.radius)
        return shadow_prices(model, found.duals) if found else {}

    def _prune(self) -> None:
        if (start := self._unrestricted or self.best) is None or self._context.should_stop():
            return
        if self.sweep.positions or self._problem.rules.max_moves is not None:
            self.aims.urgency = OPTIONS.urgency if self._problem.goal != "cost" else 1
            self._worth = worth_of_a_move(self.aims, start)
            self._pruned(start, None)

    def _pruned(self, centre: Dispatch, sweep: Sweep | None) -> Dispatch:
        """Drop moves and optimise the rest again, until none is worthless and they are few enough."""
        problem, controls, aims, judge = (
            self._problem,
            self._controls,
            self.aims,
            sweep or self.sweep,
        )
        most, worth, first = problem.rules.max_moves, worth_of_a_move(aims, centre), centre
        cuts, share = Cuts(aims, judge, by_controls=True) if sweep else self.cuts, _FIRST_SHARE

        def merit(dispatch: Dispatch) -> float:
            fixed = worth * (
                problem.move_count(dispatch.x)
                + _MOVES_FOR_AN_OUTAGE * self._insecure(dispatch, judge)
            )
            return aims.objective(dispatch, judge.watched).total + fixed

        for turn in range(_MOST_PRUNINGS):
            count = problem.move_count(centre.x)
            is_too_many = most is not None and count > most
            if self._context.should_stop() or not (
                is_too_many or turn < (1 if problem.goal == "cost" else OPTIONS.prunings)
            ):
                break
            self._context.emit(StageStarted("base", f"looking for fewer than {count:,} moves"))
            pruning = Pruning(
                aims, LinearMaster(aims, judge, self._context), centre, cuts.for_pruning(centre)
            )
            pruning.drop_worthless(worth, share)
            if most is not None and is_too_many:
                pruning.drop_down_to(most, worth)
            if problem.move_count(pruning.x) >= count or not (
                fewer := problem.dispatch(pruning.x, centre.state)
            ):
                break
            free = (fewer.x != controls.own) & ~controls.is_stepped
            found = self._search(
                fewer,
                free,
                sweep=sweep,
                radius=0.25,
                checks=False,
                most_rounds=OPTIONS.rounds_after_pruning,
            ).centre
            if is_too_many or merit(found) < merit(centre):
                centre = found
            else:
                share /= 2
        if centre is not first and sweep is None:
            endings = [*self._endings]
            self._search(centre, (centre.x != controls.own) & ~controls.is_stepped, radius=0.1)
            self._endings = endings
        return centre


def secured_alone(aims: Aims, position: int, context: Context) -> Dispatch | None:
    """Return the answer that `secure` gives for this one outage at the highest violation price."""
    given = aims.problem
    rules = replace(given.rules, tier_prices=(1e6,), max_moves=None)
    stages = Stages(given.under(rules), context, [position], lambda _: None)
    stages.run()
    return stages.best
