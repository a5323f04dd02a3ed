"""The base case, and what security cost."""

from typing import Any

from textual.app import ComposeResult
from textual.content import Content

from gridward.runs import tables
from gridward.runs.store import Results
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.report.wording import money
from gridward_tui.screens.run.pane import Pane
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.table import Listing, TablePanel
from gridward_tui.widgets.table.listing import Keep
from gridward_tui.widgets.text import OVERLOADED, Note, lines, plain

_MOVED = 0.01  # MW
SPOT_KINDS = {"dispatch": "unit", "loadings": "branch", "buses": "bus"}
AT_LIMITS: dict[str, Keep] = {
    "at P max": lambda row: row.p > row.p_max - _MOVED,
    "at P min": lambda row: row.p < row.p_min + _MOVED,
}
_COLUMNS = {
    "dispatch": "unit where area p unsecured_p moved p_min p_max q v cost added_cost",
    "security-causes": "lost where label accounts_for penalty_left share",
    "loadings": "branch where p flow rating limits unsecured_loading loading",
    "buses": "",
}


class DispatchPane(Pane[tuple[Content, list[Listing]]]):
    HELP = """
    The base case. Units come in the order of how far security moved them from the unsecured
    optimum, which is the cheapest dispatch if nothing could fail.

    Causes shares the cost of that move among the contingencies, by phase I's estimate. Loadings
    are of the normal rating. A bus's price is the marginal cost of load there. A row marked ! is
    an overloaded branch, or a bus that no generator reaches. Enter draws the place.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="dispatch-pane")
        self._security = Note(id="security", classes="panel")
        self._security.border_title = "Cost of security"
        self._tables = (
            TablePanel(
                "Units",
                id="dispatch",
                spare=["area", "p_min", "unsecured_p", "cost", "p_max", "q", "v", "added_cost"],
                filters={"moved by security": _has_moved, **AT_LIMITS},
                opens=True,
            ),
            TablePanel(
                "Causes",
                id="security-causes",
                spare=["penalty_left", "label", "where"],
                bar="share",
                opens=True,
            ),
            TablePanel(
                "Branches",
                id="loadings",
                spare=["p", "flow", "unsecured_loading", "where"],
                bar="loading",
                filters={"above 90 %": lambda row: row.loading > 90},
                alert=lambda row: row.loading > OVERLOADED,
                opens=True,
            ),
            TablePanel(
                "Buses",
                id="buses",
                spare=["energised", "shunt", "angle", "area", "name"],
                filters={"with load": lambda row: row.load, "dead": lambda row: not row.energised},
                alert=lambda row: not row.energised,
                opens=True,
            ),
        )
        self._deck = Deck(*self._tables, id="base-case")

    def compose(self) -> ComposeResult:
        yield from (self._security, self._deck)

    def read(self, results: Results) -> tuple[Content, list[Listing]]:
        """Return the cost of security, and the tables of units, causes, branches and buses."""
        listings = [
            Listing.of(tables.named_table(name, results), shown) for name, shown in _COLUMNS.items()
        ]
        return _security(tables.security_cost(results), listings[0].table.rows), listings

    def show(self, reading: tuple[Content, list[Listing]]) -> None:
        """Show the cost of security above the base case's tables."""
        self._security.show(reading[0])
        for panel, listing in zip(self._tables, reading[1], strict=True):
            self._deck.fill(panel, listing)

    def place_of(self, panel: TablePanel, row: Any) -> tuple[Subject, Spot | None]:
        kind = SPOT_KINDS.get(f"{panel.id}")
        return (Subject(), Spot(kind, row.position)) if kind else (Subject(row.position), None)


def _has_moved(unit: tables.UnitRow) -> bool:
    return abs(unit.moved or 0) >= _MOVED


def _security(cost: tables.SecurityCost | None, units: list[tables.UnitRow]) -> Content:
    """Say what security costs, and how many units it moved from the unsecured optimum."""
    if cost is None:
        return plain("Not known: this base case was not optimised, so it has no prices either.")
    moved = [unit.moved or 0 for unit in units if _has_moved(unit)]
    raised = sum(change for change in moved if change > 0)
    how = f"{len(moved):,} of {len(units):,} units moved, {raised:,.1f} MW upward"
    return lines(
        [
            plain(f"{money(cost.added)} ({cost.percent:z.3f}%)", "bold") + plain(f": {how}"),
            plain(f"Generation costs {money(cost.secured)}; unsecured, {money(cost.unsecured)}"),
        ]
    )
