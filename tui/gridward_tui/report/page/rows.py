"""A table's rows as the page holds them, so that its script can sort and filter them all."""

from typing import Any, NamedTuple

from gridward.runs.tables import Column, Table
from gridward_tui.report.page.network import Map
from gridward_tui.report.wording import OVERLOADED

_FULL_LOADING = 150  # %
_PLACES = "where", "lost_where"


class Row(NamedTuple):
    cells: list[str]
    """A cell that has a place holds it on a second line, under the element."""
    bar: tuple[float, float, str] | None
    """A bar has its left end and its width, in percent of its track, and the track's CSS class."""
    place: str
    """This is the SVG path of the row's element in the drawing of the network."""
    is_broken: bool


def headings_of(table: Table[Any]) -> list[Column]:
    """Return the columns that have a heading. A place shares its element's column."""
    return [column for column in table.columns if column.name not in _PLACES]


def _cells(table: Table[Any], row: Any) -> list[str]:
    """Return a row's texts, with each place joined to the cell before it."""
    cells: list[str] = []
    for column in table.columns:
        text = column.text(getattr(row, column.name))
        if column.name in _PLACES:
            cells[-1] += text and f"\n{text}"
        else:
            cells.append(text)
    return cells


def rows_of(table: Table[Any], drawn: Map | None, bar: str = "", of: str = "") -> list[Row]:
    """Prepare a table's rows for the page, with the field `bar` drawn as a bar.

    `of` is "branch", "bus" or "unit" if each row stands for one.
    """
    values = [getattr(row, bar) if bar else None for row in table]
    known = [value for value in values if value is not None]
    full, signed = max(map(abs, known), default=0) or 1, min(known, default=0) < 0

    def drawn_bar(value: float) -> tuple[float, float, str]:
        """Return the left end, the width and the style of the bar for one value."""
        if "loading" in bar:
            style = "loading over" if value > OVERLOADED else "loading"
            return 0, round(100 * min(value / _FULL_LOADING, 1), 1), style
        width = round(abs(value) / full * (50 if signed else 100), 1)
        if not signed:
            return 0, width, ""
        return (50 - width, width, "signed down") if value < 0 else (50, width, "signed")

    return [
        Row(
            _cells(table, row),
            None if value is None else drawn_bar(value),
            _place(drawn, row, of) if drawn else "",
            getattr(row, "is_broken", getattr(row, "result", "") in ("violations", "no solution")),
        )
        for row, value in zip(table, values, strict=True)
    ]


def _place(drawn: Map, row: Any, of: str) -> str:
    """Return the SVG path of the element that a row is about, or "" if it has none."""
    if of:
        return drawn.place(of, row.bus if hasattr(row, "setting") else row.position)
    return (
        drawn.place(row.kind, row.element_position)
        if hasattr(row, "element_position") and hasattr(row, "kind")
        else ""
    )
