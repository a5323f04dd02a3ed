"""Each fault ends in referee-grade files, or in a clear message with nothing lost."""

import json
import os
import shutil
import signal
import subprocess
import time

import pytest

import gridward
from gridward.runs.execute import cluster_session
from gridward.runs.store.follower import Follower
from gridward.runs.store.json_files import Tail
from gridward.runs.store.results import Results
from real_runs import TINY, agrees, command, edited_tiny, solved
from shared_data import referee
from waiting import wait_for

pytestmark = pytest.mark.usefixtures("shared_cluster")


@pytest.fixture(scope="module")
def ranked():
    return [row.label for row in gridward.Run(solved()).table("contingencies")]


@pytest.fixture(scope="module")
def as_good():
    return pytest.approx(gridward.Run(solved()).summary.objective, rel=1e-4)


def rows(folder):
    return {row.label: row for row in gridward.Run(folder).table("contingencies")}


def settled(results):
    results.poll()
    labels = [each.label for each in results.case.contingencies]
    return {labels[k] for k, outcome in results.outcomes.items() if outcome.settled}


def start_sweep(bench, faults, case=TINY, workers=1):
    options = "--base", solved(), "--seconds-per-contingency", 60, "--workers", workers, "--json"
    return bench.start("sweep", case, "--out", bench.out, *options, faults=faults)


def held_sweep(bench, label, **options):
    """A sweep that has got as far as this contingency, and waits there."""
    process = start_sweep(bench, {label: "wait"}, **options)
    bench.wait_for_call(label)
    return process


def held_in_phase1(bench, label):
    arguments = "solve", TINY, "--out", bench.out, "--workers", 1, "--json"
    process = bench.start(*arguments, faults={label: "wait"})
    bench.wait_for_call(label)
    assert Follower(bench.out).time_used[0] == 1
    return process


def resumes(folder, as_good):
    summary = vars(gridward.resume(folder))
    assert (summary["status"], summary["flagged"]) == ("finished", {})
    assert summary["objective"] == as_good
    agrees(summary, referee(TINY, folder))


def test_all_workers_killed_in_the_sweep(bench, ranked, as_good):
    process = start_sweep(bench, dict.fromkeys(ranked, "wait"), workers=2)
    workers = wait_for(lambda: len(pids := {call[2] for call in bench.calls()}) == 2 and pids)
    for pid in workers:
        os.kill(int(pid), signal.SIGKILL)
    bench.open_gate()
    summary = json.loads(bench.finish(process)[0])
    assert (summary["objective"], summary["flagged"]) == (as_good, {})
    agrees(summary, referee(TINY, bench.out))


def test_a_worker_killed_in_admm(bench):
    binding = "CONTINGENCY L\nOPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT 1\nEND\nEND\n"
    case = edited_tiny(bench.folder / "case", con=binding)
    arguments = "solve", case, "--out", bench.out, "--method", "paper", "--workers", 1
    summary = bench.run(*arguments, "--solver", "ipopt", faults={"Ipopt": 5})
    events_before = Tail(bench.folder / "crashed").read()
    assert [event["stage"] for event in events_before if "stage" in event][-1] == "admm"
    settings = gridward.Settings(method="paper", workers=1)
    unharmed = gridward.solve(case, bench.folder / "unharmed", settings)
    assert summary["objective"] <= unharmed.objective * (1 + 1e-3)
    agrees(summary, referee(case, bench.out))


def test_a_crash_a_hang_and_a_nan_get_flagged_fallbacks_and_harm_no_other(bench, ranked):
    crash, hang, nan = ranked[-1], ranked[1], ranked[3]
    options = "--base", solved(), "--workers", 2, "--seconds-per-contingency", 4
    faults = {crash: "crash", hang: "wait", nan: "nan"}
    summary = bench.run("sweep", TINY, "--out", bench.out, *options, faults=faults)
    agrees(summary, referee(TINY, bench.out))
    flags, unharmed = {crash: "crash", hang: "hang", nan: "error"}, rows(solved())
    for label, row in rows(bench.out).items():
        assert row.flag == flags.get(label, "")
        if row.flag:
            assert row.solved_by == "fallback"
        else:
            assert row.penalty == pytest.approx(unharmed[label].penalty, abs=0.01)


def test_ctrl_c_in_the_sweep_leaves_complete_files_and_resumes(bench, ranked, as_good):
    process = held_sweep(bench, ranked[4])
    os.killpg(process.pid, signal.SIGINT)  # as a terminal sends it
    stdout, stderr = bench.finish(process, 130)
    summary = json.loads(stdout)
    assert summary["status"] == Follower(bench.out).status == "stopped"
    assert 4 <= summary["flagged"]["unsolved"] < len(ranked)
    assert "gridward resume" in stderr
    agrees(summary, referee(TINY, bench.out))
    resumes(bench.out, as_good)


def test_sigterm_in_phase1_leaves_complete_files_and_resumes(bench, ranked, as_good):
    process = held_in_phase1(bench, ranked[0])
    process.terminate()
    agrees(json.loads(bench.finish(process, 130)[0]), referee(TINY, bench.out))
    resumes(bench.out, as_good)


