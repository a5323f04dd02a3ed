"""The limits that a solved state breaks, and which of them the outage is to answer for."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.jit import kernel
from gridward.network import Network, State
from gridward.network.operated import monitored_buses, outage_ratings
from gridward.security.finding import Kind, Violation


@kernel
def branch_flows(
    origin: Ints, end: Ints, admittance: Complexes, of_current: Bools, v: Floats, phasor: Complexes
) -> Floats:
    """What each branch's rating limits, at its worse end: current, or else apparent power."""
    flows = np.empty(len(origin))
    for e in range(len(origin)):
        v_o, v_e = v[origin[e]], v[end[e]]
        at_o, at_e = v_o * phasor[origin[e]], v_e * phasor[end[e]]
        i_o = admittance[0, e] * at_o + admittance[1, e] * at_e
        i_e = admittance[2, e] * at_o + admittance[3, e] * at_e
        by_o, by_e = (1.0, 1.0) if of_current[e] else (v_o * v_o, v_e * v_e)
        flows[e] = np.sqrt(
            max(by_o * (i_o.real**2 + i_o.imag**2), by_e * (i_e.real**2 + i_e.imag**2))
        )
    return flows


def interface_flows(network: Network, voltage: Complexes, in_service: Bools) -> Floats:
    """The active power through each monitored interface, with its sign."""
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
    """One kind of limit on every element: `sign * value <= sign * limit`."""

    kind: Kind
    sign: int
    limit: Floats
    counts_beyond: Floats
    """The value from which it is a violation: past the tolerance, and past the base case's own."""
    before: Floats
    unit: float
    tolerance: Floats

    def broken(self, values: Floats) -> Ints:
        beyond = values > self.counts_beyond if self.sign > 0 else values < self.counts_beyond
        return np.flatnonzero(beyond)

    def violations(self, values: Floats, at: Ints) -> list[Violation]:
        columns = ((each[at] * self.unit).tolist() for each in (self.before, values, self.limit))
        return [Violation(self.kind, *each) for each in zip(at.tolist(), *columns, strict=True)]


class Bounds:
    """The limits of a base case (`normal`), and those after an outage from it (`emergency`)."""

    def __init__(self, network: Network, base: State, flows: Floats) -> None:
        buses, branches = network.buses, network.branches
        self._network, self.buses = network, monitored_buses(network)
        self.normal: dict[Kind, Bound] = {}
        self.emergency: dict[Kind, Bound] = {}
        self._add("overload", 1, flows, branches.rating, branches.rating_emergency)
        self._add("low voltage", -1, base.v, buses.v_min, buses.v_min_emergency)
        self._add("high voltage", 1, base.v, buses.v_max, buses.v_max_emergency)
        if monitoring := network.monitoring:
            unlimited = np.full(len(buses), np.inf)
            self._add("voltage drop", -1, base.v, -unlimited, base.v - monitoring.v_drop)
            self._add("voltage rise", 1, base.v, unlimited, base.v + monitoring.v_rise)
        if monitoring and monitoring.interfaces:
            ratings = np.array([each.ratings for each in monitoring.interfaces]).T
            through = abs(interface_flows(network, base.voltage, branches.on))
            self._add("interface", 1, through, ratings[0], outage_ratings(ratings, network))

    def _add(self, kind: Kind, sign: int, before: Floats, normal: Floats, after: Floats) -> None:
        rules, is_flow = self._network.rules, kind in ("overload", "interface")
        unit = self._network.base_mva if is_flow else 1.0
        if not is_flow:
            normal, after = (np.where(self.buses, each, sign * np.inf) for each in (normal, after))

        def tolerance(limit: Floats) -> Floats:
            of_flow = rules.flow_tolerance * np.where(np.isfinite(limit), limit, 0)
            return of_flow if is_flow else np.full(len(limit), rules.voltage_tolerance)

        def tolerated(limit: Floats) -> Floats:
            return limit + sign * tolerance(limit)

        already = sign * before > sign * tolerated(normal)
        worse = sign * before + (
            rules.flow_worsening * after if is_flow else rules.voltage_worsening
        )
        beyond = sign * np.maximum(sign * tolerated(after), np.where(already, worse, -np.inf))
        self.normal[kind] = Bound(
            kind, sign, normal, tolerated(normal), before, unit, tolerance(normal)
        )
        self.emergency[kind] = Bound(kind, sign, after, beyond, before, unit, tolerance(after))
