"""This module reads the files that `pandapower.to_json` writes, and puts set points in them."""

import json
import logging
import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from gridward.errors import GridwardError
from gridward.formats.converted.assembly import finite_or
from gridward.formats.converted.changes import Changes
from gridward.formats.converted.pandapower import TapBands, read_net
from gridward.formats.converted.pandapower_injections import DRAWN_BY
from gridward.formats.equipment import Grid
from gridward.formats.source import Source
from gridward.grammar import counted

_FAILURES = UserWarning, LookupError, ValueError, TypeError, ArithmeticError, AttributeError
_PLAIN_MODULES = "pandas", "numpy"
_BAND_FIELDS = {
    "DiscreteTapControl": ("vm_lower_pu", "vm_upper_pu"),
    "ContinuousTapControl": ("vm_set_pu", "vm_set_pu"),
}


def read_pandapower(source: Source, data: bytes) -> Grid:
    try:
        import pandapower
    except ImportError as error:
        message = "reading a pandapower file needs pandapower: pip install 'gridward[pandapower]'"
        raise source.refusal(None, message) from error
    document = _parse_document(source, data)
    bands = _tap_bands(source, document["_object"].pop("controller", None))
    _drop_objects(document["_object"])
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            net = pandapower.from_json_string(json.dumps(document), convert=True)
        return read_net(source, net, bands)
    except _FAILURES as error:
        raise source.refusal(None, f"cannot be read as a pandapower network: {error}") from error


def rewrite_pandapower(data: bytes, changes: Changes, kv_of_shunts: dict[str, float]) -> bytes:
    """Return a pandapower JSON file with the changed set points written in.

    Only the changed cells are written, so that the file keeps its own format version.
    """
    document = json.loads(data)
    cells = _Cells(document["_object"])
    for quantity, powers in (("p_mw", changes.outputs()), ("q_mvar", changes.reactive_outputs())):
        for key, power in powers.items():
            if (table := key.partition(":")[0]) in ("gen", *DRAWN_BY):
                if not (scaling := finite_or(cells.get(key, "scaling"), 1)):
                    raise GridwardError(f"{key} has a scaling of 0, so it cannot take a new output")
                cells.set(key, quantity, -DRAWN_BY.get(table, -1) * power / scaling + 0.0)
    for key, voltage in changes.set_points().items():
        key, _, end = key.partition(" ")
        cells.set(key, f"vm_{end}_pu" if end else "vm_pu", voltage.per_unit)
    for key, degrees in changes.swing_angles().items():
        if key.startswith("ext_grid:"):
            cells.set(key, "va_degree", degrees)
    for move in changes.taps():
        cells.set(move.id, "tap_pos", move.step)
    for key, siemens in changes.shunts().items():
        kv = finite_or(cells.get(key, "vn_kv"), kv_of_shunts[key])
        cells.set(key, "step", round(-siemens * kv**2 / cells.get(key, "q_mvar")))
    cells.store()
    return json.dumps(document, indent=2).encode()


class _Cells:
    """This class reads and edits single cells of the tables in a pandapower JSON document.

    Each table of the document is a JSON text of its own, with columns, an index and rows.
    """

    def __init__(self, entries: dict[str, Any]) -> None:
        self._entries = entries
        self._tables: dict[str, Any] = {}
        self._rows: dict[str, dict[int, list[Any]]] = defaultdict(dict)

    def get(self, key: str, column: str) -> Any:
        """Return one cell of the element with the id `key`, or None if there is no such column."""
        row, columns = self._find_row(key)
        return row[columns.index(column)] if column in columns else None

    def set(self, key: str, column: str, value: float) -> None:
        """Change one cell of the element with the id `key`. The column must exist."""
        row, columns = self._find_row(key)
        if column not in columns:
            raise GridwardError(
                f"{key} has no column {column}: save the file with a newer pandapower"
            )
        row[columns.index(column)] = value

    def store(self) -> None:
        """Write the tables that have been opened back into the document, as JSON text."""
        for name, table in self._tables.items():
            self._entries[name]["_object"] = json.dumps(table, separators=(",", ":"))

    def _find_row(self, key: str) -> tuple[list[Any], list[str]]:
        """Return the row of an id such as "gen:3", and the column names of its table."""
        name, _, index = key.partition(":")
        if name not in self._tables:
            table = self._tables[name] = json.loads(self._entries[name]["_object"])
            self._rows[name] = dict(zip(table["index"], table["data"], strict=True))
        return self._rows[name][int(index)], self._tables[name]["columns"]


