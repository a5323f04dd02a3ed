"""This module computes the penalty of one state, and checks its hard constraints."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, complex_sum_at
from gridward.network import Contingency, Network, Outage, State
from gridward.scoring.prices import price, total_price

HARD_TOLERANCE = 1e-4  # The competition allows this many p.u. Our solutions do not use it.

Kind = Literal["p", "q", "line", "transformer"]
KINDS: tuple[Kind, ...] = ("p", "q", "line", "transformer")


class Violation(NamedTuple):
    """A violation is one priced imbalance at a bus, or one priced overload of a branch."""

    kind: Kind
    element: int
    amount: float
    """The amount is in MW, Mvar or MVA. An imbalance is positive for a surplus."""
    penalty: float
    """The penalty is in $/h, and is not weighted."""


@dataclass(frozen=True, eq=False)
class StateScore:
    """A score holds one state's penalties and its worst violation of a hard constraint.

    The penalties are in $/h and are not weighted. The arrays are in per unit.
    """

    by_kind: dict[Kind, float]
    hard_violation: float
    """No hard constraint is violated by more than this. It is `inf` if a value is not finite."""
    hard_constraint: str
    """This text names the most violated hard constraint, and is empty if none is violated."""
    surplus: Complexes
    overload: Floats

    @property
    def penalty(self) -> float:
        """Return the state's total unweighted penalty, in $/h."""
        return sum(self.by_kind.values())

    @property
    def feasible(self) -> bool:
        """Say whether the state meets every hard constraint, to within `HARD_TOLERANCE`."""
        return self.hard_violation <= HARD_TOLERANCE

    def violations(self, network: Network, at_least: float = 0.01) -> list[Violation]:
        """Return the imbalances and overloads that cost `at_least` $/h or more, costliest first."""
        is_line, found = network.branches.is_line, []
        amounts = (
            self.surplus.real,
            self.surplus.imag,
            self.overload * is_line,
            self.overload * ~is_line,
        )
        for kind, amount in zip(KINDS, amounts, strict=True):
            if self.by_kind[kind] < at_least:
                continue
            penalty = price(abs(amount), network)
            found += [
                Violation(kind, int(i), float(amount[i] * network.base_mva), float(penalty[i]))
                for i in np.flatnonzero((penalty >= at_least) & (penalty > 0))
            ]
        return sorted(found, key=lambda violation: -violation.penalty)


def score_base(network: Network, state: State) -> StateScore:
    """Price a base case's imbalances and overloads, and check its hard constraints."""
    buses, generators, branches = network.buses, network.generators, network.branches
    hard = {
        "voltage bounds": _distance_outside(state.v, buses.v_min, buses.v_max),
        "switched shunt range": _distance_outside(state.b, buses.b_min, buses.b_max),
        "active power bounds": _distance_outside(state.p, generators.p_min, generators.p_max),
        "reactive power bounds": _distance_outside(state.q, generators.q_min, generators.q_max),
    }
    return _score(network, state, state.p, branches.on, branches.rating, hard)


def score_contingency(
    network: Network, base: State, contingency: Contingency, state: State
) -> StateScore:
    """Price a post-outage state's imbalances and overloads, and check its hard constraints.

    Like the competition's evaluator, this function ignores `state.p`. It derives the active outputs
    from the base case and `state.delta`.
    """
    buses, generators = network.buses, network.generators
    outage = Outage.of(network, contingency)
    q_min, q_max = generators.q_min * outage.running, generators.q_max * outage.running
    rise = state.v[generators.bus] - base.v[generators.bus]
    hard = {
        "voltage bounds": _distance_outside(state.v, buses.v_min_emergency, buses.v_max_emergency),
        "switched shunt range": _distance_outside(state.b, buses.b_min, buses.b_max),
        "reactive power bounds": _distance_outside(state.q, q_min, q_max),
        "voltage control": np.maximum(
            np.minimum(q_max - state.q, -rise), np.minimum(state.q - q_min, rise)
        ),
    }
    p = outage.output(base.p, state.delta)
    return _score(network, state, p, outage.in_service, network.branches.rating_emergency, hard)


