"""This tab compares a run with the run that it was started from."""

from pathlib import Path
from typing import Any

from textual.app import ComposeResult

from gridward.runs.store import Results
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.report import security
from gridward_tui.report.comparison import compare
from gridward_tui.screens.run.pane import HeadedPane
from gridward_tui.widgets import comparison
from gridward_tui.widgets.table import Listing, TablePanel

_Reading = tuple[str, list[Listing | None]]


class ComparedPane(HeadedPane[_Reading | None]):
    HELP = f"""
    Run B is this run, and run A is the one that it was started from.
    {comparison.HELP}"""

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="compared-pane")
        self._deck = comparison.ComparisonDeck()

    def compose(self) -> ComposeResult:
        yield from (self.heading, self._deck)

    def read(self, results: Results) -> _Reading | None:
        """Compare the run with the one that it came from, or return None until it has ended."""
        if self.run.is_live:
            return None
        found = compare(self.run.origin or Path(), self.run.path)
        return found.sentence, comparison.listings_of(found)

    def show(self, reading: _Reading | None) -> None:
        """Show the new run's verdict, and the tables of what has changed."""
        assert reading
        assert self.run.origin
        run = self.run.follower.assessment
        verdict = f"{security.verdict(run)} {security.changes(run)}".strip() if run else ""
        self.say(f"{verdict}\nA is {self.run.origin.name}, and B this run. {reading[0]}".strip())
        self._deck.show(reading[1])
        if self.display:
            self._deck.turn_to()

    def place_of(self, panel: TablePanel, row: Any) -> tuple[Subject, Spot | None]:
        return Subject(), None
