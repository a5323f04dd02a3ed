"""The base case, and what security cost."""

from textual.app import ComposeResult
from textual.content import Content

from gridward.runs import tables
from gridward.runs.store import Results
from gridward_tui.link.open_run import OpenRun
from gridward_tui.report.wording import money
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.pane import Pane
from gridward_tui.widgets.table import Listing, TablePanel
from gridward_tui.widgets.text import Note, lines, plain

_MOVED = 0.01  # MW
_OVERLOADED = 100.05  # %, the least that reads as above 100.0


class DispatchPane(Pane[tuple[Content, list[Listing]]]):
    HELP = """
    The base case. Units come in the order of how far security moved them from the unsecured
    optimum, which is the cheapest dispatch if nothing could fail.

    Causes shares the cost of that move among the contingencies, by phase I's estimate. Loadings
    are of the normal rating. A bus's price is the marginal cost of load there. A row marked ! is
    an overloaded branch, or a bus that no generator reaches.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="dispatch-pane")
        self._security = Note(id="security", classes="panel")
        self._security.border_title = "Cost of security"
        self._tables = (
            TablePanel(
                "Units",
                id="dispatch",
                spare=["area", "p_min", "unsecured_p", "cost", "p_max"],
                filters={
                    "moved by security": _has_moved,
                    "at P max": lambda row: row.p > row.p_max - _MOVED,
                    "at P min": lambda row: row.p < row.p_min + _MOVED,
                },
            ),
            TablePanel(
                "Causes",
                id="security-causes",
                empty="No contingency moved the dispatch.",
                spare=["penalty_left", "label"],
                bar="share",
                opens=True,
            ),
            TablePanel(
                "Branches",
                id="loadings",
                spare=["p", "flow", "unsecured_loading"],
                bar="loading",
                filters={"above 90 %": lambda row: row.loading > 90},
                alert=lambda row: row.loading >= _OVERLOADED,
            ),
            TablePanel(
                "Buses",
                id="buses",
                spare=["energised", "shunt", "angle", "area", "name"],
                filters={"with load": lambda row: row.load, "dead": lambda row: not row.energised},
                alert=lambda row: not row.energised,
            ),
        )

    def compose(self) -> ComposeResult:
        yield Deck(*self._tables, pinned=self._security, id="base-case")

    def read(self, results: Results) -> tuple[Content, list[Listing]]:
        listings = [Listing.of(tables.named_table(f"{t.id}", results)) for t in self._tables]
        return _security(tables.security_cost(results), listings[0].table.rows), listings

    def show(self, reading: tuple[Content, list[Listing]]) -> None:
        self._security.show(reading[0])
        for panel, listing in zip(self._tables, reading[1], strict=True):
            panel.show(listing)


def _has_moved(unit: tables.UnitRow) -> bool:
    return abs(unit.moved or 0) >= _MOVED


def _security(cost: tables.SecurityCost | None, units: list[tables.UnitRow]) -> Content:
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
