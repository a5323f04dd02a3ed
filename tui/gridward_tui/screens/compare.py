"""Two runs side by side."""

import asyncio
from pathlib import Path

from textual import work
from textual.app import ComposeResult

from gridward.runs.execute import explain
from gridward_tui.link.comparison import compare
from gridward_tui.screens.place import Subplace
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.table import Listing, TablePanel
from gridward_tui.widgets.text import Note, lines, paragraph, plain, short_path


class CompareScreen(Subplace):
    HELP = """
    A is the run marked first. A violation is one limit broken in one outage, by power flow: removed
    if A alone has it, and added if B alone has it. Outages are matched by what they lose, and units
    by name. For a large competition run, only the outages that cost either run most are solved.

    The contingencies' penalties are not weighted.
    """

    def __init__(self, first: Path, second: Path) -> None:
        super().__init__()
        self._runs, self._sentence = (first, second), Note(id="heading")
        spare = "lost_where", "kind", "where"
        self._tables = (
            TablePanel("Removed", id="removed", spare=spare, bar="loading"),
            TablePanel("Added", id="added", spare=spare, bar="loading", alert=lambda _: True),
            TablePanel("Figures", id="figures"),
            TablePanel("Penalties", id="penalty-differences", spare=["label"]),
            TablePanel("Set points", id="set-point-differences", spare=["where"]),
        )
        removed, added, figures, penalties, outputs = self._tables
        self._deck = Deck(removed, added, penalties, [figures, outputs], id="comparison")

    def body(self) -> ComposeResult:
        named = zip("AB", self._runs, strict=True)
        names = lines(
            plain(f"{letter}  ", "bold") + plain(short_path(run)) for letter, run in named
        )
        yield from (Note(names, id="compared"), self._sentence, self._deck)

    @work(group="read")
    async def on_mount(self) -> None:
        self._sentence.show(plain("Reading the runs …"))
        self._deck.display = False
        try:
            sentence, listings = await asyncio.to_thread(self._read)
        except Exception as error:
            self._sentence.show(paragraph(f"✗ {explain(error)}\nEscape goes back."))
            return
        self._sentence.show(plain(sentence, "bold"))
        self._deck.display = True
        for panel, listing in zip(self._tables, listings, strict=True):
            self._deck.fill(panel, listing)
        self._deck.turn_to()

    def _read(self) -> tuple[str, list[Listing]]:
        found = compare(*self._runs)
        shown = found.removed, found.added, found.figures, found.penalties, found.outputs
        return found.sentence, [*map(Listing.of, shown)]
