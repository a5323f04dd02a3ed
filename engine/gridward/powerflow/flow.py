"""Solve the power flow after a contingency, starting from one factorisation of the base case."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridward.arrays import Complexes, Floats, Ints, sum_at
from gridward.network import Contingency, Network, Outage, State
from gridward.network.islands import islands, reference_buses
from gridward.powerflow import system
from gridward.powerflow.block_lu import empty_factors
from gridward.powerflow.newton import newton
from gridward.powerflow.system import (
    AT_Q_MAX,
    AT_Q_MIN,
    AT_SET_POINT,
    Jacobian,
    Point,
    Specification,
    VoltageControl,
)
from gridward.powerflow.topology import topology_of
from gridward.scoring.prices import total_price


@dataclass(frozen=True, eq=False)
class Solved:
    """A solved power flow meets every hard constraint, and pays a penalty where it has to."""

    point: Point
    delta: float
    held: Floats
    """Holding each bus's voltage takes this reactive power beyond its generators' range."""
    excess: Floats
    """The excess is |S| less its limit, for each end (row) of each branch (column)."""
    penalty: float
    """The penalty is in $/h, and leaves out the mismatch within the solver's tolerance."""


def branch_derivatives(
    network: Network, v: Floats, phasor: Complexes, at: Ints | slice
) -> Complexes:
    """Differentiate the complex power at both ends of the branches `at`.

    The derivatives are by (theta_o - theta_e, v_o, v_e), and have the shape (2, 3, branches).
    """
    branches = network.branches
    at = np.arange(len(branches))[at] if isinstance(at, slice) else at
    admittance = branches.admittance.take(at, axis=1)
    return system.power_derivatives(branches.origin[at], branches.end[at], admittance, v, phasor)


class BaseFlow:
    """A base flow holds the base case's factorised Jacobian, for one `OutageFlow` at a time."""

    def __init__(self, network: Network, base: State) -> None:
        self.network, self.base, self.topology = network, base, topology_of(network)
        self._of_branch_outages: dict[bytes, Specification] = {}
        size = len(network.buses)
        self._local = VoltageControl.local(size)
        self.spec, mode = self._intact()
        self.point = Point(
            base.v.copy(), base.theta.copy(), np.exp(1j * base.theta), mode.astype(np.int8),
            np.zeros(1), base.b.clip(network.buses.b_min, network.buses.b_max),
            np.zeros(size, complex), np.zeros(size, complex),
        )  # fmt: skip
        self.derivatives = branch_derivatives(network, base.v, self.point.phasor, slice(None))
        self.factorised, self._spare = (
            Jacobian(
                empty_factors(self.topology.pattern),
                np.zeros(size, bool), np.zeros((size, 2)), np.zeros((2, size, 4)),
            )
            for _ in range(2)
        )  # fmt: skip
        system.refactorise(self.topology.grid, self.spec, self.point, self.factorised)

    def _intact(self) -> tuple[Specification, Ints]:
        """Return the specification of the intact base case, and the mode of each bus there."""
        intact = Outage.of(self.network, Contingency(""))
        spec = self.specification(intact, self.topology.island, self.topology.reference)
        return spec, np.where(spec.regulates, AT_SET_POINT, AT_Q_MAX)

    def fresh_jacobian(self) -> Jacobian:
        """Reset the one working Jacobian to the base case's factors, and return it."""
        spare, base = self._spare, self.factorised
        spare.lu.blocks[:] = base.lu.blocks
        spare.pinned[:], spare.balance[:] = base.pinned, base.balance
        spare.work.fill(0.0)
        return spare

    def specification(self, outage: Outage, island: Ints, reference: Ints) -> Specification:
        """Return an outage's specification, reusing it across branch outages that split nothing."""
        if outage.contingency.generators or island is not self.topology.island:
            return self._build_specification(outage, island, reference)
        responders = outage.responds.tobytes()
        if responders not in self._of_branch_outages:
            self._of_branch_outages[responders] = self._build_specification(
                outage, island, reference
            )
        return self._of_branch_outages[responders]

    def _build_specification(self, outage: Outage, island: Ints, reference: Ints) -> Specification:
        """Work out the set points, limits and responding units that apply after an outage."""
        buses, generators, base = self.network.buses, self.network.generators, self.base
        at, size, running = generators.bus, len(buses), outage.running
        q_min, q_max = (sum_at(at, q * running, size) for q in (generators.q_min, generators.q_max))
        v_min, v_max = buses.v_min_emergency.copy(), buses.v_max_emergency.copy()
        regulates, v_set = q_max > q_min, base.v.clip(v_min, v_max)
        if len(reference) > 1 or not regulates.any():
            # Nothing sets the voltage of an island without a regulating unit: keep it flat.
            unregulated = ~np.isin(island, island[regulates])
            flat = base.v[reference[island]].clip(v_min, v_max)
            v_min[unregulated] = v_max[unregulated] = v_set[unregulated] = flat[unregulated]
            regulates |= unregulated

        units = np.flatnonzero(outage.alpha > 0)
        p0 = outage.output(base.p, 0.0)
        return Specification(
            v_set, v_min, v_max, q_min, q_max, regulates, sum_at(at, p0, size),
            at[units], generators.alpha[units],
            (p0 - generators.p_min)[units], (generators.p_max - p0)[units],
            island, np.bincount(island).astype(float), reference,
            int(island[at[units]].min()) if len(units) else 0, np.zeros(0, np.int64), self._local,
        )  # fmt: skip


