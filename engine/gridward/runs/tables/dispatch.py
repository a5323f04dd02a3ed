"""Tabulate a competition run's base case: set points, loadings, prices and the cost of security."""

from typing import Annotated, NamedTuple

import numpy as np

from gridward.network import Contingency, Outage
from gridward.network.equipment.limits import amperes
from gridward.network.ids import describe, outage_id
from gridward.network.islands import dead_buses
from gridward.phase2.outcome import CENT
from gridward.runs.store import Results
from gridward.runs.tables.operator.names import (
    branch_id,
    branch_place,
    bus_id,
    measure,
    outage_place,
    unit_id,
    unit_place,
)
from gridward.runs.tables.operator.outages import Current, Measure
from gridward.runs.tables.table import MaybeMoney, Megawatts, Money, Percent, Position, Shown, Table
from gridward.scoring import generation_cost, loading


class UnitRow(NamedTuple):
    """A row describes one unit. Its comparisons are None if phase I found no unsecured optimum."""

    unit: str
    area: int
    p: Annotated[float, Shown("MW", "P")]
    unsecured_p: Annotated[float | None, Shown("MW", "Unsecured P")]
    moved: Annotated[float | None, Shown("MW")]
    p_min: Annotated[float, Shown("MW", "P min")]
    p_max: Annotated[float, Shown("MW", "P max")]
    q: Annotated[float, Shown("Mvar", "Q")]
    v: Annotated[float, Shown("p.u.", "V")]
    cost: MaybeMoney
    added_cost: MaybeMoney
    position: Position
    where: str
    id: str


class LoadingRow(NamedTuple):
    branch: str
    loading: Percent
    flow: Annotated[float, Shown("MVA")]
    p: Annotated[float, Shown("MW", "P at origin")]
    rating: Annotated[float | None, Shown("MVA")]
    """The rating is None for an unlimited branch."""
    unsecured_loading: Annotated[float | None, Shown("%")]
    position: Position
    where: str
    limits: Measure
    amperes: Current
    id: str


class BusRow(NamedTuple):
    bus: int
    name: str
    area: int
    base_kv: Annotated[float, Shown("kV", "Base")]
    price: Annotated[float | None, Shown("$/MWh")]
    v: Annotated[float, Shown("p.u.", "V")]
    angle: Annotated[float, Shown("deg")]
    load: Megawatts
    shunt: Annotated[float, Shown("Mvar", "Switched shunt")]
    energised: bool
    """A bus is not energised if no running generator can reach it. Its load is then lost."""
    position: Position
    id: str


class CauseRow(NamedTuple):
    label: str
    lost: str
    accounts_for: Money
    """Phase I estimates that the contingency causes this much of the cost of security."""
    share: Percent
    penalty_left: MaybeMoney
    """The remaining penalty is unweighted."""
    position: Position
    where: str
    id: str


class SecurityCost(NamedTuple):
    """The cost of security compares the generation costs with and without the contingencies."""

    unsecured: Money
    secured: Money

    @property
    def added(self) -> float:
        """Return the generation cost that security adds, in $/h."""
        return self.secured - self.unsecured

    @property
    def percent(self) -> float:
        """Return the cost that security adds, in percent of the unsecured cost."""
        return 100 * self.added / abs(self.unsecured) if self.unsecured else 0.0


def security_cost(results: Results) -> SecurityCost | None:
    """Return the unsecured and secured costs, or None if phase I found no unsecured optimum."""
    base, network = results.require_base().solution, results.case.network
    if not base.has_unsecured:
        return None
    return SecurityCost(*(generation_cost(network, s.p) for s in (base.unsecured, base.state)))


