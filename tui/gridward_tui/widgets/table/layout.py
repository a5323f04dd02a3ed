"""Fitting a table's columns into a width: wrap the headings, cut long text, then drop columns."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rich.cells import cell_len, set_cell_size

from gridward.runs.tables import Column
from gridward_tui.widgets.table.listing import Listing, Query

GAP = 2
_FIRST_COLUMN = 26  # it names the row, so it is cut last
_SHORTEST_TEXT, _LONGEST_BAR = 18, 46


@dataclass(frozen=True)
class Layout:
    columns: Sequence[tuple[Column, int]] = ()
    headings: Sequence[str] = ()
    bar_width: int = 0
    is_whole: bool = True
    """This is False if some value is cut short or left out."""

    def line(self, row: Any) -> str:
        """Format one row in the fitted columns."""
        return _line(self.columns, [c.text(getattr(row, c.name)) for c, _ in self.columns])

    def column_at(self, x: int) -> Column | None:
        for column, width in self.columns:
            if (x := x - width - GAP) < 0:
                return column
        return None

    def unseen(self, columns: Sequence[Column], row: Any) -> list[tuple[str, str]]:
        """Return the titles and values that the row's line does not show in full."""
        room, found = dict(self.columns), []
        for column in columns:
            text = column.text(getattr(row, column.name))
            if text not in ("", "-") and cell_len(text) > room.get(column, 0):
                found.append((column.title, f"{text} {column.unit}".strip()))
        return sorted(found, key=lambda pair: pair[0] not in {c.title for c in room})


def fit(listing: Listing, query: Query, room: int, spare: Sequence[str], has_bar: bool) -> Layout:
    """Fit a table into a width. The id goes first, then the `spare` columns, then the rightmost."""
    grouped = query.group.columns if query.group else ()
    every = [c for c in listing.table.columns if c.name not in grouped]
    columns = [c for c in every if listing.widths[c.name] or c.name not in spare]
    shortest_text, shortest_bar = (25, 7) if room < 100 else (46, 12)
    room -= has_bar * (shortest_bar + GAP)
    arrow = {query.sort: "▼" if query.descending else "▲"}

    def width(column: Column, text_limit: int) -> int:
        """Return a column's width if texts are cut at this limit."""
        value = listing.widths[column.name]
        if not column.numeric:
            value = min(value, max(text_limit, _FIRST_COLUMN * (column is every[0])))
        return max(value, *map(len, headings[column]))

    def needed(text_limit: int) -> int:
        """Return the width of all the columns if texts are cut at this limit."""
        return sum(width(column, text_limit) + GAP for column in columns) - GAP

    headings = {c: [arrow.get(c.name, "") + c.heading] for c in columns}
    if needed(room) > room and any(column.unit for column in columns):
        headings = {c: _wrapped(c, arrow.get(c.name, ""), listing.widths[c.name]) for c in columns}
    by_name = [c for name in ("id", *spare) for c in columns if c.name == name]
    droppable = by_name + columns[:0:-1]
    is_whole = needed(room) <= room
    dropped = []
    for column in dict.fromkeys(droppable):
        if (
            needed(shortest_text if column.name in spare else _SHORTEST_TEXT) > room
            and column.name != query.sort
        ):
            columns.remove(column)
            dropped.append(column)
    for column in reversed(dropped):  # a wide one may have left room for a narrow one
        if needed(room) + GAP + width(column, room) <= room:
            columns = sorted([*columns, column], key=every.index)
    limit = max(bisect_right(range(1, room + 1), room, key=needed), 1)

    sized = [(column, width(column, limit)) for column in columns]
    heading_lines = zip(*(headings[column] for column in columns), strict=True)
    bar_width = has_bar * min(max(room - needed(limit) + shortest_bar, 0), _LONGEST_BAR)
    return Layout(sized, [_line(sized, each) for each in heading_lines], bar_width, is_whole)


def _wrapped(column: Column, arrow: str, width: int) -> list[str]:
    """Split a column's heading over two lines, as narrowly as it can be."""
    words = [*(arrow + column.title).split(), *filter(None, [column.unit and f"({column.unit})"])]
    if not column.unit and len(whole := " ".join(words)) <= width:
        return [whole, ""]
    splits = ([" ".join(words[:n]), " ".join(words[n:])] for n in range(len(words), 0, -1))
    return min(splits, key=lambda split: (max(width, *map(len, split)), not split[1]))


def _line(columns: Sequence[tuple[Column, int]], texts: Sequence[str]) -> str:
    """Join texts into one line, each padded or cut to its column's width."""
    cells = []
    for (column, width), text in zip(columns, texts, strict=True):
        padding = " " * (width - cell_len(text))
        if cell_len(text) > width:
            cells.append(set_cell_size(text, width - 1) + "…")
        else:
            cells.append(padding + text if column.numeric else text + padding)
    return (" " * GAP).join(cells)
