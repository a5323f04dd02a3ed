"""This module adds one grid state to a program: its variables, balances, limits and penalties."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.model import equations
from gridward.network import Contingency, Network, Outage, State
from gridward.network.islands import islands, reference_buses
from gridward.nlp.program import Cost, Program
from gridward.nlp.solution import Solution
from gridward.scoring import StateScore, loading
from gridward.scoring.prices import tiers

_WATCH_ABOVE = 0.8  # A branch loaded above this fraction of its limit joins the scope.
_KNEE = 0.8  # This fraction of a rating is below any line's limit at a workable voltage.
_UNLIMITED_END = 100  # An end without a limit gets this many times the other end's limit.


@dataclass(frozen=True, eq=False)
class Scope:
    """A scope is the part of the model that Ipopt is given. Ipopt's time grows with its size."""

    limited: Bools
    """This mask marks the branches whose thermal limits are in the model."""
    unbalanced: Bools
    """This mask marks the buses that may have a priced imbalance, in a row for P and one for Q."""

    @classmethod
    def everything(cls, network: Network) -> "Scope":
        """Return the full scope, with every thermal limit and an imbalance at every bus."""
        return cls(np.ones(len(network.branches), bool), np.ones((2, len(network.buses)), bool))

    @classmethod
    def near(cls, network: Network, state: State, lost: Contingency | None = None) -> "Scope":
        """Return a scope with the limits of the branches heavily loaded in `state`, and no
        imbalance.
        """
        limited = loading(network, state, lost) > _WATCH_ABOVE
        return cls(limited, np.zeros((2, len(network.buses)), bool))

    def with_every_imbalance(self) -> "Scope":
        """Return this scope with a priced imbalance allowed at every bus."""
        return Scope(self.limited, np.ones_like(self.unbalanced))

    def with_imbalances_of(self, score: StateScore) -> "Scope":
        """Return this scope with imbalances also allowed wherever a scored state has them."""
        paid = abs(np.array([score.surplus.real, score.surplus.imag])) > 1e-6
        return Scope(self.limited, self.unbalanced | paid)


class TapRanges(NamedTuple):
    """A tap range makes a branch's tap a variable. Each bound has rows of ratios and of shifts."""

    branch: Ints
    low: Floats
    high: Floats


_NO_TAPS = TapRanges(np.zeros(0, np.int64), np.zeros((2, 0)), np.zeros((2, 0)))


def add_priced(program: Program, name: str, rows: Ints, keys: Ints, sign: float,
               network: Network, weight: float | Floats) -> None:  # fmt: skip
    """Add slack variables to some constraints, and charge them at the tiered penalty prices.

    Each slack enters its rows multiplied by `sign`. The slack with `keys[i]` enters `rows[..., i]`.
    """
    for tier, (width, price) in enumerate(zip(*tiers(network), strict=True), start=1):
        amount = program.variables(f"{name}_tier{tier}", keys, 0, width)
        program.add_linear(rows, amount, sign)
        program.costs[f"{name}_tier{tier}"] = Cost(amount, weight * price)