def test_a_dataset_is_reported_while_it_runs_and_stopped_as_a_whole(bench, ranked, capsys):
    def results():
        printed, _ = command(capsys, "report", bench.out, "--table", "scenarios", "--json")
        return [row["result"] for row in json.loads(printed)["rows"]]

    for name in "ab":
        edited_tiny(bench.folder / "set" / name)
    arguments = "solve", bench.folder / "set", "--out", bench.out, "--workers", 1
    process = bench.start(*arguments, faults={ranked[0]: "wait"})
    bench.wait_for_call(ranked[0])
    assert results() == ["running", "not started"]
    assert command(capsys, "stop", bench.out)[0] == f"Asked {bench.out} to stop.\n"
    assert "error" not in bench.finish(process, 130)[1]
    assert results() == ["feasible, stopped", "not started"]
    assert "has ended" in command(capsys, "stop", bench.out)[0]
    assert bench.run("resume", bench.out)["counted"] == 2


def test_a_slow_start_is_explained_once(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_session, "_SLOW_START_SECONDS", 0)
    monkeypatch.setattr(cluster_session, "load_screening", lambda: time.sleep(3))
    gridward.sweep(TINY, tmp_path, gridward.Settings(workers=1), base=solved())
    told = [each.event.text for each in Follower(tmp_path).timeline.messages]
    assert sum("they compile" in text for text in told) == 1


def test_a_stop_before_any_worker_leaves_complete_files(tmp_path):
    summary = gridward.solve(TINY, tmp_path, should_stop=lambda: True)
    assert summary.status == "stopped"
    agrees(vars(summary), referee(TINY, tmp_path))


def test_a_second_ctrl_c_exits_at_once(bench, ranked):
    process = held_sweep(bench, ranked[0])
    follower = Follower(bench.out)
    process.send_signal(signal.SIGINT)
    wait_for(lambda: any("stopping" in getattr(e.event, "text", "") for e in follower.poll()))
    process.send_signal(signal.SIGINT)
    assert bench.finish(process, 130)[0] == ""
    follower.poll()
    assert follower.status == "died"
    assert not (bench.out / "solution2.txt").exists()


def test_sigkill_in_the_sweep_repeats_only_what_was_in_flight(bench, ranked, as_good, capsys):
    case = edited_tiny(bench.folder / "case")
    process = held_sweep(bench, ranked[5], case=case)
    results = Results(bench.out)
    kept = wait_for(lambda: settled(results))
    process.kill()
    bench.finish(process, -signal.SIGKILL)
    assert Follower(bench.out).status == "died"
    assert not {"solution2.txt", "summary.json"} & {path.name for path in bench.out.iterdir()}

    raw = case / "case.raw"
    raw.write_text(raw.read_text().replace("130.0, 35.0", "131.0, 35.0"))
    _, refusal = command(capsys, "resume", bench.out, status=2)
    assert "changed" in refusal
    assert str(raw) in refusal

    shutil.rmtree(case)  # the run has its own copy
    bench.forget_calls()
    summary = bench.run("resume", bench.out)
    assert summary["objective"] == as_good
    agrees(summary, referee(TINY, bench.out))
    assert not kept & {label for _, label, _ in bench.calls()}


def test_sigkill_in_phase1_resumes(bench, ranked, as_good):
    process = held_in_phase1(bench, ranked[0])
    process.kill()
    bench.finish(process, -signal.SIGKILL)
    assert referee(TINY, bench.out)["feasible"]
    resumes(bench.out, as_good)


def test_a_lost_scheduler_is_named_and_resumes(bench, ranked, as_good):
    process = held_sweep(bench, ranked[4])
    for each in bench.processes():
        if "gridward.cluster.node" in (each.info["cmdline"] or ()):
            each.kill()
    _, stderr = bench.finish(process, 3)
    follower = Follower(bench.out)
    assert follower.status == "failed"
    assert "scheduler" in follower.problem
    assert "gridward resume" in stderr
    resumes(bench.out, as_good)


def test_two_runs_given_one_folder(bench, ranked, as_good, capsys):
    process = held_sweep(bench, ranked[0])
    for second in (("solve", TINY, "--overwrite", "--out"), ("resume",)):
        assert "in use" in command(capsys, *second, bench.out, status=2)[1]
    bench.open_gate()
    assert json.loads(bench.finish(process)[0])["objective"] == as_good


def test_a_full_disk_is_named_and_what_was_saved_resumes(bench, ranked, as_good):
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    disk, saved = bench.folder / "disk", bench.folder / "saved"
    disk.mkdir()
    mount = 'mount -t tmpfs -o size=1m tmpfs "$0/disk"'
    if not shutil.which("unshare") or subprocess.run([*private, mount, bench.folder]).returncode:
        pytest.skip("needs a private mount namespace for a small disk")
    script = f"""{mount}
        (until [ -e "$0/calls" ]; do sleep 0.05; done
         cat /dev/zero > "$0/disk/filler" 2> /dev/null; touch "$0/gate") &
        "$@"; status=$?; cp -r "$0/disk/run" "$0/saved"; exit $status"""
    arguments = "solve", TINY, "--out", disk / "run", "--workers", 1
    prefix = [*private, script, bench.folder]
    process = bench.start(*arguments, faults={ranked[0]: "wait"}, prefix=prefix)
    assert "the disk is full" in bench.finish(process, 3)[1]
    follower = Follower(saved)
    assert (follower.status, "the disk is full" in follower.problem) == ("failed", True)
    assert gridward.Run(saved).table("dispatch")
    assert referee(TINY, saved)["feasible"]
    resumes(saved, as_good)
