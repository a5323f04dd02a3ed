"""A secure dispatch has five ordered aims, which price the excesses and rank the answers.

1. The base case keeps its limits.
2. An outage that has a solution at the file's dispatch keeps one.
3. No limit ends worse after an outage than both its rating and its value at the file's dispatch.
4. Outages get a solution, and violations are removed, up to the violation price.
5. The cost, or the change, is least.
"""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.nlp.piecewise_program import Hinges
from gridward.phase1.secure.excesses import (
    Excesses,
    Scales,
    are_voltages,
    keys_of,
    lack_a_solution,
    position_of,
)
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.rules import VIOLATION_PRICE
from gridward.scoring import Objective
from gridward.security.assessor import Assessor
from gridward.security.finding import BASE
from gridward.security.margins import NO_SOLUTION_MVA, are_of, key_of
from gridward.security.short_term import short_term_loadings

_ALLOWANCE = 0.3
"""A broken limit may grow by this share of the worsening that counts as harm, so that small side
effects are free."""
_LEEWAY = 0.4
"""With a margin, a step may overshoot that allowance by this share of the worsening."""
_SLACK = 0.6
"""The cuts aim at the limit itself, but the merit counts only from this share of its tolerance."""
_INSIDE_VOLTAGE = 0.03
"""The cuts aim inside a voltage limit by this many MVA of excess."""
# The cuts aim inside the edge of a collapse by the first number of Mvar, plus the second times the
# margin.
_INSIDE_COLLAPSE, _MVAR_OF_MARGIN = 0.5, 30.0
_HARM_STEPS = np.array([0.0, 5, 15, 40])
"""The price of harm starts at the cap, and triples at each of these further numbers of
worsenings."""
_HARM_RISES = np.array([1.0, 2, 6, 18])
_LOST_SOLUTION = 10
"""Losing an outage's solution costs this multiple of the price of an outage that never had one."""
_BEYOND_RANGE = 5e-4
"""A unit counts as outside its limits only beyond this many p.u. of power."""
_FAR = 1e6
"""A cap of this many MVA stands for no cap."""


class Rank(NamedTuple):
    """A rank says what a dispatch gives up of each aim.

    Of two answers, the lesser is the better.
    """

    extra_moves: int
    breaks_base: bool
    lost_solutions: int
    harms: bool
    merit: float

    @property
    def does_harm(self) -> bool:
        """Say whether some outage loses its solution, or ends with a limit beyond its cap."""
        return bool(self.lost_solutions or self.harms)


