"""The terminal application moves between screens, keeps one run open, and asks before quitting."""

import asyncio
import gc
import shlex
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from textual import work
from textual.app import SystemCommand
from textual.binding import Binding
from textual.screen import ModalScreen, Screen

from gridward import GridwardError, RunFailed
from gridward.runs.execute import start_detached
from gridward.runs.store import RunFolder, read_status
from gridward.runs.tables import printable
from gridward_tui.link.follow_up import FollowUp
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Subject
from gridward_tui.screens.clusters import ClustersScreen
from gridward_tui.screens.help import HelpScreen, explained_keys
from gridward_tui.screens.outage import OutageScreen
from gridward_tui.screens.place import Navigator
from gridward_tui.screens.remedy import RemedyScreen
from gridward_tui.screens.run.screen import RunScreen
from gridward_tui.screens.runs import RunsScreen
from gridward_tui.screens.start import StartScreen
from gridward_tui.widgets.dialogs import Choice, reporting, tell
from gridward_tui.widgets.text import short_path


class Gridward(Navigator):
    """The application exits with the list of the run folders that are still being worked on."""

    TITLE = "Gridward"
    CSS_PATH = "app.tcss"
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (120, "-wide")]
    BINDINGS = [
        Binding("n", "go('start')", show=False, tooltip="Start a new run"),
        Binding("v", "go('run')", show=False, tooltip="View the open run"),
        Binding("r", "go('runs')", show=False, tooltip="Reopen or compare earlier runs"),
        Binding("c", "go('clusters')", show=False, tooltip="Create, test and pick clusters"),
        Binding("ctrl+t", "toggle_dark", show=False, tooltip="Switch between dark and light"),
        Binding("question_mark", "help", "Help", tooltip="Explain this screen"),
        Binding("f1", "help", "Help"),
        Binding("q", "quit", "Quit", tooltip="Quit; a run can go on without the application"),
        # Priority keeps what is typed ahead from reaching the field that is being left.
        Binding("tab", "focus_next", show=False, priority=True),
        Binding("shift+tab", "focus_previous", show=False, priority=True),
        Binding("ctrl+q", "quit", "Quit", priority=True),
        Binding("ctrl+c", "quit", show=False),
        Binding("ctrl+p", "command_palette", "Commands", priority=True),
    ]

    def __init__(self, case: Path | None = None, run: Path | None = None) -> None:
        super().__init__()
        self.animation_level = "none"
        self._case, self._first_run, self._serial = case, run, count()
        self._opened: list[Path] = []
        self._is_starting = False

    def on_mount(self) -> None:
        self.add_mode("start", partial(StartScreen, self._case))
        self.add_mode("runs", RunsScreen)
        self.add_mode("clusters", ClustersScreen)
        if self._first_run:
            self.open_run(self._first_run)
        else:
            self.action_go("start")

    @work(exclusive=True, group="open")
    async def open_run(self, path: Path, follow_up: FollowUp | None = None) -> None:
        """Show a run in place of the open one. A follow-up says which tab it opens on."""
        with reporting(self, "The run does not open"):
            try:
                run = await asyncio.to_thread(
                    OpenRun, path, follow_up.origin if follow_up else None
                )
            except Exception:
                self.action_go(self._place or "start")
                raise
            earlier, mode = self._modes_of.get("run"), f"run-{next(self._serial)}"
            self._opened.append(run.path)
            self.add_mode(mode, partial(RunScreen, run, follow_up))
            self._modes_of["run"] = mode
            self.action_go("run")
            if earlier:
                self.remove_mode(earlier)

    @work(group="start")
    async def start_follow_up(self, follow_up: FollowUp) -> None:
        """Start a study in a process and a folder of its own, and then open it."""
        if self._is_starting:
            return
        self._is_starting = True
        tell(self, f"{follow_up.words}: starting …")
        with reporting(self, "The run did not start"):
            path = await asyncio.to_thread(start_detached, follow_up.plan, follow_up.out)
            self.open_run(path, follow_up)
        self.clear_notifications()
        self._is_starting = False

    def show_remedy(self, run: OpenRun, position: int) -> None:
        self.push_screen(RemedyScreen(run, position))

    def show_outage(self, run: OpenRun, subject: Subject) -> None:
        if not isinstance(self.screen, OutageScreen):
            self.push_screen(OutageScreen(run, subject))

    def action_help(self) -> None:
        self.push_screen(HelpScreen(self.screen))

    def get_system_commands(self, screen: Screen[Any]) -> Iterable[SystemCommand]:
        for each in explained_keys(screen):
            key, run = self.get_key_display(each.binding), each.binding.action
            yield SystemCommand(each.binding.tooltip, key, partial(self.run_action, run, each.node))
        yield SystemCommand("Choose a theme", "", self.action_change_theme)

    async def action_quit(self) -> None:
        going = [path for path in dict.fromkeys(self._opened) if _is_going(path)]
        if not going:
            self.exit([])
        elif not (isinstance(self.screen, ModalScreen) and self.screen.has_class("-quitting")):
            self._offer_to_leave(going)

    @work(group="quit")
    async def _offer_to_leave(self, going: list[Path]) -> None:
        """Ask whether the live runs should go on or stop, and then quit."""
        text = (
            "Left going, a run finishes by itself. To come back to it:\n\n"
            + "\n".join(f"  {_watch_command(path)}" for path in going)
            + "\n\nStopped, it writes complete files from its best solution so far."
        )
        question = Choice("A run is still going", text, {"l": "Leave it going", "s": "Stop it"})
        answer = await self.push_screen_wait(question.add_class("-quitting"))
        if answer == "l":
            self.exit(going)
        elif answer == "s":
            with reporting(self, "The run was not stopped"):
                for path in going:
                    RunFolder(path).request_stop()
                self.exit([])


def _is_going(path: Path) -> bool:
    """Return whether the run in this folder is still running."""
    with suppress(GridwardError):
        return read_status(RunFolder(path))[1] == "running"
    return False


def _watch_command(path: Path) -> str:
    return printable(shlex.join(["gridward", "watch", short_path(path)]))


def run_app(case: Path | None = None, run: Path | None = None) -> None:
    """Open the application on the start screen, with any given case chosen, or on a given run."""
    gc.set_threshold(5000, 10, 200)  # a full collection walks every row, and holds up a key
    sys.setswitchinterval(0.0005)  # each turn of the event loop waits this long for a reader
    app = Gridward(case, run)
    for path in app.run() or ():
        print(f"The run goes on. To come back to it: {_watch_command(path)}")
    if app.return_code:
        raise RunFailed("the application ended with the error above; a run goes on without it")
