"""This module prepares a network for the operator's rules, with their limits and all controls."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridward.arrays import Bools, Floats, sum_at
from gridward.grammar import counted
from gridward.network.actions import Element
from gridward.network.controls import LOCKED
from gridward.network.costs import CostCurves
from gridward.network.equipment.capability import CapabilityCurves
from gridward.network.equipment.limits import LimitWeights, rating_and_weights
from gridward.network.grid import Branches, Buses, Generators, Network
from gridward.network.ids import owners_name
from gridward.network.state import State

UNLIMITED_Q = 1e4  # p.u.
NO_VOLTAGE_LIMITS = 0.5, 1.5
"""A bus without voltage limits gets these, since no workable grid comes near them."""
_ROUNDING = 1e-4  # p.u.: a stated value this far outside its range is not worth a warning
_AT_A_LIMIT = 1e-6  # p.u.


def as_operated(network: Network, stated: State) -> tuple[Network, State]:
    """Return a network and its stated operating point in the form that the operator's rules use.

    The network must be as it was read, with those rules attached. The result has the limits that
    the rules choose, and its compensators follow the units among the generators.
    """
    controls, equipment = network.operation, network.described
    units, curves = _operated_units(network, stated)
    generators, costs, stated = _with_compensators(network, units, stated)
    if network.rules.shunts == "locked":
        locked = np.full_like(controls.shunts.mode, LOCKED)
        controls = replace(controls, shunts=replace(controls.shunts, mode=locked))
    network = replace(
        network, controls=controls, generators=generators, costs=costs,
        equipment=replace(equipment, curves=curves),
    )  # fmt: skip
    branches, weights = _operated_branches(network)
    return replace(
        network, buses=_operated_buses(network, stated), branches=branches, weights=weights
    ), stated


def monitored_buses(network: Network) -> Bools:
    """Mark the buses whose voltage is monitored, which never include transformers' star points."""
    real = ~network.operation.is_star
    return real & network.monitoring.buses if network.monitoring else real


def outage_ratings(ratings: Floats, network: Network) -> Floats:
    """Return the ratings that apply after an outage, chosen from rows A, B and C.

    The rules may name a rating. Otherwise the first of C, B and A applies that is given and is at
    least A.
    """
    if network.rules.rating:
        chosen: Floats = ratings["ABC".index(network.rules.rating)]
        return chosen
    a, b, c = ratings
    usable = np.isfinite(ratings) & (ratings >= np.where(np.isfinite(a), a, 0))
    highest: Floats = np.where(usable[2], c, np.where(usable[1], b, a))
    return highest


def _operated_branches(network: Network) -> tuple[Branches, LimitWeights]:
    """Return the branches with the rules' ratings and corrected impedances, and their limit
    weights.
    """
    branches, controls = network.branches, network.operation
    limits = network.described.limits.table(len(branches))
    if network.monitoring:
        limits[:, ~network.monitoring.branches] = np.inf
    after = outage_ratings(limits, network)
    # A branch without rating A takes its post-outage rating in the base case too, so that a flow
    # which already exceeds that rating is not blamed on every outage.
    before = np.where(np.isfinite(limits[0]), limits[0], after)
    (rating, normal), (rating_emergency, emergency) = (
        rating_and_weights(each, controls.limits_current) for each in (before, after)
    )
    impedance = branches.impedance * controls.impedance_factor
    return (
        replace(branches, impedance=impedance, rating=rating, rating_emergency=rating_emergency),
        LimitWeights(normal, emergency),
    )


