"""The outages of `assess` and `secure`, the worst first, filling in as they are solved."""

from typing import Any

from textual.app import ComposeResult

from gridward.runs import tables
from gridward.runs.store import Assessed, Finding, Network, Results
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.report.wording import NOTHING_LOST
from gridward_tui.screens.run.contingencies import BY_KIND
from gridward_tui.screens.run.pane import DispatchesPane
from gridward_tui.widgets.table import Listing, TablePanel
from gridward_tui.widgets.table.listing import Keep

_COLUMNS = (
    "lost where label result violations worst_loading lowest_voltage highest_voltage lost_load "
    "lost_generation worst reason"
)
_TITLES = {
    "worst_loading": "Highest loading",
    "lowest_voltage": "Lowest V",
    "highest_voltage": "Highest V",
}
_SPARE = (
    "reason", "lost_generation", "label", "highest_voltage", "violations", "worst", "lost_load",
    "where",
)  # fmt: skip
_FILTERS: dict[str, Keep] = {
    "insecure": lambda row: row.result in ("violations", "no solution"),
    "no solution": lambda row: row.result == "no solution",
    "losing load": lambda row: row.lost_load,
    "secure": lambda row: row.result == "secure",
    "not solved": lambda row: row.result == "not solved",
    **BY_KIND,
}


class OutagesPane(DispatchesPane[Listing]):
    HELP = """
    The base case and every outage, the worst first: no solution, then the size of the worst
    violation, then the highest loading. A row marked ! is insecure. "Not solved" says nothing of
    the grid: the run has not reached that outage, or failed on it.

    Load that an outage cuts off is a consequence, not a violation. Enter opens an outage, and
    whatever does not fit of the current row shows below the table.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="outages-pane")
        self._table = TablePanel(
            "Outages", id="outages", spare=_SPARE, bar="worst_loading", filters=_FILTERS,
            alert=_FILTERS["insecure"], opens=True, worst_first="severity",
        )  # fmt: skip
        self._listing: Listing | None = None
        self._assessed: Assessed | None = None
        self._listed: dict[int, Finding] = {}
        self._lines: dict[int, int] = {}

    def compose(self) -> ComposeResult:
        yield self._table

    def read(self, results: Results) -> Listing:
        """List the outages. While a run is live, only the rows that have changed are made again."""
        assessed, listed = self.dispatch(results), self._listed
        findings, known = dict(assessed.findings), tables.Reasons(assessed)
        network = assessed.case.network
        if (
            self._listing is None
            or assessed is not self._assessed
            or listed.keys() - findings.keys()
        ):
            table = tables.outages(assessed).headed(f"Outages, the worst first{self.which}")
            self._lines = {row.position: line for line, row in enumerate(table)}
            self._listing = Listing.of(
                table.with_rows(_in_words(network, row) for row in table), _COLUMNS, **_TITLES
            )
        else:
            changed = [k for k, found in findings.items() if listed.get(k) is not found]
            lines = (self._lines.setdefault(k, len(self._lines)) for k in changed)
            rows = (_in_words(network, tables.outage_row(assessed, k, known)) for k in changed)
            self._listing = self._listing.replacing(dict(zip(lines, rows, strict=True)))
        self._assessed, self._listed = assessed, findings
        return self._listing

    def show(self, reading: Listing) -> None:
        self._table.show(reading)

    def place_of(self, panel: TablePanel, row: Any) -> tuple[Subject, Spot | None]:
        return Subject(row.position, self.is_before), None


def _in_words(network: Network, row: tables.OutageRow) -> tables.OutageRow:
    """Return a row with what is lost in its owner's words."""
    return row._replace(lost=tables.owners_words(network, row.lost) or NOTHING_LOST)
