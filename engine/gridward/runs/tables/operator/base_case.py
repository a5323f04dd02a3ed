"""Tabulate the branches, buses and units of the solved base case."""

from typing import Annotated, NamedTuple

import numpy as np

from gridward.arrays import Bools
from gridward.network.equipment.limits import amperes
from gridward.runs.store import Assessed
from gridward.runs.tables.operator.names import (
    branch_id,
    branch_place,
    bus_id,
    bus_place,
    measure,
    unit_id,
)
from gridward.runs.tables.operator.outages import (
    Current,
    CurrentLimit,
    Kilovolts,
    MaybePercent,
    MaybeVoltage,
    Measure,
    RatedFlow,
    Rating,
    TrueFlow,
    ViolationRow,
    violation_row,
)
from gridward.runs.tables.table import MaybeMoney, Megawatts, Position, Shown, Table
from gridward.security.finding import BASE, Violation
from gridward.security.violations import as_measured

MaybePrice = Annotated[float | None, Shown("$/MWh")]


class BranchRow(NamedTuple):
    """A row describes one branch. Its loadings are None if the branch is not monitored."""

    branch: str
    where: str
    loading: MaybePercent
    worst_loading: Annotated[float | None, Shown("%", "Worst violation")]
    """The worst loading is taken over the states that overload the branch."""
    flow: RatedFlow
    p: Annotated[float, Shown("MW", "P at origin")]
    rating: Rating
    outage_rating: Annotated[float | None, Shown("MVA")]
    limits: Measure
    position: Position
    mva: TrueFlow
    amperes: Current
    limit_amperes: CurrentLimit
    id: str


class BusRow(NamedTuple):
    """A row describes one bus. Its price is the sum of the energy, losses and congestion parts.

    Only `secure` at least cost gives the prices.
    """

    bus: int
    name: str
    area: int
    base_kv: Annotated[float, Shown("kV", "Base")]
    v: Annotated[float | None, Shown("p.u.", "V")]
    angle: Annotated[float | None, Shown("deg")]
    load: Megawatts
    shunt: Annotated[float, Shown("Mvar", "Switched shunt")]
    price: MaybePrice
    energy: MaybePrice
    losses: MaybePrice
    congestion: MaybePrice
    position: Position
    kv: Kilovolts
    id: str


class UnitRow(NamedTuple):
    unit: str
    where: str
    p: Annotated[float, Shown("MW", "P")]
    p_min: Annotated[float, Shown("MW", "P min")]
    p_max: Annotated[float, Shown("MW", "P max")]
    q: Annotated[float, Shown("Mvar", "Q")]
    q_min: Annotated[float, Shown("Mvar", "Q min")]
    q_max: Annotated[float, Shown("Mvar", "Q max")]
    set_point: MaybeVoltage
    holds: str
    cost: MaybeMoney
    position: Position
    id: str


def dead_in_base(assessed: Assessed) -> Bools:
    """Return a mask of the buses that are not energised in the base case."""
    from gridward.powerflow.controls.flow import ControlledBase

    return ControlledBase(assessed.case.network, assessed.base.state).dead


def _finite(value: float) -> float | None:
    """Return a value as a float, or None if it is NaN or infinite."""
    return float(value) if np.isfinite(value) else None


def loadings(assessed: Assessed) -> Table[BranchRow]:
    """Tabulate the base case's loading of each energised branch, the highest first."""
    network, state = assessed.case.network, assessed.base.state
    branches, mva = network.branches, network.base_mva
    if not assessed.base.found:
        return Table("Branch loadings", BranchRow, ())
    flow, p = (
        network.rated_flows(state.voltage, after_outage=False),
        branches.flows(state.voltage)[0].real,
    )
    loading = np.where(np.isfinite(branches.rating), 100 * flow / branches.rating, -np.inf)
    worst: dict[int, float] = {}
    for finding in assessed.findings.values():
        for each in finding.violations:
            if each.kind == "overload":
                worst[each.element] = max(worst.get(each.element, 0), each.loading)
    order = np.argsort(-loading, kind="stable")
    live = branches.on & ~dead_in_base(assessed)[branches.origin]
    rated = [
        Violation("overload", e, 0, float(flow[e] * mva), float(branches.rating[e] * mva))
        for e in order[live[order]].tolist()
    ]

    def branch_row(found: Violation) -> BranchRow:
        e, is_current = found.element, found.quantity == "current" and found.after > 0
        limit = (
            _finite((found.amperes or np.nan) * found.limit / found.after) if is_current else None
        )
        return BranchRow(
            network.branch_name(e), branch_place(network, e), _finite(loading[e]), worst.get(e),
            found.after, float(p[e] * mva), _finite(found.limit),
            _finite(branches.rating_emergency[e] * mva), found.quantity, e, found.mva,
            found.amperes, limit, branch_id(network, e),
        )  # fmt: skip

    measured = as_measured(network, rated, state.voltage, after_outage=False)
    return Table("Branch loadings", BranchRow, map(branch_row, measured))