def _parse_document(source: Source, data: bytes) -> dict[str, Any]:
    """Parse a JSON file, and refuse it unless it holds a pandapower network."""
    try:
        document = json.loads(data)
    except json.JSONDecodeError as error:
        raise source.refusal(error.lineno, f"expected JSON: {error.msg.lower()}") from error
    except (UnicodeDecodeError, RecursionError) as error:
        raise source.refusal(None, "expected JSON text") from error
    entries = document.get("_object") if isinstance(document, dict) else None
    if not isinstance(entries, dict) or document.get("_class") != "pandapowerNet":
        raise source.refusal(None, "expected a network that pandapower.to_json wrote")
    return {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": entries}


def _tap_bands(source: Source, table: Any) -> TapBands:
    """Read the voltage bands of the tap controllers as plain data.

    Any other controllers are left out, and counted in a warning.
    """
    content = _json_or_none(str(table.get("_object"))) if isinstance(table, dict) else None
    if not isinstance(content, dict):
        return {}
    bands: TapBands = {}
    others = 0
    for values in content.get("data", ()):
        try:
            row = dict(zip(content["columns"], values, strict=True))
            bands |= _bands_of(row["object"]) if row["in_service"] else {}
        except (KeyError, TypeError, ValueError):
            others += 1
    if others:
        source.warn(None, f"the controllers ({counted(others, 'object')}) are left out")
    return bands


def _bands_of(controller: dict[str, Any]) -> TapBands:
    """Return the regulated side and the voltage band of each transformer of one tap controller."""
    names = _BAND_FIELDS[controller["_class"]]
    own = json.loads(controller["_object"], object_hook=lambda each: each.get("_object", each))
    table = own.get("element") or {"2W": "trafo", "3W": "trafo3w"}[own["trafotype"]]
    indices = own["element_index" if "element_index" in own else "tid"]
    sides = own["side"], *(own[name] for name in names)
    columns = (np.broadcast_to(each, np.size(indices)).tolist() for each in (indices, *sides))
    return {
        f"{table}:{int(index)}": (str(side), float(low), float(high))
        for index, side, low, high in zip(*columns, strict=True)
    }


def _drop_objects(entries: dict[str, Any]) -> None:
    """Keep only tables and plain values, since pandapower imports any class that a file names."""
    for name in [name for name, entry in entries.items() if not _is_plain(entry)]:
        del entries[name]


def _is_plain(entry: Any) -> bool:
    """Say whether a JSON entry holds only tables and plain values, and names no other class."""
    if isinstance(entry, list):
        return all(map(_is_plain, entry))
    if not isinstance(entry, dict):
        return True
    if "_module" not in entry:
        return all(map(_is_plain, entry.values()))
    content, kind = entry.get("_object"), entry.get("_class")
    if str(entry["_module"]).partition(".")[0] not in _PLAIN_MODULES:
        return False
    if kind == "DataFrame":  # any other text would be taken for the path of a file
        return (
            isinstance(content, str)
            and content.startswith("{")
            and _is_plain(_json_or_none(content))
        )
    return kind in ("int64", "int32", "float64", "float32", "bool", "bool_") and _is_plain(content)


def _json_or_none(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return None  # pandapower reports what is wrong with it
