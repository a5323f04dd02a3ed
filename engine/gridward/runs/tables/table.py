"""A table: typed rows that know their units, and their forms as CSV and JSON."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, Generic, TypeVar, get_type_hints

from gridward.errors import GridwardError
from gridward.runs.store.json_files import plain, to_json

Row = TypeVar("Row", bound=tuple[Any, ...], covariant=True)

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_DIGITS = {"p.u.": 4, "%": 1, "kV": 1, "s": 1}  # after the point; 2 for other units


@dataclass(frozen=True)
class Shown:
    """Annotates a row's field with how people see it."""

    unit: str = ""
    title: str = ""
    hidden: bool = False
    digits: int | None = None
    """The most after the point, for a column that mixes units."""
    numeric: bool = False
    """For a text that is a figure."""


Money = Annotated[float, Shown("$/h")]
MaybeMoney = Annotated[float | None, Shown("$/h")]
Megawatts = Annotated[float, Shown("MW")]
Percent = Annotated[float, Shown("%")]
Seconds = Annotated[float, Shown("s")]
Position = Annotated[int, Shown(hidden=True)]
"""An index into the case, for programs."""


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
        """A value as people read it, without its unit, and safe for a terminal."""
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return "-"
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float) and self.digits:
            return f"{value:z,.{self.digits if 0 < abs(value) < 2 else 2}f}"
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
    """Rows are named tuples. A value that is not known is None."""

    def __init__(self, title: str, kind: type[Row], rows: Iterable[Row]) -> None:
        self.title, self.rows = title, list(rows)
        self.columns = tuple(column for column in columns_of(kind) if not column.hidden)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def with_rows(self, rows: Iterable[Any]) -> "Table[Row]":
        """The same table with a selection of its rows."""
        table = copy(self)
        table.rows = list(rows)
        return table

    def with_columns(self, *names: str) -> "Table[Row]":
        """The same table with a selection of its columns."""
        table, known = copy(self), {column.name: column for column in self.columns}
        if unknown := [name for name in names if str(name) not in known]:
            there_are = ", ".join(known)
            raise GridwardError(f"no column is called {unknown[0]!r}; there are: {there_are}")
        table.columns = tuple(known[name] for name in names)
        return table

    def headed(self, title: str = "", /, **titles: str) -> "Table[Row]":
        """The same table with another title, or with other titles for some of its columns."""
        table = copy(self)
        table.title = title or self.title
        table.columns = tuple(replace(c, title=titles.get(c.name, c.title)) for c in self.columns)
        return table

    def records(self) -> list[dict[str, Any]]:
        """One dictionary per row, as `pandas.DataFrame` takes them."""
        return [{c.name: plain(getattr(row, c.name)) for c in self.columns} for row in self.rows]

    def to_json(self) -> str:
        units = {column.name: column.unit for column in self.columns if column.unit}
        return to_json({"title": self.title, "units": units, "rows": self.records()})

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(f"{c.name} ({c.unit})" if c.unit else c.name for c in self.columns)
        writer.writerows(map(_cell, record.values()) for record in self.records())
        return text.getvalue()


def printable(text: str) -> str:
    """The text with each control character spelt out, so that it cannot act on a terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _cell(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from reading text as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
