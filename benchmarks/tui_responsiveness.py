"""How quickly the application answers keys, and how much CPU it takes, while rows arrive.

    python benchmarks/tui_responsiveness.py [--rows 22000] [--rate 500] [--case goc500]

The real `gridward monitor` runs on a 160x50 pseudo-terminal. This script stands in for the engine:
it repeats the case's contingencies up to the number of rows, and writes their fallbacks to the run
folder at a steady rate. A key counts as answered when the text that it should bring is on the
terminal. Linux only.
"""

import argparse
import fcntl
import itertools
import os
import pty
import re
import select
import statistics
import struct
import subprocess
import sys
import tempfile
import termios
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import psutil

from gridward import events
from gridward.phase2.fallbacks import Fallbacks
from gridward.runs.inputs import case_of, inspect_inputs, unoptimised
from gridward.runs.settings import Inputs, Plan
from gridward.runs.store import snapshot
from gridward.runs.store.folder import Record, RunFolder
from gridward.runs.store.json_files import json_line
from gridward.runs.store.timeline import EventLog

ESCAPE_SEQUENCE = re.compile(rb"\x1b\[[0-9;?<>=$ ]*[a-zA-Z]")
DOWN, END, HOME, ENTER, ESCAPE = "\x1b[B", "\x1b[F", "\x1b[H", "\r", "\x1b[27u"


class Terminal:
    def __init__(self, run):
        self._fd, theirs = pty.openpty()
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 50, 160, 0, 0))
        self.process = psutil.Popen(
            [sys.executable, "-c", "from gridward_tui.cli import main; main()", "monitor", run],
            env=os.environ | {"TERM": "xterm-256color", "COLUMNS": "160", "LINES": "50"},
            stdin=theirs,
            stdout=theirs,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        os.close(theirs)
        self.answers = defaultdict(list)

    def read(self, seconds, until=None):
        seen, give_up = b"", time.monotonic() + seconds
        while (left := give_up - time.monotonic()) > 0:
            if select.select([self._fd], [], [], left)[0]:
                seen += os.read(self._fd, 1 << 16)
                text = until and ESCAPE_SEQUENCE.sub(b"", seen).decode(errors="ignore")
                if until and re.search(until, text):
                    return
        if until:
            raise SystemExit(f"the screen never showed {until!r}")

    def press(self, key, brings, name=None):
        start, queued = time.monotonic(), self._queued()
        os.write(self._fd, key.encode())
        self.read(60, brings)
        if name:
            took = time.monotonic() - start
            self.answers[name].append((took, max(took - (self._queued() - queued), 0)))
        self.read(0.35)

    def cpu_seconds(self):
        return sum(self.process.cpu_times()[:2])

    def _queued(self):
        """Seconds that the two main threads have waited for a core that others held."""
        stats = (Path(f"/proc/{pid}/schedstat") for pid in (self.process.pid, os.getpid()))
        return sum(int(stat.read_text().split()[1]) for stat in stats) / 1e9


@contextmanager
def watched_sweep(case, lines, rate):
    """A terminal on the contingencies of a live run, and the thread that writes its rows."""
    with tempfile.TemporaryDirectory() as scratch, (folder := RunFolder(scratch)).locked():
        snapshot.write_case(folder.case, case)
        snapshot.write_base(folder.base, unoptimised(case, case.dispatch))
        now, plan = time.time(), Plan("sweep", Inputs(case.name))
        known = {"gridward": "", "id": "", "digests": {}, "created": now, "origin": now}
        folder.write_record(Record(name=case.name, contingencies=len(lines), plan=plan, **known))
        log = EventLog(folder.events, time.monotonic())
        log.emit(events.StageStarted("sweep"))

        def write():
            start, done = time.monotonic(), 0
            with folder.outcomes.open("ab", buffering=0) as journal:
                while done < len(lines):
                    time.sleep(0.05)
                    due = min(int((time.monotonic() - start) * rate), len(lines))
                    journal.write(b"".join(lines[done:due]))
                    log.emit(events.Progress("sweep", done := due, len(lines)))

        terminal, writer = Terminal(scratch), threading.Thread(target=write, daemon=True)
        try:
            terminal.read(60, "Objective")
            terminal.press("2", f"{len(lines):,} rows")
            writer.start()
            yield terminal, writer
            writer.join()
        finally:
            terminal.process.kill()


def sort_by_penalty(terminal, name=None):
    terminal.press("s", "Sort by", name and "open the sort menu")
    terminal.press(HOME + DOWN * 4, "Penalty")
    terminal.press(ENTER, "[▼▲]Penalty", name)


def press_keys(terminal, writer, rows):
    while writer.is_alive():
        for rank in range(2, 8):
            terminal.press(DOWN, rf"▸ +{rank} ", "down")
        terminal.press(END, rf"▸ +{rows} ", "end, home")
        terminal.press(HOME, r"▸ +1 ", "end, home")
        terminal.press("/", "Search", "open the search")
        terminal.press("7", rf"of {rows:,} rows", "search")
        terminal.press(ESCAPE, rf"━ {rows:,} rows", "clear the search")
        terminal.press("1", r"\[1 Overview", "change tab")
        terminal.press("2", r"\[2 Contingencies", "change tab")
        sort_by_penalty(terminal, "sort")
        terminal.press("s", "Sort by", "open the sort menu")
        terminal.press(HOME + ENTER, "▲Rank")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=22_000)
    parser.add_argument("--rate", type=float, default=500, help="rows per second")
    parser.add_argument("--case", default="goc500")
    options = parser.parse_args()

    case = case_of(inspect_inputs(Inputs(options.case)))
    repeated = zip(range(options.rows), itertools.cycle(case.contingencies))
    outages = tuple(replace(lost, label=f"{lost.label}_{n}") for n, lost in repeated)
    case = replace(case, contingencies=outages)
    fallbacks = Fallbacks(case, case.dispatch)
    outcomes = (fallbacks.outcome(position) for position in range(options.rows))
    # Five violations a row, which is more than a solved contingency has on average.
    lines = [
        json_line(each.to_json() | {"violations": each.charges.violations[:5]}) for each in outcomes
    ]
    print(f"{options.rows:,} rows at {options.rate:g}/s; load average {os.getloadavg()[0]:.1f}")

    with watched_sweep(case, lines, options.rate) as (terminal, writer):
        sort_by_penalty(terminal)
        start, used = time.monotonic(), terminal.cpu_seconds()
        while writer.is_alive():
            terminal.read(0.2)
        share = (terminal.cpu_seconds() - used) / (time.monotonic() - start)
        print(f"CPU, watching the table sorted by penalty: {share:.1%} of a core")

    with watched_sweep(case, lines, options.rate) as (terminal, writer):
        press_keys(terminal, writer, options.rows)
    print(f"{'ms to answer':<20}{'keys':>6}{'median':>8}{'worst':>8}   less the wait for a core")
    for name, answers in terminal.answers.items():
        figures = [
            pick(each) for each in zip(*answers, strict=True) for pick in (statistics.median, max)
        ]
        print(f"{name:<20}{len(answers):>6}" + "".join(f"{1e3 * each:>8.0f}" for each in figures))


if __name__ == "__main__":
    main()
