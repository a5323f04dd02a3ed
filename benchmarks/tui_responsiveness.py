"""How quickly the application answers keys while rows arrive.

    python benchmarks/tui_responsiveness.py [--study assess|remedies|sweep] [--rows 22000]
    python benchmarks/tui_responsiveness.py --what-if RUN

The real `gridward watch` runs on a 160x50 pseudo-terminal. This script stands in for the engine: it
repeats a case's outages up to the number of rows, and writes their results to the run folder at a
steady rate. A key counts as answered when the text that it should bring is on the terminal. With
`--what-if` it asks questions of a finished run instead. Linux only.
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

import gridward
from gridward import events
from gridward.phase2.fallbacks import Fallbacks
from gridward.runs.inputs import case_of, inspect_inputs, unoptimised
from gridward.runs.settings import Inputs, Plan, Settings
from gridward.runs.store import Results, snapshot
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
            [sys.executable, "-c", "from gridward_tui.cli import main; main()", "watch", run],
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
        self.read(30 if brings else 0, brings)
        if name:
            took = time.monotonic() - start
            self.answers[name].append((took, max(took - (self._queued() - queued), 0)))
        self.read(0.35)

    def _queued(self):
        """Seconds that the two main threads have waited for a core that others held."""
        stats = (Path(f"/proc/{pid}/schedstat") for pid in (self.process.pid, os.getpid()))
        return sum(int(stat.read_text().split()[1]) for stat in stats) / 1e9


def repeated(study, name, rows):
    """A plan, its case with so many outages, a base case, and a journal line for each outage."""
    settings = Settings(remedies="all" if study == "remedies" else ())
    plan = Plan("sweep" if study == "sweep" else "assess", Inputs(name), settings)
    case = case_of(inspect_inputs(Inputs(name)))
    count, cycle = len(case.contingencies), zip(range(rows), itertools.cycle(case.contingencies))
    outages = tuple(replace(lost, label=f"{lost.label}_{n}") for n, lost in cycle)
    if plan.command == "assess":
        with tempfile.TemporaryDirectory() as scratch:
            gridward.assess(name, run := Path(scratch, "run"), settings)
            found = Results(run).require_assessed()
        base = found.base
        entries = [found.findings[k].to_json() | {"base": found.id} for k in range(count)]
    else:
        base, fallbacks = unoptimised(case, case.dispatch), Fallbacks(case, case.dispatch)
        entries = [fallbacks.outcome(k).to_json() for k in range(count)]
    # Five violations a row at most, which is more than a real outage has on average.
    entries = [each | {"violations": each.get("violations", ())[:5]} for each in entries]
    lines = [json_line(entries[n % count] | {"position": n}) for n in range(rows)]
    return plan, replace(case, contingencies=outages), base, lines


@contextmanager
def watched(plan, case, base, lines, rate):
    """A terminal on the outages of a live run, and the thread that writes its rows."""
    with tempfile.TemporaryDirectory() as scratch, (folder := RunFolder(scratch)).locked():
        snapshot.write_case(folder.case, case)
        snapshot.write_base(folder.base, base)
        now = time.time()
        known = {"gridward": "", "id": "", "digests": {}, "created": now, "origin": now}
        known |= {"name": case.name, "contingencies": len(lines), "rules": plan.rules}
        folder.write_record(Record(plan=plan, **known))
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
            terminal.read(90, "not solved")
            terminal.press("2", r"\d rows")
            writer.start()
            yield terminal, writer
            writer.join()
        finally:
            terminal.process.kill()


def press_keys(terminal):
    for _ in range(6):
        terminal.press(DOWN, "▸", "down")
    for key in (END, HOME):
        terminal.press(key, "▸", "end, home")
    terminal.press("/", "Search", "open the search")
    terminal.press("7", r"of [\d,]+ rows", "search")
    terminal.press(ESCAPE, r"━ [\d,]+ rows", "clear the search")
    for key in "132":
        terminal.press(key, rf"\[{key} \w", "change tab")
    for choice, brings in ((HOME, "▲Lost"), (END, "Lost")):
        terminal.press("s", "Sort by", "open the sort menu")
        terminal.press(choice, "")
        terminal.press(ENTER, brings, "sort")
    terminal.press(ENTER, "By power flow", "open an outage")
    terminal.read(0.7)
    terminal.press(ESCAPE, r"\[2 \w", "go back")


def press_keys_among_remedies(terminal):
    terminal.press("7", r"\[7 \w", "change tab")
    terminal.read(1.5)
    for _ in range(4):
        terminal.press(DOWN, "▸", "next remedy")
    terminal.press(ENTER, "What to do", "open a remedy")
    terminal.read(1.5)
    terminal.press(ESCAPE, r"\[7 \w", "go back")
    terminal.press("2", r"\[2 \w", "change tab")


def ask_what_if(run):
    terminal = Terminal(run)
    try:
        terminal.read(120, "power flow")
        terminal.press("5", "and loads")
        for words, change in (("line", ""), ("unit", "+0"), ("load", "+20"), ("line", "-30%")):
            terminal.press(f"/{words}{ENTER}", r"of [\d,]+ rows")
            for _ in range(4):
                terminal.press(DOWN, "▸")
                if change:
                    terminal.press("=", "confirm")
                    terminal.press(change + ENTER, "backspace clears")
                name = f"{'change' if change else 'lose'} a {words}"
                terminal.press(ENTER, "Most loaded(?s:.*)MVA|No solution", name)
                terminal.press(ESCAPE, "and loads")
                terminal.press("\x7f", "marks an element" * bool(change))
            terminal.press(ESCAPE, r"━ [\d,]+ rows")
    finally:
        terminal.process.kill()
    return terminal


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--study", choices=("assess", "remedies", "sweep"), default="assess")
    parser.add_argument("--rows", type=int, default=22_000)
    parser.add_argument("--rate", type=float, default=500, help="rows per second")
    parser.add_argument("--case", default="ridge")
    parser.add_argument("--what-if", metavar="RUN")
    options = parser.parse_args()

    print(f"load average {os.getloadavg()[0]:.1f}")
    if options.what_if:
        terminal = ask_what_if(options.what_if)
    else:
        run = repeated(options.study, options.case, options.rows)
        with watched(*run, options.rate) as (terminal, writer):
            is_last_turn = False
            while not is_last_turn:
                is_last_turn = not writer.is_alive()
                press_keys(terminal)
                if options.study == "remedies":
                    press_keys_among_remedies(terminal)
    print(f"{'ms to answer':<20}{'keys':>6}{'median':>8}{'worst':>8}   less the wait for a core")
    for name, answers in terminal.answers.items():
        figures = [
            pick(each) for each in zip(*answers, strict=True) for pick in (statistics.median, max)
        ]
        print(f"{name:<20}{len(answers):>6}" + "".join(f"{1e3 * each:>8.0f}" for each in figures))


if __name__ == "__main__":
    main()
