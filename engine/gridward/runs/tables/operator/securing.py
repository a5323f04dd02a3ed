"""Tabulate what `secure` moved, and the limits that forced the moves."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from gridward.arrays import Floats
from gridward.network import Element, Network
from gridward.network.ids import describe, id_of, name_of
from gridward.network.set_points import SetPoints
from gridward.network.steps import settings_at
from gridward.phase1.secure.explanation import Explanation, Setting
from gridward.rules import MW_PER_MVAR, MW_PER_RADIAN, MW_PER_VOLT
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

SMALLEST_MOVE = 0.01  # in MW, or the equivalent for another kind of setting
Figure = Annotated[float, Shown(digits=4)]

# Each setting has a unit of measure, and the MW of redispatch that one such unit counts as.
_UNITS: dict[str, tuple[str, float]] = {
    "output": ("MW", 1.0),
    "voltage": ("p.u.", MW_PER_VOLT),
    "reactive output": ("Mvar", MW_PER_MVAR),
    "shunt": ("Mvar", MW_PER_MVAR),
    "shunt band": ("p.u.", MW_PER_VOLT),
    "tap": ("p.u.", MW_PER_VOLT),
    "phase shift": ("deg", np.radians(MW_PER_RADIAN)),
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
    """This limit, after `outage`, forces the move. With no outage, the text gives its purpose."""
    position: Annotated[int | None, Shown(hidden=True)]
    """The position is that of the outage which forces the move."""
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
    """Return the MW by which securing moved each generator, or 0 if its set point was kept."""
    network = after.case.network
    change: Floats = (after.base.state.p - before.base.state.p) * network.base_mva
    is_set = after.case.dispatch.p != before.case.dispatch.p
    return np.where(network.generators.on & is_set & (abs(change) >= SMALLEST_MOVE), change, 0)


def moves(before: Assessed | None, after: Assessed) -> Table[MoveRow]:
    """Tabulate the set points that `secure` changed, and why: outputs first, then by size."""
    network, explanation = after.case.network, after.base.explanation or Explanation()
    causes = {each[:2]: explanation.binding[each.binding] for each in explanation.causes}
    by_cost = after.case.network.rules.objective != "redispatch" and network.costs is not None
    rows: list[MoveRow] = []
    for setting, key, element, place, bus, own_id, old, new in (
        _setting_changes(before, after) if before and after.base.found else ()
    ):
        unit, weight = _UNITS[setting]
        if (size := weight * abs(new - old)) >= SMALLEST_MOVE:
            is_set = any(row.setting == "shunt" and row.id == own_id for row in rows[-1:])
            why = (
                "",
                _purpose_without_limit(setting, by_cost=by_cost, holds_shunt=is_set)
                * bool(after.base.explanation),
            )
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


def _purpose_without_limit(setting: str, *, by_cost: bool, holds_shunt: bool) -> str:
    """Say what a move is for when no single binding limit forces it."""
    if holds_shunt:
        return "holds the shunt's setting"
    if by_cost:
        return "lowers the cost"
    return "balances the other moves" if setting == "output" else "no single limit"


def _setting_changes(before: Assessed, after: Assessed) -> Iterator[_Change]:
    """Yield the old and new values of the units', shunts' and taps' settings that may differ."""
    network, old, new = after.case.network, SetPoints.of(before.case), SetPoints.of(after.case)
    units, controls, mva = network.generators, network.operation, network.base_mva
    was, now = before.base.state, after.base.state
    plants = set()
    for g in np.flatnonzero(units.on).tolist():
        bus, held = int(units.bus[g]), int(controls.regulators.regulated[g])
        named = network.generator_name(g), bus_place(network, bus), bus, unit_id(network, g)
        if old.p[g] != new.p[g]:
            yield _Change(
                "output", ("output", g), *named, float(was.p[g] * mva), float(now.p[g] * mva)
            )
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
    # A shunt that only follows its band is no move of the operator's.
    settings = settings_at(before.case.network, was.b) * mva
    for s in np.flatnonzero((old.b != new.b) | (old.v_low != new.v_low)).tolist():
        bus, shunt = int(controls.shunts.bus[s]), Element("switched shunt", s)
        named = name_of(network, shunt), bus_place(network, bus), bus, id_of(network, shunt)
        if old.b[s] != new.b[s]:
            yield _Change(
                "shunt", ("shunt", bus), *named, float(settings[s]), float(new.b[s] * mva)
            )
        middles = (float(each.v_low[s] + each.v_high[s]) / 2 for each in (old, new))
        yield _Change("shunt band", ("shunt band", bus), *named, *middles)
    yield from _tap_changes(network, old, new)


def _tap_changes(network: Network, old: SetPoints, new: SetPoints) -> Iterator[_Change]:
    """Yield the old and new ratio and phase shift of each transformer whose tap has moved."""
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
    """Tabulate the limits that bind the secured dispatch, the highest shadow price first."""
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
