"""A network as its operator sees it: the limits that the rules choose, and all its controls."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridward.arrays import Bools, Floats, sum_at
from gridward.grammar import counted
from gridward.network.controls import LOCKED
from gridward.network.costs import CostCurves
from gridward.network.grid import Branches, Buses, Generators, Network
from gridward.network.state import State

UNLIMITED_Q = 1e4  # p.u.
_UNMONITORED_VOLTAGES = 0.5, 1.5
_ROUNDING = 1e-4  # p.u.: a stated value this far outside its range is not worth a warning


def as_operated(network: Network, stated: State) -> tuple[Network, State]:
    """Takes a network as read, with the operator's rules attached."""
    controls = network.operation
    generators, costs, stated = _with_compensators(network, _units(network, stated), stated)
    if network.rules.shunts == "locked":
        locked = np.full_like(controls.shunts.mode, LOCKED)
        controls = replace(controls, shunts=replace(controls.shunts, mode=locked))
    network = replace(network, controls=controls, generators=generators, costs=costs)
    return replace(network, buses=_buses(network, stated), branches=_branches(network)), stated


def monitored_buses(network: Network) -> Bools:
    real = ~network.operation.is_star
    return real & network.monitoring.buses if network.monitoring else real


def outage_ratings(ratings: Floats, network: Network) -> Floats:
    """From rows A, B and C: the one that the rules name, or else C, B or A, if it is at least A."""
    if network.rules.rating:
        chosen: Floats = ratings["ABC".index(network.rules.rating)]
        return chosen
    a, b, c = ratings
    usable = np.isfinite(ratings) & (ratings >= np.where(np.isfinite(a), a, 0))
    highest: Floats = np.where(usable[2], c, np.where(usable[1], b, a))
    return highest


def _branches(network: Network) -> Branches:
    branches, controls, ratings = network.branches, network.operation, network.operation.ratings
    if network.monitoring:
        ratings = np.where(network.monitoring.branches, ratings, np.inf)
    after = outage_ratings(ratings, network)
    return replace(
        branches,
        impedance=branches.impedance * controls.impedance_factor,
        # Without rating A, a flow that is beyond the other already is not each outage's fault.
        rating=np.where(np.isfinite(ratings[0]), ratings[0], after),
        rating_emergency=after,
    )


def _buses(network: Network, stated: State) -> Buses:
    buses, rules, monitoring = network.buses, network.rules, network.monitoring
    limits: dict[str, Any] = {}
    for name, given, loose in zip(
        ("v_min", "v_max"), (rules.v_min, rules.v_max), _UNMONITORED_VOLTAGES, strict=True
    ):
        for column in (name, f"{name}_emergency"):
            limit = getattr(buses, column)
            if monitoring:
                listed = getattr(monitoring, name)
                limit = np.where(np.isnan(listed), limit, listed)
            limits[column] = np.where(monitored_buses(network), given or limit, loose)

    shunts = network.operation.shunts
    moves = shunts.mode != LOCKED
    down, up = (
        sum_at(shunts.bus, (shunts.levels[end] - shunts.b) * moves, len(buses))
        for end in (shunts.first[:-1], shunts.first[1:] - 1)
    )
    load = buses.load + network.operation.load_correction
    return replace(buses, load=load, b_min=stated.b + down, b_max=stated.b + up, **limits)


def _without_q_limits(network: Network, stated: State) -> Bools:
    """The swing units that are stated outside their Q range, or whose plant has none."""
    units = network.generators
    outside: Bools = (stated.q < units.q_min - _ROUNDING) | (stated.q > units.q_max + _ROUNDING)
    at_swing: Bools = units.on & np.isin(units.bus, network.operation.swing)
    has_range = np.isin(units.bus, units.bus[units.on & (units.q_min < units.q_max)])
    return at_swing & (outside | ~has_range)


def _units(network: Network, stated: State) -> Generators:
    units = network.generators
    fixed = network.operation.regulators.regulated[: len(units)] < 0
    unlimited = _without_q_limits(network, stated)
    return replace(
        units,
        p_min=np.minimum(units.p_min, stated.p),
        p_max=np.maximum(units.p_max, stated.p),
        q_min=np.select([fixed, unlimited], [stated.q, -UNLIMITED_Q], units.q_min),
        q_max=np.select([fixed, unlimited], [stated.q, UNLIMITED_Q], units.q_max),
    )


def _with_compensators(
    network: Network, units: Generators, stated: State
) -> tuple[Generators, CostCurves | None, State]:
    """A compensator is a generator of no active power and no cost."""
    extra, costs = network.operation.compensators, network.costs
    zero = np.zeros(count := len(extra.bus))
    fixed = network.operation.regulators.regulated[len(units) :] < 0
    q_min, q_max = (np.where(fixed, extra.q, limit) for limit in (extra.q_min, extra.q_max))
    generators = Generators(
        np.r_[units.bus, extra.bus], units.unit + extra.name, np.r_[units.on, zero == 0],
        np.r_[units.p_min, zero], np.r_[units.p_max, zero],
        np.r_[units.q_min, q_min], np.r_[units.q_max, q_max], np.r_[units.alpha, zero],
    )  # fmt: skip
    if costs is not None:
        costs = CostCurves(
            np.r_[costs.first, costs.first[-1] + 2 * np.arange(1, count + 1)],
            np.r_[costs.p, np.tile([0.0, 1.0], count)],
            np.r_[costs.cost, zero, zero],
            np.r_[costs.quadratic, zero],
        )
    return generators, costs, replace(stated, p=np.r_[stated.p, zero], q=np.r_[stated.q, extra.q])


def departures(network: Network, stated: State) -> list[str]:
    """Warnings of where `as_operated` departs from a network as read, with its rules attached."""
    units, branches, ratings = network.generators, network.branches, network.operation.ratings
    beyond = (stated.p < units.p_min - _ROUNDING) | (stated.p > units.p_max + _ROUNDING)
    holds = units.on & (network.operation.regulators.regulated[: len(units)] >= 0)
    unlimited = _without_q_limits(network, stated)
    outside = holds & ~unlimited & (abs(stated.q - stated.q.clip(units.q_min, units.q_max)) > 0.01)
    unrated = branches.on & np.isfinite(ratings[0]) & np.isinf(outage_ratings(ratings, network))
    found = (
        (beyond, "unit", "stated outside the P limits: they are widened to hold that output"),
        (outside, "unit", "stated outside the Q limits: the power flow keeps to the limits"),
        (unlimited, "swing unit",
         "with no Q range, or stated outside it: no Q limits apply"),
        (unrated, "branch", f"without rating {network.rules.rating}: not monitored after outages"),
    )  # fmt: skip
    warnings = []
    for which, thing, what in found:
        if which.any():
            name = network.branch_name if which is unrated else network.generator_name
            first = name(int(which.argmax()))
            warnings.append(f"{counted(int(which.sum()), thing)} {what} (the first is {first})")
    return warnings
