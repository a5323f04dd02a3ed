"""This module turns a `.mat` file into the text of a case file, so one reader serves both."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridward.formats.limits import MAX_NESTING
from gridward.formats.matpower.structure import check_structure
from gridward.formats.problems import InputError

_TABLES = {"baseMVA", "bus", "gen", "branch"}


def mat_as_text(name: str, data: bytes) -> str:
    """Convert a binary MAT file to the text of the equivalent MATPOWER `.m` file."""
    from scipy.io import loadmat  # slow to import

    if data.startswith(b"MATLAB 7.3"):
        raise InputError.at(name, None, "is a version 7.3 MAT file: save it again with -v7")
    if not data.startswith(b"MATLAB 5"):
        advice = "save it with savecase, or with save -v7"
        raise InputError.at(name, None, f"expected a MAT file of version 5 to 7: {advice}")
    try:
        check_structure(data)
        found: dict[str, Any] = dict(loadmat(io.BytesIO(data)))  # type: ignore[arg-type]
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise InputError.at(name, None, f"cannot be read as a MAT file: {error}") from error
    structs = {key: _struct_fields(value) for key, value in found.items()}
    cases = [key for key, fields in structs.items() if fields.keys() >= _TABLES]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError.at(name, None, f"holds several cases ({', '.join(cases)}): keep one")
    case = structs["mpc" if "mpc" in cases else cases[0]] if cases else found
    return "\n".join(["function mpc = converted", *_assignments("mpc", case), ""])


def _struct_fields(value: object) -> dict[str, Any]:
    """Return the fields of a MATLAB struct by name, or nothing for any other value."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: value[name].item() for name in value.dtype.names}
    return {}


def _assignments(prefix: str, fields: dict[str, Any]) -> Iterator[str]:
    """Yield the MATLAB statements that assign these fields of the struct named `prefix`."""
    for key, value in fields.items():
        if not re.fullmatch(r"[A-Za-z]\w*", key, re.ASCII) or not isinstance(value, np.ndarray):
            continue
        name = f"{prefix}.{key}"
        if (inner := _struct_fields(value)) and prefix.count(".") < MAX_NESTING:
            yield from _assignments(name, inner)
        elif value.dtype.kind in "biuf" and value.ndim == 2 and value.size:
            rows = ("\t".join(map(_format_number, row)) for row in value.astype(float).tolist())
            yield (
                f"{name} = {next(rows)};"
                if value.size == 1
                else _table_assignment(name, "[]", rows)
            )
        elif value.dtype.kind == "U" and value.size == 1:
            yield f"{name} = {_quoted(value)};"
        elif value.dtype.kind in "UO":
            yield _table_assignment(name, "{}", map(_quoted, value.ravel()))


def _table_assignment(name: str, brackets: str, rows: Iterator[str]) -> str:
    """Return the MATLAB statement that assigns a matrix or a cell array, one row to a line."""
    return "\n".join([f"{name} = {brackets[0]}", *(f"\t{row};" for row in rows), f"{brackets[1]};"])


def _format_number(value: float) -> str:
    """Format a number exactly, without a trailing ".0"."""
    return repr(value).removesuffix(".0")


def _quoted(value: object) -> str:
    """Format a MATLAB character array as a quoted string without control characters."""
    letters = np.ravel(np.asarray(value))
    text = "".join(letters.tolist()) if letters.dtype.kind == "U" else ""
    return "'" + "".join(c if c.isprintable() else " " for c in text).replace("'", "''") + "'"
