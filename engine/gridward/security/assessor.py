"""Assess a base case, and each outage from it, against the operator's limits."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gridward.arrays import Floats
from gridward.network import Contingency, Network, State
from gridward.powerflow.batch.lanes import WIDTH
from gridward.powerflow.batch.losses import suits_batches
from gridward.powerflow.controls.flow import ControlledBase, ControlledFlow
from gridward.powerflow.system import Point
from gridward.security.batch import Batches, Checked, Watch
from gridward.security.finding import BASE, Finding, Kind, Violation
from gridward.security.lacking import lacking_after
from gridward.security.outage import TOLERANCE, Reached, solve_outage
from gridward.security.violations import Bounds, as_measured, interface_flows, rated_flows

_BUSES_IN_A_GROUP = 500_000
"""In a group of outages, the number of buses times the number of outages is about this."""


class Assessor:
    """An assessor holds one solved base case, which it factorises once for all its outages."""

    def __init__(self, network: Network, base: State, tolerance: float = TOLERANCE) -> None:
        self.base = ControlledBase(network, base)
        self.network = network = self.base.network
        self.tolerance = tolerance + 1e-14 * float(abs(self.base.topology.grid.admittance).sum())
        live = network.branches.on & ~self.base.dead[network.branches.origin]
        self._rating = np.where(live, network.branches.rating, np.inf)
        self.bounds = Bounds(network, base, live)

    def values(
        self, flow: ControlledFlow, point: Point, *, after_outage: bool
    ) -> dict[Kind, Floats]:
        """Return the flows and voltages that each kind of limit bounds, by this network's elements.

        A dead bus has no voltage, and breaks no limit. A split bus counts with its worst part.
        """
        v, in_service, count = point.v, flow.outage.in_service, len(self._rating)
        origin, end, _, _ = flow.base.topology.branch_data
        if flow.parts.dead.any():
            v, in_service = np.where(flow.dead, np.nan, v), in_service & ~flow.dead[origin]
        values = dict.fromkeys(self.bounds.normal, v)
        if len(v) > (size := len(self.network.buses)):
            assert flow.base.parent is not None
            for kind, bound in self.bounds.normal.items():
                values[kind] = v[:size].copy()
                worst = np.fmax if bound.sign > 0 else np.fmin
                worst.at(values[kind], flow.base.parent[size:], v[size:])
        weights = flow.network.limit_weights[after_outage]
        flows = rated_flows(origin, end, flow.admittance, weights, point.v, point.phasor)
        values["overload"] = (flows * in_service)[:count]
        if "interface" in values:
            voltage = point.v * point.phasor
            values["interface"] = abs(interface_flows(flow.network, voltage, in_service))
        return values

    def base_finding(self) -> Finding:
        """Assess the base case against its normal limits."""
        base, mva = self.base, self.network.base_mva
        lost_load = float(base.load[base.dead].clip(0).sum()) * mva
        figures = self._solved_fields(
            base.flow_after(Contingency("")), base.point, after_outage=False
        )
        if len(base.banks.bus) or base.changers:
            figures["hunting"] = tuple(self.solve(Contingency("")).flow.hunting)
        return Finding(position=BASE, lost_load=lost_load, **figures)

    def solve(self, lost: Contingency, moves: Floats | None = None) -> Reached:
        """Solve the power flow after an outage, with `moves` added to the units' outputs."""
        return solve_outage(self.base, lost, self.tolerance, moves)

    def assess(self, position: int, lost: Contingency) -> Finding:
        """Solve one outage, and return its finding."""
        return self.finding(position, self.solve(lost))

    @cached_property
    def batches(self) -> Batches | None:
        """Return the solver of batches, or None if each outage has to be solved alone.

        The rules or the monitored limits may rule batches out.
        """
        is_suited = suits_batches(self.base) and "interface" not in self.bounds.normal
        return Batches(self.base, self.tolerance) if is_suited else None

    @cached_property
    def _watch(self) -> Watch:
        """Return the thresholds beyond which the batches list a flow or voltage as a violation."""
        assert self.batches
        return self.batches.watch(self.bounds)

    def assess_together(
        self, positions: Sequence[int], outages: Sequence[Contingency]
    ) -> dict[int, Finding]:
        """Return, by position, the findings of those outages that batches can solve."""
        if self.batches is None:
            return {}
        checked = self.batches.check(outages, self._watch)
        violations, found = self._violations_in(checked), {}
        is_rated = bool(np.isfinite(self._watch.rating).any())
        columns = checked.lost_mw.tolist(), checked.extremes.tolist(), checked.extreme_at.tolist()
        for row, (place, lost_mw, (loading, low, high), (branch, lowest, highest)) in enumerate(
            zip(checked.places, *columns, strict=True)
        ):
            figures = _verdict_fields(violations.get(row, []))
            if is_rated:
                figures["worst_loading"] = 100 * loading
                figures["worst_branch"] = branch if branch >= 0 else None
            if lowest >= 0:
                figures |= {"lowest_voltage": low, "lowest_bus": lowest}
                figures |= {"highest_voltage": high, "highest_bus": highest}
            found[positions[place]] = Finding(
                position=positions[place],
                lost_load=lost_mw[0],
                lost_generation=lost_mw[1],
                **figures,
            )
        return found

    def _violations_in(self, checked: Checked) -> dict[int, list[Violation]]:
        """Return the violations that the batches found, by the row of each outage."""
        violations = defaultdict(list)
        for kind, bound in self.bounds.emergency.items():
            is_flow = kind == "overload"
            rows, at = checked.branches if is_flow else checked.buses
            values = checked.flows if is_flow else checked.voltages
            if len(broken := bound.broken(values, at)):
                broken = broken[np.argsort(at[broken], kind="stable")]
                found = bound.violations(values[broken], at[broken])
                if is_flow:
                    at_ends = checked.at_ends[:, broken]
                    found = as_measured(self.network, found, at_ends, after_outage=True)
                for row, each in zip(rows[broken].tolist(), found, strict=True):
                    violations[row].append(each)
        return violations

    def finding(self, position: int, reached: Reached) -> Finding:
        """Turn an outage's power flow into a finding: its losses, and its violations or failure."""
        flow, solved, mva = reached.flow, reached.solved, self.network.base_mva
        base = flow.base
        fields: dict[str, Any] = {"position": position, "hunting": tuple(flow.hunting)}
        if flow.spec is not base.spec:
            tripped, dropped = base.running & ~flow.outage.running, flow.dead & ~base.dead
            shed = (base.load - flow.load)[~flow.dead].sum()
            fields |= {
                "lost_generation": float(base.base.p[tripped].clip(0).sum()) * mva,
                "lost_load": float(base.load[dropped].clip(0).sum() + max(shed, 0)) * mva,
                "islands": max(len(flow.spec.others) - len(base.spec.others), 0),
            }
        if solved is None or reached.solved_fraction < 1:
            return Finding(result="no solution", **fields, **self._no_solution_fields(reached))
        return Finding(**fields, **self._solved_fields(flow, solved.point, after_outage=True))

    def _solved_fields(
        self, flow: ControlledFlow, point: Point, *, after_outage: bool
    ) -> dict[str, Any]:
        """Return a solved state's fields of a `Finding`: verdict, violations and extreme values."""
        values, violations = self.values(flow, point, after_outage=after_outage), []
        for kind, bound in (self.bounds.emergency if after_outage else self.bounds.normal).items():
            if len(at := bound.broken(values[kind])):
                found = bound.violations(values[kind][at], at)
                if kind == "overload":
                    voltage = point.v * point.phasor
                    found = as_measured(flow.network, found, voltage, after_outage=after_outage)
                violations += found
        figures = _verdict_fields(violations)
        rating = flow.rating[: len(self._rating)] if after_outage else self._rating
        loading = values["overload"] / rating
        if len(loading) and (loading[e := int(loading.argmax())] or np.isfinite(rating).any()):
            figures |= {
                "worst_loading": 100 * float(loading[e]),
                "worst_branch": e if loading[e] else None,
            }
        lowest, highest = values["low voltage"], values["high voltage"]
        if len(at := np.flatnonzero(self.bounds.buses & (lowest > 0))):
            low, high = int(at[lowest[at].argmin()]), int(at[highest[at].argmax()])
            figures |= {"lowest_voltage": float(lowest[low]), "lowest_bus": low}
            figures |= {"highest_voltage": float(highest[high]), "highest_bus": high}
        return figures

    def _no_solution_fields(self, reached: Reached) -> dict[str, Any]:
        """Return the fields of a `Finding` that explain why an outage has no solution."""
        flow, mw = reached.flow, reached.shortfall * self.network.base_mva
        note = "the voltage collapses"
        if mw:
            way = "raise" if mw > 0 else "lower"
            note = (
                f"the units that respond would have to {way} their output {abs(mw):,.1f} MW too far"
            )
        if not flow.outage.running[: self.network.unit_count].any():
            note = "no unit is left running"
        fields: dict[str, Any] = {"borne": reached.solved_fraction, "note": note}
        if flow.outage.running[: self.network.unit_count].any():
            fields["lacking"] = lacking_after(reached, self.tolerance)
        if reached.solved:
            v, real = reached.solved.point.v, ~flow.network.operation.is_star & ~flow.dead
            bus = int(np.where(real, v - flow.base.base.v + 1e-3 * v, np.inf).argmin())
            fields |= {"weakest_bus": flow.base.original_bus(bus), "weakest_voltage": float(v[bus])}
        return fields


def _verdict_fields(violations: list[Violation]) -> dict[str, Any]:
    """Return the fields of a `Finding` for its result and its violations, the worst first."""
    return {
        "result": "violations" if violations else "secure",
        "violations": tuple(sorted(violations, key=lambda each: -each.severity)),
        "violation_count": len(violations),
    }


def in_groups(positions: list[int], bus_count: int) -> list[list[int]]:
    """Split outages into whole batches that make about 40 ms of work for a worker."""
    size = WIDTH * min(max(_BUSES_IN_A_GROUP // bus_count // WIDTH, 2), 32)
    return [positions[start : start + size] for start in range(0, len(positions), size)]
