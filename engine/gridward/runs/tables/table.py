"""A table: typed rows that know their units, and their forms as CSV and JSON."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from typing import Annotated, Any, Generic, TypeVar, get_type_hints

from gridward.display import grid, html_grid, printable
from gridward.errors import GridwardError
from gridward.grammar import counted
from gridward.runs.store.json_files import plain, to_json

Row = TypeVar("Row", bound=tuple[Any, ...], covariant=True)

_PRINTED_ROWS, _PRINTED_WIDTH = 20, 120
_DIGITS = {"p.u.": 4, "%": 1, "kV": 1, "s": 1}  # after the point; 2 for other units


@dataclass(frozen=True)
class Shown:
    """This annotation of a row's field says how its column is shown to people."""

    unit: str = ""
    title: str = ""
    hidden: bool = False
    digits: int | None = None
    """A column that mixes units shows at most this many digits after the point."""
    numeric: bool = False
    """A numeric column is aligned to the right, even if its figures are held as text."""


Money = Annotated[float, Shown("$/h")]
MaybeMoney = Annotated[float | None, Shown("$/h")]
Megawatts = Annotated[float, Shown("MW")]
Percent = Annotated[float, Shown("%")]
Seconds = Annotated[float, Shown("s")]
Position = Annotated[int, Shown(hidden=True)]
"""A position is an index into the case. It is for programs, and is not shown."""


@dataclass(frozen=True)
class Column:
    name: str
    title: str
    unit: str
    numeric: bool
    hidden: bool
    digits: int | None = None

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def text(self, value: object) -> str:
        """Format a value for people to read, without its unit, and safely for a terminal."""
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return "-"
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float) and self.digits:
            return f"{value:z,.{self.digits if 0 < abs(value) < 2 else min(self.digits, 2)}f}"
        if isinstance(value, float):
            return f"{value:z,.{_DIGITS.get(self.unit, 2)}f}" if self.unit else f"{value:.3g}"
        return printable(str(value))


@cache
def columns_of(kind: type) -> tuple[Column, ...]:
    columns = []
    for name, hint in get_type_hints(kind, include_extras=True).items():
        shown = getattr(hint, "__metadata__", [Shown()])[0]
        title = shown.title or name.replace("_", " ").capitalize()
        numeric = shown.numeric or bool(shown.unit) or get_type_hints(kind)[name] in (int, float)
        columns.append(Column(name, title, shown.unit, numeric, shown.hidden, shown.digits))
    return tuple(columns)


class Table(Generic[Row]):
    """A table has a title, columns with units, and rows that are named tuples.

    A value that is not known is None.
    """

    def __init__(self, title: str, kind: type[Row], rows: Iterable[Row]) -> None:
        self.title, self.rows = title, list(rows)
        self.columns = tuple(column for column in columns_of(kind) if not column.hidden)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __repr__(self) -> str:
        """Print the first rows, and as many of their filled columns as fit a wide terminal."""
        first = self.with_rows(self.rows[:_PRINTED_ROWS])
        names = [
            column.name
            for column in self.columns
            if any(getattr(row, column.name) not in (None, "") for row in first) or not first.rows
        ]
        while len(names) > 1 and _widest(first.with_columns(*names).to_text()) > _PRINTED_WIDTH:
            names.pop()
        others = ", ".join(column.name for column in self.columns if column.name not in names)
        lines = [printable(self._caption()), first.with_columns(*names).to_text()]
        return "\n".join([*lines, f"Columns not shown: {others}"] if others else lines)

    def _repr_html_(self) -> str:
        headings, *rows = self.with_rows(self.rows[:_PRINTED_ROWS])._cells()
        return html_grid(self._caption(), headings, rows, [c.numeric for c in self.columns])

    def _caption(self) -> str:
        extent = f"the first {_PRINTED_ROWS} of " * (len(self) > _PRINTED_ROWS)
        return f"{self.title} ({extent}{counted(len(self), 'row')})"

    def _cells(self) -> list[list[str]]:
        """Return the headings, and then each row, as people read them."""
        rows = ([c.text(getattr(row, c.name)) for c in self.columns] for row in self.rows)
        return [[column.heading for column in self.columns], *rows]

    def with_rows(self, rows: Iterable[Any]) -> "Table[Row]":
        """Return a copy of the table that has these rows in place of its own."""
        table = copy(self)
        table.rows = list(rows)
        return table

    def with_columns(self, *names: str) -> "Table[Row]":
        """Return a copy of the table that has only the named columns, in this order."""
        table, known = copy(self), {column.name: column for column in self.columns}
        if unknown := [name for name in names if str(name) not in known]:
            there_are = ", ".join(known)
            raise GridwardError(f"no column is called {unknown[0]!r}; there are: {there_are}")
        table.columns = tuple(known[name] for name in names)
        return table

    def headed(self, title: str = "", /, **titles: str) -> "Table[Row]":
        """Return a copy of the table with another title, or other titles for some columns."""
        table = copy(self)
        table.title = title or self.title
        table.columns = tuple(replace(c, title=titles.get(c.name, c.title)) for c in self.columns)
        return table

    def records(self) -> list[dict[str, Any]]:
        """Return one dictionary for each row, keyed by the names of the columns."""
        return [{c.name: plain(getattr(row, c.name)) for c in self.columns} for row in self.rows]

    def to_dataframe(self) -> Any:
        """Return a pandas DataFrame. Its `attrs` hold the table's title and the columns' units."""
        try:
            pandas = import_module("pandas")
        except ImportError:
            raise GridwardError("to_dataframe needs pandas: pip install pandas") from None
        frame = pandas.DataFrame(self.records(), columns=[c.name for c in self.columns])
        units = {column.name: column.unit for column in self.columns if column.unit}
        frame.attrs.update(title=self.title, units=units)
        return frame.astype({name: float for name in units if frame[name].isna().all()})

    def to_text(self) -> str:
        """Return every row and column, aligned for a terminal."""
        return grid(self._cells(), [column.numeric for column in self.columns])

    def to_json(self) -> str:
        units = {column.name: column.unit for column in self.columns if column.unit}
        return to_json({"title": self.title, "units": units, "rows": self.records()})

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(f"{c.name} ({c.unit})" if c.unit else c.name for c in self.columns)
        writer.writerows(map(_csv_cell, record.values()) for record in self.records())
        return text.getvalue()


def _widest(text: str) -> int:
    return max(map(len, text.split("\n")))


def _csv_cell(value: object) -> object:
    """Put an apostrophe before any text that a spreadsheet would read as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
