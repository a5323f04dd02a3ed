"""`assess` and `secure` as commands: exit statuses, folders, kills and resumes."""

import json
import shutil

import pytest

import gridward
from edited_case import CASES, SAMPLES
from real_runs import command
from studies import inline

pytestmark = pytest.mark.slow


@pytest.fixture
def run(capsys, tmp_path):
    def run(*arguments, status=0):
        with inline():
            return command(capsys, *arguments, "--out", tmp_path / "run", status=status)

    return run


def test_the_answer_opens_with_the_verdict_and_the_worst(run):
    verdict, _, heading, worst, *rest = run("assess", "ridge")[0].splitlines()
    assert (verdict, heading) == ("ridge: Not secure: 3 of 23 outages.", "Worst violations")
    assert "line 2-4 (1) [NORTH PASS to MILLTOWN 230 kV] at 123.7%" in worst
    assert "1 outage drops load, at most 12.0 MW." in rest


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (("assess", "ridge", "--exit-code"), 1),
        (("assess", CASES / "no-help-across-areas", "--exit-code"), 0),
        (("assess", CASES / "base-flow-diverges"), 3),
        (("secure", CASES / "base-flow-diverges"), 3),
        (("secure", "ridge", "--controls", "generators", "--exit-code"), 1),
        (("secure", "ridge", "--objective", "cost"), 2),
        (("secure", "ridge", "--controls", "generators,tap"), 2),
        (("assess", "ridge", "--v-min", 1.1, "--v-max", 1), 2),
    ],
)
def test_exit_statuses(run, arguments, status):
    stdout, stderr = run(*arguments, status=status)
    assert ("error: " in stderr) == (status == 2) == (not stdout)


def test_a_secured_file_takes_its_companions_along(run, tmp_path):
    secured = json.loads(run("secure", "tiny", "--json")[0])
    with inline():
        again = gridward.assess(tmp_path / "run" / "secured.raw")
    assert (again.secure, again.contingencies) == (True, 8)
    assert again.cost == pytest.approx(secured["cost"], abs=0.01)


def test_a_run_replaces_neither_its_input_nor_a_users_file(run, tmp_path):
    (out := tmp_path / "run").mkdir()
    shutil.copy(SAMPLES / "ridge" / "case.raw", out / "secured.raw")
    assert "would replace" in run("secure", "ridge", "--overwrite", status=2)[1]
    run("assess", "ridge")
    run("assess", "ridge", "--overwrite")
    (out / "secured.raw").unlink()
    run("secure", CASES / "islanded-unit-not-tripped", "--overwrite")
    assert "its input" in run("assess", out / "secured.m", "--overwrite", status=2)[1]
    run("assess", "ridge", "--overwrite")
    assert not [*out.glob("secured.*"), *out.glob("before.*")]


def test_a_dataset_is_assessed_case_by_case(run, tmp_path):
    for name in ("rate-c-zero", "no-help-across-areas"):
        shutil.copytree(CASES / name, tmp_path / "cases" / name)
    run("assess", tmp_path / "cases", "--exit-code", status=1)
    assert [row.result for row in gridward.scenarios(tmp_path / "run")] == ["secure", "not secure"]


def test_a_sweep_with_an_imbalance_points_to_assess(run):
    stdout, _ = run("sweep", CASES / "overload-shown-as-imbalance")
    [line] = [each for each in stdout.splitlines() if "not a physical state" in each]
    assert "gridward assess" in line
    assert "--base" in line


def test_an_outage_that_crashes_its_worker_is_not_secure_and_is_tried_again(bench):
    arguments = "assess", "ridge", "--out", bench.out, "--workers", 1
    summary = bench.run(*arguments, status=3, faults={"L_4_5_1": "crash"})
    assert (summary["secure"], summary["not_solved"], summary["failed_solves"]) == (False, 1, 1)
    bench.forget_calls()
    summary = bench.run("resume", bench.out)
    assert (summary["not_solved"], summary["insecure_contingencies"]) == (0, 3)
    assert [label for _, label, _ in bench.calls()] == ["L_4_5_1"]
