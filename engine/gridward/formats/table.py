"""This module reads records of one kind by column, with errors that name line and field."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.formats.names import bare, unquoted
from gridward.formats.problems import shown
from gridward.formats.source import Source
from gridward.grammar import counted

Record = tuple[int, list[str]]
"""A record is a line number and that line's fields, still with their blanks and quotes."""

_LARGEST = 1e15  # no quantity of a grid is as large, and products of such numbers stay finite


class Rows:
    """This class knows the line of each of some elements, and reports problems at those lines."""

    def __init__(self, source: Source, lines: Sequence[Any]) -> None:
        self.source, self.lines = source, lines
        self.broken = np.zeros(len(lines), bool)
        """A broken row has a placeholder for a bad code or bus, so more errors would be noise."""

    def __len__(self) -> int:
        return len(self.lines)

    def reject(self, wrong: Bools, message: Callable[[int], str]) -> None:
        """Report an error for each row that is marked as `wrong`, unless it is already broken."""
        for row in np.flatnonzero(wrong & ~self.broken).tolist():
            self.source.error(self.lines[row], message(row))

    def warn(self, affected: Bools, thing: str, message: str) -> None:
        """Give one warning for all the affected rows, at the line of the first.

        The `{}` in the message becomes their count, such as `3 things`.
        """
        if len(rows := np.flatnonzero(affected & ~self.broken)):
            self.source.warn(self.lines[rows[0]], message.format(counted(len(rows), thing)))

    def earlier(self, keys: Iterable[Hashable | None]) -> Ints:
        """Return for each row the line of the first earlier row that has the same key, or 0.

        A key of None matches nothing.
        """
        first: dict[Hashable, int] = {}
        found = np.zeros(len(self), np.int64)
        for row, (key, broken) in enumerate(zip(keys, self.broken.tolist(), strict=True)):
            if key is not None and not broken and first.setdefault(key, row) != row:
                found[row] = self.lines[first[key]]
        return found

    def reject_repeats(self, keys: Iterable[Hashable | None], name: Callable[[int], str]) -> None:
        """Report an error for each row whose key an earlier row already has."""
        earlier = self.earlier(keys)
        self.reject(earlier > 0, lambda row: f"duplicate {name(row)}, first on line {earlier[row]}")


