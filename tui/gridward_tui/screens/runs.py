"""Earlier runs: reopening, resuming and comparing them."""

import asyncio
import time
from pathlib import Path
from typing import Annotated, NamedTuple

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding

from gridward.runs.execute import explain
from gridward.runs.store import EarlierRun, earlier_runs, remember
from gridward.runs.tables import MaybeMoney, Shown, Table
from gridward_tui.report.security import short_verdict
from gridward_tui.screens.compare import CompareScreen
from gridward_tui.screens.place import Place
from gridward_tui.screens.resume import can_resume, resume
from gridward_tui.widgets.dialogs import Prompt, reporting
from gridward_tui.widgets.table import RowsView, TablePanel
from gridward_tui.widgets.text import plain, short_path


class RunRow(NamedTuple):
    started: str
    case: str
    study: str
    status: str
    verdict: str
    insecure: Annotated[int | None, Shown(title="Insecure outages", numeric=True)]
    cost: MaybeMoney
    objective: MaybeMoney
    method: str
    time: Annotated[float | None, Shown("s")]
    cluster: str
    folder: str
    run: Annotated[EarlierRun, Shown(hidden=True)]


class RunsScreen(Place):
    PLACE = "runs"
    HELP = """
    The runs that you started on this machine, from here or from the command line, the latest
    first. A run opens whole from its folder, even after its input files have gone.

    To compare two runs, press space on one and then on the other.
    """
    BINDINGS = [
        Binding("space", "mark", "Compare", tooltip="Compare: mark this run, then another"),
        Binding("u", "resume", "Resume", tooltip="Resume this run"),
        Binding("o", "open_folder", "Folder", tooltip="Open a run by its folder"),
    ]

    def __init__(self) -> None:
        super().__init__()
        self._marked: Path | None = None
        self._table = TablePanel(
            "Runs",
            id="runs",
            empty="No runs yet. Press n to start one, or o to open a run's folder.",
            spare=[
                "cluster",
                "method",
                "folder",
                "time",
                "cost",
                "objective",
                "insecure",
                "status",
            ],
            alert=lambda row: not row.verdict.startswith("secure") and row.status != "running",
            marked=lambda row: row.run.path == self._marked,
            opens=True,
        )

    def body(self) -> ComposeResult:
        yield self._table

    @work(exclusive=True, group="read")
    async def on_screen_resume(self) -> None:
        try:
            runs = await asyncio.to_thread(earlier_runs)
            self._table.show(Table("Runs", RunRow, map(_row, runs)))
        except Exception as error:
            self._table.notice(f"✗ {explain(error)}")

    @on(RowsView.Moved)
    def _offer_keys(self) -> None:
        """Update the footer, since the keys on offer depend on the current row."""
        self.refresh_bindings()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        row = self._table.view.row
        offered = {
            "mark": bool(row),
            "resume": bool(
                row and can_resume(row.run.status, row.run.summary or row.run.assessment)
            ),
        }
        return offered.get(action, True)

    @on(TablePanel.Opened)
    def _open(self, opened: TablePanel.Opened) -> None:
        """Open the chosen run."""
        self.app.open_run(opened.row.run.path)

    def action_mark(self) -> None:
        """Mark the current run or, if another is marked, compare the two."""
        first, path = self._marked, self._table.view.row.run.path
        self._marked = None if first else path
        self.status.show(plain("space on another run compares" if self._marked else ""))
        self._table.view.refresh()
        if first and first != path:
            self.app.push_screen(CompareScreen(first, path))

    @work(group="control")
    async def action_resume(self) -> None:
        run = self._table.view.row.run
        if await resume(self, run.path, run.record.plan):
            self.app.open_run(run.path)

    @work(group="control")
    async def action_open_folder(self) -> None:
        if name := await self.app.push_screen_wait(Prompt("A run's folder")):
            with reporting(self, "The run does not open"):
                path = Path(name).expanduser().absolute()
                remember(path)
                self.app.open_run(path)


def _row(run: EarlierRun) -> RunRow:
    """Return the table's row for an earlier run."""
    record, summary, assessment = run.record, run.summary, run.assessment
    result = summary or assessment
    insecure = summary.contingencies_with_penalty if summary else None
    return RunRow(
        started=time.strftime("%Y-%m-%d %H:%M", time.localtime(record.created)),
        case=record.name,
        study=record.plan.command,
        method=record.plan.settings.method * (not record.plan.is_operators),
        status=run.status,
        verdict=(short_verdict(result, record.contingencies) or ("", ""))[1],
        insecure=assessment.insecure_contingencies if assessment else insecure,
        cost=result.cost if result else None,
        objective=summary.objective if summary else None,
        time=result.seconds if result else None,
        cluster=record.plan.settings.cluster,
        folder=short_path(run.path),
        run=run,
    )
