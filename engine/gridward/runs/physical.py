"""The physical state of one outage from a run's base case, solved when it is asked for."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.display import Facts, Readable
from gridward.errors import GridwardError
from gridward.network import Contingency, Network, State
from gridward.network.effect import Effect
from gridward.network.equipment.limits import LimitWeights
from gridward.network.ids import describe
from gridward.runs.reassessment import assessed_of
from gridward.runs.store import Assessed, Results
from gridward.runs.tables.operator import names
from gridward.runs.tables.operator.outages import (
    Current,
    CurrentLimit,
    Measure,
    Rating,
    TrueFlow,
    ViolationRow,
    violation_row,
)
from gridward.runs.tables.table import Megawatts, Percent, Position, Shown, Table
from gridward.security.assessor import Assessor
from gridward.security.corrective import corrected_finding
from gridward.security.finding import BASE, Finding, Violation
from gridward.security.violations import as_measured

_WATCHED_LOADING, _MOVED_VOLTAGE, _MOVED_MW = 80.0, 0.01, 0.05
_SOLVER = threading.Lock()  # an Assessor serves one outage at a time

PerUnit = Annotated[float, Shown("p.u.")]


class LoadedRow(NamedTuple):
    """A row gives a branch's loading before and after an outage, of the outage rating."""

    branch: str
    where: str
    before: Percent
    after: Percent
    rating: Rating
    limits: Measure
    position: Position
    mva: TrueFlow
    amperes: Current
    limit_amperes: CurrentLimit
    id: str


class VoltageRow(NamedTuple):
    bus: str
    where: str
    before: PerUnit
    after: PerUnit
    position: Position
    id: str


class ResponseRow(NamedTuple):
    unit: str
    where: str
    before: Megawatts
    after: Megawatts
    change: Megawatts
    position: Position
    id: str


@dataclass(frozen=True, eq=False, repr=False)
class PhysicalState(Readable):
    """This is the solved power flow after one outage, as `Run.contingency` and `what_if` give."""

    label: str
    lost: str
    result: str
    worst_violation: str
    lost_load: float
    lost_generation: float
    """The lost load and the lost generation are in MW."""
    violations: Table[ViolationRow]
    branches: Table[LoadedRow]
    voltages: Table[VoltageRow]
    generators: Table[ResponseRow]
    solution: "OutageSolution"
    """The solution holds the arrays behind the tables. It is not part of the stable interface."""

    def _headline_and_facts(self) -> tuple[str, Facts]:
        return f"Loss of {self.lost} ({self.label})" if self.lost else "Base case", [
            ("Result", self.result),
            ("Worst violation", self.worst_violation or "none"),
            ("Lost load", f"{self.lost_load:z,.1f} MW"),
            ("Lost generation", f"{self.lost_generation:z,.1f} MW"),
            ("Tables", "violations, branches, voltages, generators"),
        ]


class OutageSolution(NamedTuple):
    network: Network
    """If the outage splits a bus, this has the new parts after the case's own buses."""
    finding: Finding
    before: State
    after: State | None
    """The state after the outage is None if there is no solution. A dead bus has no voltage."""
    in_service: Bools
    rating: Floats
    lost: Contingency
    live_before: Bools
    """This marks each bus that was energised before the outage."""
    base_violations: int
    """The base case has this many violations. An outage repeats only those that it worsens."""
    effect: Effect

    def loading(self, state: State) -> Floats:
        """Return each branch's loading in the state `before` or `after`, in percent of `rating`."""
        branches = self.network.branches
        live = self.in_service
        if state is self.before:
            live = branches.on & self.live_before[branches.origin]
        flows = self.network.with_taps(state.tap).rated_flows(
            state.voltage, after_outage=not self.lost.is_empty
        )
        return 100 * flows / self.rating * live


def physical_state(results: Results, lost: Contingency) -> PhysicalState:
    """Solve an outage from the base case of any run. An empty contingency gives the base case."""
    return state_of(assessed_of(results), lost)


@lru_cache(maxsize=3)
def _assessor(assessed: Assessed) -> Assessor:
    """Return the solver of outages for an assessed dispatch."""
    if not assessed.base.found:
        raise GridwardError(f"the base case has no solution: {assessed.base.note}")
    return Assessor(assessed.case.network, assessed.base.state)


@contextmanager
def assessor_of(assessed: Assessed) -> Iterator[Assessor]:
    """Lend the dispatch's factorised base case to one thread at a time."""
    with _SOLVER:
        yield _assessor(assessed)


def add_findings(assessed: Assessed, positions: Iterable[int]) -> Assessed:
    """Assess the base case, and those of these outages that have no finding yet."""
    with assessor_of(assessed) as assessor:
        assessed.findings.setdefault(BASE, assessor.base_finding())
        for k in positions:
            if k not in assessed.findings:
                assessed.findings[k] = corrected_finding(assessor, k, assessed.outage(k))
    return assessed


def worst_loadings(assessed: Assessed, positions: Iterable[int]) -> Floats:
    """Return each branch's highest loading in the base case, these outages and any overload."""
    worst = np.zeros(len(assessed.case.network.branches))
    for k in (BASE, *positions):
        if (solution := _solve_outage(assessed, assessed.outage(k))).after:
            worst = np.maximum(worst, solution.loading(solution.after)[: len(worst)])
    for finding in assessed.findings.values():
        for each in finding.violations:
            if each.kind == "overload":
                worst[each.element] = max(worst[each.element], each.loading)
    return worst


