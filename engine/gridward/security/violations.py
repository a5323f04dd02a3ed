"""Find the limits that a solved state breaks, and which violations are due to the outage."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.jit import kernel
from gridward.network import Network, State
from gridward.network.equipment.limits import (
    ACTIVE,
    APPARENT,
    CURRENT,
    QUANTITIES,
    amperes,
    limited_quantities,
)
from gridward.network.operated import monitored_buses, outage_ratings
from gridward.security.finding import Kind, Violation

_EVERY = slice(None)


@kernel
def rated_flow_squared(admittance: Complexes, weights: Floats, e: int, at_o: Any, at_e: Any) -> Any:
    """Return the square of the flow that a branch's rating is compared with.

    Each end's voltage is its real part, imaginary part and magnitude, as floats or as lanes.
    """
    square = 0 * at_o[2]
    for side, at in enumerate((at_o, at_e)):
        from_o, from_e = admittance[2 * side, e], admittance[2 * side + 1, e]
        real = from_o.real * at_o[0] - from_o.imag * at_o[1]
        real += from_e.real * at_e[0] - from_e.imag * at_e[1]
        imaginary = from_o.real * at_o[1] + from_o.imag * at_o[0]
        imaginary += from_e.real * at_e[1] + from_e.imag * at_e[0]
        weight = max(weights[e, side, CURRENT], weights[e, side, APPARENT] * at[2])
        square = max(square, weight * weight * (real * real + imaginary * imaginary))
        if weights[e, side, ACTIVE]:
            active = weights[e, side, ACTIVE] * (at[0] * real + at[1] * imaginary)
            square = max(square, active * active)
    return square


@kernel
def rated_flows(
    origin: Ints, end: Ints, admittance: Complexes, weights: Floats, v: Floats, phasor: Complexes
) -> Floats:
    """Return the flow that each branch's rating is compared with.

    This function is `Network.rated_flows` in compiled form, since every outage needs it.
    """
    flows = np.empty(len(origin))
    for e in range(len(origin)):
        i, j = origin[e], end[e]
        at_o = v[i] * phasor[i].real, v[i] * phasor[i].imag, v[i]
        at_e = v[j] * phasor[j].real, v[j] * phasor[j].imag, v[j]
        flows[e] = np.sqrt(rated_flow_squared(admittance, weights, e, at_o, at_e))
    return flows


def as_measured(
    network: Network, overloads: list[Violation], voltage: Complexes, *, after_outage: bool
) -> list[Violation]:
    """Restate overloads of rated flows in terms of the one limit that each branch loads most.

    `voltage` is per bus, or else has rows of the voltages at each overload's origin and end.
    """
    branches, mva = network.branches, network.base_mva
    at = np.array([each.element for each in overloads], np.int64)
    buses = np.array([branches.origin[at], branches.end[at]])
    oo, oe, eo, ee = branches.admittance[:, at]
    at_o, at_e = at_ends = voltage if voltage.ndim == 2 else voltage[buses]
    power = at_ends * np.conj([oo * at_o + oe * at_e, eo * at_o + ee * at_e])
    measured, weights = limited_quantities(power, np.abs(at_ends)), network.limit_weights
    weighted = ((measured + 1e-30) * weights[after_outage][at]).reshape(
        len(at), 2 * len(QUANTITIES)
    )
    end, quantity = np.divmod(weighted.argmax(axis=1), len(QUANTITIES))
    rows = np.arange(len(at))
    scale, there = 1 / weights[after_outage][at, end, quantity], measured[rows, end] * mva
    columns = (
        scale,
        quantity,
        abs(power).max(axis=0) * mva,
        there[:, CURRENT],
        network.buses.base_kv[buses[end, rows]],
    )
    return [
        Violation(
            "overload", each.element, each.before * by, each.after * by, each.limit * by,
            network.rules.loading_limit / 100, QUANTITIES[kind], apparent, amperes(current, kv),
        )
        for each, by, kind, apparent, current, kv in zip(
            overloads, *(column.tolist() for column in columns), strict=True
        )
    ]  # fmt: skip


def interface_flows(network: Network, voltage: Complexes, in_service: Bools) -> Floats:
    """Return the active power through each monitored interface, with its sign."""
    interfaces = network.monitoring.interfaces if network.monitoring else ()
    if not interfaces:
        return np.zeros(0)
    at_origin, at_end = (each.real * in_service for each in network.branches.flows(voltage))
    return np.array([
        np.where(each.at_origin, at_origin[list(each.branches)], at_end[list(each.branches)]).sum()
        for each in interfaces
    ])  # fmt: skip


@dataclass(frozen=True, eq=False)
class Bound:
    """A bound is one kind of limit on every element, of the form `sign * value <= sign * limit`."""

    kind: Kind
    sign: int
    limit: Floats
    counts_beyond: Floats
    """A value beyond this is a violation: past the tolerance, and past the base case's own."""
    before: Floats
    unit: float
    tolerance: Floats

    def broken(self, values: Floats, at: Ints | slice = _EVERY) -> Ints:
        """Return the places of the values that are violations.

        The values are of the elements `at`.
        """
        limits = self.counts_beyond[at]
        return np.flatnonzero(values > limits if self.sign > 0 else values < limits)

    def violations(self, values: Floats, at: Ints) -> list[Violation]:
        """Describe the violations of the elements `at`, which have these values."""
        columns = (
            (each * self.unit).tolist() for each in (self.before[at], values, self.limit[at])
        )
        return [Violation(self.kind, *each) for each in zip(at.tolist(), *columns, strict=True)]


