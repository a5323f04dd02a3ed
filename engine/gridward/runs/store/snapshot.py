"""Store the case and the base solution as NumPy archives, so a run reopens without its inputs.

The arrays carry the names of the data model's fields. A field added later needs a default, or a
conversion here, for earlier folders to open.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import astuple, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridward.errors import GridwardError
from gridward.files import replacing
from gridward.network import (
    Branches,
    Buses,
    Case,
    Contingency,
    CostCurves,
    Generators,
    Network,
    controls,
    equipment,
)
from gridward.network.actions import Action, Element, opening
from gridward.network.controls import Interface
from gridward.network.grid import plain_equipment
from gridward.phase1.result import BaseSolution, state_from_arrays, state_to_arrays

_TABLES: dict[str, Any] = {
    "buses": Buses,
    "generators": Generators,
    "branches": Branches,
    "costs": CostCurves,
    "controls.regulators": controls.Regulators,  # a table's parts come before it
    "controls.compensators": controls.Compensators,
    "controls.shunts": controls.SwitchedShunts,
    "controls.taps": controls.TapChangers,
    "controls.impedance_tables": controls.ImpedanceTables,
    "controls.automatic_taps": controls.AutomaticTaps,
    "controls": controls.Controls,
    "monitoring": controls.Monitoring,
    "equipment.limits": equipment.Limits,
    "equipment.loads": equipment.Injections,
    "equipment.shunts": equipment.Injections,
    "equipment.dc_lines": equipment.DcLines,
    "equipment.droops": equipment.DcDroops,
    "equipment.curves": equipment.CapabilityCurves,
    "equipment.switchgear": equipment.Switchgear,
    "equipment.tap_steps": equipment.TapSteps,
    "equipment.roles": equipment.UnitRoles,
    "equipment.ids": equipment.OwnIds,
    "equipment": equipment.Equipment,
}
_INTERFACES = "monitoring.interfaces"


def write_case(path: Path, case: Case) -> None:
    """Write a case, with its contingencies and stated dispatch, to a NumPy archive."""
    arrays = state_to_arrays(case.dispatch, "dispatch")
    text: dict[str, object] = {
        "name": case.name,
        "base_mva": float(case.network.base_mva),
        "contingencies": [
            [lost.label, [*map(int, lost.generators)], [*map(int, lost.branches)]]
            for lost in case.contingencies
        ],
        "other actions": {
            place: [*map(_stored_action, each.others)]
            for place, each in enumerate(case.contingencies)
            if each.others
        },
    }
    for name in _TABLES:
        table: Any = case.network
        for attribute in name.split("."):
            table = getattr(table, attribute, None)
        for column in fields(table) if table is not None else ():
            key, values = f"{name}.{column.name}", getattr(table, column.name)
            if key == _INTERFACES:
                text[key] = [*map(astuple, values)]
            elif key not in _TABLES and values is not None:
                (text if isinstance(values, tuple | bool) else arrays)[key] = values
    _write_archive(path, arrays | {"text": np.frombuffer(json.dumps(text).encode(), np.uint8)})


def read_case(path: Path) -> Case:
    """Read a case from a NumPy archive that this release or an earlier one wrote."""
    with _reading_archive(path) as arrays:
        text = json.loads(arrays["text"].tobytes())
        columns = arrays | {
            key: tuple(value) if isinstance(value, list) else value
            for key, value in text.items()
            if "." in key
        }
        if _INTERFACES in text:
            columns[_INTERFACES] = tuple(
                Interface(name, *map(tuple, rest)) for name, *rest in text[_INTERFACES]
            )
        for name, kind in _TABLES.items():
            keys = {column.name: f"{name}.{column.name}" for column in fields(kind)}
            found = {column: columns[key] for column, key in keys.items() if key in columns}
            if found:
                columns[name] = kind(**found)
        tables: dict[str, Any] = {name: columns.get(name) for name in _TABLES if "." not in name}
        network = Network(base_mva=text["base_mva"], **tables)
        if "controls.ratings" in arrays:  # the first release with controls stored no equipment
            described = arrays["controls.ratings"], network.operation.limits_current
            network = replace(network, equipment=plain_equipment(network.buses, *described))
        dispatch = state_from_arrays(arrays, "dispatch")
        return Case(text["name"], network, tuple(_read_contingencies(text)), dispatch)


def _stored_action(action: Action) -> tuple[str, str, int, float, float]:
    """Flatten an action to the tuple of plain values that the archive stores."""
    verb, (kind, position), value = action
    return verb, kind, int(position), float(value.real), float(value.imag)


def _read_contingencies(text: dict[str, Any]) -> Iterator[Contingency]:
    """Yield the contingencies that the JSON part of a case's archive describes."""
    stored, earlier = text.get("other actions", {}), text.get("actions", {})
    for place, (label, generators, branches) in enumerate(text["contingencies"]):
        others = [
            Action(verb, Element(kind, position), complex(*parts))
            for verb, kind, position, *parts in stored.get(str(place), ())
        ]
        others += _earlier_actions(*earlier.get(str(place), ((), ())))
        yield Contingency(label, tuple(generators), tuple(branches), tuple(others))


def _earlier_actions(closed: list[int], changes: list[list[Any]]) -> Iterator[Action]:
    """Convert the closed branches and the changes that the first release with actions stored."""
    yield from (Action("close", Element("branch", branch)) for branch in closed)
    for kind, position, *parts in changes:
        if kind == "switched shunt":
            yield opening(kind, position)
        elif kind in ("generation", "output"):
            yield Action(kind, Element("unit", position), complex(*parts))
        else:
            verb: Any = "admittance" if kind == "shunt" else kind
            yield Action(verb, Element("bus", position), complex(*parts))


def write_base(path: Path, base: BaseSolution) -> None:
    """Write a base solution to a NumPy archive."""
    _write_archive(path, base.to_arrays())


def read_base(path: Path) -> BaseSolution | None:
    """Read a base solution from a NumPy archive, or return None if there is no such file."""
    if not path.exists():
        return None
    with _reading_archive(path) as arrays:
        return BaseSolution.from_arrays(arrays)


def _write_archive(path: Path, arrays: Mapping[str, NDArray[Any]]) -> None:
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


@contextmanager
def _reading_archive(path: Path) -> Iterator[dict[str, Any]]:
    """Yield an archive's arrays, and report any failure to read or use them as a damaged file."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            yield dict(archive)
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise GridwardError(f"{path}: cannot be read: {error}") from error
