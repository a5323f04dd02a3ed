"""Choosing an element by typing part of its id or name."""

from collections.abc import Awaitable, Callable, Collection, Iterator

from textual import on, work
from textual.binding import Binding
from textual.widget import Widget
from textual.widgets import Input, OptionList

from gridward.runs.execute import explain
from gridward.runs.tables import NamedElement, counted
from gridward_tui.widgets.dialogs import Dialog
from gridward_tui.widgets.table.listing import Listing, Query
from gridward_tui.widgets.text import BAD, MUTED, Note, plain

_MOST_LISTED, _MOST_RANKED = 30, 2000


class ElementPicker(Dialog[NamedElement]):
    """The picker lists the elements of the given kinds that hold every word typed so far."""

    AUTO_FOCUS = "Input"
    BINDINGS = [Binding("down", "step(1)", show=False), Binding("up", "step(-1)", show=False)]

    def __init__(
        self, title: str, load: Callable[[], Awaitable[Listing]], kinds: Collection[str],
        text: str = "",
    ) -> None:  # fmt: skip
        super().__init__(title, "↑↓ choose · enter confirm · esc cancel")
        self._load, self._kinds = load, kinds
        self._elements: Listing | None = None
        self._listed: list[NamedElement] = []
        self._input = Input(text, "Part of an id or a name", compact=True, select_on_focus=False)
        self._list, self._count = OptionList(compact=True, id="matches"), Note()
        self._list.can_focus = False

    def body(self) -> Iterator[Widget]:
        yield from (self._input, self._list, self._count)

    @work(group="read")
    async def on_mount(self) -> None:
        self._count.show(plain("Listing the elements …", MUTED))
        try:
            self._elements = await self._load()
        except Exception as error:
            self._count.show(plain(f"✗ {explain(error)}", BAD))
        self._list_matches()

    @on(Input.Changed)
    def _list_matches(self) -> None:
        """List the elements that match the text: an exact id first, and then whole words."""
        if self._elements is None:
            return
        text, rows = self._input.value.strip(), self._elements.table.rows
        found = self._elements.select(Query(text, lambda row: row.kind in self._kinds))
        exact = [i for i in found if rows[i].id.lower() == text.lower()]
        texts, words = self._elements.texts, [f" {word} " for word in text.lower().split()]
        best = sorted(found[:_MOST_RANKED], key=lambda i: -sum(w in texts[i] for w in words))
        self._listed = [rows[i] for i in dict.fromkeys([*exact, *best[:_MOST_LISTED]])]
        self._list.set_options(
            plain(row.name)
            + plain(f"  {row.where}{' (out of service)' * (not row.in_service)}  {row.id}", MUTED)
            for row in self._listed
        )
        self._list.highlighted = 0 if self._listed else None
        more = ": type more to narrow them down" * (len(found) > len(self._listed))
        self._count.show(plain(f"{counted(len(found), 'match')}{more}", MUTED))

    def action_step(self, down: int) -> None:
        """Move the highlight up or down the list of matches."""
        if (current := self._list.highlighted) is not None:
            self._list.highlighted = min(max(current + down, 0), len(self._listed) - 1)

    @on(Input.Submitted)
    @on(OptionList.OptionSelected)
    def _choose(self) -> None:
        """Answer with the highlighted element."""
        if self._list.highlighted is not None:
            self.dismiss(self._listed[self._list.highlighted])