class Table(Rows):
    """A table holds records of one kind, and reads their fields by name.

    A field that is empty, omitted or not in this layout takes its default, if it has one.
    """

    def __init__(self, source: Source, kind: str, layout: str, records: Sequence[Record]) -> None:
        super().__init__(source, [line for line, _ in records])
        self.kind = kind
        self.rows = [fields for _, fields in records]
        self._widest = max(map(len, self.rows), default=0)
        self.column = {name: column for column, name in enumerate(layout.split())}

    def only(self, rows: Ints) -> "Table":
        """Return a new table that holds only the given rows."""
        records = [(self.lines[row], self.rows[row]) for row in rows.tolist()]
        return Table(self.source, self.kind, " ".join(self.column), records)

    def cells(self, field: str) -> list[str]:
        """Return the raw text of a field in each row, or "" where a row lacks the field."""
        if (column := self.column.get(field, self._widest)) >= self._widest:
            return [""] * len(self)
        return [row[column] if column < len(row) else "" for row in self.rows]

    def numbers(
        self, field: str, default: float | Floats | None = None, *, unbounded: bool = False
    ) -> Floats:
        """Read a field as numbers.

        Report each bad cell as an error, and put NaN in its place. `unbounded` admits infinity.
        """
        cells = self.cells(field)
        if default is not None and not any(cells):
            return np.full(len(cells), default, float)
        try:
            values = np.array(list(map(float, cells)), float)
        except ValueError:
            values = np.array([number(cell) if cell else math.nan for cell in cells], float)
        wrong = np.isnan(values) if unbounded else ~(abs(values) < _LARGEST)
        if default is not None and wrong.any():
            empty = np.array([not cell.strip() for cell in cells])
            values, wrong = np.where(empty, default, values), wrong & ~empty
        for row in np.flatnonzero(wrong).tolist():
            finite = "" if unbounded or math.isnan(values[row]) else " below 1e15"
            self.source.error(self.lines[row], self.expected(field, f"a number{finite}", row))
            values[row] = math.nan
        return values

    def settings(self, field: str, default: float | Floats, *, unbounded: bool = False) -> Floats:
        """Read a numeric field that only the operator's rules use.

        A bad cell takes the default, and is an error only under those rules.
        """
        if self.source.operator:
            values = self.numbers(field, default, unbounded=unbounded)
        else:
            cells = self.cells(field)
            meaning = {cell: number(cell) for cell in set(cells)}
            values = np.array(list(map(meaning.__getitem__, cells)), float)
        return np.where(~np.isnan(values) if unbounded else abs(values) < _LARGEST, values, default)

    def pairs(self, real: str, imaginary: str) -> Complexes:
        """Read two fields as real and imaginary parts of complex numbers. The default is 0."""
        return self.numbers(real, 0) + 1j * self.numbers(imaginary, 0)

    def integers(self, field: str, default: int | None = None) -> Ints:
        """Read a field as whole numbers.

        Any other value is an error, and marks its row as broken.
        """
        values = self.numbers(field, default)
        self.require(field, ~(values % 1 > 0), "a whole number")
        self.broken |= (wrong := values % 1 != 0)
        return np.where(wrong, 0, values).astype(np.int64)

    def codes(self, field: str, default: int | None, allowed: Sequence[int]) -> Ints:
        """Read a field of integer codes, and report each code that is not among `allowed`."""
        values = self.numbers(field, default)
        wrong = ~np.isin(values, allowed)
        choices = f"{', '.join(map(str, allowed[:-1]))} or {allowed[-1]}"
        self.require(field, ~wrong | np.isnan(values), choices)
        return np.where(wrong, allowed[0], values).astype(np.int64)

    def in_service(self, field: str) -> Bools:
        """Read a status field of 0 or 1, and say which rows are in service. The default is 1."""
        return self.codes(field, 1, (0, 1)) > 0

    def texts(self, field: str) -> tuple[str, ...]:
        """Read a field as names, without their quotes and padding."""
        return tuple(map(unquoted, self.cells(field)))

    def identifiers(self, field: str, *, checked: bool = True) -> tuple[str, ...]:
        """Read a field as identifiers without quotes or blanks.

        An empty identifier is "1". An unprintable character is an error if `checked` is set, and
        otherwise becomes a blank.
        """
        cells = self.cells(field)
        meaning = {cell: bare(cell) or "1" for cell in set(cells)}
        found = tuple(map(meaning.__getitem__, cells))
        if not "".join(meaning.values()).isprintable():
            if not checked:
                return tuple(map(unquoted, found))
            self.require(field, np.array([*map(str.isprintable, found)]), "printable characters")
        return found

    def require(self, field: str, right: Bools, expected: str) -> None:
        """Report an error, saying what the field should hold, for each row that is not `right`."""
        self.reject(~right, lambda row: self.expected(field, expected, row))

    def expected(self, field: str, expected: str, row: int) -> str:
        """Return the message that says what one row's field should hold, and what it does hold."""
        column, fields = self.column[field], self.rows[row]
        found = shown(fields[column] if column < len(fields) else "")
        return f"{self.kind} {field} (field {column + 1}): expected {expected}, found {found}"


Setting = Literal[
    "p", "q", "v_set", "b", "v_low", "v_high", "ratio", "shift", "angle",
    "branch status", "unit status", "load status", "shunt status", "load",
]  # fmt: skip


class Stated(NamedTuple):
    """This tuple says where a file states one setting of some elements, with a row for each."""

    table: Table
    field: str
    unit: float | Floats = 1.0
    """The unit is the number that the field holds for 1 p.u., or for 1 radian."""


def number(cell: str) -> float:
    """Parse a cell as a number, or return NaN. Fortran's form `1.5D-3` is accepted too."""
    try:
        return float(cell.lower().replace("d", "e"))
    except ValueError:
        return math.nan