def _operated_buses(network: Network, stated: State) -> Buses:
    """Return the buses with the rules' voltage limits, their shunts' ranges and corrected loads."""
    buses, rules, monitoring = network.buses, network.rules, network.monitoring
    limits: dict[str, Any] = {}
    for name, given, loose in zip(
        ("v_min", "v_max"), (rules.v_min, rules.v_max), NO_VOLTAGE_LIMITS, strict=True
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
    """Find the swing units that are stated outside their Q range, or whose plant has no range."""
    units, (q_min, q_max) = network.generators, network.reactive_limits(stated.p, stated.v)
    outside: Bools = (stated.q < q_min - _ROUNDING) | (stated.q > q_max + _ROUNDING)
    at_swing: Bools = units.on & np.isin(units.bus, network.operation.swing)
    has_range = np.isin(units.bus, units.bus[units.on & (q_min < q_max)])
    return at_swing & (outside | ~has_range) & (not network.described.spreads_imbalance)


def _operated_units(network: Network, stated: State) -> tuple[Generators, CapabilityCurves | None]:
    """Return the units as the power flow runs them, and the capability curves that they follow."""
    units, equipment = network.generators, network.described
    unlimited, curves = _without_q_limits(network, stated), equipment.curves
    fixed = network.operation.regulators.regulated[: len(units)] < 0
    if curves:
        fixed[curves.unit] &= ~curves.has_no_range
        curves = curves.only((units.on & ~fixed & ~unlimited)[curves.unit])
    q_min, q_max = network.reactive_limits(stated.p, stated.v)
    alpha = units.alpha
    if equipment.spreads_imbalance:  # PowSyBl leaves out a unit at 0 MW or beyond its limits
        beyond = abs(stated.p - stated.p.clip(units.p_min, units.p_max)) > _AT_A_LIMIT
        alpha = alpha * (abs(stated.p) > _AT_A_LIMIT) * ~beyond
    operated = replace(
        units,
        p_min=np.minimum(units.p_min, stated.p),
        p_max=np.maximum(units.p_max, stated.p),
        q_min=np.select([fixed, unlimited], [stated.q, -UNLIMITED_Q], q_min),
        q_max=np.select([fixed, unlimited], [stated.q, UNLIMITED_Q], q_max),
        alpha=alpha,
    )
    return operated, curves


def _with_compensators(
    network: Network, units: Generators, stated: State
) -> tuple[Generators, CostCurves | None, State]:
    """Append the compensators to the generators, the cost curves and the stated operating point.

    Each compensator becomes a generator with no active power and no cost.
    """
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
    """Return warnings about where the operator's rules depart from what the case's file states.

    The network must be as it was read, with its rules attached. `as_operated` makes the changes.
    """
    units, branches = network.generators, network.branches
    ratings = network.described.limits.ratings(len(branches))
    beyond = (stated.p < units.p_min - _ROUNDING) | (stated.p > units.p_max + _ROUNDING)
    holds = units.on & (network.operation.regulators.regulated[: len(units)] >= 0)
    unlimited = _without_q_limits(network, stated)
    within = stated.q.clip(*network.reactive_limits(stated.p, stated.v))
    outside = holds & ~unlimited & (abs(stated.q - within) > 0.01)
    unrated = branches.on & np.isfinite(ratings[0]) & np.isinf(outage_ratings(ratings, network))
    found = (
        (beyond, "unit", "stated outside the P limits: they are widened to hold that output"),
        (outside, "unit", "stated outside the Q limits: the power flow keeps to the limits"),
        (unlimited, "swing unit",
         "with no Q range, or stated outside it: no Q limits apply"),
        (unrated, "branch", f"without rating {network.rules.rating}: not monitored after outages"),
    )  # fmt: skip
    warnings, buses = [], _operated_buses(network, stated)
    unlimited_v = (buses.v_min <= NO_VOLTAGE_LIMITS[0]) & (buses.v_max >= NO_VOLTAGE_LIMITS[1])
    if count := int((unlimited_v & monitored_buses(network)).sum()):
        advice = "not monitored, unless --v-min and --v-max give limits"
        warnings.append(f"{counted(count, 'bus')} without voltage limits: {advice}")
    automatic = network.operation.automatic_taps
    if automatic and network.rules.taps == "locked":
        held = "held at the stated setting; --taps file lets them move"
        warnings.append(f"{counted(len(automatic), 'automatic tap changer')}: {held}")
    elif not automatic and network.rules.taps == "file":
        warnings.append("--taps file has no effect: the case marks no tap changer as automatic")
    for which, thing, what in found:
        if which.any():
            element = Element("branch" if which is unrated else "unit", int(which.argmax()))
            first = owners_name(network, element)
            warnings.append(f"{counted(int(which.sum()), thing)} {what} (the first is {first})")
    return warnings
