"""A run says why it ended, and never passes a failure off as a success."""

import json
import os
import subprocess

import pytest

import gridward
from gridward.runs.store import Follower
from real_runs import GRIDWARD, TINY, agrees, command, edited_tiny, solved
from screen_driver import opened
from shared_data import referee, shared

pytestmark = pytest.mark.usefixtures("shared_cluster")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_healthy_run_says_so():
    summary = gridward.Run(solved()).summary
    assert (summary.phase1_ending, summary.phase2_ending) == ("converged", "complete")
    assert (summary.base_found, summary.failed_solves, summary.warnings) == (True, 0, [])


@pytest.mark.parametrize("verb", ["solve --solver ipopt", "sweep --recourse ipopt --solver ipopt"])
def test_a_solver_that_cannot_start_fails_the_run(capsys, tmp_path, verb):
    (tmp_path / "ipopt.opt").write_text("linear_solver ma57\nhsllib absent.so\n")
    workers = 1 if verb == "solve" else 2  # a sweep's own, which start in this folder
    _, stderr = command(capsys, *verb.split(), "tiny", "-o", "run", "--workers", workers, status=3)
    assert "error: Ipopt cannot start" in stderr
    assert "linear_solver ma57" in Follower("run").problem


def test_a_dispatch_without_a_power_flow_is_no_base_case(capsys):
    case = shared("cases/base-flow-diverges")
    stdout, _ = command(capsys, "sweep", case, "-o", "run", "--workers", 1, status=3)
    assert stdout.startswith("base-flow-diverges: No base case was found: the case's own dispatch")


def test_a_power_flow_that_breaks_a_voltage_limit_is_a_base_case(tmp_path):
    raw = (shared("cases/base-flow-diverges") / "case.raw").read_text().replace("400,", "50,")
    (tmp_path / "case.raw").write_text(raw)
    summary = gridward.sweep("case.raw", "run", gridward.Settings(workers=1))
    assert summary.base_penalty > 1000
    assert summary.base_found


async def test_no_base_case_leads_everywhere_and_more_time_finds_one(capsys, tmp_path):
    case = shared("cases/time-limit-before-base")
    options = "--no-radial", "--time-limit", 0, "-o", "run", "--workers", 1
    stdout, stderr = command(capsys, "solve", case, *options, status=3)
    lead = "No base case was found: phase I ran out of time."
    assert lead in stdout.splitlines()[0]
    assert "with a larger --time-limit" in stderr
    assert lead in command(capsys, "watch", "run", status=3)[0]
    assert lead in command(capsys, "report", "run", "--html")[0].splitlines()[0]
    assert lead in (tmp_path / "run" / "report.html").read_text()
    async with opened(run=tmp_path / "run") as user:
        await user.sees(f"✗ {lead}", "Press u to give it more time")
        await user.does("u", r"Search limit \(s\) +0")

    assert lead in command(capsys, "resume", "run", status=3)[0]
    summary = json.loads(command(capsys, "resume", "run", "--time-limit", 600, "--json")[0])
    assert (summary["base_found"], summary["phase1_ending"]) == (True, "converged")
    assert summary["objective"] == pytest.approx(1700, abs=1)


def test_a_sweep_that_ran_out_of_time_takes_more():
    settings = gridward.Settings(workers=1, seconds_per_contingency=0)
    first = gridward.sweep(TINY, "run", settings, base=solved())
    assert (first.phase1_ending, first.phase2_ending) == (None, "time limit")
    assert gridward.resume("run") == first
    summary = gridward.resume("run", seconds_per_contingency=60)
    assert (summary.phase2_ending, summary.flagged) == ("complete", {})
    agrees(vars(summary), referee(TINY, "run"))


def test_a_dataset_leaves_a_scenario_without_a_base_case_out_and_takes_more_time(capsys, tmp_path):
    for name in "ab":
        edited_tiny(tmp_path / "set" / name)
    options = "-o", "run", "--workers", 1, "--method", "acopf", "--time-limit", 0
    stdout, _ = command(capsys, "base", "set", *options, status=3)
    assert (stdout.count("no base case"), "Geometric mean: none" in stdout) == (2, True)
    assert "over 2 of 2" in command(capsys, "resume", "run", "--time-limit", 600)[0]


async def test_failed_solves_and_warnings_are_shown_everywhere(bench, capsys):
    faults = {"failing": {"rate": 1, "seed": 0}}
    options = "--base", solved(), "--recourse", "ipopt", "--solver", "ipopt"
    summary = bench.run("sweep", TINY, "-o", bench.out, *options, "--workers", 1, faults=faults)
    assert (summary["failed_solves"], summary["flagged"]) == (8, {"failed": 8})
    assert summary["solved_by"].keys() <= {"fallback", "unconverged"}
    warning = "contingency G_1_1: the nonlinear solver did not converge"
    assert any(warning in text for text in summary["warnings"])
    stdout, _ = command(capsys, "report", bench.out, "--html")
    for shown in (stdout, (bench.out / "report.html").read_text()):
        assert "8 solves failed." in shown
        assert warning in shown
    async with opened(run=bench.out) as user:
        await user.sees("8 solves failed", r"Warning +contingency")


@pytest.mark.parametrize("arguments", ["--help", "rank tiny", "check tiny --json"])
def test_a_closed_pipe_is_not_infeasible(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*GRIDWARD, *arguments.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_fault_of_ours_is_not_infeasible(capsys, monkeypatch):
    monkeypatch.setattr("gridward.runs.api.ranked", lambda *_: 1 / 0)
    assert "a fault in Gridward: ZeroDivisionError" in command(capsys, "rank", "tiny", status=3)[1]
