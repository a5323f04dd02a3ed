"""Assessing a base case, and each outage from it."""

from typing import Any

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.network import Contingency, Network, State
from gridward.powerflow.controls.flow import ControlledBase
from gridward.powerflow.system import Point
from gridward.security.finding import BASE, Finding, Kind, Violation
from gridward.security.outage import TOLERANCE, Reached, solve_outage
from gridward.security.violations import Bound, Bounds, branch_flows, interface_flows

_MOST_KEPT = 100  # violations of each kind after one outage


class Assessor:
    """One solved base case, factorised once for all its outages."""

    def __init__(self, network: Network, base: State, tolerance: float = TOLERANCE) -> None:
        self.network, self.base = network, ControlledBase(network, base)
        self.tolerance = tolerance + 1e-14 * float(abs(self.base.topology.grid.admittance).sum())
        live = network.branches.on & ~self.base.dead[network.branches.origin]
        self._rating = np.where(live, network.branches.rating, np.inf)
        self.bounds = Bounds(network, base, self.flows(self.base.point, live))

    def flows(self, point: Point, in_service: Bools) -> Floats:
        return branch_flows(*self.base.topology.branch_data, point.v, point.phasor) * in_service

    def values(self, point: Point, in_service: Bools, dead: Bools) -> dict[Kind, Floats]:
        """What each kind of limit bounds. A dead bus has no voltage, and breaks none."""
        v, origin = point.v, self.base.topology.branch_data[0]
        if dead.any():
            v, in_service = np.where(dead, np.nan, v), in_service & ~dead[origin]
        values = dict.fromkeys(self.bounds.normal, v)
        values["overload"] = self.flows(point, in_service)
        if "interface" in values:
            values["interface"] = abs(
                interface_flows(self.network, point.v * point.phasor, in_service)
            )
        return values

    def base_finding(self) -> Finding:
        base, mva = self.base, self.network.base_mva
        values = self.values(base.point, self.network.branches.on, base.dead)
        lost_load = float(base.load[base.dead].clip(0).sum()) * mva
        figures = self._figures(values, self.bounds.normal, self._rating, None)
        return Finding(position=BASE, lost_load=lost_load, **figures)

    def solve(self, lost: Contingency, moves: Floats | None = None) -> Reached:
        return solve_outage(self.base, lost, self.tolerance, moves)

    def assess(self, position: int, lost: Contingency) -> Finding:
        return self.finding(position, self.solve(lost))

    def finding(self, position: int, reached: Reached) -> Finding:
        flow, solved, base, mva = reached.flow, reached.solved, self.base, self.network.base_mva
        told: dict[str, Any] = {"position": position}
        if flow.spec is not base.spec:
            tripped, dropped = base.running & ~flow.outage.running, flow.dead & ~base.dead
            shed = (base.load - flow.load)[~flow.dead].sum()
            told |= {
                "lost_generation": float(base.base.p[tripped].clip(0).sum()) * mva,
                "lost_load": float(base.load[dropped].clip(0).sum() + max(shed, 0)) * mva,
                "islands": max(len(flow.spec.others) - len(base.spec.others), 0),
            }
        if solved is None or reached.borne < 1:
            return Finding(result="no solution", **told, **self._failure(reached))
        values = self.values(solved.point, flow.outage.in_service, flow.dead)
        return Finding(
            **told, **self._figures(values, self.bounds.emergency, flow.rating, _MOST_KEPT)
        )

    def _figures(
        self, values: dict[Kind, Floats], bounds: dict[Kind, Bound], rating: Floats,
        most: int | None,
    ) -> dict[str, Any]:  # fmt: skip
        violations: list[Violation] = []
        count = 0
        for kind, bound in bounds.items():
            if len(at := bound.broken(values[kind])):
                found = sorted(bound.violations(values[kind], at), key=lambda each: -each.severity)
                violations, count = violations + found[:most], count + len(at)
        figures: dict[str, Any] = {
            "result": "violations" if count else "secure",
            "violations": tuple(sorted(violations, key=lambda each: -each.severity)),
            "violation_count": count,
        }
        loading = values["overload"] / rating
        if len(loading) and (loading[e := int(loading.argmax())] or np.isfinite(rating).any()):
            figures |= {
                "worst_loading": 100 * float(loading[e]),
                "worst_branch": e if loading[e] else None,
            }
        v = values["low voltage"]
        if len(at := np.flatnonzero(self.bounds.buses & (v > 0))):
            v = v[at]
            low, high = v.argmin(), v.argmax()
            figures |= {"lowest_voltage": float(v[low]), "lowest_bus": int(at[low])}
            figures |= {"highest_voltage": float(v[high]), "highest_bus": int(at[high])}
        return figures

    def _failure(self, reached: Reached) -> dict[str, Any]:
        flow, mw = reached.flow, reached.shortfall * self.network.base_mva
        note = "the voltage collapses"
        if mw:
            way = "raise" if mw > 0 else "lower"
            note = (
                f"the units that respond would have to {way} their output {abs(mw):,.1f} MW too far"
            )
        if not flow.outage.running[: self.network.unit_count].any():
            note = "no unit is left running"
        told: dict[str, Any] = {"borne": reached.borne, "note": note}
        if reached.solved:
            v, real = reached.solved.point.v, ~self.network.operation.is_star & ~flow.dead
            bus = int(np.where(real, v - self.base.base.v + 1e-3 * v, np.inf).argmin())
            told |= {"weakest_bus": bus, "weakest_voltage": float(v[bus])}
        return told
