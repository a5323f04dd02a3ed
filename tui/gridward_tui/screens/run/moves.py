"""What `secure` moved, and why."""

from typing import Any

from textual.app import ComposeResult

from gridward.runs.store import BASE, Results
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject, spot_of
from gridward_tui.screens.run.pane import Pane, readable_table
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.table import Listing, TablePanel


def moves_panel(id: str) -> TablePanel:
    """Return an empty table for the moves, with its filters."""
    return TablePanel(
        "Moves",
        id=id,
        spare=["before", "outage", "after", "setting", "where"],
        filters={
            "outputs": lambda row: row.setting == "output",
            "other settings": lambda row: row.setting != "output",
        },
        opens=True,
    )


def moves_listing(results: Results) -> Listing:
    """Return the moves of a `secure` run, each with the limit that forces it."""
    columns = "element where setting before after change unit limit outage"
    return Listing.of(
        readable_table("moves", results), columns, limit="Forced by", outage="In outage"
    )


def place_of_move(row: Any) -> tuple[Subject, Spot]:
    """Return the outage that forces a move, and the bus at which the move is made."""
    return Subject(BASE if row.position is None else row.position), Spot("bus", row.bus)


class MovesPane(Pane[list[Listing]]):
    HELP = """
    The changes from the file's own dispatch, the outputs first and the largest first, each with the
    limit and the outage that force it.

    A binding limit holds the dispatch back: its shadow price is what one more unit of it would
    save. Corrective moves are made only after their outage. Enter draws the place.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="moves-pane")
        self._tables = (
            moves_panel("moves"),
            TablePanel(
                "Binding limits", id="binding", spare=["outage", "kind", "where"], opens=True
            ),
            TablePanel("Corrective moves", id="corrective-moves", opens=True),
        )
        self._deck = Deck(*self._tables, id="reasons")

    def compose(self) -> ComposeResult:
        yield self._deck

    def read(self, results: Results) -> list[Listing]:
        """Return the tables of the moves, the binding limits and the corrective moves."""
        binding = "element where kind lost outage shadow_price per"
        return [
            moves_listing(results),
            Listing.of(readable_table("binding", results), binding, lost="After the loss of"),
            Listing.of(readable_table("corrective-moves", results)),
        ]

    def show(self, reading: list[Listing]) -> None:
        """Fill the tables of the moves, and withdraw those that are empty."""
        run = self.run.follower.assessment
        self._tables[0].empty = "Nothing was moved." if run else "Nothing has been moved yet."
        for panel, listing in zip(self._tables, reading, strict=True):
            self._deck.fill(panel, listing)

    def place_of(self, panel: TablePanel, row: Any) -> tuple[Subject, Spot | None]:
        if panel.id == "moves":
            return place_of_move(row)
        spot = spot_of(row) if panel.id == "binding" else Spot("unit", row.element_position)
        return Subject(row.position), spot
