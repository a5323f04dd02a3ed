"""One outage, element by element."""

from collections.abc import Awaitable, Callable

from textual import work
from textual.app import ComposeResult
from textual.content import Content

from gridward.runs.execute import explain
from gridward.runs.tables import NEGLIGIBLE, Detail
from gridward_tui.report.wording import money
from gridward_tui.screens.place import Subplace
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.table import TablePanel
from gridward_tui.widgets.text import BAD, GOOD, MUTED, WARNING, Note, lines, paragraph, plain


class DetailScreen(Subplace):
    HELP = """
    What the outage does, before and after the response. Penalties are not weighted.

    Delta is the common signal of the generators that respond: each moves by delta times its
    participation factor, until it reaches a limit. Loadings are of the emergency rating, and
    branches are listed from 90 %. A row marked ! is overloaded, or a unit lost or at a limit.
    """

    def __init__(self, source: Detail | Callable[[], Awaitable[Detail]]) -> None:
        super().__init__()
        self._source = source
        self._verdict = Note(id="verdict", classes="panel")
        self._tables = (
            TablePanel(
                "Branches",
                id="branches",
                empty="No branch is loaded above 90 %.",
                bar="after",
                alert=lambda row: row.penalty,
            ),
            TablePanel("Voltages", id="voltages", empty="No voltage is at a limit."),
            TablePanel(
                "Units",
                id="units",
                empty="No unit moved.",
                spare=["q_before", "before"],
                filters={"lost or at a limit": lambda row: row.state},
                alert=lambda row: row.state,
            ),
            TablePanel("Imbalances", id="imbalances", empty="Every bus is in balance."),
        )
        self._deck = Deck(*self._tables, pinned=self._verdict, id="effects")

    def body(self) -> ComposeResult:
        yield self._deck

    @work(group="solve")
    async def on_mount(self) -> None:
        self._verdict.show(plain("Solving … escape goes back.", MUTED))
        for panel in self._tables:
            panel.notice("…")
        try:
            detail = self._source if isinstance(self._source, Detail) else await self._source()
        except Exception as error:
            cause = paragraph(f"✗ {explain(error)}", BAD)
            self._verdict.show(lines([cause, plain("Escape goes back.")]))
            return
        self._verdict.border_title = plain(f"{detail.label}: lose {detail.lost}")
        self._verdict.show(_verdict(detail))
        tables = detail.branches, detail.voltages, detail.generators, detail.imbalances
        for panel, table in zip(self._tables, tables, strict=True):
            panel.show(table)
            self._deck.count(panel, len(table))
        filled = (panel for panel, table in zip(self._tables, tables, strict=True) if table.rows)
        self._deck.turn_to(next(filled, None))


def _verdict(detail: Detail) -> Content:
    if detail.penalty < NEGLIGIBLE:
        headline = plain("✓ Secure: no limit is broken", f"bold {GOOD}")
    else:
        headline = plain(f"! {detail.worst_violation or 'Small violations'}", f"bold {WARNING}")
    unanswered = f"; with no response, {money(detail.fallback_penalty)}"
    source = "solved just now" if detail.solved_again else "from solution2.txt"
    found = [
        headline,
        plain(f"Penalty {money(detail.penalty)}", "bold") + plain(unanswered),
        plain(f"Delta {detail.delta:z,.4g} MW per unit of participation")
        + plain(f" · {detail.solved_by}, {source}", MUTED),
    ]
    return lines([*found, paragraph(detail.note, WARNING)] if detail.note else found)