class Aims:
    """The aims price each limit's excess, and cap it at what would count as harm.

    There is no reference for harm at first. `hold_to` sets the caps from a dispatch.
    """

    def __init__(self, problem: Problem, first: Dispatch) -> None:
        self.problem, self.price = problem, problem.rules.tier_prices[0]
        self.reset_prices()
        self._tolerance, self._worsening, _ = self._scales_by_key(first)
        size = self._tolerance.shape[1]
        self._remedied, self._short_term = np.array(problem.remedied, np.int64), np.full(size, _FAR)
        if problem.remedied:
            network, rating = problem.network, problem.network.branches.rating_emergency
            rated = np.flatnonzero(np.isfinite(rating))
            percent = (short_term_loadings(network) - problem.rules.loading_limit)[rated].clip(0)
            excess = percent / 100 * rating[rated] * network.base_mva
            self._short_term[key_of("overload", rated)] = excess
        self.base_caps = np.zeros(size)
        """These are the excesses in MVA, by key, that no dispatch was found to remove from the base
        case."""
        self.range_cap = 0.0
        """No dispatch was found to remove this many MW by which units are outside their limits."""
        self._floors, self._usual_caps = np.zeros(size), np.full(size, np.inf)
        self._caps, self._uncapped = Excesses(), np.zeros(0, np.int64)
        self._base_before, self.has_reference = np.full(size, np.inf), False
        self.discounted: Ints = np.zeros(0, np.int64)
        """No dispatch keeps the limits with these ids, so their violations have a lower price."""
        self._pocket_shares, self.urgency = Excesses(), 1.0
        """The price of every violation that is not discounted is multiplied by this factor."""
        self.overload_discount = OPTIONS.discount
        """The price of an overload that no dispatch removes is multiplied by this factor."""
        self.margin = 0.0
        """Steps aim inside each limit by this share of a worsening, to absorb their errors."""
        self.priced: Ints | None = None
        """Only the violations of these outages count. None means that all count."""

    def _scales_by_key(self, dispatch: Dispatch) -> tuple[Floats, Floats, Floats]:
        """Return each limit's tolerance, worsening and base-case excess at a dispatch, in MVA."""
        return Scales(Assessor(dispatch.case.network, dispatch.state)).by_key()

    def hold_to(self, reference: Dispatch) -> None:
        """Set the caps so that ending worse after an outage than at `reference` counts as harm."""
        ids, amounts = reference.excesses
        in_base = self._scales_by_key(reference)[2]
        self._usual_caps = np.maximum(
            self._caps_for_excesses(in_base[1], 1, slice(None)), self._floors
        )
        self._base_before = self._caps_for_excesses(in_base[0], 0, slice(None))
        self._caps = Excesses(ids, self._caps_for_excesses(amounts, 1, keys_of(ids)))
        self._uncapped, self.has_reference = np.array(reference.unsolvable, np.int64), True

    def discount(self, ids: Ints, dispatch: Dispatch) -> None:
        """Discount these limits, and the voltages of each outage that sinks or lifts many buses."""
        self.discounted, (every, amounts) = ids, dispatch.excesses
        outages, counts = np.unique(
            position_of(every[are_voltages(every) & (amounts > 0)]), return_counts=True
        )
        shares = (OPTIONS.pocket / counts).clip(max=1)
        self._pocket_shares = Excesses(
            outages, np.minimum(shares, self._pocket_shares.at(outages, 1.0))
        )

    def _caps_for_excesses(self, excess: Floats, side: int, keys: Ints | slice) -> Floats:
        """Return each limit's cap: its excess plus a small allowance if broken, and else 0."""
        is_broken = excess > self._tolerance[side, keys]
        return np.where(is_broken, excess + _ALLOWANCE * self._worsening[side, keys], 0.0)

    def accept_base_of(self, dispatch: Dispatch) -> None:
        """Accept a dispatch's base-case violations as ones that no dispatch removes."""
        normal, emergency = self._scales_by_key(dispatch)[2]
        is_broken = normal > self._tolerance[0]
        self.base_caps = np.where(is_broken, normal + _ALLOWANCE * self._worsening[0] / 3, 0.0)
        self._floors = np.where(is_broken, emergency + 0.8 * self._worsening[1], 0.0).clip(0)
        self.range_cap = self.beyond_range(dispatch.x)

    def accept_harm_of(self, dispatch: Dispatch) -> None:
        """Raise the caps to allow the harm that a dispatch does, as forced by the earlier aims."""
        ids, amounts = dispatch.excesses
        forced = np.maximum(self._caps_for_excesses(amounts, 1, keys_of(ids)), self._harm_caps(ids))
        self._caps = Excesses.joined(
            [self._caps.only(~np.isin(self._caps.ids, ids)), Excesses(ids, forced)]
        )
        self._uncapped = np.union1d(self._uncapped, np.array(dispatch.unsolvable, np.int64))

    def reset_prices(self) -> None:
        """Put the prices of harm and of base-case violations back to their first values."""
        self.harm_price = OPTIONS.harm_price * max(self.price, VIOLATION_PRICE)
        self.base_price = OPTIONS.base_price * max(self.price, VIOLATION_PRICE)

    def raise_prices(self, *, of_harm: bool = True) -> bool:
        """Raise the price of harm tenfold, or else that of the base case's limits.

        Return False, and change nothing, if the prices would become too high for the solvers.
        """
        harm = self.harm_price * (10 if of_harm else 1)
        base = max(self.base_price, 5 * harm) if of_harm else 10 * self.base_price
        if base > OPTIONS.highest_price * max(self.price / VIOLATION_PRICE, 1):
            return False
        self.harm_price, self.base_price = harm, base
        return True

    def tolerances(self, ids: Ints) -> Floats:
        """Return the excess in MVA that each limit may have without counting as violated."""
        found: Floats = self._tolerance[(position_of(ids) != BASE) * 1, keys_of(ids)]
        return found

    def worsenings(self, ids: Ints) -> Floats:
        """Return the MVA that count as a worsening of each limit after an outage."""
        found: Floats = self._worsening[1, keys_of(ids)]
        return found

    def _had_a_solution(self, ids: Ints) -> Bools:
        """Return which limits belong to a state that had a solution at the reference dispatch."""
        return ~np.isin(position_of(ids), self._uncapped) & self.has_reference

    def _harm_caps(self, ids: Ints) -> Floats:
        """Return the excess in MVA beyond which each limit counts as harmed after its outage."""
        caps = self._caps.at(ids, self._usual_caps[keys_of(ids)])
        caps = np.maximum(caps, self._allowed_until_remedy(ids))
        return np.where(self._had_a_solution(ids), caps, _FAR).clip(max=_FAR)

    def _allowed_until_remedy(self, ids: Ints) -> Floats | float:
        """Return the excess that each limit may have because a remedy will follow its outage."""
        if not len(self._remedied):
            return 0.0
        return np.where(
            np.isin(position_of(ids), self._remedied), self._short_term[keys_of(ids)], 0
        )

    def hinges(self, ids: Ints, *, aiming: bool = False) -> Hinges:
        """Return each limit's price as a piecewise-linear function of its excess.

        The first hinge prices an ordinary violation, and the later ones price the earlier aims.
        With `aiming`, the hinges are where a step should stop, a little before they count.
        """
        keys, is_base, lacks = keys_of(ids), position_of(ids) == BASE, lack_a_solution(ids)
        caps, rise = self._harm_caps(ids), np.zeros((len(ids), 1 + len(_HARM_STEPS)))
        at = np.c_[
            np.minimum(np.maximum(self._floors[keys], self._allowed_until_remedy(ids)), caps),
            caps[:, None] + np.outer(self._worsening[1, keys], _HARM_STEPS),
        ]
        discount = np.where(are_voltages(ids), OPTIONS.voltage_discount, self.overload_discount)
        rise[:, 0] = self.price * np.where(np.isin(ids, self.discounted), discount, self.urgency)
        rise[:, 0] *= np.where(are_voltages(ids), self._pocket_shares.at(position_of(ids), 1.0), 1)
        if self.priced is not None:
            rise[:, 0] *= np.isin(position_of(ids), self.priced)
        rise[:, 1:] = self.harm_price * _HARM_RISES
        at[lacks], rise[lacks, 1:] = 0, 0
        rise[lacks, 1] = self.base_price / 2 * self._had_a_solution(ids[lacks])
        at[is_base], rise[is_base] = self.base_caps[keys[is_base], None], 0
        at[is_base, 2:] = np.maximum(self.base_caps, self._base_before.clip(max=_FAR))[
            keys[is_base], None
        ]
        rise[is_base, 1:3] = self.base_price
        margin = self.margin * self._worsening[1, keys] * ~(is_base | lacks)
        if aiming:
            to_collapse = (_INSIDE_COLLAPSE + self.margin * _MVAR_OF_MARGIN) * are_of(
                "no solution", ids
            )
            at -= (_INSIDE_VOLTAGE * are_voltages(ids) + to_collapse + 0.01 * lacks)[:, None]
            return Hinges(
                at
                - np.where(
                    at > (margin + self._allowed_until_remedy(ids))[:, None], 0, margin[:, None]
                ),
                rise,
            )
        at += _SLACK * self.tolerances(ids)[:, None]
        at[:, 1:] += (
            _LEEWAY
            * self._worsening[1, keys]
            * (margin > 0)
            * (caps > self._allowed_until_remedy(ids))
        )[:, None]
        return Hinges(at, rise)

    def beyond_range(self, x: Floats) -> float:
        """Return the MW by which the units are outside their limits."""
        controls = self.problem.controls
        beyond = abs(x - x.clip(controls.low, controls.high))[controls.outputs]
        return float(beyond[beyond > _BEYOND_RANGE].sum()) * self.problem.network.base_mva

    def range_penalty(self, x: Floats) -> float:
        """Return the penalty in $/h for units further outside their limits than is accepted."""
        return (
            OPTIONS.imbalance_price
            * self.base_price
            * max(self.beyond_range(x) - self.range_cap, 0)
        )

    def unsolved_penalty(self, ids: Ints) -> float:
        """Return the fixed price of the outages that these limits show to have no solution."""
        lacking = ids[lack_a_solution(ids)]
        lacking = lacking[np.unique(position_of(lacking), return_index=True)[1]]
        times = np.where(self._had_a_solution(lacking), _LOST_SOLUTION, 1)
        return float(times.sum()) * NO_SOLUTION_MVA * max(self.price, VIOLATION_PRICE)

    def objective(self, dispatch: Dispatch, outages: Ints | None = None) -> Objective:
        """Return the parts of the merit function, over some outages or all that were screened.

        Over all, what an outage with no solution lacks is not priced: it only guides the search.
        """
        ids, amounts = dispatch.excesses
        position = position_of(ids)
        counts = np.ones(len(ids), bool) if outages is None else np.isin(position, outages)
        kept = (counts | (position == BASE)) & (amounts > 0)
        unsolved = self.unsolved_penalty(ids[counts])
        if outages is None:
            kept &= ~lack_a_solution(ids)
        costs, is_base = self.hinges(ids[kept])(amounts[kept]), position[kept] == BASE
        return Objective(
            self.problem.cost(dispatch.x),
            float(costs[is_base].sum()) + self.range_penalty(dispatch.x),
            float(costs[~is_base].sum()) + unsolved,
        )

    def beyond_caps(self, ids: Ints, amounts: Floats) -> Floats:
        """Return the MVA by which each limit breaks one of the first three aims.

        Those aims are to keep the base case's limits, to lose no solution, and to do no harm.
        """
        at, rise = self.hinges(ids)
        beyond = amounts - at[:, 1] - (0.95 - _SLACK) * self.tolerances(ids)
        return np.where(rise[:, 1] > 0, beyond.clip(0), 0)

    def are_violated(self, ids: Ints, amounts: Floats) -> Bools:
        """Return which limits count as violated at these excesses."""
        return amounts > self.hinges(ids).at[:, 0] + (0.95 - _SLACK) * self.tolerances(ids)

    def are_kept_by(self, dispatch: Dispatch, *, leniently: bool = False) -> bool:
        """Say whether a dispatch keeps the base limits, loses no solution and does no harm."""
        found = self.rank(dispatch, leniently=leniently)
        return not (found.breaks_base or found.does_harm)

    def rank(self, dispatch: Dispatch, *, leniently: bool = False) -> Rank:
        """Return what a dispatch gives up of each aim, as a tuple by which answers are compared.

        With `leniently`, a broken limit may use nearly all of its allowed worsening.
        """
        ids, amounts = dispatch.excesses.only(dispatch.excesses.amounts > 0)
        room = (
            leniently
            * (self._harm_caps(ids) > self._allowed_until_remedy(ids))
            * (position_of(ids) != BASE)
            * (0.85 - _ALLOWANCE)
        )
        broken = ids[self.beyond_caps(ids, amounts) > room * self.worsenings(ids)]
        is_base, lacks = position_of(broken) == BASE, lack_a_solution(broken)
        most, count = self.problem.rules.max_moves, self.problem.move_count(dispatch.x)
        return Rank(
            0 if most is None else max(count - most, 0),
            bool(is_base.any() or self.range_penalty(dispatch.x)),
            len(np.unique(position_of(broken[lacks]))),
            bool((~is_base & ~lacks).any()),
            self.objective(dispatch).total,
        )
