"""Work is neither lost nor mixed up: damaged files, --overwrite and read-only mounts."""

import json
import random
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

import gridward
from gridward.runs.execute.writer import Writer
from gridward.runs.store import RunFolder
from real_runs import DAMAGES, TINY, agrees, command, edited_tiny, solved
from shared_data import referee

pytestmark = pytest.mark.usefixtures("shared_cluster")
ONE_WORKER = gridward.Settings(workers=1)
QUICK = "--workers", 1, "--method", "acopf"


@pytest.fixture
def run(tmp_path):
    return RunFolder(shutil.copytree(solved(), tmp_path / "run"))


def as_if_killed(run):
    run.write_record(replace(run.read_record(), status="running"))
    run.summary.unlink()


@pytest.mark.parametrize("how", DAMAGES)
@pytest.mark.parametrize("name", ["summary", "case", "base", "outcomes", "solution1", "solution2"])
def test_resume_makes_any_one_damaged_file_again(run, name, how):
    healthy, file = gridward.Run(solved()).summary, getattr(run, name)
    DAMAGES[how](file, random.Random(name))
    summary = gridward.resume(run.path)
    assert (summary.converged, summary.flagged) == (True, {})
    assert summary.objective == pytest.approx(healthy.objective, rel=1e-6)
    assert summary.objective == pytest.approx(gridward.score(TINY, run.path).objective)
    assert run.solution1.read_bytes() == (solved() / "solution1.txt").read_bytes()
    assert gridward.Run(run.path).summary == summary
    assert len(gridward.Run(run.path).table("contingencies")) == 8


def test_damage_is_named_with_its_remedy_and_is_not_infeasible(run, capsys):
    run.solution1.write_text(run.solution1.read_text().replace("1", "2", 1))
    assert "changed since the run wrote it: solution1.txt" in command(capsys, "report", run.path)[0]
    for file, content in ((run.base, "PK"), (run.summary, '{"objective": 1}')):
        file.write_text(content)
        _, stderr = command(capsys, "report", run.path, status=2)
        assert (file.name in stderr, "gridward resume" in stderr) == (True, True)


def test_an_altered_record_is_refused(run):
    run.record.write_text(run.record.read_text().replace("5000.0", "5001.0"))
    with pytest.raises(gridward.GridwardError, match=r"run\.json: damaged"):
        gridward.resume(run.path)


def test_a_sweep_that_lost_base_npz_keeps_its_base_case(tmp_path):
    given = shutil.copy(solved() / "solution1.txt", tmp_path)
    first = gridward.sweep(TINY, tmp_path / "run", ONE_WORKER, base=given)
    run = RunFolder(tmp_path / "run")
    as_if_killed(run)
    run.base.unlink()
    summary = gridward.resume(run.path)
    assert summary.objective == pytest.approx(first.objective)
    assert "base.npz is missing or damaged" in summary.warnings[0]
    agrees(vars(summary), referee(TINY, run.path))

    for file in (run.base, run.solution1):
        file.unlink()
    assert gridward.resume(run.path).objective == pytest.approx(first.objective)
    for file in (run.base, run.solution1, tmp_path / "solution1.txt"):
        file.unlink()
    with pytest.raises(gridward.GridwardError, match="no longer holds it"):
        gridward.resume(run.path)


def test_outcomes_of_another_base_case_are_not_kept(run):
    as_if_killed(run)
    for name in ("contingencies.jsonl", "solution2.txt"):
        shutil.copy(solved("acopf") / name, run.path)
    assert {row.penalty for row in gridward.Run(run.path).table("contingencies")} == {None}
    agrees(vars(gridward.resume(run.path)), referee(TINY, run.path))


def test_a_base_case_that_is_lost_twice_over_is_found_again(run):
    run.base.write_bytes(b"")
    run.solution1.write_text("half")
    summary = gridward.resume(run.path)
    assert summary.converged
    assert (run.logs / "earlier-solution1.txt").read_text() == "half"
    agrees(vars(summary), referee(TINY, run.path))


def test_damage_during_the_sweep_fails_the_run_and_resumes(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Writer, "_sync", lambda writer: writer._file.truncate(100))
        with pytest.raises(gridward.RunFailed, match="was damaged while the sweep"):
            gridward.sweep(TINY, tmp_path, ONE_WORKER, base=solved())
    agrees(vars(gridward.resume(tmp_path)), referee(TINY, tmp_path))


@pytest.mark.parametrize("name", ["summary.json", "dataset.json", "run.json", "case.npz"])
def test_overwrite_spares_the_files_of_a_folder_that_holds_no_run(capsys, tmp_path, name):
    (tmp_path / name).write_text('{"mine": 1}')
    _, stderr = command(capsys, "solve", "tiny", "-o", tmp_path, "--overwrite", status=2)
    assert f"{name} is not part of a Gridward run" in stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: '{"mine": 1}'}


def test_overwrite_removes_the_old_report_but_no_other_page(capsys, run):
    command(capsys, "report", run.path, "--html")
    command(capsys, "base", "tiny", "-o", run.path, "--overwrite", *QUICK)
    assert not run.report.exists()
    run.report.write_text("mine")
    command(capsys, "base", "tiny", "-o", run.path, "--overwrite", *QUICK)
    assert run.report.read_text() == "mine"


def test_overwrite_removes_the_old_scenarios_and_nothing_outside(capsys, tmp_path, run):
    for name in "ab":
        edited_tiny(tmp_path / "set" / name)
    out = RunFolder(tmp_path / "out")
    command(capsys, "base", tmp_path / "set", "-o", out.path, *QUICK)
    (out.path / "b" / "notes.txt").write_text("mine")
    dataset = json.loads(out.dataset.read_text())
    dataset["scenarios"]["../run"] = "elsewhere"
    out.dataset.write_text(json.dumps(dataset))
    command(capsys, "base", "tiny", "-o", out.path, "--overwrite", *QUICK)
    assert not (out.path / "a").exists()
    assert [path.name for path in (out.path / "b").iterdir()] == ["notes.txt"]
    assert gridward.Run(run.path).status == "finished"


def test_a_read_only_mount_tells_a_dead_run_from_a_live_one(run):
    script = 'mount --bind -o ro "$0" "$0" && exec "$@"'
    read_only = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, run.path]
    if not shutil.which("unshare") or subprocess.run([*read_only, "true"]).returncode:
        pytest.skip("needs a private mount namespace")
    ask = f"from gridward.runs.store import Follower; print(Follower({str(run.path)!r}).status)"

    def status():
        return subprocess.check_output([*read_only, sys.executable, "-c", ask], text=True).strip()

    as_if_killed(run)
    with run.locked():
        assert status() == "running"
    (run.path / ".lock").touch()
    assert status() == "died"
