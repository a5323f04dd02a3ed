"""The rows in view, drawn a line at a time, and the cursor among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from rich.segment import Segment
from rich.style import Style
from textual import events
from textual.binding import Binding
from textual.color import Color
from textual.filter import LineFilter
from textual.geometry import Region, Size, clamp
from textual.message import Message
from textual.scroll_view import ScrollView
from textual.strip import Strip

from gridward.runs.tables import Column, printable
from gridward_tui.widgets.table.layout import GAP, Layout, fit
from gridward_tui.widgets.table.listing import Keep, Listing, Query
from gridward_tui.widgets.text import bar, loading_bar

_GUTTER = 3  # the cursor's arrow, a row's mark and a space
_SCROLLBAR = 1
_PARTS = "head", "cursor", "bar", "over", "alert", "group"


class RowsView(ScrollView, can_focus=True, inherit_bindings=False):
    ALLOW_SELECT = False
    COMPONENT_CLASSES = {f"rows--{part}" for part in _PARTS}
    BINDINGS = [
        Binding("down,j", "move(1)", show=False),
        Binding("up,k", "move(-1)", show=False),
        Binding("pagedown", "page(1)", show=False),
        Binding("pageup", "page(-1)", show=False),
        Binding("home", "jump(0)", show=False),
        Binding("end", "jump(1)", show=False),
    ]

    class Moved(Message):
        """The cursor's row, or how it is shown, has changed."""

    class Activated(Message):
        """The cursor's row was clicked."""

    @dataclass
    class HeadingClicked(Message):
        column: Column

    def __init__(self, spare: Sequence[str], bar_of: str, alert: Keep, marked: Keep) -> None:
        super().__init__()
        self._spare, self._bar_of, self.alert, self._marked = spare, bar_of, alert, marked
        self.listing: Listing | None = None
        self.order: Sequence[int] = ()
        """This gives each line's row index. A group's heading has ~ of its first row's index."""
        self._sizes: dict[int, int] = {}
        self.fitted = Layout()
        self.cursor = 0
        self._query, self._full_bar = Query(), 100.0

    @property
    def row(self) -> Any:
        """Return the row under the cursor, or None if there is none."""
        return self._row(self.cursor)

    @property
    def count(self) -> int:
        """Count the rows that are shown, without the headings of groups."""
        return len(self.order) - len(self._sizes)

    def show(self, listing: Listing, query: Query) -> None:
        """Show a listing's rows. As more arrive, a cursor that was moved stays with its row."""
        same_query, before = query == self._query, self._in_view()
        followed = self.order[self.cursor] if self.cursor and same_query else None
        line = self.cursor - int(self.scroll_y) if same_query else 0
        self.listing, self._query, self.order = listing, query, listing.select(query)
        groups = listing.groups(self.order, query.group) if query.group else []
        self._sizes = {group[0]: len(group) for group in groups}
        if groups:
            self.order = [index for group in groups for index in (~group[0], *group)]
        try:
            self.cursor = self.order.index(followed) if followed is not None else 0
        except ValueError:
            self.cursor = max(min(self.cursor, len(self.order) - 1), 0)
        if self._bar_of == "share":  # drawn against the largest; any other bar is a loading
            self._full_bar = max((row.share for row in listing.table.rows), default=0) or 100.0
        self._fit()
        if line != self.cursor - int(self.scroll_y):
            self.scroll_to(y=self.cursor - line, animate=False, immediate=True)
        if self._in_view() != before:
            self.refresh()
        self.post_message(self.Moved())

    def on_resize(self) -> None:
        self._fit()
        self._reveal_cursor()
        self.post_message(self.Moved())

    def _fit(self) -> None:
        """Fit the columns into the view's width."""
        if self.listing and (room := self.size.width - _GUTTER - _SCROLLBAR) > 0:
            self.fitted = fit(self.listing, self._query, room, self._spare, bool(self._bar_of))
        self.virtual_size = Size(0, len(self.order) + len(self.fitted.headings))

    @property
    def _page(self) -> int:
        """Return how many rows fit below the headings."""
        return max(self.size.height - len(self.fitted.headings), 1)

    def _row(self, place: int) -> Any:
        """Return the row on a given line of the whole table, or None beyond its ends."""
        if not (self.listing and 0 <= place < len(self.order)):
            return None
        return self.listing.table.rows[max(self.order[place], ~self.order[place])]

    def _in_view(self) -> object:
        """Return a value that changes whenever the visible lines need drawing again."""
        top = int(self.scroll_y)
        return (
            self.fitted,
            self.cursor,
            self._full_bar,
            self._sizes,
            [self._row(top + y) for y in range(self._page)],
        )

    def render_lines(self, crop: Region) -> list[Strip]:
        """Draw the visible lines directly. Textual's own framing is slow, and not needed here."""
        look = {part: self.get_component_rich_style(f"rows--{part}") for part in _PARTS}
        look["row"], top = self.rich_style, self.scroll_offset.y
        finish = self.size.width, tuple(self.get_line_filters()), self.background_colors[1]
        strips = (_strip(self._segments(y, top, look), *finish) for y in crop.line_range)
        return [strip.crop(crop.x, crop.right) for strip in strips]

    def _segments(self, y: int, top: int, look: Mapping[str, Style]) -> tuple[Segment, ...]:
        """Return the styled text of one visible line: a heading, a group's title or a row."""
        layout = self.fitted
        if y < len(layout.headings):
            return (Segment(" " * _GUTTER + layout.headings[y], look["head"]),)
        if (row := self._row(place := top + y - len(layout.headings))) is None:
            return (Segment(" ", look["row"]),)
        is_cursor, alert = place == self.cursor and self.has_focus, self.alert(row)
        if (group := self._query.group) and (index := self.order[place]) < 0:
            size = self._sizes[~index]
            heading = printable(group.heading(row)) + f", {size:,} rows" * (size > 1)
            return (
                Segment(
                    f"{'▸' if is_cursor else ' '}{heading}",
                    look["cursor" if is_cursor else "group"],
                ),
            )
        style = look["cursor" if is_cursor else "alert" if alert else "row"]
        mark = "✓" if self._marked(row) else "!" if alert else " "
        text = Segment(f"{'▸' if is_cursor else ' '}{mark} {layout.line(row)}", style)
        if not layout.bar_width or (value := getattr(row, self._bar_of)) is None:
            return (text,)
        within, over = (style + Style(color=look[part].color) for part in ("bar", "over"))
        if self._bar_of == "share":
            return text, Segment(" " * GAP + bar(value / self._full_bar, layout.bar_width), within)
        below, limit, above = loading_bar(value, layout.bar_width)
        return text, Segment(" " * GAP + below, within), Segment(limit, style), Segment(above, over)

    def watch_has_focus(self, has_focus: bool) -> None:
        """Redraw the cursor's row alone, since nothing else shows the focus."""
        self._refresh_row(self.cursor)
        if has_focus:
            self.post_message(self.Moved())

    def _refresh_row(self, place: int) -> None:
        self.refresh_line(place + len(self.fitted.headings))

    def on_click(self, event: events.Click) -> None:
        line = event.y - len(self.fitted.headings)
        if line < 0:
            if column := self.fitted.column_at(event.x - _GUTTER):
                self.post_message(self.HeadingClicked(column))
        elif (place := line + self.scroll_offset.y) == self.cursor:
            self.post_message(self.Activated())
        elif place < len(self.order):
            self.action_move(place - self.cursor)

    def action_move(self, step: int) -> None:
        earlier = self.cursor
        self.cursor = clamp(earlier + step, 0, max(len(self.order) - 1, 0))
        for place in (earlier, self.cursor):
            self._refresh_row(place)
        self._reveal_cursor()
        self.post_message(self.Moved())

    def action_page(self, step: int) -> None:
        self.action_move(step * self._page)

    def action_jump(self, end: int) -> None:
        """Move the cursor to the first row if `end` is 0, and to the last if it is 1."""
        self.action_move(end * len(self.order) - self.cursor)

    def _reveal_cursor(self) -> None:
        top = clamp(int(self.scroll_y), self.cursor - self._page + 1, self.cursor)
        if top != self.scroll_y:
            self.scroll_to(y=top, animate=False, immediate=True)


@lru_cache(maxsize=512)
def _strip(
    segments: tuple[Segment, ...], width: int, filters: tuple[LineFilter, ...], background: Color
) -> Strip:
    """Pad a line to the view's width, and apply the terminal's colour filters."""
    strip = Strip(segments).adjust_cell_length(width, segments[0].style)
    for each in filters:  # NO_COLOR is one
        strip = strip.apply_filter(each, background)
    return strip
