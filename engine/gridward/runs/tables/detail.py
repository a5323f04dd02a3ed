"""The tables of one contingency as the competition scores it, element by element."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import numpy as np

from gridward.display import Facts, Readable
from gridward.network import Contingency, Network, Outage, State
from gridward.network.ids import describe
from gridward.network.islands import dead_buses
from gridward.phase2.outcome import NEGLIGIBLE, Charges
from gridward.recourse.response import fallback
from gridward.runs.tables.itemised import in_full
from gridward.runs.tables.operator.names import (
    branch_id,
    branch_place,
    bus_id,
    bus_place,
    unit_id,
    unit_place,
)
from gridward.runs.tables.table import Megawatts, Money, Percent, Position, Shown, Table
from gridward.runs.tables.violations import UNITS, worst
from gridward.scoring import StateScore, loading, score_contingency

_WATCHED_LOADING = 90.0  # %
_AT_LIMIT = 1e-5  # p.u.
_MOVED = 0.005  # MW

PerUnit = Annotated[float, Shown("p.u.")]


class BranchRow(NamedTuple):
    """A row gives a branch's loading before and after an outage, of its emergency rating."""

    branch: str
    before: Percent
    after: Percent
    overload: Annotated[float, Shown("MVA")]
    penalty: Money
    where: str
    position: Position
    id: str


class VoltageRow(NamedTuple):
    bus: str
    before: PerUnit
    after: PerUnit
    limit: str
    where: str
    position: Position
    id: str


class ImbalanceRow(NamedTuple):
    bus: str
    kind: str
    amount: Annotated[float, Shown("MW or Mvar")]
    """The amount is positive for a surplus."""
    measure: Annotated[str, Shown(title="Unit")]
    penalty: Money
    where: str
    position: Position
    id: str


class MovedRow(NamedTuple):
    unit: str
    before: Megawatts
    after: Megawatts
    change: Megawatts
    q_before: Annotated[float, Shown("Mvar", "Q before")]
    q_after: Annotated[float, Shown("Mvar", "Q after")]
    state: Annotated[str, Shown(title="Status")]
    """The state is "lost", or else names the limits that the unit has reached."""
    where: str
    position: Position
    id: str


@dataclass(frozen=True, repr=False)
class Detail(Readable):
    """A detail is one contingency as the competition scores it. Money is in $/h, unweighted."""

    label: str
    lost: str
    penalty: float
    fallback_penalty: float
    """The contingency would cost this much if nothing responded."""
    worst_violation: str
    delta: float
    """Each unit that responds moves by this times its participation factor, in MW."""
    lost_load: float
    """The load that the contingency cuts off, in MW."""
    solved_by: str
    solved_again: bool
    """The state was either solved again just now, or read from solution2.txt."""
    note: str
    branches: Table[BranchRow]
    voltages: Table[VoltageRow]
    imbalances: Table[ImbalanceRow]
    generators: Table[MovedRow]
    state: State = field(compare=False, repr=False)
    """The state holds the arrays behind the tables. It is not part of the stable interface."""

    def _headline_and_facts(self) -> tuple[str, Facts]:
        return f"Loss of {self.lost} ({self.label})", [
            ("Penalty", f"{self.penalty:z,.2f} $/h"),
            ("Worst violation", self.worst_violation or "none"),
            ("Lost load", f"{self.lost_load:z,.1f} MW"),
            ("Solved by", self.solved_by),
            ("Tables", "branches, voltages, imbalances, generators"),
        ]


def detail_of(
    network: Network,
    base: State,
    lost: Contingency,
    state: State,
    *,
    solved_by: str,
    solved_again: bool,
    note: str = "",
) -> Detail:
    outage, score = Outage.of(network, lost), score_contingency(network, base, lost, state)
    charges = in_full(Charges.of(network, score, lost), network, score)
    return Detail(
        label=lost.label,
        lost=describe(network, lost),
        penalty=score.penalty,
        fallback_penalty=fallback(network, base, lost).score.penalty,
        worst_violation=worst(network, charges),
        delta=float(state.delta * network.base_mva),
        lost_load=charges.lost_load or 0.0,
        solved_by=solved_by,
        solved_again=solved_again,
        note=note,
        branches=Table(
            "Heavily loaded branches", BranchRow, _loaded_branches(outage, base, state, score)
        ),
        voltages=Table(
            "Voltages at a limit", VoltageRow, _voltages_at_limits(network, base, state)
        ),
        imbalances=Table("Imbalances", ImbalanceRow, _imbalance_rows(outage, score)),
        generators=Table(
            "Units that moved or saturated", MovedRow, _moved_units(outage, base, state)
        ),
        state=state,
    )


