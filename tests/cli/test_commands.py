import csv
import io
import json
import math
import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
import typer

import gridward
from gridward.formats import read_case
from gridward.formats.solution import write_solution1
from gridward.runs.samples import samples
from gridward_tui.cli.app import app
from real_runs import GRIDWARD, TINY, agrees, command, edited_tiny, solved
from shared_data import referee, shared

pytestmark = pytest.mark.usefixtures("shared_cluster")
COMMANDS = [each.callback.__name__ for each in app.registered_commands]


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_cluster_that_starts_ahead_of_a_refused_run_leaves_nothing(tmp_path):
    (tmp_path / "bad.m").write_text("function mpc = bad\n")
    done = subprocess.run([*GRIDWARD, "assess", "bad.m", "--out", "run"], capture_output=True)
    assert done.returncode == 2
    assert [each.name for each in tmp_path.iterdir()] == ["bad.m"]


def test_help_does_not_import_the_numerics():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *GRIDWARD[1:], "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "distributed", "pyomo", "numba", "textual"}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_ends_with_an_example_that_parses(capsys, name):
    program, verb, *arguments = shlex.split(command(capsys, name, "-h")[0].split("Example:")[1])
    assert (program, verb) == ("gridward", name)
    assert typer.main.get_command(app).commands[name].make_context(name, arguments).params


