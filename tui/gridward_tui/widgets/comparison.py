"""The tables that compare two runs."""

from gridward_tui.report.comparison import Comparison
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.table import Listing, TablePanel

HELP = """
    A violation is one limit broken in one outage, by power flow. It is added if only run B has it,
    and removed if only run A has it. One that both have is worse or better if it differs by 1% or
    0.005 p.u. Outages are matched by what they lose, and elements by id.

    For a large competition run, only the outages that cost either run most are solved. Its
    contingencies' penalties are not weighted here.
    """


class ComparisonDeck(Deck):
    def __init__(self) -> None:
        spare = "lost_where", "where", "limits", "kind"
        self._tables = (
            TablePanel("Added", id="added", spare=spare, bar="loading", alert=lambda _: True),
            TablePanel("Worse", id="worse", spare=("note", *spare), alert=lambda _: True),
            TablePanel("Removed", id="removed", spare=spare, bar="loading"),
            TablePanel("Better", id="better", spare=("note", *spare)),
            TablePanel("Remedies", id="remedy-differences"),
            TablePanel("Penalties", id="penalty-differences", spare=["label"]),
            TablePanel("Figures", id="figures"),
            TablePanel("Outputs", id="set-point-differences", spare=["where"]),
        )
        super().__init__(*self._tables[:-2], self._tables[-2:], id="comparison")
        self.display = False

    def show(self, listings: list[Listing | None]) -> None:
        """Fill the tables of a comparison, and withdraw those that are empty."""
        self.display = True
        for panel, listing in zip(self._tables, listings, strict=True):
            self.fill(panel, listing)


def listings_of(found: Comparison) -> list[Listing | None]:
    """Prepare a comparison's tables for the deck. This is slow, so call it off the event loop."""
    worse = better = remedies = None
    if differences := found.differences:
        every, remedies = differences.violations, Listing.of(differences.remedies)
        worse, better = (
            Listing.of(
                every.with_rows(row for row in every if row.change == change).headed(
                    f"Violations that are {change} in B"
                ),
                "element where lost lost_where kind a b unit note",
                lost="After the loss of",
            )
            for change in ("worse", "better")
        )
    others = map(Listing.of, (found.penalties, found.figures, found.outputs))
    return [Listing.of(found.added), worse, Listing.of(found.removed), better, remedies, *others]
