"""The operator's problem: what is minimised, and how a proposal becomes a dispatch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.model.generation_cost import required_costs
from gridward.network import Case, State
from gridward.network.operated import UNLIMITED_Q
from gridward.network.set_points import DECIMALS, SetPoints
from gridward.network.steps import nearest_levels, nearest_positions, settings_at
from gridward.phase1.cuts.features import Features
from gridward.phase1.result import BaseSolution
from gridward.phase1.secure.freedom import Stage, all_tap_ranges
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.screening import Screened
from gridward.powerflow.controls.base_case import solve_base
from gridward.rules import MVA_PER_VOLT, VIOLATION_PRICE, Goal, Rules
from gridward.scoring import Objective, generation_cost
from gridward.security.assessor import Assessor
from gridward.security.finding import BASE
from gridward.security.margins import NO_SOLUTION_MVA, limit_of

_UNMOVED = 1e-4  # p.u. of power: a smaller move is what the barrier leaves
_UNMOVED_TAP = 1e-5
_HIGHEST_BASE_PRICE = 1e8  # $/h for each MVA
_SWING_TOLERANCE = 5e-4  # p.u.


def goal_of(case: Case, rules: Rules) -> Goal:
    return rules.objective or ("cost" if case.network.costs else "redispatch")


def _discount(key: int) -> float:
    return OPTIONS.voltage_discount if "voltage" in limit_of(key)[0] else OPTIONS.discount


@dataclass(eq=False)
class Dispatch:
    """Set points with their power flow, and what screening has found out about them."""

    set_points: SetPoints
    case: Case
    state: State
    cost: float
    base_penalty: float
    discounted: Mapping[int, set[int]]
    """The problem's own, which changes."""
    screened: dict[int, Screened] = field(default_factory=dict)

    @property
    def objective(self) -> Objective:
        excess = sum(each.total for each in self.screened.values())
        for k, keys in self.discounted.items():
            if (each := self.screened.get(k)) and 0 < each.total < NO_SOLUTION_MVA:
                own = zip(each.keys.tolist(), each.excess.tolist(), each.broken, strict=True)
                excess -= sum(
                    (1 - _discount(key)) * x for key, x, broken in own if broken and key in keys
                )
        return Objective(
            self.cost, self.base_penalty, self.case.network.rules.tier_prices[0] * excess
        )

    @property
    def unsolvable(self) -> list[int]:
        return [k for k, each in self.screened.items() if each.total == NO_SOLUTION_MVA]


class Changes(NamedTuple):
    """The redispatch: each of some features costs its price for each unit away from `reference`."""

    features: Ints
    reference: Floats
    price: Floats