def _loaded_branches(
    outage: Outage, base: State, state: State, score: StateScore
) -> Iterator[BranchRow]:
    network = outage.network
    before = 100 * loading(network, base, Contingency(""))
    after = 100 * loading(network, state, outage.contingency)
    penalty = {
        v.element: v.penalty
        for v in score.violations(network, NEGLIGIBLE)
        if v.kind not in ("p", "q")
    }
    order = np.argsort(-after, kind="stable")
    for e in order[after[order] >= _WATCHED_LOADING].tolist():
        overload = float(score.overload[e] * network.base_mva)
        figures = float(before[e]), float(after[e]), overload, penalty.get(e, 0.0)
        yield BranchRow(
            network.branch_name(e), *figures, branch_place(network, e), e, branch_id(network, e)
        )


def _voltages_at_limits(network: Network, base: State, state: State) -> Iterator[VoltageRow]:
    low = state.v <= network.buses.v_min_emergency + _AT_LIMIT
    high = state.v >= network.buses.v_max_emergency - _AT_LIMIT
    limited = np.flatnonzero(low | high)
    for i in limited[np.argsort(-abs(state.v - base.v)[limited], kind="stable")].tolist():
        limit = "lower" if low[i] else "upper"
        voltages = float(base.v[i]), float(state.v[i])
        yield VoltageRow(
            network.bus_name(i), *voltages, limit, bus_place(network, i), i, bus_id(network, i)
        )


def _imbalance_rows(outage: Outage, score: StateScore) -> Iterator[ImbalanceRow]:
    network = outage.network
    dead = dead_buses(network, outage.in_service, outage.running)
    for kind, bus, amount, penalty in score.violations(network, NEGLIGIBLE):
        if kind in ("p", "q"):
            name = "surplus" if amount > 0 else "lost load" if dead[bus] else "shortfall"
            place = bus_place(network, bus)
            yield ImbalanceRow(
                network.bus_name(bus),
                name,
                amount,
                UNITS[kind],
                penalty,
                place,
                bus,
                bus_id(network, bus),
            )


def _moved_units(outage: Outage, base: State, state: State) -> Iterator[MovedRow]:
    network = outage.network
    units, mva = network.generators, network.base_mva
    p = outage.output(base.p, state.delta)
    change, pushed = (p - base.p) * mva, outage.alpha * state.delta
    q_moved = outage.running & (abs(state.q - base.q) > _AT_LIMIT)
    states = {
        "lost": units.on & ~outage.running,
        "at P max": (pushed > _AT_LIMIT) & (p >= units.p_max - _AT_LIMIT),
        "at P min": (pushed < -_AT_LIMIT) & (p <= units.p_min + _AT_LIMIT),
        "at Q max": q_moved & (state.q >= units.q_max - _AT_LIMIT),
        "at Q min": q_moved & (state.q <= units.q_min + _AT_LIMIT),
    }
    listed = np.flatnonzero(np.logical_or.reduce([abs(change) >= _MOVED, *states.values()]))
    for g in listed[np.argsort(-abs(change[listed]), kind="stable")].tolist():
        yield MovedRow(
            unit=network.generator_name(g),
            before=float(base.p[g] * mva),
            after=float(p[g] * mva),
            change=float(change[g]),
            q_before=float(base.q[g] * mva),
            q_after=float(state.q[g] * mva),
            state=", ".join(name for name, holds in states.items() if holds[g]),
            where=unit_place(network, g),
            position=g,
            id=unit_id(network, g),
        )
