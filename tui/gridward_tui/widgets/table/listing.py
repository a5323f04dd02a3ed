"""A listing is a table prepared for searching, sorting and layout, off the event loop if long."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from rich.cells import cell_len

from gridward.runs.tables import Column, Table

Keep = Callable[[Any], object]


_ENDS = re.compile(r"(\d+)-(\d+)")


@dataclass(frozen=True)
class Grouping:
    name: str
    key: Callable[[Any], Hashable]
    heading: Callable[[Any], str]
    """This makes a group's heading from its first row."""
    columns: Sequence[str]
    """These columns are hidden, since the group's heading stands for them."""


@dataclass(frozen=True)
class Query:
    search: str = ""
    keep: Keep | None = None
    sort: str = ""
    """The rows are sorted by the column of this name, or left in the table's order."""
    descending: bool = False
    group: Grouping | None = None


@dataclass(frozen=True)
class Listing:
    table: Table[Any]
    widths: Mapping[str, int]
    """These are the widths of each column's widest value."""
    texts: Sequence[str]
    """A search looks through these texts, of which there is one for each row."""
    whole: Table[Any]
    """This table also has the columns that are not shown."""

    @classmethod
    def of(cls, table: Table[Any], columns: str = "", /, **titles: str) -> "Listing":
        """Prepare a table. `columns` names those to show, in order, and `titles` renames some."""
        whole = table
        table = (table.with_columns(*columns.split()) if columns else table).headed(**titles)
        widths = {column.name: _width(column, table.rows) for column in table.columns}
        searched = [c.name for c in table.columns if not c.unit] or [table.columns[0].name]
        words = attrgetter(*searched, searched[0])
        texts = [" ".join(map(str, words(row))).lower() for row in table.rows]
        return cls(table, widths, texts, whole)

    def replacing(self, changed: Mapping[int, Any]) -> "Listing":
        """Return a listing with some rows replaced or appended, and the rest as they were."""
        part = Listing.of(self.table.with_rows(changed.values()))
        table, texts = self.table.with_rows(self.table.rows), list(self.texts)
        for index, row, text in zip(changed, part.table.rows, part.texts, strict=True):
            table.rows[index : index + 1], texts[index : index + 1] = [row], [text]
        widths = {name: max(width, part.widths[name]) for name, width in self.widths.items()}
        return Listing(table, widths, texts, self.whole)

    def select(self, query: Query) -> Sequence[int]:
        """Return the indices of the rows to show, in order. Unknown values always come last."""
        rows, texts = self.table.rows, self.texts
        order: Sequence[int] = range(len(rows))
        for word in query.search.lower().split():
            turned = _ENDS.sub(r"\2-\1", word)  # a branch is found from either end
            order = [i for i in order if word in texts[i] or turned in texts[i]]
        if keep := query.keep:
            order = [i for i in order if keep(rows[i])]
        if not query.sort:
            return order
        values = list(map(attrgetter(query.sort), rows))
        known = [i for i in order if (value := values[i]) is not None and value == value]
        unknown = [i for i in order if (value := values[i]) is None or value != value]
        known.sort(key=values.__getitem__, reverse=query.descending)
        return known + unknown

    def groups(self, order: Sequence[int], grouping: Grouping) -> list[list[int]]:
        """Split the indices of the rows into groups, in the order of each group's first row."""
        rows, key, found = self.table.rows, grouping.key, defaultdict(list)
        for i in order:
            found[key(rows[i])].append(i)
        return [*found.values()]


def _width(column: Column, rows: Sequence[Any]) -> int:
    """Return the width of a column's widest value."""
    values = set(map(attrgetter(column.name), rows))
    if column.unit:
        known = [value for value in values if value is not None and value == value]
        values = {min(known), max(known)} if known else set()
    return max((cell_len(column.text(value)) for value in values), default=0)
