"""A run's progress on stderr: a bar on a terminal, plain lines elsewhere."""

import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from gridward import GridwardError, events
from gridward.runs.store import Follower, Stamped
from gridward.runs.tables import counted, printable
from gridward_tui.report import wording

_POLL_SECONDS = 0.2
_QUIET_SECONDS = 5.0  # between plain lines that only say that the work goes on


class Display:
    """The display prints the progress of one run at a time, which it reads in a thread."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._live: Live | None = None
        self._spinner = Spinner("dots")
        self._thread: threading.Thread | None = None
        self._leave = threading.Event()
        self._last_line, self._best = 0.0, ""
        self._stages_told: set[events.Stage] = set()

    def __enter__(self) -> "Display":
        if sys.stderr.isatty() and self._console.is_interactive:
            self._live = Live(
                console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._live.start()
            self._console.show_cursor()  # a second Ctrl-C leaves no time to bring it back
        return self

    def __exit__(self, *_: object) -> None:
        self._finish()
        if self._live:
            self._live.stop()

    def follow(self, path: Path) -> None:
        """Start printing the progress of the run in this folder, in place of any earlier run."""
        self._finish()
        follower = Follower(path)
        follower.poll()  # what earlier attempts did is history
        record = follower.record
        self._last_line, self._best, self._stages_told = 0.0, "", set()
        self._print(f"{record.name}: {counted(record.contingencies, 'contingency')}")
        for level, texts in (("note", record.notes), ("warning", record.warnings)):
            for text in texts:
                self._print(f"{level}: {text}")
        self._leave.clear()
        self._thread = threading.Thread(target=self._keep_up, args=[follower], daemon=True)
        self._thread.start()

    def wait(self) -> None:
        """Block until the run that is being followed has ended."""
        if self._thread:
            self._thread.join()

    def _finish(self) -> None:
        """Stop following the current run, after printing its last events."""
        self._leave.set()
        self.wait()

    def _keep_up(self, follower: Follower) -> None:
        """Print the run's new events until it ends, or until the display leaves it."""
        with suppress(GridwardError, OSError):  # the run reports its own folder's troubles
            leaving = False
            while follower.status == "running" and not leaving:
                leaving = self._leave.wait(_POLL_SECONDS)
                for stamped in follower.poll():
                    if line := self._line(stamped, follower):
                        self._last_line = stamped.elapsed
                        self._print(f"{stamped.elapsed:7.1f} s  {line}")
                if self._live:
                    self._live.update(self._bar(follower), refresh=True)

    def _line(self, stamped: Stamped[Any], follower: Follower) -> str:
        """Return the line to print for an event, or "" if the event is not worth one."""
        quiet = stamped.elapsed - self._last_line >= _QUIET_SECONDS and not self._live
        match event := stamped.event:
            case events.Message(level="info"):
                return event.text
            case events.Message(level="warning"):
                return f"warning: {event.text}"
            case events.BaseImproved():
                every = counted(follower.record.contingencies, "contingency")
                checked = f"{event.checked:,} of {every} checked"
                line = f"best base case: {wording.money(event.objective)}, {checked}"
                is_new, self._best = line != self._best, line
                return line if is_new else ""
            case events.StageStarted() if not self._live:
                recurs = event.stage in self._stages_told and event.stage != "sweep"
                self._stages_told.add(event.stage)
                return wording.stage_name(event) if quiet or not recurs else ""
            case events.Progress() if quiet and event is follower.timeline.progress:
                return wording.stage(follower)
            case events.AdmmIteration() if quiet:
                return wording.stage(follower)
        return ""

    def _bar(self, follower: Follower) -> Table:
        """Return the progress bar of a live run, with its stage and the time that it has used."""
        row, progress = Table.grid(padding=(0, 1)), follower.timeline.progress
        for _ in range(3):
            row.add_column(no_wrap=True)
        bar = ProgressBar(
            total=max(progress.total, 1) if progress else None,
            completed=progress.done if progress else 0,
            width=max(self._console.width // 8, 6),
        )
        words = Text(printable(wording.stage(follower)))
        if clock := follower.time_used:
            _, used, limit = clock
            words.append(f"  [{used:,.0f} of {limit:,.0f} s]", "dim")
        words.truncate(self._console.width - (bar.width or 0) - 4, overflow="ellipsis")
        row.add_row(self._spinner, bar, words)
        return row

    def _print(self, line: str) -> None:
        """Print one line on stderr, above the progress bar if there is one."""
        with suppress(OSError):  # a closed terminal must not end the run
            if self._live:
                self._console.print(Text(printable(line)), soft_wrap=True)
            else:
                print(printable(line), file=sys.stderr, flush=True)
