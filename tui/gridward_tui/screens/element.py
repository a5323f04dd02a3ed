"""From an element to the contingencies that hurt it."""

from functools import partial
from typing import NamedTuple

from textual import on, work
from textual.app import ComposeResult

from gridward.runs.execute import explain
from gridward.runs.store import Results
from gridward.runs.tables import ElementRow, Money, Percent, Position, Table, violation_table
from gridward_tui.link.open_run import OpenRun
from gridward_tui.report.wording import money
from gridward_tui.screens.detail import DetailScreen
from gridward_tui.screens.dialogs import tell
from gridward_tui.screens.place import Subplace
from gridward_tui.widgets.table import Listing, TablePanel
from gridward_tui.widgets.text import Note, plain


class HurtRow(NamedTuple):
    state: str
    lost: str
    amount: str
    penalty: Money
    share: Percent
    position: Position


class ElementScreen(Subplace):
    HELP = """
    The base case and the contingencies in which this element is overloaded or out of balance,
    with the weighted penalty of each. Enter opens a contingency.
    """

    def __init__(self, run: OpenRun, element: ElementRow) -> None:
        super().__init__()
        self._run, self._element = run, element
        self._table = TablePanel("What hurts it", id="violations", bar="share", opens=True)

    def body(self) -> ComposeResult:
        hurt = self._element
        total = f": {hurt.kind}, {money(hurt.penalty)}, {hurt.share:.1f}% of the whole penalty"
        yield Note(plain(hurt.element, "bold") + plain(total), id="hurt", classes="panel")
        yield self._table

    @work(group="read")
    async def on_mount(self) -> None:
        try:
            self._table.show(await self._run.read(self._read))
        except Exception as error:
            self._table.notice(f"✗ {explain(error)}")

    def _read(self, results: Results) -> Listing:
        case, found = results.case, violation_table(results.ledger(), self._element.key)
        total, rows = sum(each.penalty for each in found), []
        for each in found:
            k, amount = each.position, f"{each.amount:,.2f} {each.measure}"
            lost = case.contingencies[k].describe(case.network) if k >= 0 else ""
            rows.append(
                HurtRow(each.state, lost, amount, each.penalty, 100 * each.penalty / total, k)
            )
        return Listing.of(Table("What hurts it", HurtRow, rows))

    @on(TablePanel.Opened)
    def _open(self, opened: TablePanel.Opened) -> None:
        if opened.row.position < 0:
            tell(self, "The base case is under Dispatch.")
        else:
            self.app.push_screen(DetailScreen(partial(self._run.detail, opened.row.position)))
