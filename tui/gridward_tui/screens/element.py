"""This screen lists the contingencies in which one element carries a penalty."""

from typing import NamedTuple

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding

from gridward.runs import tables
from gridward.runs.execute import explain
from gridward.runs.store import Results
from gridward.runs.tables import (
    ElementRow,
    Money,
    Percent,
    Position,
    Table,
    itemised_ledger,
    outage_place,
    placed,
    violation_table,
)
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.report.wording import money
from gridward_tui.screens.diagram import DiagramScreen
from gridward_tui.screens.outage import OutageScreen
from gridward_tui.screens.place import Subplace
from gridward_tui.widgets.table import Listing, TablePanel
from gridward_tui.widgets.text import Note, plain


class HurtRow(NamedTuple):
    case: str
    lost: str
    where: str
    amount: str
    penalty: Money
    share: Percent
    position: Position


class ElementScreen(Subplace):
    HELP = """
    The base case and the contingencies in which this element is overloaded or out of balance,
    with the weighted penalty of each. Enter opens a contingency, and d draws this element in it.
    """
    BINDINGS = [
        Binding("d", "draw", "Diagram", tooltip="Draw this element in the current row's case")
    ]

    def __init__(self, run: OpenRun, element: ElementRow) -> None:
        super().__init__()
        self._run, self._element = run, element
        self._table = TablePanel(
            "What hurts it", id="violations", spare=["case", "where"], bar="share", opens=True
        )

    def body(self) -> ComposeResult:
        hurt = self._element
        total = f": {hurt.kind}, {money(hurt.penalty)}, {hurt.share:.1f}% of the whole penalty"
        yield Note(
            plain(placed(hurt.element, hurt.where), "bold") + plain(total),
            id="hurt",
            classes="panel",
        )
        yield self._table

    @work(group="read")
    async def on_mount(self) -> None:
        try:
            self._table.show(await self._run.read(self._read))
        except Exception as error:
            self._table.notice(f"✗ {explain(error)}")

    def _read(self, results: Results) -> Listing:
        """List the states in which the element is overloaded or out of balance."""
        case, found = results.case, violation_table(itemised_ledger(results), self._element.key)
        total, rows = sum(each.penalty for each in found), []
        for each in found:
            k, amount = each.position, f"{each.amount:,.2f} {each.measure}"
            lost = tables.describe_outage(case.network, case.contingencies[k]) if k >= 0 else ""
            where = outage_place(case.network, case.contingencies[k]) if k >= 0 else ""
            share = 100 * each.penalty / total
            rows.append(
                HurtRow(each.state, lost or "nothing", where, amount, each.penalty, share, k)
            )
        return Listing.of(Table("What hurts it", HurtRow, rows))

    @on(TablePanel.Opened)
    def _open(self, opened: TablePanel.Opened) -> None:
        """Open the screen of the chosen contingency."""
        self.app.push_screen(OutageScreen(self._run, Subject(opened.row.position)))

    def action_draw(self) -> None:
        """Draw the element in the contingency of the current row."""
        if row := self._table.view.row:
            kind, element = self._element.key
            spot = Spot("bus" if kind in ("p", "q") else "branch", element)
            self.app.push_screen(DiagramScreen(self._run, Subject(row.position), spot))