class OutageFlow:
    """An outage flow solves one contingency's power flow for any choice of shunts and slack."""

    def __init__(self, base: BaseFlow, contingency: Contingency) -> None:
        self.base, self.network, self.contingency = base, base.network, contingency
        network, topology = base.network, base.topology
        self.opened = np.array(
            [e for e in set(contingency.branches) if network.branches.on[e]], int
        )
        self.outage, self.spec = self._specify()

        admittance = topology.grid.admittance.copy()
        for e in self.opened:
            np.subtract.at(
                admittance, topology.branch_entries[:, e], network.branches.admittance[:, e]
            )
        self.grid = topology.grid._replace(admittance=admittance)
        self.rating = topology.rating.copy()
        self.rating[self.opened] = np.inf
        self.last_solved: Point | None = None
        self.factorised_at: Point = base.point
        """The factors were last made exact here, unless a hard power flow has renewed them."""

    def _specify(self) -> tuple[Outage, Specification]:
        """Find the islands that the contingency leaves, and return its outage and specification."""
        outage, topology = Outage.of(self.network, self.contingency), self.base.topology
        island, reference = topology.island, topology.reference
        if len(self.opened) > 1 or topology.is_bridge[self.opened].any():
            island = islands(self.network, outage.in_service)
            reference = reference_buses(self.network, island)
        return outage, self.base.specification(outage, island, reference)

    def start(self) -> Point:
        """Return the base case as the first iterate, and reset the Jacobian's factors to match."""
        spec, base = self.spec, self.base
        point = base.point.copy()._replace(needed=np.zeros(len(spec.reference)))
        point.mode[:] = spec.regulates + np.int8(AT_Q_MAX)  # AT_SET_POINT where it regulates
        self.jacobian, self.factorised_at = base.fresh_jacobian(), base.point
        if spec.island is base.topology.island:
            self._open_in_factors()
        else:
            system.refactorise(self.grid, spec, point, self.jacobian)
        return point

    def _open_in_factors(self) -> None:
        """Update the Jacobian's factors for each branch that the contingency opens."""
        origin, end = self.base.topology.branch_data[:2]
        for e in self.opened.tolist():
            system.open_in_factors(self.jacobian, origin[e], end[e], self.base.derivatives, e)

    def refactorise(self, point: Point) -> None:
        """Build and factorise this outage's Jacobian anew at `point`."""
        system.refactorise(self.grid, self.spec, point, self.jacobian)
        self.factorised_at, self.last_solved = point, point

    def solve(self, point: Point, tolerance: float) -> Solved | None:
        """Solve the power flow with the shunts and balance slack of `point`.

        The point is the start, and is changed in place. Return None if Newton's method fails.
        """
        iterations = newton(self.grid, self.spec, point, self.jacobian, tolerance)
        self.last_solved = point if iterations >= 0 else None
        if iterations < 0:
            return None
        delta, held, excess, amounts = system.unmet(
            self.spec, point, *self.base.topology.branch_data, self.rating, tolerance / 10
        )
        penalty = total_price(amounts, self.network) if len(amounts) else 0.0
        return Solved(point, delta, held, excess, penalty)

    def _reactive_limits(self) -> Sequence[Floats] | Floats:
        """Return each unit's lowest and highest reactive output."""
        return self.network.generators.q_min, self.network.generators.q_max

    def state(self, solved: Solved) -> State:
        """Convert a solved power flow to a `State`, with each unit's output.

        Units on one bus share its reactive power in proportion to their ranges.
        """
        generators, spec, point = self.network.generators, self.spec, solved.point
        span = np.maximum(spec.q_max - spec.q_min, 1e-300)
        used = (point.drawn.imag.clip(spec.q_min, spec.q_max) - spec.q_min) / span
        used[point.mode <= AT_Q_MAX], used[point.mode >= AT_Q_MIN] = 1, 0
        q_min, q_max = self._reactive_limits()
        q = q_min + used[generators.bus] * (q_max - q_min)
        p = self.outage.output(self.base.base.p, solved.delta)
        v = point.v.clip(spec.v_min, spec.v_max)
        return State(v, point.theta, point.b, p, q * self.outage.running, solved.delta)
