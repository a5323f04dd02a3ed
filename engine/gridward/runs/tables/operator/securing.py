"""What `secure` moved, and the limits that made it."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.network import Element, Network
from gridward.network.ids import describe, id_of
from gridward.network.set_points import SetPoints
from gridward.network.steps import settings_at
from gridward.phase1.secure.explanation import Explanation, Setting
from gridward.phase1.secure.options import OPTIONS
from gridward.runs.store import Assessed
from gridward.runs.tables.operator.names import (
    branch_id,
    branch_place,
    bus_place,
    limit_name,
    limited_element,
    limited_id,
    unit_id,
)
from gridward.runs.tables.table import Position, Shown, Table

SMALLEST_MOVE = 0.01  # MW, or what counts as much
Figure = Annotated[float, Shown(digits=4)]

# For each setting: its unit, and the MW of redispatch that one of those counts as.
_UNITS: dict[str, tuple[str, float]] = {
    "output": ("MW", 1.0),
    "voltage": ("p.u.", OPTIONS.mw_per_volt),
    "reactive output": ("Mvar", OPTIONS.mw_per_mvar),
    "shunt": ("Mvar", OPTIONS.mw_per_mvar),
    "shunt band": ("p.u.", OPTIONS.mw_per_volt / 10),
    "tap": ("p.u.", OPTIONS.mw_per_volt),
    "phase shift": ("deg", np.radians(OPTIONS.mw_per_radian)),
}


class MoveRow(NamedTuple):
    setting: str
    element: str
    where: str
    before: Figure
    after: Figure
    change: Figure
    unit: str
    outage: str
    limit: str
    """With `outage`, what forces the move. Otherwise it says what else the move is for."""
    position: Annotated[int | None, Shown(hidden=True)]
    """Of that outage."""
    bus: Position
    size: Annotated[float, Shown(hidden=True)]
    id: str


class BindingRow(NamedTuple):
    outage: str
    lost: str
    kind: str
    element: str
    where: str
    shadow_price: Annotated[float, Shown("$/h")]
    per: str
    position: Position
    element_position: Position
    id: str


class _Change(NamedTuple):
    setting: str
    cause_key: tuple[Setting, int]
    element: str
    where: str
    bus: int
    id: str
    before: float
    after: float


def output_changes(before: Assessed, after: Assessed) -> Floats:
    """Per generator, in MW."""
    network = after.case.network
    change: Floats = (after.base.state.p - before.base.state.p) * network.base_mva
    return np.where(network.generators.on & (abs(change) >= SMALLEST_MOVE), change, 0)


def moves(before: Assessed | None, after: Assessed) -> Table[MoveRow]:
    """The outputs first, and the largest first."""
    network, explanation = after.case.network, after.base.explanation or Explanation()
    causes = {each[:2]: explanation.binding[each.binding] for each in explanation.causes}
    by_cost = after.case.network.rules.objective != "redispatch" and network.costs is not None
    rows = []
    for setting, key, element, place, bus, own_id, old, new in (
        _changes(before, after) if before and after.base.found else ()
    ):
        unit, weight = _UNITS[setting]
        if (size := weight * abs(new - old)) >= SMALLEST_MOVE:
            why = "", _otherwise(setting, by_cost) * bool(after.base.explanation)
            if cause := causes.get(key):
                why = after.outage(cause.position).label, limit_name(network, *cause[1:3])
            position = cause.position if cause else None
            rows.append(
                MoveRow(
                    setting,
                    element,
                    place,
                    old,
                    new,
                    new - old,
                    unit,
                    *why,
                    position,
                    bus,
                    size,
                    own_id,
                )
            )
    rows.sort(key=lambda row: (row.setting != "output", -row.size))
    return Table("Moves", MoveRow, rows)


def _otherwise(setting: str, by_cost: bool) -> str:
    if setting == "shunt" and not by_cost:
        return "follows its band"
    if setting == "shunt band":
        return "holds the shunt's setting"
    return "lowers the cost" if by_cost else "balances the other moves"


def _changes(before: Assessed, after: Assessed) -> Iterator[_Change]:
    network, old, new = after.case.network, SetPoints.of(before.case), SetPoints.of(after.case)
    units, controls, mva = network.generators, network.operation, network.base_mva
    was, now = before.base.state, after.base.state
    plants = set()
    for g in np.flatnonzero(units.on).tolist():
        bus, held = int(units.bus[g]), int(controls.regulators.regulated[g])
        named = network.generator_name(g), bus_place(network, bus), bus, unit_id(network, g)
        yield _Change("output", ("output", g), *named, float(was.p[g] * mva), float(now.p[g] * mva))
        if held < 0:
            yield _Change(
                "reactive output",
                ("reactive output", g),
                *named,
                float(old.q[g] * mva),
                float(new.q[g] * mva),
            )
        elif bus not in plants and old.v_set[g] != new.v_set[g]:
            plants.add(bus)
            yield _Change(
                "voltage", ("voltage", held), *named, float(old.v_set[g]), float(new.v_set[g])
            )
    switched = settings_at(network, now.b) - settings_at(before.case.network, was.b)
    for bus in np.unique(controls.shunts.bus).tolist():
        there = np.flatnonzero(controls.shunts.bus == bus)
        moved = there[abs(switched)[there] > 1e-9]
        ids = (
            id_of(network, Element("switched shunt", s)) for s in (moved if len(moved) else there)
        )
        named = (
            f"switched shunt at {network.bus_name(bus)}",
            bus_place(network, bus),
            bus,
            ", ".join(ids),
        )
        yield _Change(
            "shunt", ("shunt", bus), *named, float(was.b[bus] * mva), float(now.b[bus] * mva)
        )
        s = int(there[0])
        middles = (float(each.v_low[s] + each.v_high[s]) / 2 for each in (old, new))
        yield _Change("shunt band", ("shunt", -1), *named, *middles)
    yield from _tap_changes(network, old, new)


def _tap_changes(network: Network, old: SetPoints, new: SetPoints) -> Iterator[_Change]:
    for e in np.flatnonzero(old.tap != new.tap).tolist():
        named = (
            network.branch_name(e),
            branch_place(network, e),
            int(network.branches.origin[e]),
            branch_id(network, e),
        )
        taps = np.array([old.tap[e], new.tap[e]])
        yield _Change("tap", ("tap", e), *named, *abs(taps).tolist())
        yield _Change("phase shift", ("phase shift", e), *named, *np.angle(taps, deg=True).tolist())


def binding(assessed: Assessed) -> Table[BindingRow]:
    """The highest shadow price first."""
    network, rows = assessed.case.network, []
    for position, kind, element, price in (assessed.base.explanation or Explanation()).binding:
        lost, per = assessed.outage(position), "0.001 p.u." if "voltage" in kind else "MVA"
        named = limited_element(network, kind, element)
        rows.append(
            BindingRow(
                lost.label,
                describe(network, lost) or "nothing",
                kind,
                *named,
                price,
                per,
                position,
                element,
                limited_id(network, kind, element),
            )
        )
    return Table("Binding limits", BindingRow, rows)
