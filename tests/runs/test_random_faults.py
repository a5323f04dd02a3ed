"""Seeded trials that fail solves, kill processes and damage a file, and then resume.

Every summary must agree with an independent check of the files, or else the run must say why it
failed. GRIDWARD_FAULT_TRIALS is the number for each command: 67 makes the long version.
"""

import json
import os
import random
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import psutil
import pytest

import gridward
from gridward.runs.samples import samples
from gridward_tui.cli import main
from real_runs import DAMAGES, PARTS, TINY, solved
from shared_data import SHARED, referee
from studies import assessed

TRIALS = int(os.environ.get("GRIDWARD_FAULT_TRIALS", "1"))
pytestmark = pytest.mark.usefixtures("shared_cluster")


class Command(NamedTuple):
    arguments: tuple
    judge: Callable
    """Given the folder, the summary and the exit status, asserts that the files bear them out."""
    events: int
    """About how many a healthy run logs. Faults strike at a random one."""


def judge_solve(folder, summary, status):
    has_referee = (SHARED / "tools" / "referee.py").exists()
    verdict = referee(TINY, folder) if has_referee else vars(gridward.score(TINY, folder))
    for part in PARTS:
        assert summary[part] == pytest.approx(verdict[part], rel=1e-8, abs=1e-3), part
    assert summary["feasible"] == verdict["feasible"]
    assert summary["base_found"] or verdict["base_penalty"] > 1
    assert status == (3 if not summary["base_found"] else 0 if verdict["feasible"] else 1)
    if summary["converged"] and summary["phase2_ending"] == "complete" and not summary["flagged"]:
        healthy = gridward.Run(solved()).summary.objective
        assert verdict["objective"] == pytest.approx(healthy, rel=1e-2)
    elif summary["phase1_ending"] == "failed solves" or "failed" in summary["flagged"]:
        assert summary["failed_solves"]


def judge_study(folder, summary, status):
    """By a fresh assessment of the file that the summary speaks of."""
    assert status == 3 * bool(summary["not_solved"])
    file = folder / "secured.raw" if summary["command"] == "secure" else RIDGE
    for claimed, judged in ((summary, file), (summary["before"], RIDGE)):
        if claimed and claimed["not_solved"]:
            assert not claimed["secure"]
        elif claimed:
            fresh = vars(assessed(judged).summary)
            for name in FIGURES:
                assert claimed[name] == pytest.approx(fresh[name], abs=1e-3), name
    rows = gridward.Run(folder).table("outages").rows
    assert (
        sum(row.result in ("violations", "no solution") for row in rows)
        == summary["insecure_contingencies"]
    )
    if summary["command"] == "secure" and not summary["secure"]:
        assert summary["failed_solves"]


RIDGE = samples()["ridge"]
FIGURES = "secure", "insecure_contingencies", "worst_loading", "lowest_voltage", "highest_voltage"
COMMANDS = {
    "solve": Command(("solve", TINY), judge_solve, events=130),
    "assess": Command(("assess", RIDGE), judge_study, events=6),
    "secure": Command(("secure", RIDGE), judge_study, events=90),
}


def events(folder):
    with suppress(OSError):
        return (folder / "events.jsonl").read_bytes()
    return b""


def reach(process, folder, count):
    while process.poll() is None and events(folder).count(b"\n") < count:
        time.sleep(0.005)


def damage(folder, chance):
    files = sorted(path for path in folder.glob("[a-z]*.*") if path.is_file())
    file, how = chance.choice(files), chance.choice(sorted(DAMAGES))
    print(f"{how} {file.name}")
    with suppress(FileNotFoundError):  # a draft that has just taken its name
        DAMAGES[how](file, chance)
    return file


def kill(bench, manager, chance):
    whom = chance.choice(["manager", "runner", "everyone"])
    print(f"kill {whom}")
    for process in bench.processes():
        is_runner = any(word.endswith(".runner") for word in process.info["cmdline"] or ())
        if {"manager": process.pid == manager.pid, "runner": is_runner, "everyone": True}[whom]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def check(command, folder, status, stdout, stderr):
    """True if there is a summary."""
    assert "Traceback" not in stderr
    assert "a fault in Gridward" not in stderr
    if stdout:
        command.judge(folder, json.loads(stdout), status)
    else:
        assert status in (2, 3)
        assert "error: " in stderr
    return bool(stdout)


@pytest.mark.parametrize("seed", range(TRIALS))
@pytest.mark.parametrize("name", COMMANDS)
def test_a_summary_is_true_or_the_run_says_why_it_failed(bench, capsys, name, seed):
    command, chance, folder = COMMANDS[name], random.Random(f"{name} {seed}"), bench.out
    faults = {"failing": {"rate": chance.choice([0, 0.05, 0.3, 1]), "seed": seed}}
    arguments = *command.arguments, "--out", folder, "--workers", 1, "--json"
    process = bench.start(*arguments, faults=faults)
    # Points beyond the last event strike a run that has ended.
    points = {fault: chance.randrange(1, 3 * command.events // 2) for fault in ("kill", "damage")}
    print(faults, points)
    for fault in sorted(points, key=points.get):
        reach(process, folder, points[fault])
        if fault == "kill":
            kill(bench, process, chance)
        else:
            process.send_signal(signal.SIGSTOP)
            was_in_time = process.poll() is None and b'"writing"' not in events(folder)
            damaged = damage(folder, chance)
            process.send_signal(signal.SIGCONT)
    stdout, stderr = process.communicate(timeout=200)
    if was_in_time and process.returncode != -signal.SIGKILL:
        check(command, folder, process.returncode, stdout, stderr)

    story, _ = capsys.readouterr()
    with pytest.raises(SystemExit) as ended:
        main(["resume", str(folder), "--json"])
    stdout, stderr = capsys.readouterr()
    print(story, stderr)
    if check(command, folder, ended.value.code, stdout, stderr):
        assert json.loads(stdout) == json.loads((folder / "summary.json").read_text())
    else:
        assert damaged.name == "run.json", "all else can be made again"
        assert damaged.name in stderr
