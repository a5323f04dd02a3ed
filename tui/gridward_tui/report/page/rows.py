"""A table's rows as the page holds them, so that its script can sort and filter them all."""

from typing import Any, NamedTuple

from gridward.runs.tables import Column, Table
from gridward_tui.report.page.network import Map
from gridward_tui.report.wording import OVERLOADED

_FULL_LOADING = 150  # %
_PLACES = "where", "lost_where"


class Row(NamedTuple):
    cells: list[str]
    """A place stands on a second line, under its element."""
    bar: tuple[float, float, str] | None
    """Its left end and its width, in percent of its track, and the track's class."""
    place: str
    """In the drawing."""
    is_broken: bool


def headings_of(table: Table[Any]) -> list[Column]:
    return [column for column in table.columns if column.name not in _PLACES]


def _cells(table: Table[Any], row: Any) -> list[str]:
    cells: list[str] = []
    for column in table.columns:
        text = column.text(getattr(row, column.name))
        if column.name in _PLACES:
            cells[-1] += text and f"\n{text}"
        else:
            cells.append(text)
    return cells


def rows_of(table: Table[Any], drawn: Map | None, bar: str = "", of: str = "") -> list[Row]:
    """`bar` is a field to draw. `of` is "branch", "bus" or "unit", if that is what a row is."""
    values = [getattr(row, bar) if bar else None for row in table]
    known = [value for value in values if value is not None]
    full, signed = max(map(abs, known), default=0) or 1, min(known, default=0) < 0

    def drawn_bar(value: float) -> tuple[float, float, str]:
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
    if of:
        return drawn.place(of, row.bus if hasattr(row, "setting") else row.position)
    return (
        drawn.place(row.kind, row.element_position)
        if hasattr(row, "element_position") and hasattr(row, "kind")
        else ""
    )
