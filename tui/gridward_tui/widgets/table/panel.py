"""A framed table with search, sort, filters and export."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical
from textual.content import Content
from textual.message import Message
from textual.widget import Widget
from textual.widgets import Input

from gridward.runs.store import write_whole
from gridward.runs.tables import Column, Table, counted
from gridward_tui.widgets.dialogs import Prompt, confirmed, reporting, tell
from gridward_tui.widgets.table.listing import Grouping, Keep, Listing, Query
from gridward_tui.widgets.table.menu import TableMenu
from gridward_tui.widgets.table.view import RowsView
from gridward_tui.widgets.text import MUTED, Note, lines, paragraph, plain

_EVERYTHING = "all"
_LONG = 5000  # rows


class TablePanel(Vertical):
    """A table panel shows below its rows whatever does not fit of the cursor's row."""

    BINDINGS = [
        Binding("enter", "open", "Open", tooltip="Open this row"),
        Binding(
            "slash",
            "search",
            "Search",
            tooltip="Keep the rows that hold these words",
            priority=True,
        ),
        Binding("s", "sort", "Sort", tooltip="Sort by a column; the same one again reverses"),
        Binding("f", "filter", "Filter", tooltip="Keep one kind of row"),
        Binding("g", "group", "Group", tooltip="Group the rows: each way in turn, then not at all"),
        Binding("e", "export", "Export", tooltip="Write the rows shown as CSV"),
        Binding("escape", "clear", "Clear", tooltip="Clear the search"),
    ]

    @dataclass
    class Opened(Message):
        row: Any
        panel: "TablePanel"

    class Fitted(Message):
        """The panel sends this message when the number of lines that it wants has changed."""

    def __init__(
        self,
        name: str,
        *,
        id: str,
        empty: str = "None.",
        spare: Sequence[str] = (),
        bar: str = "",
        filters: Mapping[str, Keep] | None = None,
        alert: Keep = lambda _: False,
        marked: Keep = lambda _: False,
        opens: bool = False,
        tools: bool = True,
        worst_first: str = "",
        groupings: Sequence[Grouping] = (),
    ) -> None:
        """Set up a table whose `spare` columns go first when room is short.

        `bar` names a field in percent to draw as a bar. The rows start in falling order of the
        field `worst_first`, if one is named.
        """
        super().__init__(name=name, id=id, classes="panel")
        self.border_title = plain(name)
        self.view = RowsView(spare, bar, alert, marked)
        self._menu = TableMenu(self.view)
        self.empty = empty
        self._filters, self._filter = filters or {}, _EVERYTHING
        self._opens, self.has_tools, self._groupings = opens, tools, [None, *groupings]
        self._query = self._first_query = Query(sort=worst_first, descending=True)
        self.lines_wanted = 1000
        self._search = Input(placeholder="Search", compact=True, select_on_focus=False)
        self._search.display = False
        self._notice, self._peek = Note(classes="notice"), Note(classes="peek")
        self._peek.display = False
        self._subtitle = ""

    def compose(self) -> ComposeResult:
        yield from (self.view, self._peek, self._notice)

    @property
    def shown(self) -> Table[Any]:
        """Return the rows that the search and the filter keep, as they are sorted."""
        assert self.view.listing
        rows = self.view.listing.table.rows
        return self.view.listing.whole.with_rows(rows[i] for i in self.view.order if i >= 0)

    def show(self, table: Listing | Table[Any]) -> None:
        """Show a table under the current search, filter and sorting, and count its rows."""
        listing = table if isinstance(table, Listing) else Listing.of(table)
        had_rows = self._has_rows
        if self.view.listing is None or listing.table.title != self.view.listing.table.title:
            self.border_title = plain(listing.table.title)
        self.view.show(listing, self._query)
        total, count = len(listing.table), self.view.count
        self.notice("" if count else "No row matches." if total else self.empty)
        rows = counted(total, "row")
        subtitle = rows if count == total else f"{count:,} of {rows}"
        subtitle = f"{self._filter}: {subtitle}" if self._query.keep else subtitle
        if self._query.group:
            subtitle += f", {self._query.group.name}"
        if self.has_tools and total and subtitle != self._subtitle:
            self._subtitle, self.border_subtitle = subtitle, plain(subtitle)
        if had_rows != self._has_rows:
            self.refresh_bindings()
        if total > _LONG and self._menu.parent is None:
            self.call_later(self._have, self._menu)  # reading it may leave a key no time for this

    def notice(self, text: str) -> None:
        """Say something in place of the rows; with no text, show them again."""
        self._notice.show(paragraph(text))
        self._notice.display = bool(text)

    @property
    def has_places(self) -> bool:
        """Say whether each row stands for a place or an outage that can be opened."""
        return self._opens

    @property
    def _has_rows(self) -> bool:
        return bool(self.view.listing and self.view.listing.table.rows)

    def _ask(self, **changes: Any) -> None:
        """Change the search, the filter, the sorting or the grouping, and show the result."""
        self._query = replace(self._query, **changes)
        if self.view.listing:
            self.show(self.view.listing)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if self._menu.has_focus:
            return False
        if action == "clear":
            return self._search.display
        offered = {"open": self._opens, "filter": self._filters, "group": self._groupings[1:]}
        return bool(offered.get(action, self.has_tools)) and self._has_rows

    @on(RowsView.Moved)
    def _show_unseen(self) -> None:
        """Show below the table the values of the current row that do not fit in its line."""
        view = self.view
        rows = len(view.listing.table) if view.listing else 0
        below = 0 if view.fitted.is_whole else 3 if self.size.width < 100 else 2
        inside = max(rows, len(view.order), 1) + len(view.fitted.headings) + below
        self._peek.display = bool(below) and self.size.height >= min(inside, 6 + below)
        self._peek.styles.height = below or 2
        if self.lines_wanted != (wanted := inside + 2 + self._search.display):
            self.lines_wanted = wanted
            self.post_message(self.Fitted())
        unseen = []
        if self._peek.display and view.listing and view.row is not None:
            grouped = self._query.group.columns if self._query.group else ()
            columns = [c for c in view.listing.table.columns if c.name not in grouped]
            unseen = view.fitted.unseen(columns, view.row)
        self._peek.show(_packed(unseen, self.size.width - 2, below))

    @on(RowsView.Activated)
    def action_open(self) -> None:
        if self._opens and self.view.row is not None:
            self.post_message(self.Opened(self.view.row, self))

    async def _have(self, tool: Widget) -> None:
        """Mount the search field or the menu on first use, since each slows a change of screen."""
        if tool.parent is None:
            await self.mount(tool)

    async def action_search(self) -> None:
        await self._have(self._search)
        self._search.display = True
        self.screen.set_focus(self._search, scroll_visible=False)

    def action_clear(self) -> None:
        self.screen.set_focus(self.view)
        self._search.value, self._search.display = "", False
        self.refresh_bindings()

    def on_input_changed(self, event: Input.Changed) -> None:
        event.stop()
        self._ask(search=event.value)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        event.stop()
        self._search.display = bool(event.value)
        self.screen.set_focus(self.view)

    def key_down(self) -> None:
        if self._search.has_focus:
            self.screen.set_focus(self.view)

    @on(RowsView.HeadingClicked)
    def _sort_by_heading(self, event: RowsView.HeadingClicked) -> None:
        self._sort_by(event.column)

    def _sort_by(self, column: Column) -> None:
        """Sort by a column, or reverse the order if the table is already sorted by it."""
        again = column.name == self._query.sort
        descending = not self._query.descending if again else bool(column.unit)
        self._ask(sort=column.name, descending=descending)

    async def action_sort(self) -> None:
        await self._have(self._menu)
        assert self.view.listing
        columns = self.view.listing.table.columns
        current = next((i for i, c in enumerate(columns) if c.name == self._query.sort), 0)
        headings = [column.heading for column in columns]

        def sort(choice: int) -> None:
            """Sort by the column that was chosen in the menu, or restore the first order."""
            if choice < len(columns):
                self._sort_by(columns[choice])
            else:
                self._ask(sort=self._first_query.sort, descending=True)

        self._menu.ask("Sort by", [*headings, "As at first"], current, sort)

    def action_group(self) -> None:
        following = self._groupings.index(self._query.group) + 1
        self._ask(group=self._groupings[following % len(self._groupings)])

    async def action_filter(self) -> None:
        await self._have(self._menu)
        names = [_EVERYTHING, *self._filters]
        self._menu.ask("Show", names, names.index(self._filter), lambda i: self._keep(names[i]))

    def _keep(self, name: str) -> None:
        """Apply the filter that has this name."""
        self._filter = name
        self._ask(keep=self._filters.get(name))

    @work(group="menu")
    async def action_export(self) -> None:
        table = self.shown
        prompt = Prompt(f"Export {counted(len(table), 'row')} as CSV", f"{self.id}.csv")
        if not (name := await self.app.push_screen_wait(prompt)):
            return
        with reporting(self, "The table was not exported"):
            file = Path(name).expanduser()
            question = "Replace the file?", f"{file} exists.", "Replace"
            if not file.exists() or await confirmed(self, *question):
                await asyncio.to_thread(lambda: write_whole(file, table.to_csv().encode()))
                tell(self, f"Wrote {counted(len(table), 'row')} to {file}")


def _packed(values: Sequence[tuple[str, str]], width: int, height: int) -> Content:
    """Lay out titled values in a few lines, without splitting one if that can be avoided."""
    parts = [plain(f"{title} ", MUTED) + plain(value) for title, value in values]
    rows: list[Content] = []
    for part in parts:
        if rows and rows[-1].cell_length + 2 + part.cell_length <= width:
            rows[-1] += Content("  ") + part
        else:
            rows.append(part)
    fits = sum(-(-row.cell_length // max(width, 1)) for row in rows) <= height
    return lines(rows) if fits else Content("  ").join(parts)
