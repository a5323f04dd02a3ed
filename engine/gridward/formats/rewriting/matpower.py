"""This module edits the tables of a MATPOWER file, whose code may convert their units."""

import math
from contextlib import suppress

import numpy as np

from gridward.formats.matpower.syntax import Script, cell_spans, parse_script
from gridward.formats.problems import Findings, InputError
from gridward.formats.rewriting.text import Edit, Text, written_like
from gridward.formats.source import Source, Span
from gridward.formats.table import number

_Cell = tuple[str, int, int]


def edit_matpower(text: Text, source: Source, edits: list[Edit]) -> bytes:
    """Return a MATPOWER file with the edits applied.

    Cells are edited in place if that gives the wanted values and changes no other. Otherwise
    assignments are added at the end of the function.
    """
    wanted = {(table.kind, row, column): value for table, row, column, value in edits}
    with np.errstate(all="ignore"):
        script = parse_script(source)
        with suppress(InputError):
            if written := _edit_in_place(text, source, script, wanted):
                return written
    lines = "".join(
        f"{script.struct}{name}({row + 1}, {column + 1}) = {value!r};{text.line_end}"
        for (name, row, column), value in wanted.items()
    )
    if script.end is not None:
        return text.replaced({Span(script.end, 0, 0): lines})
    last = len(source.lines[-1])
    return text.replaced({Span(len(source.lines), last, last): text.line_end + lines.rstrip()})


def _edit_in_place(
    text: Text, source: Source, script: Script, wanted: dict[_Cell, float]
) -> bytes | None:
    """Return the file with the wanted values written into its tables, or None if that fails.

    If the file's code converts units, the cells get the values that convert to the wanted ones.
    """
    tables = {
        name: cell_spans(source, name, script.variables[name]) for name in _table_names(wanted)
    }
    if not all(tables.values()):
        return None
    spans = {(name, row, column): tables[name][row][column] for name, row, column in wanted}
    old = {cell: source.lines[line - 1][start:end] for cell, (line, start, end) in spans.items()}

    def attempt(stated: dict[_Cell, float]) -> tuple[bytes, Script]:
        """Write values into the cells, and return the new file and the result of running it."""
        data = text.replaced(
            {spans[cell]: written_like(old[cell], x) for cell, x in stated.items()}
        )
        return data, parse_script(Source.decode(source.name, data, Findings()))

    data, result = attempt(wanted)
    if any(_cell_value(result, cell) != value for cell, value in wanted.items()):
        # A conversion of units is a straight line, which two points give.
        _, above = attempt({cell: value + 1 for cell, value in wanted.items()})
        stated = {}
        for cell, value in wanted.items():
            if not (slope := _cell_value(above, cell) - _cell_value(result, cell)):
                return None
            stated[cell] = float(f"{value + (value - _cell_value(result, cell)) / slope:.11g}")
        data, result = attempt(stated)
    right = all(math.isclose(_cell_value(result, c), x, abs_tol=1e-9) for c, x in wanted.items())
    return data if right and _changed_cells(script, result) <= wanted.keys() else None


def _table_names(cells: dict[_Cell, float]) -> set[str]:
    return {name for name, _, _ in cells}


def _cell_value(script: Script, cell: _Cell) -> float:
    """Return the number in one cell of a table, after the script has run."""
    name, row, column = cell
    return number(script.variables[name].rows[row][1][column])


def _changed_cells(before: Script, after: Script) -> set[_Cell]:
    """Return the table, row and column of each cell that differs between two scripts."""
    return {
        (name, row, column)
        for name, variable in before.variables.items()
        for row, (old, new) in enumerate(
            zip(variable.rows, after.variables.get(name, variable).rows, strict=False)
        )
        if old != new
        for column, (was, now) in enumerate(zip(old[1], new[1], strict=False))
        if was != now
    }
