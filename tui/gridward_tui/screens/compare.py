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
from gridward_tui.widgets.text import Note, lines, plain, short_path

_SAME = "None, among those that both runs have."


class CompareScreen(Subplace):
    HELP = """
    A is the run marked first. Contingencies are matched by label and units by name, and only those
    that are in both runs and differ are listed, the largest difference first. The contingencies'
    penalties are not weighted.
    """

    def __init__(self, first: Path, second: Path) -> None:
        super().__init__()
        self._runs = first, second
        self._tables = (
            TablePanel("Figures", id="figures"),
            TablePanel("Penalties", id="penalty-differences", spare=["lost"], empty=_SAME),
            TablePanel("Set points", id="set-point-differences", empty=_SAME),
        )

    def body(self) -> ComposeResult:
        named = zip("AB", self._runs, strict=True)
        names = lines(
            plain(f"{letter}  ", "bold") + plain(short_path(run)) for letter, run in named
        )
        yield Deck(*self._tables, pinned=Note(names, id="compared"), id="comparison")

    @work(group="read")
    async def on_mount(self) -> None:
        try:
            for panel in self._tables:
                panel.notice("Reading the runs …")
            listings = await asyncio.to_thread(self._read)
            for panel, listing in zip(self._tables, listings, strict=True):
                panel.show(listing)
        except Exception as error:
            for panel in self._tables:
                panel.notice(f"✗ {explain(error)}\nEscape goes back.")

    def _read(self) -> list[Listing]:
        found = compare(*self._runs)
        return [*map(Listing.of, (found.figures, found.penalties, found.outputs))]