def loading(network: Network, state: State, contingency: Contingency | None = None) -> Floats:
    """Return each branch's flow as a fraction of the limit that applies in this state."""
    branches = network.branches
    if contingency is None:
        in_service, rating = branches.on, branches.rating
    else:
        in_service, rating = Outage.of(network, contingency).in_service, branches.rating_emergency
    if network.rules.physical:
        return (
            network.rated_flows(state.voltage, after_outage=bool(contingency)) / rating * in_service
        )
    at_origin, at_end = branches.flows(state.voltage)
    origin_limit, end_limit = _apparent_power_limits(network, state, np.maximum(rating, 1e-9))
    worse: Floats = np.maximum(abs(at_origin) / origin_limit, abs(at_end) / end_limit)
    return worse * in_service


def _apparent_power_limits(network: Network, state: State, rating: Floats) -> tuple[Floats, Floats]:
    """Return each branch's limit on apparent power at its origin and at its end.

    A rating that limits current is multiplied by the voltage at that end.
    """
    branches = network.branches
    magnitude = np.maximum(abs(state.v), 1e-300)  # an unlimited rating stays so at v = 0
    return (
        rating * np.where(network.limits_current, magnitude[branches.origin], 1),
        rating * np.where(network.limits_current, magnitude[branches.end], 1),
    )


def _distance_outside(x: Floats, low: Floats, high: Floats) -> Floats:
    """Return how far each value lies outside its bounds, which is negative for a value inside."""
    return np.maximum(low - x, x - high)


def _score(
    network: Network,
    state: State,
    p: Floats,
    in_service: Bools,
    rating: Floats,
    hard: dict[str, Floats],
) -> StateScore:
    """Compute and price a state's bus imbalances and branch overloads.

    `hard` holds the excess over each hard constraint, of which the score keeps the worst.
    """
    buses, branches, size = network.buses, network.branches, len(network.buses)
    if not all(
        np.isfinite(x).all() for x in (state.v, state.theta, state.b, p, state.q, state.delta)
    ):
        unknown = np.zeros(size, complex), np.zeros(len(branches))
        return StateScore(dict.fromkeys(KINDS, np.inf), np.inf, "a value is not finite", *unknown)

    at_origin, at_end = branches.flows(state.voltage)
    at_origin[~in_service] = at_end[~in_service] = 0
    shunt = (buses.shunt + 1j * state.b).conj()
    surplus = -(buses.load + (buses.current_load + shunt * state.v) * state.v)
    surplus += complex_sum_at(
        np.concatenate([network.generators.bus, branches.origin, branches.end]),
        np.concatenate([p + 1j * state.q, -at_origin, -at_end]),
        size,
    )
    origin_limit, end_limit = _apparent_power_limits(network, state, rating)
    overload = np.maximum(abs(at_origin) - origin_limit, abs(at_end) - end_limit).clip(0)

    overloaded = np.flatnonzero(overload)
    is_line = branches.is_line[overloaded]
    amounts = (
        abs(surplus.real),
        abs(surplus.imag),
        overload[overloaded[is_line]],
        overload[overloaded[~is_line]],
    )
    by_kind = {
        kind: total_price(amount, network) for kind, amount in zip(KINDS, amounts, strict=True)
    }
    return StateScore(by_kind, *_worst_hard_violation(network, hard), surplus, overload)


def _worst_hard_violation(network: Network, hard: dict[str, Floats]) -> tuple[float, str]:
    """Return the largest violation of a hard constraint, and words that name it and its element."""
    worst, name = max((float(excess.max(initial=0)), name) for name, excess in hard.items())
    if worst == 0:
        return 0.0, ""
    at_bus = name in ("voltage bounds", "switched shunt range")
    element = (network.bus_name if at_bus else network.generator_name)(int(hard[name].argmax()))
    return worst, f"{name} of {element}"