def dispatch(results: Results) -> Table[UnitRow]:
    """Tabulate the running units, beginning with those that security moved furthest."""
    base, network = results.require_base().solution, results.case.network
    generators, mva, costs = network.generators, network.base_mva, network.costs
    state, compared = base.state, base.has_unsecured
    moved = state.p - base.unsecured.p
    cost = costs(state.p) if costs else None
    added = cost - costs(base.unsecured.p) if cost is not None and costs and compared else None
    order = np.lexsort((-state.p, -abs(moved * mva).round(2)))
    rows = (
        UnitRow(
            unit=network.generator_name(g),
            area=int(network.buses.area[generators.bus[g]]),
            p=float(state.p[g] * mva),
            unsecured_p=float(base.unsecured.p[g] * mva) if compared else None,
            moved=float(moved[g] * mva) if compared else None,
            p_min=float(generators.p_min[g] * mva),
            p_max=float(generators.p_max[g] * mva),
            q=float(state.q[g] * mva),
            v=float(state.v[generators.bus[g]]),
            cost=None if cost is None else float(cost[g]),
            added_cost=None if added is None else float(added[g]),
            position=g,
            where=unit_place(network, g),
            id=unit_id(network, g),
        )
        for g in order[generators.on[order]].tolist()
    )
    return Table("Set points", UnitRow, rows)


def loadings(results: Results) -> Table[LoadingRow]:
    """Tabulate the base case's loading of each branch in service, the highest first."""
    base, network = results.require_base().solution, results.case.network
    branches, mva, compared = network.branches, network.base_mva, base.has_unsecured
    now, unsecured = (100 * loading(network, state) for state in (base.state, base.unsecured))
    at_origin, at_end = branches.flows(base.state.voltage)
    flow = np.maximum(abs(at_origin), abs(at_end)) * mva
    current = abs(at_origin) / base.state.v[branches.origin].clip(1e-9) * mva
    order = np.argsort(-now, kind="stable")
    rows = (
        LoadingRow(
            branch=network.branch_name(e),
            loading=float(now[e]),
            flow=float(flow[e]),
            p=float(at_origin[e].real * mva),
            rating=float(branches.rating[e] * mva) if np.isfinite(branches.rating[e]) else None,
            unsecured_loading=float(unsecured[e]) if compared else None,
            position=e,
            where=branch_place(network, e),
            limits=measure(network, e),
            amperes=amperes(float(current[e]), float(network.buses.base_kv[branches.origin[e]])),
            id=branch_id(network, e),
        )
        for e in order[branches.on[order]].tolist()
    )
    return Table("Branch loadings", LoadingRow, rows)


def buses(results: Results) -> Table[BusRow]:
    """Tabulate each bus's price, voltage, load and switched shunt in the base case."""
    base, network = results.require_base().solution, results.case.network
    every, mva, state = network.buses, network.base_mva, base.state
    intact, priced = Outage.of(network, Contingency("")), base.has_unsecured
    dead = dead_buses(network, intact.in_service, intact.running)
    load = (every.load + every.current_load * state.v).real * mva
    rows = (
        BusRow(
            bus=int(every.number[i]),
            name=every.name[i],
            area=int(every.area[i]),
            base_kv=float(every.base_kv[i]),
            price=float(base.prices[i]) if priced else None,
            v=float(state.v[i]),
            angle=float(np.degrees(state.theta[i])),
            load=float(load[i]),
            shunt=float(state.b[i] * mva),
            energised=not dead[i],
            position=i,
            id=bus_id(network, i),
        )
        for i in range(len(every))
    )
    return Table("Buses", BusRow, rows)


def security_causes(results: Results) -> Table[CauseRow]:
    """Tabulate the contingencies that moved the dispatch away from the unsecured optimum."""
    share, case = results.require_base().solution.security_share, results.case
    order, total = np.argsort(-share, kind="stable"), share.clip(0).sum()
    rows = (
        CauseRow(
            label=case.contingencies[k].label,
            lost=describe(case.network, case.contingencies[k]),
            accounts_for=float(share[k]),
            share=float(100 * share[k] / total),
            penalty_left=results.outcomes[k].charges.penalty if k in results.outcomes else None,
            position=k,
            where=outage_place(case.network, case.contingencies[k]),
            id=outage_id(case.network, case.contingencies[k]),
        )
        for k in order[share[order] >= CENT].tolist()
    )
    return Table("Contingencies behind the cost of security", CauseRow, rows)
