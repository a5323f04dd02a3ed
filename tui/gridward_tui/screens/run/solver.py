"""How the run went: its phases, its workers, its convergence and its log."""

from textual.app import ComposeResult
from textual.widgets import Static

from gridward.runs.store import Follower
from gridward.runs.tables import Table
from gridward_tui.link.log import LogRow
from gridward_tui.link.open_run import OpenRun
from gridward_tui.report import security, wording
from gridward_tui.screens.run.pane import Pane
from gridward_tui.widgets.deck import Deck, Panel
from gridward_tui.widgets.progress.monitor import Monitor
from gridward_tui.widgets.progress.status import ending, progress_lines
from gridward_tui.widgets.table import TablePanel
from gridward_tui.widgets.text import Note, facts, short_path


class SolverPane(Pane[None]):
    HELP = """
    Phase I finds a dispatch. It solves a base case, screens the contingencies against it, and
    solves it again with what it has learnt; under the competition's rules, ADMM takes those that
    its security cuts cannot settle. Phase II solves every contingency from that dispatch, and is
    all that an assessment has.

    Stop keeps the best solution so far, in complete files. A run that was stopped, failed or died
    can be resumed.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="solver")
        self._status, self._facts, self._monitor = Note(id="run-status"), Static(), Monitor()
        self._events = TablePanel(
            "Log", id="log", empty="Nothing has happened yet.", spare=["level"],
            alert=lambda row: row.level in ("warning", "error"),
        )  # fmt: skip
        workers, *plots = self._monitor.panels
        self._summary = Panel("Summary", self._facts)
        self._deck = Deck([self._summary, workers], plots, self._events, id="course")
        self._seen: object = None

    def compose(self) -> ComposeResult:
        yield from (self._status, self._deck)

    def cannot_show(self, why: str) -> None:
        """Do nothing, since this pane shows the run's events and needs no results."""

    def tick(self) -> None:
        """Bring the run's status, workers, plots, summary and log up to date."""
        follower, is_live = self.run.follower, self.run.is_live
        self._revision = follower.status
        self._status.set_class(is_live, "-live")
        self._status.show(
            progress_lines(follower, self.size.width) if is_live else ending(follower)
        )
        self._monitor.update(self._deck, follower)
        if (seen := (follower.status, len(self.run.log))) != self._seen:
            self._seen = seen
            self._facts.update(facts(_facts(follower)))
            self._events.show(Table("Log, newest first", LogRow, self.run.log[::-1]))


def _facts(follower: Follower) -> list[tuple[str, str]]:
    """Return the names and values that say how and where the run was made."""
    plan = follower.record.plan
    found = wording.facts(follower.summary) if follower.summary else []
    found += security.solver_facts(follower.assessment) if follower.assessment else []
    folder = short_path(follower.folder.path)
    return [
        *found,
        ("Study, cluster", f"{plan.command}, {plan.settings.cluster}"),
        *[("Method", plan.settings.method)] * (plan.command in ("solve", "base")),
        ("Folder", folder),
        ("Command", plan.command_line(folder)),
        *(("Warning", text) for text in follower.warnings),
    ]