def closest_to_limits(assessed: Assessed, count: int) -> list[ViolationRow]:
    """Return rows for up to `count` branches that are each the most loaded in some state.

    Each branch is shown at the highest of those loadings, and the highest comes first.
    """
    network, rows = assessed.case.network, dict[int, ViolationRow]()
    branches, mva, voltage = network.branches, network.base_mva, assessed.base.state.voltage
    before = [network.rated_flows(voltage, after_outage=each) * mva for each in (False, True)]
    for found in sorted(assessed.findings.values(), key=lambda each: -(each.worst_loading or 0)):
        if (e := found.worst_branch) is not None and e not in rows and len(rows) < count:
            after_outage = found.position != BASE
            rating = mva * float(
                (branches.rating_emergency if after_outage else branches.rating)[e]
            )
            flows = float(before[after_outage][e]), rating * (found.worst_loading or 0) / 100
            nearly = Violation("overload", e, *flows, rating)
            if measure(network, e) == "current":
                kv = network.buses.base_kv[branches.origin[e]]
                nearly = nearly._replace(amperes=amperes(nearly.after, float(kv)))
            rows[e] = violation_row(assessed, found.position, nearly)
    return [*rows.values()]


def buses(assessed: Assessed) -> Table[BusRow]:
    """Tabulate each bus's voltage, load, shunt and price in the base case, without star points."""
    network, base = assessed.case.network, assessed.base
    every, mva, state = network.buses, network.base_mva, base.state
    if not base.found:
        return Table("Buses", BusRow, ())
    live = np.where(dead_in_base(assessed), np.nan, 1)
    energy, delivered = base.search.get("energy", np.full((2, len(every)), np.nan))
    prices = np.array([base.prices, energy, delivered - energy, base.prices - delivered]) * live
    load = (every.load + every.current_load * state.v).real * mva
    rows = (
        BusRow._make((
            int(every.number[i]), every.name[i], int(every.area[i]), float(every.base_kv[i]),
            _finite(state.v[i] * live[i]), _finite(np.degrees(state.theta[i]) * live[i]),
            float(load[i]), float(state.b[i] * mva), *map(_finite, prices[:, i]), i,
            _finite(state.v[i] * live[i] * (every.base_kv[i] or np.nan)), bus_id(network, i),
        ))
        for i in np.flatnonzero(~network.operation.is_star).tolist()
    )  # fmt: skip
    return Table("Buses", BusRow, rows)


def dispatch(assessed: Assessed) -> Table[UnitRow]:
    """Tabulate the outputs, limits and set points of the running units and the compensators."""
    network, state = assessed.case.network, assessed.base.state
    units, regulators, mva = network.generators, network.operation.regulators, network.base_mva
    cost = network.costs(state.p) if network.costs else None
    q_limits = network.reactive_limits(state.p, state.v)
    powers = np.array([state.p, units.p_min, units.p_max, state.q, *q_limits]) * mva
    rows = (
        UnitRow._make((
            network.generator_name(g), bus_place(network, units.bus[g]), *powers[:, g].tolist(),
            float(regulators.v_set[g]) if (held := regulators.regulated[g]) >= 0 else None,
            network.bus_name(held) if held >= 0 else "",
            None if cost is None else float(cost[g]), g, unit_id(network, g),
        ))
        for g in np.flatnonzero(units.on & assessed.base.found).tolist()
    )  # fmt: skip
    return Table("Units", UnitRow, rows)
