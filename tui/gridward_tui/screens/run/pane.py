"""One tab of a run's screen."""

import time
from typing import Any, Generic, TypeVar

from textual import getters, on, work
from textual.binding import Binding
from textual.containers import Container

from gridward.runs.execute import explain
from gridward.runs.store import Assessed, Results
from gridward.runs.tables import Table, in_owners_names, named_table
from gridward_tui.link.open_run import OpenRun, judged
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.report import wording
from gridward_tui.screens.diagram import DiagramScreen
from gridward_tui.screens.outage import OutageScreen
from gridward_tui.screens.place import Navigator
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.progress.status import ending
from gridward_tui.widgets.table import RowsView, TablePanel
from gridward_tui.widgets.text import Note, lines, paragraph, plain

Reading = TypeVar("Reading")

_REST = 30  # a pane waits this many times the work of its last reading before it reads again
_LONGEST_REST = 20.0  # seconds


def readable_table(name: str, results: Results) -> Table[Any]:
    """Return one of a run's tables, with its elements under the names that their owner knows."""
    return in_owners_names(results.case.network, named_table(name, results))


class Pane(Container, Generic[Reading]):
    """A pane is one tab of a run. It reads the results when it is shown and they have changed."""

    app = getters.app(Navigator)

    def __init__(self, run: OpenRun, *, id: str) -> None:
        super().__init__(id=id, classes="pane")
        self.run = run
        self._revision: object = None
        self._reading, self._rested_at = False, 0.0

    def read(self, results: Results) -> Reading:
        """Make what the pane shows from the results, in a thread and without any widget."""
        raise NotImplementedError

    def show(self, reading: Reading) -> None:
        """Put a reading on the screen."""
        raise NotImplementedError

    def place_of(self, panel: TablePanel, row: Any) -> tuple[Subject, Spot | None]:
        """Return the state that a row stands for, and its place or None for a whole outage."""
        return Subject(row.position), None

    def current_place(self) -> tuple[Subject, Spot | None]:
        """Return what the row under the cursor stands for, or the base case if there is no row."""
        for panel in self.query(TablePanel):
            if panel.view.has_focus and panel.view.row is not None and panel.has_places:
                return self.place_of(panel, panel.view.row)
        return Subject(), None

    def open(self, panel: TablePanel, row: Any) -> None:
        """Open the screen for the row on which the user pressed enter."""
        self.show_place(*self.place_of(panel, row))

    def show_place(self, subject: Subject, spot: Spot | None) -> None:
        """Draw a place in the diagram or, with no place, list what the outage does."""
        if spot is None:
            self.app.push_screen(OutageScreen(self.run, subject))
        else:
            self.app.push_screen(DiagramScreen(self.run, subject, spot))

    @on(TablePanel.Opened)
    def _on_opened(self, opened: TablePanel.Opened) -> None:
        self.open(opened.panel, opened.row)

    def cannot_show(self, why: str) -> None:
        """Give the reason in place of the pane's rows."""
        for table in self.query(TablePanel):
            table.notice(why)

    def enter(self) -> None:
        """Take the focus and bring the pane up to date, now that its tab has been chosen."""
        if decks := self.query(Deck):
            decks.first().turn_to()
        else:
            self.screen.set_focus(self.query(RowsView).first(), scroll_visible=False)
        if self._revision is None:
            self.cannot_show("Reading the run …")
        self._rested_at = 0.0
        self.call_after_refresh(self.tick)

    def tick(self) -> None:
        """Read the results again if they have changed, unless the last reading was too recent."""
        resting = self.run.is_live and time.monotonic() < self._rested_at
        if not (self._reading or resting) and (revision := self.run.revision()) != self._revision:
            self._revision, self._reading = revision, True
            self._catch_up()

    @work(group="read")
    async def _catch_up(self) -> None:
        """Read the latest results in their thread, and show them or say why that failed."""
        try:
            reading, seconds = await self.run.read(self._timed_read)
        except Exception as error:
            self.cannot_show(f"✗ {explain(error)}")
        else:
            self._rested_at = time.monotonic() + min(_REST * seconds, _LONGEST_REST)
            if reading is not None:
                self.show(reading)
            elif self.run.is_live:
                self.cannot_show("Waiting for the first base case …")
            else:
                self.cannot_show("The run ended before it had a base case. Press u to resume it.")
        self._reading = False

    def _timed_read(self, results: Results) -> tuple[Reading | None, float]:
        """Return the pane's reading, or None before there is a base case, and its seconds."""
        started = time.thread_time()
        has_base = results.base or results.assessed or results.before
        return self.read(results) if has_base else None, time.thread_time() - started


class HeadedPane(Pane[Reading]):
    """A headed pane has a few sentences on top, and the run's progress while it is live."""

    def __init__(self, run: OpenRun, *, id: str) -> None:
        super().__init__(run, id=id)
        self.heading, self._sentences = Note(classes="heading"), ""

    def say(self, sentences: str) -> None:
        """Replace the sentences above the pane."""
        self._sentences = sentences
        self._show_heading()

    def cannot_show(self, why: str) -> None:
        self.say("" if self.run.is_live else why)

    def tick(self) -> None:
        self._show_heading()
        super().tick()

    def _show_heading(self) -> None:
        follower, shown = self.run.follower, [paragraph(self._sentences)] * bool(self._sentences)
        if self.run.is_live:
            shown.append(plain(f"● {wording.stage(follower)}", "$text-primary"))
        elif follower.status != "finished":
            shown.append(ending(follower))
        self.heading.show(lines(shown))


class DispatchesPane(Pane[Reading]):
    """This kind of pane lets a `secure` run show either its own dispatch or the file's."""

    BINDINGS = [Binding("b", "other", "Before/after", tooltip="Show it before or after securing")]
    is_before = False

    def dispatch(self, results: Results) -> Assessed:
        """Return the dispatch that the user has chosen to see, and note which one it is."""
        assessed = results.before if self.run.shows_before and results.before else judged(results)
        self.is_before = assessed is results.before
        return assessed

    @property
    def which(self) -> str:
        """Return the words that name the shown dispatch in a title."""
        return self.run.dispatch_name(self.is_before)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "other" or self.run.command == "secure"

    def action_other(self) -> None:
        """Switch between the dispatch before securing and the secured one."""
        self.run.shows_before, self._rested_at = not self.run.shows_before, 0.0
        self.tick()
