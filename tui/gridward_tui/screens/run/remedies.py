"""Every insecure outage with its remedy, the worst first."""

from collections import Counter
from typing import Annotated, Any, NamedTuple

from textual import on
from textual.app import ComposeResult
from textual.content import Content

from gridward.runs.store import Assessed, Finding, Results
from gridward.runs.tables import Position, Shown, Table, counted
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.report.remedies import Instructions, insecure_outages, instructions_for
from gridward_tui.screens.run.pane import HeadedPane, readable_table
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.steps import step_lines
from gridward_tui.widgets.table import Listing, RowsView, TablePanel
from gridward_tui.widgets.text import WARNING, Note, lines, plain

_STEPS_PREVIEWED = 3


class RemedyRow(NamedTuple):
    lost: Annotated[str, Shown(title="After the loss of")]
    problem: str
    outcome: str
    kind: Annotated[str, Shown(title="By")]
    before: Annotated[float | None, Shown("%", "After outage")]
    after: Annotated[float | None, Shown("%", "After remedy")]
    label: str
    is_late: Annotated[bool, Shown(hidden=True)]
    instructions: Annotated[Instructions, Shown(hidden=True)]
    position: Position


class RemediesPane(HeadedPane[tuple[str, Listing, Listing]]):
    HELP = """
    Each insecure outage is listed with its remedy, the worst outage first. The steps of the current
    row stand below the table. Enter opens the remedy whole, with the flows before and after it,
    and its alternatives.

    A remedy that is "cleared" leaves no violation but those of the base case. "Overloads cleared"
    leaves a voltage out of range, and "relieved" only lessens the violations. A row marked ! is not
    cleared, or passes a short-term limit before anyone could act. The percentages are the worst
    loading of any branch.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="remedies-pane")
        self._table = TablePanel(
            "Remedies", id="remedies", spare=["label", "problem", "kind"], opens=True,
            empty="No outage needs a remedy so far.",
            alert=lambda row: row.is_late or row.outcome != "cleared",
            filters={
                "not cleared": lambda row: row.outcome != "cleared",
                "beyond a short-term limit": lambda row: row.is_late,
                "shedding load": lambda row: "shedding" in row.kind,
            },
        )  # fmt: skip
        self._common = TablePanel("Common actions", id="common-actions", spare=["labels", "where"])
        self._deck, self._steps = Deck(self._table, self._common, id="plans"), Note(id="preview")
        self._rows: dict[int, tuple[Finding, RemedyRow]] = {}

    def compose(self) -> ComposeResult:
        yield from (self.heading, self._deck, self._steps)

    def read(self, results: Results) -> tuple[str, Listing, Listing]:
        """Return a sentence on the remedies' outcomes, their table, and the common actions."""
        assessed = results.require_assessed()
        rows = [self._row_of(assessed, each) for each in insecure_outages(assessed)]
        outcomes = Counter(row.outcome for row in rows).most_common()
        sentence = counted(len(rows), "insecure outage") + " so far" * self.run.is_live
        sentence += ": " * bool(rows)
        sentence += ", ".join(f"{n:,} {outcome}" for outcome, n in outcomes)
        if late := sum(row.is_late for row in rows):
            sentence += f". For {late:,}, a remedy may come too late"
        table = Table("Remedies, the worst outage first", RemedyRow, rows)
        return (
            f"{sentence}.",
            Listing.of(table),
            Listing.of(readable_table("common-actions", results)),
        )

    def _row_of(self, assessed: Assessed, found: Finding) -> RemedyRow:
        """Return an outage's row, which is put in words again only if its finding has changed."""
        if (known := self._rows.get(found.position)) and known[0] is found:
            return known[1]
        words, remedy = instructions_for(assessed, found), found.remedy
        missing = "not searched" if found.remedies is None else "none found"
        row = RemedyRow(
            words.title, words.problem, remedy.outcome if remedy else missing,
            ", ".join(remedy.kinds) if remedy else "",
            remedy.loading_before if remedy else found.worst_loading,
            remedy.loading_after if remedy else None, words.label,
            assessed.exceeds_short_term_limit(found), words, found.position,
        )  # fmt: skip
        self._rows[found.position] = found, row
        return row

    def show(self, reading: tuple[str, Listing, Listing]) -> None:
        """Show the table of the remedies, with the current row's steps below it."""
        self.say(reading[0])
        self._table.show(reading[1])
        self._deck.fill(self._common, reading[2])
        self._preview_steps()

    @on(RowsView.Moved)
    def _preview_steps(self) -> None:
        """Show the first steps of the current row's remedy below the table."""
        shown: list[Content] = []
        if row := self._table.view.row:
            words = row.instructions
            shown = [step_lines(each, _STEPS_PREVIEWED) for each in words.choices[:1]]
            shown += [plain(f"! {words.warning}", WARNING)] * bool(words.warning)
        self._steps.show(lines(shown))

    def place_of(self, panel: TablePanel, row: Any) -> tuple[Subject, Spot | None]:
        return Subject(row.position) if panel is self._table else Subject(), None

    def open(self, panel: TablePanel, row: Any) -> None:
        self.app.show_remedy(self.run, row.position)
