"""The physical state of one outage from a run's base case, solved when it is asked for."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.errors import GridwardError
from gridward.network import Contingency, Network, State
from gridward.rules import OPERATOR
from gridward.runs import inputs
from gridward.runs.store import Assessed, BaseCase, Results
from gridward.runs.tables.operator import names
from gridward.runs.tables.operator.base_case import limited_flows
from gridward.runs.tables.operator.outages import ViolationRow, violation_row
from gridward.runs.tables.table import Megawatts, Percent, Position, Shown, Table
from gridward.security.assessor import Assessor
from gridward.security.corrective import corrected_finding
from gridward.security.finding import BASE, Finding

_WATCHED_LOADING, _MOVED_VOLTAGE, _MOVED_MW = 80.0, 0.01, 0.05
_SOLVER = threading.Lock()  # an Assessor serves one outage at a time

PerUnit = Annotated[float, Shown("p.u.")]


class LoadedRow(NamedTuple):
    """Both loadings are of the rating that applies after the outage."""

    branch: str
    where: str
    before: Percent
    after: Percent
    rating: Annotated[float, Shown("MVA")]
    limits: str
    position: Position


class VoltageRow(NamedTuple):
    bus: str
    where: str
    before: PerUnit
    after: PerUnit
    position: Position


class ResponseRow(NamedTuple):
    unit: str
    where: str
    before: Megawatts
    after: Megawatts
    change: Megawatts
    position: Position


@dataclass(frozen=True, eq=False)
class PhysicalState:
    """What `Run.contingency` and `Run.what_if` give for `assess` and `secure`."""

    label: str
    lost: str
    result: str
    worst_violation: str
    lost_load: float
    lost_generation: float
    """In MW."""
    violations: Table[ViolationRow]
    branches: Table[LoadedRow]
    voltages: Table[VoltageRow]
    generators: Table[ResponseRow]
    solution: "OutageSolution"
    """The arrays behind the tables. It is not part of the stable interface."""


class OutageSolution(NamedTuple):
    network: Network
    finding: Finding
    before: State
    after: State | None
    """None if there is no solution. A dead bus has no voltage."""
    in_service: Bools
    rating: Floats


def physical_state(results: Results, lost: Contingency) -> PhysicalState:
    """For a run of any command. An empty contingency gives the base case."""
    assessed = (
        results.require_assessed()
        if results.record.plan.is_operators
        else _of_competition(results.require_base())
    )
    return state_of(assessed, lost)


@lru_cache(maxsize=1)
def _of_competition(base: BaseCase) -> Assessed:
    rules = replace(OPERATOR, response=base.case.network.rules.response)
    given = inputs.held_dispatch(base.case, rules, base.solution.state)
    return Assessed.of(base.case, rules, inputs.solved_dispatch(base.case, rules, given))


@lru_cache(maxsize=2)
def _assessor(assessed: Assessed) -> Assessor:
    if not assessed.base.found:
        raise GridwardError(f"the base case has no solution: {assessed.base.note}")
    return Assessor(assessed.case.network, assessed.base.state)


def state_of(assessed: Assessed, lost: Contingency) -> PhysicalState:
    network, before = assessed.case.network, assessed.base.state
    is_base = lost == Contingency(lost.label)
    with _SOLVER:
        assessor = _assessor(assessed)
        finding = assessor.base_finding() if is_base else corrected_finding(assessor, 0, lost)
        moves = np.zeros(len(before.p))
        for g, mw in finding.moves:
            moves[g] = mw / network.base_mva
        reached = assessor.solve(lost, moves if finding.moves else None)
        flow, has_state = reached.flow, finding.result != "no solution"
        after = flow.state(reached.solved) if reached.solved and has_state else None
    rating = network.branches.rating if is_base else network.branches.rating_emergency
    live = flow.outage.in_service & ~flow.dead[network.branches.origin]
    solution = OutageSolution(network, finding, before, after, live, rating)
    described = lost.describe(network)
    rows = (
        violation_row(assessed, BASE, each)._replace(outage=lost.label, lost=described)
        for each in finding.violations
    )
    return PhysicalState(
        lost.label, described, finding.result, names.finding_words(network, finding),
        finding.lost_load, finding.lost_generation, Table("Violations", ViolationRow, rows),
        Table("Heavily loaded branches", LoadedRow, _loaded(solution, after) if after else ()),
        Table("Voltages that moved", VoltageRow, _voltages(solution, after) if after else ()),
        Table("Units that moved", ResponseRow, _responses(solution, after) if after else ()),
        solution,
    )  # fmt: skip


def _loaded(solution: OutageSolution, state: State) -> Iterator[LoadedRow]:
    network, rating = solution.network, solution.rating
    before = 100 * limited_flows(network, solution.before) / rating * network.branches.on
    after = 100 * limited_flows(network, state) / rating * solution.in_service
    order = np.argsort(-after, kind="stable")
    for e in order[after[order] >= min(_WATCHED_LOADING, max(after.max(initial=0), 1e-9))].tolist():
        yield LoadedRow(
            network.branch_name(e), names.branch_place(network, e), float(before[e]),
            float(after[e]), float(rating[e] * network.base_mva),
            "current" if network.limits_current[e] else "MVA", e,
        )  # fmt: skip


def _voltages(solution: OutageSolution, state: State) -> Iterator[VoltageRow]:
    network, before = solution.network, solution.before.v
    change = abs(state.v - before) * (~network.operation.is_star & (state.v > 0))
    order = np.argsort(-change, kind="stable")
    for i in order[change[order] >= _MOVED_VOLTAGE].tolist():
        yield VoltageRow(
            network.bus_name(i), names.bus_place(network, i), float(before[i]), float(state.v[i]), i
        )


def _responses(solution: OutageSolution, state: State) -> Iterator[ResponseRow]:
    network = solution.network
    before, after = (each.p * network.base_mva for each in (solution.before, state))
    order = np.argsort(-abs(after - before), kind="stable")
    for g in order[abs(after - before)[order] >= _MOVED_MW].tolist():
        place, powers = (
            names.bus_place(network, network.generators.bus[g]),
            (float(before[g]), float(after[g])),
        )
        yield ResponseRow(network.generator_name(g), place, *powers, powers[1] - powers[0], g)