class GridState:
    """A grid state is the part of a program that models the base case or one contingency.

    `lost` is None for the base case. The state's penalty counts `weight` times in the objective.
    `p` and `q` have a variable for every generator, fixed at 0 where the generator does not run.
    """

    def __init__(
        self,
        program: Program,
        name: str,
        network: Network,
        lost: Contingency | None,
        start: State,
        scope: Scope,
        weight: float,
        taps: TapRanges = _NO_TAPS,
    ) -> None:
        self.program, self.name, self.network = program, name, network
        self.lost, self.scope, self.weight = lost, scope, weight
        self.outage = Outage.of(network, lost or Contingency(""))
        island = islands(network, self.outage.in_service)
        self._add_variables(start, reference_buses(network, island))
        self._add_taps(taps)
        self._add_balances()
        # An island cut off from the main one may have no way to balance.
        self._add_imbalances(scope.unbalanced | (island > 0))
        self._add_thermal_limits()

    def _add_variables(self, start: State, references: Ints) -> None:
        """Add the voltages, angles, susceptances and outputs, and fix the reference angles."""
        buses, generators = self.network.buses, self.network.generators
        add, name, running = self.program.variables, self.name, self.outage.running
        every_bus, every_unit = np.arange(len(buses)), np.arange(len(generators))
        emergency = buses.v_min_emergency, buses.v_max_emergency
        v_min, v_max = (buses.v_min, buses.v_max) if self.lost is None else emergency
        self.v = add(f"{name}_v", every_bus, v_min, v_max, start.v)
        swing = np.full(len(buses), np.inf)
        swing[references] = 0
        self.theta = add(
            f"{name}_theta", every_bus, start.theta - swing, start.theta + swing, start.theta
        )
        self.switched = at = np.flatnonzero((buses.b_min != 0) | (buses.b_max != 0))
        self.b = add(f"{name}_b", at, buses.b_min[at], buses.b_max[at], start.b[at])
        self.p = add(
            f"{name}_p", every_unit, generators.p_min * running, generators.p_max * running, start.p
        )
        self.q = add(
            f"{name}_q", every_unit, generators.q_min * running, generators.q_max * running, start.q
        )

    def _add_taps(self, taps: TapRanges) -> None:
        """Add a ratio variable and a phase shift variable for each branch whose tap may move."""
        self.tapped, tap = taps.branch, self.network.branches.tap[taps.branch]
        self._is_tapped = np.isin(np.arange(len(self.network.branches)), taps.branch)
        self.ratio = self.shift = taps.branch
        if len(taps.branch):
            self.ratio, self.shift = (
                self.program.variables(f"{self.name}_{name}", taps.branch, low, high, start)
                for name, low, high, start in zip(
                    ("ratio", "shift"), taps.low, taps.high, (abs(tap), np.angle(tap)), strict=True
                )
            )

    def _tapped_flow_arguments(self, which: Bools | slice) -> tuple[list[Ints], dict[str, Any]]:
        """Return the variables and data of `equations.tapped_flows` for some of the tapped
        branches.
        """
        branches, at = self.network.branches, self.tapped[which]
        origin, end = branches.origin[at], branches.end[at]
        y, y_o, y_e = 1 / branches.impedance[at], branches.shunt_origin[at], branches.shunt_end[at]
        at_ends = [self.v[origin], self.v[end], self.theta[origin], self.theta[end]]
        data = {"g": y.real, "b": y.imag, "g_o": y_o.real, "b_o": y_o.imag}
        return [*at_ends, self.ratio[which], self.shift[which]], data | {
            "g_e": y_e.real,
            "b_e": y_e.imag,
        }

    def _add_balances(self) -> None:
        """Add each bus's P and Q balance, in which generation equals all that the bus draws."""
        program, buses, branches = self.program, self.network.buses, self.network.branches
        every_bus = np.arange(len(buses))
        self.balance = p_rows, q_rows = np.array([
            program.constraints(f"{self.name}_{kind}_balance", every_bus, -load, -load)
            for kind, load in (("p", buses.load.real), ("q", buses.load.imag))
        ])  # fmt: skip
        at = self.network.generators.bus
        program.add_linear(self.balance[:, at], np.array([self.p, self.q]), -1)
        program.add_linear(self.balance, self.v, [buses.current_load.real, buses.current_load.imag])

        origin, end = branches.origin[self.tapped], branches.end[self.tapped]
        variables, data = self._tapped_flow_arguments(slice(None))
        rows = [p_rows[origin], q_rows[origin], p_rows[end], q_rows[end]]
        program.add_elements(equations.tapped_flows, rows, variables, **data)

        live = self.outage.in_service & ~self._is_tapped
        origin, end = branches.origin[live], branches.end[live]
        oo, oe, eo, ee = branches.admittance[:, live]
        program.add_elements(
            equations.branch_flows,
            [p_rows[origin], q_rows[origin], p_rows[end], q_rows[end]],
            [self.v[origin], self.v[end], self.theta[origin], self.theta[end]],
            g_oo=oo.real, b_oo=oo.imag, g_oe=oe.real, b_oe=oe.imag,
            g_eo=eo.real, b_eo=eo.imag, g_ee=ee.real, b_ee=ee.imag,
        )  # fmt: skip
        at = np.flatnonzero(buses.shunt)
        program.add_elements(
            equations.fixed_shunt, [p_rows[at], q_rows[at]], [self.v[at]],
            g=buses.shunt[at].real, b=buses.shunt[at].imag,
        )  # fmt: skip
        at = self.switched
        program.add_elements(equations.switched_shunt, [q_rows[at]], [self.v[at], self.b])

    def _add_imbalances(self, unbalanced: Bools) -> None:
        """Add priced surplus and shortfall variables to the balances of the marked buses."""
        self._unbalanced = unbalanced
        for kind, rows, allowed in zip("pq", self.balance, unbalanced, strict=True):
            at = np.flatnonzero(allowed)
            for what, sign in (("surplus", 1), ("shortfall", -1)):
                name = f"{self.name}_{kind}_{what}"
                add_priced(self.program, name, rows[at], at, sign, self.network, self.weight)

    def _add_thermal_limits(self) -> None:
        """Add the flow limits at both ends of each limited branch, with a priced overload.

        Each limit is |S| <= rating * (v for a limit on current, else 1) + overload.
        """
        program, branches = self.program, self.network.branches
        rating, of_current = self.network.end_limits(after_outage=self.lost is not None)
        limited = (self.scope.limited | self._is_tapped) & self.outage.in_service
        self.limited = at = np.flatnonzero(limited & np.isfinite(rating).any(axis=0))
        plain = ~self._is_tapped[at]
        rating, of_current = rating[:, at], of_current[:, at]
        rating = np.where(np.isfinite(rating), rating, _UNLIMITED_END * rating.min(axis=0))
        per_volt, fixed = rating * of_current, rating * ~of_current
        origin, end = branches.origin[at], branches.end[at]
        oo, oe, eo, ee = branches.admittance[:, at]
        knee = np.maximum(_KNEE * rating.min(axis=0), 1e-6)
        both_ends = []
        sides = ("origin", origin, end, oo, oe), ("end", end, origin, ee, eo)
        for k, (side, i, j, ii, ij) in enumerate(sides):
            rows = program.constraints(f"{self.name}_{side}_limit", at, upper=fixed[k])
            program.add_elements(
                equations.apparent_flow, [rows[plain]],
                [each[plain] for each in (self.v[i], self.v[j], self.theta[i], self.theta[j])],
                g_ii=ii.real[plain], b_ii=ii.imag[plain], g_ij=ij.real[plain], b_ij=ij.imag[plain],
                knee=knee[plain],
            )  # fmt: skip
            program.add_linear(rows, self.v[i], -per_volt[k])
            both_ends.append(rows)
        self.thermal = np.array(both_ends)
        variables, data = self._tapped_flow_arguments(np.isin(self.tapped, at))
        program.add_elements(
            equations.tapped_apparent_flows, [*self.thermal[:, ~plain]], variables, **data,
            knee=knee[~plain],
        )  # fmt: skip
        name = f"{self.name}_overload"
        add_priced(program, name, self.thermal, at, -1, self.network, self.weight)

    def state(self, x: Floats, delta: float = 0.0) -> State:
        """Extract the grid's operating point from a vector of the program's variables."""
        b = np.zeros(len(self.v))
        b[self.switched] = x[self.b]
        tap = self.network.branches.tap.copy() if len(self.tapped) else None
        if tap is not None:
            tap[self.tapped] = x[self.ratio] * np.exp(1j * x[self.shift])
        return State(x[self.v], x[self.theta], b, x[self.p], x[self.q], delta, tap)

    def wider_scope(self, solution: Solution, trust_prices: bool) -> Scope | None:
        """Return a scope that adds the limits and imbalances that a solution shows to be missing.

        Return None if the solution already solves the full model. With `trust_prices`, an imbalance
        is missing where the multiplier of a balance exceeds the first penalty price.
        """
        load = loading(self.network, self.state(solution.x), self.lost)
        first_price = self.weight * tiers(self.network)[1][0]
        worth = trust_prices * abs(solution.multipliers[self.balance]) / first_price
        overloaded = (load > 1 + 1e-9) & ~self.scope.limited & ~self._is_tapped
        if not (overloaded.any() or ((worth > 1.001) & ~self._unbalanced).any()):
            return None
        return Scope(
            self.scope.limited | (load > _WATCH_ABOVE), self.scope.unbalanced | (worth > 0.9)
        )
