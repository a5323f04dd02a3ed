"""Where the penalty comes from."""

from textual.app import ComposeResult

from gridward.runs.store import Results, Score
from gridward.runs.tables import ElementRow, by_area, by_element, by_kind, itemised_ledger
from gridward_tui.link.open_run import OpenRun
from gridward_tui.report import wording
from gridward_tui.screens.element import ElementScreen
from gridward_tui.screens.run.pane import Pane
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.objective import ObjectivePanel
from gridward_tui.widgets.table import Listing, TablePanel


class PenaltiesPane(Pane[tuple[Score, list[Listing]]]):
    HELP = """
    The objective in its three parts, and its penalty by element, by kind and by area. Money here
    is weighted as in the objective. These are the scored states, in which an imbalance can hide an
    overload: the verdict, under 1, has the power flow's.

    Cases counts the base case and the contingencies that hurt an element. Enter lists them. Until
    solution2.txt is written, only each case's 25 costliest violations are listed.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="penalties")
        self._objective = ObjectivePanel()
        spare = "area", "worst_state", "kind", "states", "where"
        self._tables = (
            TablePanel("Overloads", id="overloads", spare=spare, bar="share", opens=True),
            TablePanel("Imbalances", id="imbalances", spare=spare, bar="share", opens=True),
            TablePanel(
                "By kind", id="penalty-by-kind", spare=["base_case", "contingencies"], bar="share"
            ),
            TablePanel("By area", id="penalty-by-area", bar="share"),
        )
        self._deck = Deck(*self._tables[:2], self._tables[2:], id="breakdown")

    def compose(self) -> ComposeResult:
        yield from (self._objective, self._deck)

    def read(self, results: Results) -> tuple[Score, list[Listing]]:
        """Return the score, and its penalty by element, by kind and by area."""
        ledger = itemised_ledger(results)
        elements, kinds, areas = by_element(ledger), by_kind(ledger), by_area(ledger)
        listings = [
            Listing.of(
                elements.with_rows(row for row in elements if word in row.kind).headed(title),
                "element where kind area worst_amount worst_state states penalty share",
                worst_amount="Worst",
            )
            for word, title in (("overload", "Overloads, as scored"), ("imbalance", "Imbalances"))
        ]
        kinds = kinds.with_rows(kinds if elements else ())
        score = self.run.follower.summary or ledger.score()
        return score, [*listings, Listing.of(kinds), Listing.of(areas)]

    def show(self, reading: tuple[Score, list[Listing]]) -> None:
        """Show the objective's parts above the tables of the penalty."""
        count = self.run.follower.record.contingencies
        self._objective.show_score(reading[0], count)
        self._tables[0].empty = wording.headline(reading[0], count)[1]
        for panel, listing in zip(self._tables, reading[1], strict=True):
            self._deck.fill(panel, listing)

    def open(self, panel: TablePanel, row: ElementRow) -> None:
        self.app.push_screen(ElementScreen(self.run, row))