def with_limits(assessed: Assessed, ratings: Mapping[int, float], *, normal: bool) -> Assessed:
    """Return the dispatch with new ratings, in MVA, for some branches.

    With `normal`, the base case's limits apply after an outage too.
    """
    network = assessed.case.network
    buses, branches = network.buses, network.branches
    rating = branches.rating.copy()
    emergency = (rating if normal else branches.rating_emergency).copy()
    for e, mva in ratings.items():
        rating[e] = emergency[e] = mva / network.base_mva
    weights = network.limit_weights
    if normal:
        weights = LimitWeights(weights.normal, weights.normal)
        buses = replace(buses, v_min_emergency=buses.v_min, v_max_emergency=buses.v_max)
    branches = replace(branches, rating=rating, rating_emergency=emergency)
    network = replace(network, buses=buses, branches=branches, weights=weights)
    return Assessed(replace(assessed.case, network=network), assessed.base)


def _solve_outage(assessed: Assessed, lost: Contingency) -> OutageSolution:
    network, before = assessed.case.network, assessed.base.state
    is_base = lost.is_empty
    with assessor_of(assessed) as assessor:
        in_base, reached = assessor.base_finding(), assessor.solve(lost)
        finding = in_base if is_base else assessor.finding(0, reached)
        if not is_base and finding.result != "secure" and network.rules.corrective_mw:
            finding = corrected_finding(assessor, 0, lost)
        if finding.moves:
            moves = np.zeros(len(before.p))
            for g, mw in finding.moves:
                moves[g] = mw / network.base_mva
            reached = assessor.solve(lost, moves)
        flow, has_state = reached.flow, finding.result != "no solution"
        after = flow.state(reached.solved) if reached.solved and has_state else None
    network, before = flow.base.network, flow.base.base
    rating = network.branches.rating if is_base else network.branches.rating_emergency
    live = flow.outage.in_service & ~flow.dead[network.branches.origin]
    pre_existing = 0 if is_base else in_base.violation_count
    return OutageSolution(
        network,
        finding,
        before,
        after,
        live,
        rating,
        lost,
        ~flow.base.dead,
        pre_existing,
        flow.effect,
    )


def state_of(assessed: Assessed, lost: Contingency) -> PhysicalState:
    """Solve the power flow after an outage, and tabulate what the outage changes."""
    solution = _solve_outage(assessed, lost)
    network, finding, after = assessed.case.network, solution.finding, solution.after
    described, place = describe(network, lost), names.outage_place(network, lost)
    rows = (
        violation_row(assessed, BASE, each)._replace(
            outage=lost.label, lost=described, lost_where=place
        )
        for each in finding.violations
    )
    loaded = _loaded_branches(solution, after) if after else ()
    return PhysicalState(
        lost.label, described, finding.result, names.finding_words(network, finding),
        finding.lost_load, finding.lost_generation, Table("Violations", ViolationRow, rows),
        Table("Heavily loaded branches", LoadedRow, loaded),
        Table("Voltages that moved", VoltageRow, _moved_voltages(solution, after) if after else ()),
        Table("Units that moved", ResponseRow, _moved_units(solution, after) if after else ()),
        solution,
    )  # fmt: skip


def _loaded_branches(solution: OutageSolution, state: State) -> Iterator[LoadedRow]:
    network, rating = solution.network, solution.rating
    before, after = solution.loading(solution.before), solution.loading(state)
    order = np.argsort(-after, kind="stable")
    listed = order[after[order] >= min(_WATCHED_LOADING, max(after.max(initial=0), 1e-9))]
    mva = (rating[listed] * network.base_mva).tolist()
    rated = [
        Violation("overload", e, 0, limit * float(after[e]) / 100, limit)
        for e, limit in zip(listed.tolist(), mva, strict=True)
    ]
    for each in as_measured(
        network.with_taps(state.tap), rated, state.voltage, after_outage=not solution.lost.is_empty
    ):
        e, is_current = each.element, each.quantity == "current"
        limit = 100 * each.amperes / each.loading if is_current and each.amperes else None
        yield LoadedRow(
            network.branch_name(e), names.branch_place(network, e), float(before[e]),
            float(after[e]), each.limit, each.quantity, e, each.mva, each.amperes, limit,
            names.branch_id(network, e),
        )  # fmt: skip


def _moved_voltages(solution: OutageSolution, state: State) -> Iterator[VoltageRow]:
    network, before = solution.network, solution.before.v
    change = abs(state.v - before) * (~network.operation.is_star & (state.v > 0))
    order = np.argsort(-change, kind="stable")
    for i in order[change[order] >= _MOVED_VOLTAGE].tolist():
        yield VoltageRow(
            network.bus_name(i),
            names.bus_place(network, i),
            float(before[i]),
            float(state.v[i]),
            i,
            names.bus_id(network, i),
        )


def _moved_units(solution: OutageSolution, state: State) -> Iterator[ResponseRow]:
    network = solution.network
    before, after = (each.p * network.base_mva for each in (solution.before, state))
    order = np.argsort(-abs(after - before), kind="stable")
    for g in order[abs(after - before)[order] >= _MOVED_MW].tolist():
        place, powers = (
            names.bus_place(network, network.generators.bus[g]),
            (float(before[g]), float(after[g])),
        )
        yield ResponseRow(
            network.generator_name(g),
            place,
            *powers,
            powers[1] - powers[0],
            g,
            names.unit_id(network, g),
        )