def test_version_and_help_without_a_terminal(capsys):
    assert command(capsys, "--version")[0] == f"gridward {gridward.__version__}\n"
    assert "Commands:" in command(capsys)[0]


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("sw", "sweep"),
        ("solve tiny --time", "--time-limit"),
        ("solve tiny --method p", "paper"),
        ("report run --table di", "dispatch"),
        ("demo t", "tiny"),
    ],
)
def test_the_shell_completes(typed, offered):
    asked = {
        "_GRIDWARD_COMPLETE": "complete_bash",
        "COMP_WORDS": f"gridward {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    done = subprocess.run(GRIDWARD, env=os.environ | asked, capture_output=True, text=True)
    assert done.stdout.split() == [offered]


def test_solve_reaches_the_bar_on_ieee14_with_progress_on_stderr(capsys):
    case = shared("scenarios/ieee14")
    stdout, stderr = command(capsys, "solve", case, "--out", "run", "--workers", 2, "--json")
    summary = json.loads(stdout)
    agrees(summary, referee(case, "run"))
    assert summary["objective"] <= 14_677.5
    assert summary == vars(gridward.Run("run").summary)
    assert "best base case" in stderr
    assert "\x1b" not in stderr


def test_base_then_sweep_equals_solve_and_overwrites_only_when_asked(capsys, tmp_path):
    base = json.loads(command(capsys, "base", "tiny", "-o", "run", "--workers", 1, "--json")[0])
    assert (base["complete"], base["contingency_penalty"]) == (False, 0)
    assert base["cost"] == pytest.approx(referee(TINY, "run")["cost"])
    (tmp_path / "run" / "notes.txt").write_text("mine")

    sweep = "sweep", "tiny", "--base", "run/solution1.txt", "-o", "run", "--workers", 1, "--json"
    assert "--overwrite" in command(capsys, *sweep, status=2)[1]
    assert gridward.Run("run").summary.complete is False
    swept = json.loads(command(capsys, *sweep, "--overwrite")[0])
    assert swept["objective"] == pytest.approx(gridward.Run(solved()).summary.objective)
    assert (tmp_path / "run" / "notes.txt").read_text() == "mine"


def test_an_infeasible_base_case_is_swept_and_exits_1(capsys, tmp_path):
    lines = (solved() / "solution1.txt").read_text().splitlines()
    (tmp_path / "base.txt").write_text("\n".join([*lines[:-1], "4,'1',12345,0", ""]))
    arguments = "sweep", "tiny", "--base", "base.txt", "-o", "run", "--workers", 1
    stdout, _ = command(capsys, *arguments, "--seconds-per-contingency", 0, status=1)
    assert "Infeasible: active power bounds of unit 1 at bus 4 (base case)" in stdout
    objective = gridward.Run("run").summary.objective
    assert objective == pytest.approx(referee(TINY, "run")["objective"])


def test_no_time_at_all_still_gives_feasible_files(capsys, tmp_path):
    limits = "--time-limit", 0, "--seconds-per-contingency", 0
    stdout, _ = command(capsys, "solve", "tiny", *limits, "--workers", 1, "--json", status=3)
    summary = json.loads(stdout)
    assert not summary["base_found"]
    [out] = (tmp_path / "runs").iterdir()
    assert (summary["status"], summary["flagged"]) == ("finished", {"unsolved": 8})
    agrees(summary, referee(TINY, out))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve nowhere", "nowhere"),
        ("solve broken", "case.raw:11:"),
        ("solve tiny --con nowhere.con", "nowhere.con"),
        ("solve tiny --time-limit nan", "time limit: found nan"),
        ("solve tiny --seconds-per-contingency -1", "seconds per contingency"),
        ("solve tiny --workers -1", "workers: found -1"),
        ("solve tiny --method best", "best"),
        ("solve tiny --min-kv 300 --max-kv 100", "max kv"),
        ("solve tiny --cluster nowhere", "nowhere"),
        ("solve tiny --out broken/case.raw/run", "cannot write in"),
        ("sweep tiny --base nowhere.txt", "nowhere.txt"),
        ("sweep tiny --base broken/case.con", "case.con:"),
        ("check broken", "case.raw:11:"),
        ("score tiny broken", "solution1.txt"),
        ("export tiny --out model.nl --contingency G_1_1x", "is it 'G_1_1'"),
        ("export tiny --out broken/case.raw", "--overwrite"),
        ("export tiny --out . --overwrite", ".: Is a directory"),
        ("sweep tiny --method paper", "--method"),
        ("base tiny --recourse ipopt", "--recourse"),
        ("resume broken", "not a run folder"),
        ("report nowhere", "not a run folder"),
        ("watch nowhere", "not a run folder"),
        ("demo huge", "tiny"),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_writes_nothing(capsys, tmp_path, arguments, cause):
    edited_tiny(tmp_path / "broken", raw=("130.0, 35.0", "much, 35.0"))
    before = sorted(tmp_path.rglob("*"))
    assert cause in command(capsys, *arguments.split(), status=2)[1]
    assert sorted(tmp_path.rglob("*")) == before


def test_check_summarises_and_filters_outages(capsys):
    assert "tiny: 0 errors" in command(capsys, "check", "tiny")[0]
    found = json.loads(command(capsys, "check", "tiny", "--kind", "generator", "--json")[0])
    assert (found["ok"], found["buses"], found["contingencies"]) == (True, 6, 3)


def test_rank_at_a_runs_base_case_is_the_runs_ranking(capsys):
    stdout, _ = command(capsys, "rank", "tiny", "--base", solved(), "--top", 3, "--csv")
    ranked = [row.label for row in gridward.Run(solved()).table("contingencies")]
    assert [row["label"] for row in csv.DictReader(io.StringIO(stdout))] == ranked[:3]
    assert len(command(capsys, "rank", "tiny")[0].splitlines()) == 1 + 8


def test_score_agrees_with_the_referee_and_breaks_the_penalty_down(capsys):
    score = json.loads(command(capsys, "score", "tiny", solved("acopf"), "--json")[0])
    verdict = referee(TINY, solved("acopf"))
    assert score["objective"] == pytest.approx(verdict["objective"], rel=1e-9)
    assert score["penalty_by_state"][0]["state"] in list(verdict["worst"])[:2]
    assert score["penalty_by_kind"]["line"] > 0
    assert "line 1-2" in command(capsys, "score", "tiny", solved("acopf"))[0]


def test_score_by_element_counts_more_violations_than_a_run_keeps(capsys):
    case = read_case(samples()["goc500"])
    state = case.dispatch.within_bounds(case.network)
    write_solution1("solution1.txt", case.network, replace(state, theta=0 * state.theta))
    score = json.loads(command(capsys, "score", "goc500", ".", "--top", 9999, "--json")[0])
    itemised = sum(row["penalty"] for row in score["penalty_by_element"])
    assert itemised == pytest.approx(score["base_penalty"])


def test_score_tells_a_filtered_run_from_a_torn_file(capsys):
    options = "--base", solved(), "--workers", 1, "--seconds-per-contingency", 0
    command(capsys, "sweep", "tiny", "--kind", "line", "--out", "lines", *options)
    _, refusal = command(capsys, "score", "tiny", "lines", status=2)
    assert "ends after 4 of 8 contingencies" in refusal
    assert "outage filter" in refusal
    assert "all 4 contingencies" in command(capsys, "score", "tiny", "lines", "--kind", "line")[0]


def test_check_names_a_scenario_that_lacks_its_network(capsys, tmp_path):
    for name in "ab":
        edited_tiny(tmp_path / "set" / name)
    edited_tiny(tmp_path / "set" / "c", raw=None)
    stdout, stderr = command(capsys, "check", "set", status=2)
    assert "c: 1 error" in stdout
    assert "set/c: expected a .raw or .m file" in stderr


def test_score_takes_solution1_alone_and_exits_1_if_infeasible(capsys, tmp_path):
    file = shutil.copy(solved() / "solution1.txt", tmp_path / "solution1.txt")
    for target in (tmp_path, file):
        score = json.loads(command(capsys, "score", "tiny", target, "--json")[0])
        assert (score["complete"], score["feasible"]) == (False, True)
    lines = file.read_text().splitlines()
    file.write_text("\n".join([*lines[:2], "1,1.2,0,0", *lines[3:], ""]))
    assert "voltage bounds of bus 1" in command(capsys, "score", "tiny", tmp_path, status=1)[0]


def test_export_grows_with_the_contingencies_chosen(capsys, tmp_path):
    variables = []
    for chosen in ((), ("--contingency", "G_1_1"), ("--top", 3, "--response", "big-m")):
        command(capsys, "export", "tiny", "--out", "model.nl", "--overwrite", *chosen)
        header, sizes = (tmp_path / "model.nl").read_text().splitlines()[:2]
        assert header.startswith("g3")
        variables.append(int(sizes.split()[0]))
    assert variables[0] < variables[1] < variables[2]


def test_a_finished_run_is_watched_and_resumed_without_change(capsys):
    before = {path: path.stat().st_mtime_ns for path in solved().glob("[a-z]*")}
    objective = f"{gridward.Run(solved()).summary.objective:,.2f} $/h"
    for verb in ("watch", "resume"):
        assert objective in command(capsys, verb, solved())[0]
    assert "finished" in command(capsys, "stop", solved())[0]
    assert {path: path.stat().st_mtime_ns for path in solved().glob("[a-z]*")} == before


def test_a_dataset_goes_on_past_a_failure_and_resumes(capsys, tmp_path):
    edited_tiny(tmp_path / "set" / "a")
    broken = edited_tiny(tmp_path / "set" / "b", raw=("130.0, 35.0", "much, 35.0"))
    edited_tiny(tmp_path / "set" / "c", raw=("130.0, 35.0", "150.0, 35.0"))
    options = "--out", "out", "--workers", 1, "--method", "acopf"
    stdout, stderr = command(capsys, "solve", "set", *options, status=3)
    objectives = [referee(f"set/{name}", f"out/{name}")["objective"] for name in "ac"]
    assert f"Geometric mean: {math.sqrt(math.prod(objectives)):,.2f} $/h, over 2 of 3" in stdout
    assert "error: b: " in stderr
    reported, complaints = command(capsys, "report", "out")
    assert stdout.startswith(reported)
    assert complaints.startswith("error: b: ")
    listed = command(capsys, "report", "out", "--table", "scenarios", "--csv")[0]
    results = [row["result"] for row in csv.DictReader(io.StringIO(listed))]
    assert results == ["feasible", "failed", "feasible"]
    assert gridward.scenarios("out").to_csv() == listed
    with pytest.raises(gridward.GridwardError, match="is not a dataset's run"):
        gridward.scenarios("out/a")
    assert "name one" in command(capsys, "report", "out", "--html", status=2)[1]

    shutil.copy(TINY / "case.raw", broken)
    whole = json.loads(command(capsys, "resume", "out", "--json")[0])
    assert whole["geometric_mean"] == pytest.approx((objectives[0] ** 2 * objectives[1]) ** (1 / 3))
    assert json.loads(command(capsys, "report", "out", "--json")[0]) == whole


@pytest.mark.parametrize(
    ("con", "verdict"),
    [
        ("END\n", "the case has no contingencies"),
        ("CONTINGENCY G\nREMOVE UNIT 1 FROM BUS 1\nEND\nEND\n", "and in its 1 contingency."),
    ],
)
def test_a_case_with_one_contingency_or_none_reads_as_such(capsys, tmp_path, con, verdict):
    case = edited_tiny(tmp_path / "case", con=con)
    stdout, stderr = command(capsys, "solve", case, "--out", "run", "--workers", 1)
    assert verdict in stdout
    assert "1 contingencies" not in stdout + stderr
