"""This screen makes, tests and picks cluster profiles."""

from typing import Annotated, NamedTuple

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding
from textual.content import Content

from gridward import GridwardError, cluster
from gridward.runs.tables import Shown, Table, counted
from gridward_tui.link import questions
from gridward_tui.link.sidecar import Sidecar
from gridward_tui.screens.place import Place
from gridward_tui.screens.profile import ProfileDialog
from gridward_tui.widgets.deck import Panel
from gridward_tui.widgets.dialogs import Menu, confirmed, reporting
from gridward_tui.widgets.table import RowsView, TablePanel
from gridward_tui.widgets.text import BAD, GOOD, MUTED, Note, lines, paragraph, plain

_KINDS = {
    "ssh: start workers on hosts that you can log in to": "ssh",
    "slurm: start workers as jobs, from a login node": "slurm",
    "attach: use a scheduler that is already running": "attach",
    "local: this machine, with settings of your own": "local",
}


class ProfileRow(NamedTuple):
    name: str
    kind: str
    short_form: str
    profile: Annotated[cluster.Profile, Shown(hidden=True)]


class Profiles(TablePanel):
    BINDINGS = [Binding("enter", "open", "Pick", tooltip="Use this profile for the next run")]


class ClustersScreen(Place):
    PLACE = "clusters"
    HELP = """
    A profile says where a run's workers come from. Enter picks one for the next run, and
    `--cluster` takes the same names and short forms.

    A test connects, and has every worker solve a tiny problem. It never asks for a password: SSH
    has to work from your keys or your agent.
    """
    BINDINGS = [
        Binding("a", "add", "Add", tooltip="Add a profile"),
        Binding("t", "test", "Test", tooltip="Test this profile"),
        Binding("x", "cancel", "Stop test", tooltip="Stop the test"),
        Binding("e", "edit", "Edit", tooltip="Change this profile"),
        Binding("d", "delete", "Delete", tooltip="Delete this profile"),
    ]

    def __init__(self) -> None:
        super().__init__()
        self._table = Profiles(
            "Profiles",
            id="profiles",
            marked=lambda row: row.name == self.app.cluster,
            opens=True,
            tools=False,
        )
        self._report = Note(plain("Press t to test the current profile.", MUTED))
        self._sidecar, self._testing = Sidecar(), False

    def body(self) -> ComposeResult:
        yield self._table
        yield Panel("Test", self._report, id="test")

    def on_screen_resume(self) -> None:
        try:
            profiles = cluster.list_profiles()
        except cluster.ProfileError as error:
            profiles = {"local": cluster.LocalProfile()}
            self._report.show(paragraph(f"✗ {error}\nUntil that is mended, only local works.", BAD))
        rows = (ProfileRow(name, p.kind, cluster.short_form(p), p) for name, p in profiles.items())
        self._table.show(Table("Profiles", ProfileRow, rows))
        self._table.view.refresh()

    def on_unmount(self) -> None:
        self._sidecar.close()

    @on(RowsView.Moved)
    def _offer_keys(self) -> None:
        """Update the footer, since the keys on offer depend on the current row."""
        self.refresh_bindings()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        row = self._table.view.row
        if action in ("edit", "delete"):
            return bool(row and row.name != "local")
        return {"test": not self._testing, "cancel": self._testing}.get(action, True)

    @on(TablePanel.Opened)
    def _pick(self) -> None:
        """Use the current profile for the next run, and go back to the start screen."""
        self.app.cluster = self._table.view.row.name
        self.app.action_go("start")

    @work(group="edit")
    async def action_add(self) -> None:
        if kind := await self.app.push_screen_wait(Menu("What kind?", list(_KINDS))):
            await self._edit(ProfileDialog(_KINDS[kind]))

    @work(group="edit")
    async def action_edit(self) -> None:
        row = self._table.view.row
        await self._edit(ProfileDialog(row.kind, row.name, row.profile))

    async def _edit(self, dialog: ProfileDialog) -> None:
        """Show a profile's form, and move the cursor to the profile once it is saved."""
        if name := await self.app.push_screen_wait(dialog):
            self.on_screen_resume()
            names, view = [row.name for row in self._table.shown], self._table.view
            view.action_move(names.index(name) - view.cursor if name in names else 0)

    @work(group="edit")
    async def action_delete(self) -> None:
        row = self._table.view.row
        if await confirmed(self, f"Delete {row.name}?", row.short_form, "Delete"):
            with reporting(self, "The profile was not deleted"):
                cluster.delete_profile(row.name)
                self.on_screen_resume()

    @work(group="test")
    async def action_test(self) -> None:
        row = self._table.view.row
        said = [plain(f"Testing {row.name} …")]

        def hear(message: str) -> None:
            """Add a progress message of the test to the screen."""
            said.append(paragraph(message, MUTED))
            self._report.show(lines(said))

        self._testing = True
        self.refresh_bindings()
        self._report.show(said[0])
        try:
            report = await self._sidecar.ask(questions.check_cluster, row.profile, on_message=hear)
        except GridwardError as error:
            report = cluster.CheckReport((), 0.0, str(error))
        self._sidecar.close()
        self._testing = False
        self.refresh_bindings()
        self._report.show(lines([*_findings(row.name, report), *said[1:]]))

    def action_cancel(self) -> None:
        self._sidecar.close()


def _findings(name: str, report: cluster.CheckReport) -> list[Content]:
    """Return the lines that say whether a cluster and each of its workers can solve."""
    count = counted(len(report.workers), "worker")
    found = [plain(f"✓ {name} works: {count}, in {report.seconds:.1f} s", f"bold {GOOD}")]
    if not report.ok:
        found = [paragraph(f"✗ {name} does not work. {report.problem}", f"bold {BAD}")]
    for worker in report.workers:
        who = f"{worker.name} on {worker.host}"
        if worker.problem:
            found.append(paragraph(f"✗ {who}: {worker.problem}", BAD))
        else:
            versions = ", ".join(map(" ".join, worker.versions.items()))
            solved = plain(f"✓ {who}: a tiny solve in {worker.solve_seconds:.2f} s")
            found.append(solved + plain(f"  {versions}", MUTED))
    return found
