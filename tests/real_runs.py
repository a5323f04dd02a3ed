"""Runs in real processes, and faults to put in their way."""

import atexit
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import psutil
import pytest

import gridward
from gridward.runs.samples import samples
from waiting import wait_for

TINY = samples()["tiny"]
GRIDWARD = [sys.executable, "-c", "from gridward_tui.cli import main; main()"]
FAULTS = Path(__file__).parent / "runs" / "faults"
PARTS = ("objective", "cost", "base_penalty", "contingency_penalty")


def _flip(file, chance):
    """Change a digit if there is one, which leaves a text file well formed."""
    content = bytearray(file.read_bytes())
    digits = [i for i, byte in enumerate(content) if chr(byte) in "0123456789"]
    if content:
        at = chance.choice(digits or range(len(content)))
        with file.open("r+b") as opened:
            opened.seek(at)
            opened.write(bytes([content[at] ^ 1]))


DAMAGES = {
    "delete": lambda file, _: file.unlink(),
    "truncate": lambda file, chance: os.truncate(file, int(file.stat().st_size * chance.random())),
    "alter": _flip,
}


def agrees(summary, verdict):
    """Our summary states what the referee finds in the files."""
    assert verdict["feasible"]
    assert verdict["max_hard_violation"] <= 1e-6
    for part in PARTS:
        assert summary[part] == pytest.approx(verdict[part], rel=1e-8, abs=1e-3), part


class Bench:
    """Starts `gridward` commands with faults (see faults/sitecustomize.py), and cleans up."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "run"
        self._mark = uuid.uuid4().hex

    def environment(self, faults=None):
        paths = filter(None, (str(FAULTS), os.environ.get("PYTHONPATH")))
        return os.environ | {
            "PYTHONPATH": os.pathsep.join(paths),
            "TEST_BENCH": self._mark,
            "TEST_FAULTS": json.dumps(faults or {}),
            "TEST_FAULTS_FOLDER": str(self.folder),
        }

    def start(self, *arguments, faults=None, prefix=()):
        return subprocess.Popen(
            [*map(str, [*prefix, *GRIDWARD, *arguments])],
            env=self.environment(faults),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def finish(self, process, status=0):
        """What it printed, once it has ended with this status and left nothing running."""
        stdout, stderr = process.communicate(timeout=120)
        assert process.returncode == status, stderr
        assert "Traceback" not in stderr
        wait_for(lambda: not self.processes())
        return stdout, stderr

    def run(self, *arguments, status=0, faults=None):
        stdout, _ = self.finish(self.start(*arguments, "--json", faults=faults), status)
        return json.loads(stdout)

    def calls(self):
        """Each (function, contingency label, process id) so far."""
        log = self.folder / "calls"
        return (
            [tuple(line.split()) for line in log.read_text().splitlines()] if log.exists() else []
        )

    def forget_calls(self):
        (self.folder / "calls").unlink()

    def wait_for_call(self, label):
        return wait_for(lambda: next((call for call in self.calls() if call[1] == label), None))

    def open_gate(self):
        (self.folder / "gate").touch()

    def processes(self):
        """Those that this bench started, with their descendants."""
        return [
            process
            for process in psutil.process_iter(["environ", "cmdline"])
            if (process.info["environ"] or {}).get("TEST_BENCH") == self._mark
        ]

    def clean_up(self):
        for process in self.processes():
            process.kill()


def command(capsys, *arguments, status=0):
    """Run a command in this process, and return what it printed."""
    from gridward_tui.cli import main

    with pytest.raises(SystemExit) as ended:
        main([*map(str, arguments)])
    stdout, stderr = capsys.readouterr()
    assert ended.value.code == status, stderr
    return stdout, stderr


def edited_tiny(folder, **edits):
    """A copy of the tiny sample. An edit is (old, new) text, whole new text, or None to delete."""
    shutil.copytree(TINY, folder)
    for suffix, edit in edits.items():
        file = folder / f"case.{suffix}"
        if edit is None:
            file.unlink()
        elif isinstance(edit, str):
            file.write_text(edit)
        else:
            assert edit[0] in file.read_text()
            file.write_text(file.read_text().replace(*edit))
    return folder


@functools.cache
def solved(method="default"):
    """The folder of a finished run on the tiny sample, made once. Copy it before changing it."""
    folder = Path(tempfile.mkdtemp(prefix="gridward-test-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    gridward.solve(TINY, folder / "run", gridward.Settings(method=method, workers=1))
    return folder / "run"
