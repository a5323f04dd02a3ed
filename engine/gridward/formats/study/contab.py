"""This module reads a MATPOWER change table (contab) as contingencies, one for each label."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from gridward.formats.matpower.constants import CONSTANTS
from gridward.formats.matpower.syntax import parse_script
from gridward.formats.source import Source
from gridward.formats.study.effects import Effects, Injection
from gridward.formats.study.elements import Elements
from gridward.formats.study.listing import Listing
from gridward.formats.study.words import Absent, Unusable
from gridward.formats.table import Table

_COLUMNS = "CT_LABEL CT_PROB CT_TABLE CT_ROW CT_COL CT_CHGTYPE CT_NEWVAL"
_BUS, _GEN, _BRANCH, _AREA_BUS, _LOAD, _AREA_LOAD = (
    CONSTANTS[f"CT_T{name}"] for name in ("BUS", "GEN", "BRCH", "AREABUS", "LOAD", "AREALOAD")
)
_REPLACE, _SCALE = CONSTANTS["CT_REP"], CONSTANTS["CT_REL"]
# Each column of a bus maps to what it changes, and to its direction in the power drawn.
_BUS_COLUMNS: dict[int, tuple[Injection, complex]] = {
    CONSTANTS["PD"]: ("load", 1),
    CONSTANTS["QD"]: ("load", 1j),
    CONSTANTS["GS"]: ("shunt", 1),
    CONSTANTS["BS"]: ("shunt", -1j),
}


def read_contab(source: Source, elements: Elements | None) -> Listing | None:
    """Read a MATPOWER change table as contingencies, one for each label.

    Return None if there is no network, or if errors have been found.
    """
    variables = parse_script(source).variables
    named = [variables[name] for name in ("chgtab", "contab") if name in variables]
    if len(tables := named or [*variables.values()]) != 1 and not named:
        raise source.refusal(None, "expected one MATPOWER change table, such as chgtab = [...]")
    table = Table(source, "change", _COLUMNS, tables[0].rows)
    columns = [table.integers(f"CT_{name}") for name in ("LABEL", "TABLE", "ROW", "COL")]
    columns.append(table.codes("CT_CHGTYPE", None, (1, 2, 3)))
    values = table.numbers("CT_NEWVAL", unbounded=True)
    if elements is None or source.findings.errors:
        return None

    changes, listing = _Changes(elements), Listing(source)
    by_label = defaultdict(list)
    for line, value, (label, *codes) in zip(
        table.lines, values.tolist(), np.transpose(columns).tolist(), strict=True
    ):
        listing.reserve(line, label not in by_label, changes.size(codes[0], codes[1]))
        by_label[label].append((line, codes, value))
    for label, rows in by_label.items():
        effects, reasons, commands = Effects(elements), [], []
        for line, (kind, row, column, how), value in rows:
            effects.idle = effects.repeated = False
            try:
                changes.apply(effects, kind, row, column, how, value)
            except Unusable as reason:
                reasons.append((line, reason))
            commands.append((line, effects.idle, effects.repeated))
        if reasons:
            listing.reject(str(label), reasons)
        else:
            listing.add(str(label), effects, commands, reserved=True)
    return listing.finish()


class _Changes:
    def __init__(self, elements: Elements) -> None:
        self.elements, self.base = elements, elements.network.base_mva
        self.counts = {_GEN: len(elements.unit_on), _BRANCH: len(elements.branch_on)}

    def size(self, table: int, row: int) -> int:
        """Return how many elements one row of the change table touches."""
        if table in (_AREA_BUS, _AREA_LOAD):
            return len(self._areas[table].get(row, ()))
        return 1 if row else self.counts.get(table, self.elements.real_buses)

    def apply(
        self, effects: Effects, table: int, row: int, column: int, how: int, value: float
    ) -> None:
        """Add one row of the change table to a contingency's effects, or raise Unusable."""

        def changed(present: float, unit: float = self.base) -> float:
            """Return the present value after it is replaced, scaled or added to, as `how` says."""
            if not abs(value) < 1e15:
                raise Unusable(f"expected a finite new value, found {value}")
            return present * value if how == _SCALE else value / unit + present * (how != _REPLACE)

        elements = self.elements
        if table == _BRANCH and column == CONSTANTS["BR_STATUS"]:
            for k in self._positions_named(table, row):
                (effects.close if changed(elements.branch_on[k], 1) > 0 else effects.open)((k,))
        elif table == _GEN and column in (CONSTANTS["GEN_STATUS"], CONSTANTS["PG"]):
            for unit in self._positions_named(table, row):
                if column != CONSTANTS["PG"] and changed(elements.unit_on[unit], 1) <= 0:
                    effects.remove_unit(unit)
                elif not elements.unit_on[unit]:
                    raise Unusable(f"generator {unit + 1} is off, and cannot be started")
                elif column == CONSTANTS["PG"]:
                    effects.generate(
                        [unit], changed(effects.output(unit)), absolute=how == _REPLACE
                    )
        elif table in (_BUS, _AREA_BUS) and column in _BUS_COLUMNS:
            kind, direction = _BUS_COLUMNS[column]
            for bus in self._positions_named(table, row):
                now = effects.total(kind, bus)
                part = (now / direction).real
                effects.draw(kind, bus, None, now + (changed(part) - part) * direction)
        elif table in (_LOAD, _AREA_LOAD) and abs(column) in (1, 2, 4, 5):  # all or fixed loads
            loads = {bus: effects.total("load", bus) for bus in self._positions_named(table, row)}
            total = sum(loads.values(), 0j).real
            if not total and how != _SCALE and value:
                raise Absent("there is no load to scale")
            factor = changed(total) / total if total else changed(1.0) if how == _SCALE else 1.0
            for bus, now in loads.items():
                reactive = now.imag * (factor if abs(column) < 4 else 1)
                effects.draw("load", bus, None, complex(now.real * factor, reactive))
        else:
            raise Unusable(f"a change to column {column} of table {table} is not supported")

    def _positions_named(self, table: int, row: int) -> list[int]:
        """Return the positions of the elements that one row of the change table names.

        The number `row` names one element, or an area in a table of areas. Outside those, 0 names
        every element.
        """
        if table in (_AREA_BUS, _AREA_LOAD):
            if row not in self._areas[_AREA_BUS]:
                raise Absent(f"unknown area {row}")
            return self._areas[table].get(row, [])
        count = self.counts.get(table, self.elements.real_buses)
        if not 0 <= row <= count:
            raise Absent(f"there is no row {row} among the {count:,} of table {table}")
        return [row - 1] if row else list(range(count))

    @cached_property
    def _areas(self) -> dict[int, dict[int, list[int]]]:
        """Map each area to its buses.

        `_AREA_BUS` holds all the buses, and `_AREA_LOAD` only the buses with load.
        """
        found: dict[int, dict[int, list[int]]] = {_AREA_BUS: {}, _AREA_LOAD: {}}
        for bus, area in enumerate(self.elements.network.buses.area.tolist()):
            found[_AREA_BUS].setdefault(area, []).append(bus)
            if bus in self.elements.attached["load"]:
                found[_AREA_LOAD].setdefault(area, []).append(bus)
        return found
