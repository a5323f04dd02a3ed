"""The solved base case of `assess` and `secure`."""

from typing import Any

from textual.app import ComposeResult

from gridward import GridwardError
from gridward.runs.store import Results
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.screens.run.dispatch import AT_LIMITS, SPOT_KINDS
from gridward_tui.screens.run.pane import Pane, readable_table
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.table import Listing, TablePanel
from gridward_tui.widgets.text import OVERLOADED

_BRANCHES = "branch where p mva rating outage_rating limits worst_loading loading"
_BRANCHES_IN_AMPERES = "branch where id p mva amperes limit_amperes limits worst_loading loading"


class BaseCasePane(Pane[list[Listing]]):
    HELP = """
    The power flow with nothing lost. Loadings are of the normal rating, and the limit type says
    what that limits: current, MVA or MW. A row marked ! is overloaded now, or after some outage,
    or is a dead bus. Enter draws the place.

    A bus's price, where the dispatch is of least cost, is the marginal cost of load there.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="base-case-pane")
        self._tables = (
            TablePanel(
                "Branches",
                id="loadings",
                spare=["p", "outage_rating", "mva", "where", "rating"],
                bar="loading",
                filters={
                    "above 90 %": lambda row: (row.loading or 0) > 90,
                    "overloaded after an outage": lambda row: row.worst_loading,
                    "not monitored": lambda row: row.loading is None,
                },
                alert=lambda row: row.worst_loading or (row.loading or 0) > OVERLOADED,
                opens=True,
            ),
            TablePanel(
                "Buses",
                id="buses",
                spare=["kv", "losses", "energy", "congestion", "shunt", "angle", "area", "price"],
                filters={"with load": lambda row: row.load, "dead": lambda row: row.v is None},
                alert=lambda row: row.v is None,
                opens=True,
            ),
            TablePanel(
                "Units",
                id="dispatch",
                spare=["cost", "holds", "q_min", "q_max", "p_min", "set_point", "p_max"],
                filters=AT_LIMITS,
                opens=True,
            ),
        )

    def compose(self) -> ComposeResult:
        yield Deck(*self._tables, id="base-case")

    def read(self, results: Results) -> list[Listing]:
        """Return the tables of the base case's branches, buses and units."""
        if not (base := results.require_assessed().base).found:
            raise GridwardError(f"The base case has no solution: {base.note}.")
        branches, buses, units = (readable_table(f"{each.id}", results) for each in self._tables)
        columns = _BRANCHES_IN_AMPERES if results.case.network.described.in_amperes else _BRANCHES
        listed = Listing.of(branches, columns, worst_loading="Worst overload")
        return [listed, Listing.of(buses), Listing.of(units)]

    def show(self, reading: list[Listing]) -> None:
        for panel, listing in zip(self._tables, reading, strict=True):
            panel.show(listing)

    def place_of(self, panel: TablePanel, row: Any) -> tuple[Subject, Spot | None]:
        return Subject(), Spot(SPOT_KINDS[f"{panel.id}"], row.position)
