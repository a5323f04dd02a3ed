"""Where the penalty comes from."""

from textual import on
from textual.app import ComposeResult

from gridward.runs.store import Results, Score
from gridward.runs.tables import by_area, by_element, by_kind
from gridward_tui.link.open_run import OpenRun
from gridward_tui.screens.element import ElementScreen
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.objective import ObjectivePanel
from gridward_tui.widgets.pane import Pane
from gridward_tui.widgets.table import Listing, TablePanel

_NOTHING = "Nothing is overloaded or out of balance."


class PenaltiesPane(Pane[tuple[Score, list[Listing]]]):
    HELP = """
    The objective in its three parts, and its penalty by element, by kind and by area. Money here
    is weighted as in the objective, so each table adds up to the base penalty plus the contingency
    penalty; violations that cost under 1 $/h in their state are not listed by element.

    States counts the base case and the contingencies that hurt an element. Enter lists them.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="penalties")
        self._objective = ObjectivePanel()
        self._tables = (
            TablePanel(
                "By element",
                id="penalty-by-element",
                empty=_NOTHING,
                spare=["worst_amount", "area", "worst_state", "kind"],
                bar="share",
                opens=True,
            ),
            TablePanel(
                "By kind", id="penalty-by-kind", spare=["base_case", "contingencies"], bar="share"
            ),
            TablePanel("By area", id="penalty-by-area", empty=_NOTHING, bar="share"),
        )

    def compose(self) -> ComposeResult:
        yield Deck(*self._tables, pinned=self._objective, id="breakdown")

    def read(self, results: Results) -> tuple[Score, list[Listing]]:
        ledger = results.ledger()
        return ledger.score(), [Listing.of(by(ledger)) for by in (by_element, by_kind, by_area)]

    def show(self, reading: tuple[Score, list[Listing]]) -> None:
        self._objective.show_score(reading[0], self.run.follower.record.contingencies)
        for panel, listing in zip(self._tables, reading[1], strict=True):
            panel.show(listing)

    @on(TablePanel.Opened)
    def _open_element(self, opened: TablePanel.Opened) -> None:
        opened.stop()
        self.app.push_screen(ElementScreen(self.run, opened.row))