class Problem:
    def __init__(self, as_read: Case, rules: Rules, own: BaseSolution) -> None:
        self.as_read, self.rules, self.goal = as_read, rules, goal_of(as_read, rules)
        self.own = own.set_points or SetPoints.of(as_read)
        if own.found and replace(as_read.network, rules=self.rules).shares_imbalance:
            self.own = replace(self.own, p=own.state.p[: len(self.own.p)].round(DECIMALS))
        self.case = self.own.applied_to(as_read).under(rules)
        self.own_state = own.state if own.found else None
        network = self.network = self.case.network
        if self.goal == "cost":
            required_costs(network)
        self.tap_ranges = all_tap_ranges(network)
        self.features = Features(network, self.tap_ranges.branch)
        self.price = rules.tier_prices[0]
        self.base_price = OPTIONS.base_price * max(self.price, VIOLATION_PRICE)

        # A limit that was widened to hold the stated output is no place to dispatch a unit to.
        units, stated, count = network.generators, as_read.network.generators, network.unit_count
        p_min, p_max, q_min, q_max = (
            x.copy() for x in (units.p_min, units.p_max, units.q_min, units.q_max)
        )
        if self.goal == "cost" and "generators" in rules.controls:
            p_min[:count], p_max[:count] = stated.p_min, stated.p_max
        sets_q = stated.on & (network.operation.regulators.regulated[:count] < 0)
        if curves := network.described.curves:
            sets_q[curves.unit] = False
        self.sets_q = np.flatnonzero(sets_q)
        if "voltages" in rules.controls:
            q_min[self.sets_q] = np.minimum(q_min, np.resize(stated.q_min, len(q_min)))[self.sets_q]
            q_max[self.sets_q] = np.maximum(q_max, np.resize(stated.q_max, len(q_max)))[self.sets_q]
        q_min, q_max = (q.clip(-UNLIMITED_Q, UNLIMITED_Q) for q in (q_min, q_max))
        self.units = replace(units, p_min=p_min, p_max=p_max, q_min=q_min, q_max=q_max)
        regulated = network.operation.regulators.regulated
        self.holds = units.on & (units.q_max > units.q_min) & (regulated >= 0)
        self.has_fixed_set_point = np.zeros(len(units), bool)
        if roles := network.described.roles:
            self.has_fixed_set_point[:count] = ~roles.has_free_set_point
        self.changes, self._base_can_be_kept = self._changes(), False
        self.discounted: dict[int, set[int]] = {}
        """By outage: the keys of the limits that no dispatch keeps."""

    def _changes(self) -> Changes:
        features, network, start = self.features, self.network, self.own_state or self.case.dispatch
        regulators, shunts = network.operation.regulators, network.operation.shunts
        mw, reference = np.zeros(features.size), features.of(start)
        mw[features.p] = self.units.p_max > self.units.p_min
        # A plant that is off its set point is at a Q limit: what would change is its output.
        on_set_point = abs(start.v[regulators.regulated] - regulators.v_set) < 1e-5
        held = self.holds & (on_set_point | (self.own_state is None))
        mw[features.v][regulators.regulated[held]] = OPTIONS.mw_per_volt / network.base_mva
        reference[features.v][regulators.regulated[held]] = regulators.v_set[held]
        mw[features.q][self.holds & ~held] = mw[features.q][self.sets_q] = OPTIONS.mw_per_mvar
        mw[features.b][shunts.bus] = OPTIONS.mw_per_mvar
        mw[features.ratio] = OPTIONS.mw_per_volt / network.base_mva
        mw[features.shift] = OPTIONS.mw_per_radian / network.base_mva
        # Of a plant's units the largest moves, and not each of them a little.
        units = self.units
        order = np.lexsort((units.p_min - units.p_max, units.bus))
        mw[features.p][order] *= 1 + 0.01 * (
            np.arange(len(order)) - np.searchsorted(units.bus[order], units.bus[order])
        )
        at = np.flatnonzero(mw)
        return Changes(at, reference[at], OPTIONS.move_price * network.base_mva * mw[at])

    def raises_base_price(self, limit_prices: Mapping[tuple[int, int], float]) -> bool:
        """It does if a limit of the base case was given up for the outages, and need not be."""
        highest = max((price for (k, _), price in limit_prices.items() if k == BASE), default=0)
        if (
            raises := self._base_can_be_kept
            and 0.99 * self.base_price < highest < _HIGHEST_BASE_PRICE
        ):
            self.base_price *= 10
        return raises

    def weight(self, position: int, key: int) -> float:
        """Of a limit's excess, on the price after an outage."""
        if position == BASE:
            return self.base_price / self.price
        return _discount(key) if key in self.discounted.get(position, ()) else 1.0

    def cost(self, state: State) -> float:
        if self.goal == "cost":
            return generation_cost(self.network, state.p)
        at, reference, price = self.changes
        return float(price @ abs(self.features.of(state)[at] - reference))

    def dispatch(
        self, set_points: SetPoints, start: State, *, solved: bool = False
    ) -> Dispatch | None:
        """None if these set points have no power flow. It is sought from `start`."""
        case = set_points.applied_to(self.as_read).under(self.rules)
        network, state = case.network, start
        if not solved:
            stated = replace(case.dispatch, v=start.v, theta=start.theta, q=start.q)
            found = solve_base(network, replace(stated, unsolved=start.unsolved))
            if not isinstance(found, State):
                return None
            if (state := found).tap is not None:  # the automatic taps have moved
                set_points = replace(set_points, tap=state.tap)
                case = set_points.applied_to(self.as_read).under(self.rules)
                network = case.network
            swing = np.isin(network.generators.bus, network.operation.swing)[: len(set_points.p)]
            swing |= network.shares_imbalance & (state.p[: len(swing)] != 0)
            p = np.where(swing, state.p[: len(swing)].round(DECIMALS), set_points.p)
            set_points = replace(set_points, p=p)
        violations = Assessor(network, state).base_finding().violations
        excess = sum(each.excess * (1 if each.is_flow else MVA_PER_VOLT) for each in violations)
        beyond = abs(state.p - state.p.clip(self.units.p_min, self.units.p_max)) * (state.p != 0)
        excess += (
            OPTIONS.imbalance_price * network.base_mva * beyond[beyond > _SWING_TOLERANCE].sum()
        )
        state = replace(state, tap=set_points.tap)
        self._base_can_be_kept |= not excess
        return Dispatch(
            set_points, case, state, self.cost(state), self.base_price * excess, self.discounted
        )

    def set_points(self, state: State, stage: Stage, centre: Dispatch) -> SetPoints:
        """Those that hold a state which was proposed from the centre."""
        own, network, count = self.own, centre.case.network, len(self.own.p)
        sparingly, runs = self.goal == "redispatch", self.units.on[:count]
        p, q = (
            np.where(
                runs & (abs(new[:count] - old) > _UNMOVED * sparingly),
                new[:count].round(DECIMALS),
                old,
            )
            for new, old in ((state.p, own.p), (state.q, own.q))
        )
        tap = centre.set_points.tap if state.tap is None else state.tap
        found = replace(
            own, p=p, q=q, tap=np.where(abs(tap - own.tap) > _UNMOVED_TAP, tap, own.tap)
        )
        if "voltages" in stage.controls:
            v_set = found.holding(network, state, sparingly=sparingly).v_set
            found = replace(found, v_set=np.where(self.has_fixed_set_point, own.v_set, v_set))
        if "shunts" not in stage.controls:
            return found
        present = settings_at(network, centre.state.b)
        moved = replace(network.operation.shunts, b=present)
        network = replace(network, controls=replace(network.operation, shunts=moved))
        b = settings_at(network, state.b, stage.shunts(network))
        b = np.where(abs(b - own.b) > _UNMOVED, b, own.b)
        return found.with_shunts_at(network, b, state.v, sparingly=sparingly)

    def rounded(self, relaxed: Dispatch) -> Dispatch:
        """With each stepped device on its nearest step. It is only a start, and not solved."""
        b = nearest_levels(self.as_read.network, relaxed.set_points.b)
        tap = nearest_positions(self.case.network, relaxed.set_points.tap)
        return self.start(
            replace(relaxed.set_points, b=b, tap=tap), relaxed.state, relaxed.screened
        )

    def start(self, set_points: SetPoints, state: State, screened: dict[int, Screened]) -> Dispatch:
        case = set_points.applied_to(self.as_read).under(self.rules)
        state = replace(state, b=case.dispatch.b, tap=set_points.tap)
        return Dispatch(set_points, case, state, np.inf, np.inf, self.discounted, screened)
