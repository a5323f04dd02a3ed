"""Every violation of `assess` and `secure`."""

from operator import attrgetter
from typing import Any

from textual.app import ComposeResult

from gridward.runs import tables
from gridward.runs.store import Results
from gridward.runs.tables import placed
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject, spot_of
from gridward_tui.report import security, violations
from gridward_tui.screens.run.pane import DispatchesPane
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.table import Grouping, Listing, TablePanel

_GROUPINGS = (
    Grouping(
        "by element",
        attrgetter("kind", "element_position"),
        lambda row: placed(row.element, row.where),
        ("element", "where"),
    ),
    Grouping(
        "by outage",
        attrgetter("position"),
        lambda row: f"Loss of {placed(row.lost, row.lost_where)}",
        ("lost", "lost_where"),
    ),
)


class ViolationsPane(DispatchesPane[tuple[str, list[Listing]]]):
    HELP = """
    Each limit that each outage breaks, the worst first. `g` groups them by element or by outage,
    and enter draws the place.

    The limit type says what a rating limits: current, MVA or MW. Unless the file gives amperes, a
    current is shown as its MVA at 1 p.u. Before is the base case, against the same rating. A limit
    that the base case breaks is listed again for an outage only if that makes it worse by 1% or
    0.005 p.u.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="violations-pane")
        spare = "reason", "lost_where", "flow", "rating", "where", "loading_before", "limits"
        self._tables = (
            TablePanel(
                "Overloads", id="overloads", spare=spare, bar="loading", groupings=_GROUPINGS,
                opens=True,
            ),
            TablePanel(
                "Voltages", id="voltage-violations", groupings=_GROUPINGS, opens=True,
                spare=["reason", "lost_where", "kind", "where"],
            ),
            TablePanel("No solution", id="no-solution", spare=["reason", "where"], opens=True),
        )  # fmt: skip
        self._deck = Deck(*self._tables, id="broken")

    def compose(self) -> ComposeResult:
        yield self._deck

    def read(self, results: Results) -> tuple[str, list[Listing]]:
        """Return the verdict, and tables of the overloads, voltages and unsolvable outages."""
        assessed = self.dispatch(results)
        found = violations.by_kind(assessed)
        listings = [Listing.of(table.headed(table.title + self.which)) for table in found]
        verdict = security.verdict(tables.security_of(assessed, n_2=False))
        run = self.run.follower.assessment
        verdict = security.verdict(run) if run and not self.is_before else verdict
        return verdict, listings

    def show(self, reading: tuple[str, list[Listing]]) -> None:
        """Fill the tables of the violations, or give the verdict if there are none."""
        self._tables[0].empty = reading[0]
        for panel, listing in zip(self._tables, reading[1], strict=True):
            self._deck.fill(panel, listing)

    def place_of(self, panel: TablePanel, row: Any) -> tuple[Subject, Spot | None]:
        spot = Spot() if panel is self._tables[2] else spot_of(row)
        return Subject(row.position, self.is_before), spot