class Bounds:
    """The bounds are a base case's limits (`normal`) and those after an outage (`emergency`)."""

    def __init__(self, network: Network, base: State, in_service: Bools) -> None:
        buses, branches = network.buses, network.branches
        self._network, self.buses = network, monitored_buses(network)
        self.normal: dict[Kind, Bound] = {}
        self.emergency: dict[Kind, Bound] = {}
        flows, by_emergency_limits = (
            network.rated_flows(base.voltage, after_outage=each) * in_service
            for each in (False, True)
        )
        self._add_limit_kind(
            "overload", 1, flows, branches.rating, branches.rating_emergency, by_emergency_limits
        )
        self._add_limit_kind("low voltage", -1, base.v, buses.v_min, buses.v_min_emergency)
        self._add_limit_kind("high voltage", 1, base.v, buses.v_max, buses.v_max_emergency)
        if monitoring := network.monitoring:
            unlimited = np.full(len(buses), np.inf)
            self._add_limit_kind("voltage drop", -1, base.v, -unlimited, base.v - monitoring.v_drop)
            self._add_limit_kind("voltage rise", 1, base.v, unlimited, base.v + monitoring.v_rise)
        if monitoring and monitoring.interfaces:
            ratings = np.array([each.ratings for each in monitoring.interfaces]).T
            through = abs(interface_flows(network, base.voltage, branches.on))
            self._add_limit_kind(
                "interface", 1, through, ratings[0], outage_ratings(ratings, network)
            )

    def _add_limit_kind(
        self, kind: Kind, sign: int, before: Floats, normal: Floats, after: Floats,
        before_by_after: Floats | None = None,
    ) -> None:  # fmt: skip
        """Add the normal and the emergency bound of one kind of limit.

        `before` is the base case's value, and `before_by_after` is that value as the limits after
        an outage measure it.
        """
        rules, is_flow = self._network.rules, kind in ("overload", "interface")
        unit = self._network.base_mva if is_flow else 1.0
        allowed = rules.loading_limit / 100 if kind == "overload" else 1.0
        if not is_flow:
            normal, after = (np.where(self.buses, each, sign * np.inf) for each in (normal, after))

        def tolerance(limit: Floats) -> Floats:
            """Return by how much each of these limits may be passed without a violation."""
            of_flow = rules.flow_tolerance * np.where(np.isfinite(limit), limit, 0)
            return of_flow if is_flow else np.full(len(limit), rules.voltage_tolerance)

        def tolerated(limit: Floats) -> Floats:
            """Return the furthest value that each of these limits allows, with its tolerance."""
            return allowed * limit + sign * tolerance(limit)

        self.normal[kind] = Bound(
            kind, sign, normal, tolerated(normal), before, unit, tolerance(normal)
        )
        already = sign * before > sign * tolerated(normal)
        before = before if before_by_after is None else before_by_after
        worse = sign * before + (
            rules.flow_worsening * after if is_flow else rules.voltage_worsening
        )
        beyond = sign * np.maximum(sign * tolerated(after), np.where(already, worse, -np.inf))
        self.emergency[kind] = Bound(kind, sign, after, beyond, before, unit, tolerance(after))


def branches_with_further_limits(network: Network) -> Ints:
    """Find the branches with a limit on MW, or with limits on both current and MVA at one end."""
    by_current, by_mva, by_mw = network.limit_weights.normal.T > 0
    return np.flatnonzero((by_mw | (by_current & by_mva)).any(axis=0))
