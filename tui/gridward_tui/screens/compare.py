"""This screen compares two runs that the user has marked."""

import asyncio
from pathlib import Path

from textual import work
from textual.app import ComposeResult

from gridward.runs.execute import explain
from gridward_tui.report.comparison import compare
from gridward_tui.screens.place import Subplace
from gridward_tui.widgets import comparison
from gridward_tui.widgets.text import Note, lines, paragraph, plain, short_path


class CompareScreen(Subplace):
    HELP = f"""
    Run A is the one that you marked first.
    {comparison.HELP}"""

    def __init__(self, first: Path, second: Path) -> None:
        super().__init__()
        self._runs, self._sentence = (first, second), Note(id="heading")
        self._deck = comparison.ComparisonDeck()

    def body(self) -> ComposeResult:
        named = zip("AB", self._runs, strict=True)
        names = lines(
            plain(f"{letter}  ", "bold") + plain(short_path(run)) for letter, run in named
        )
        yield from (Note(names, id="compared"), self._sentence, self._deck)

    @work(group="read")
    async def on_mount(self) -> None:
        self._sentence.show(plain("Reading the runs …"))
        try:
            found = await asyncio.to_thread(compare, *self._runs)
            listings = await asyncio.to_thread(comparison.listings_of, found)
        except Exception as error:
            self._sentence.show(paragraph(f"✗ {explain(error)}\nEscape goes back."))
            return
        self._sentence.show(plain(found.sentence, "bold"))
        self._deck.show(listings)
        self._deck.turn_to()
