"""Clusters through a real single-node Slurm."""

import pytest

import cluster_work as work
from cluster_work import manager_killed_after, opened, our_processes, stream
from gridward.cluster import SlurmProfile, check_profile, resolve_profile
from waiting import wait_for


def test_check_reports_the_workers_of_every_job(slurm, tmp_path):
    python = work.python_with(tmp_path / "it's $(touch x) a python", "")
    report = check_profile(
        SlurmProfile(partition="main", jobs=2, memory="1GiB", python=str(python)), warm_up=None
    )
    assert report.ok, report
    assert len({worker.name for worker in report.workers}) == 2
    assert slurm.jobs() == []


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ("slurm://nowhere", "invalid partition specified: nowhere"),
        ("slurm://?python=/no/such/python", "/no/such/python: No such file"),
    ],
)
def test_a_job_that_cannot_run_is_named(slurm, cluster, message):
    problem = check_profile(resolve_profile(cluster)).problem
    assert message in problem
    assert "scheduler" not in problem


def test_work_starts_with_the_first_job_and_outlives_it(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", work.__file__.rpartition("/")[0])
    # The node has room for one of the two jobs at a time.
    cluster = "slurm://main?jobs=2&account=grid&walltime=7&options=--cpus-per-task=3"
    with opened(cluster, tmp_path) as pool:
        first = slurm.run("squeue", "-h", "-tR", "-o%i").strip()
        assert slurm.run("squeue", "-h", "-o%P %a %l %m").splitlines() == ["main grid 7:00 2G"] * 2
        script = slurm.run("scontrol", "write", "batch_script", first, "-")
        assert "gridward.cluster.node" in script
        assert "BEGIN" not in script
        work.assert_no_key_shows(our_processes(), tmp_path)

        pool.share("large", bytes(1_000_000))
        pool.share("small", 1)
        assert pool.seconds_without_workers == 0
        found = {}
        for position, result in stream(pool, work.shared_sum, range(200)):
            if not found:
                slurm.run("scancel", first)
            found[position] = result
        assert found == {number: 1_000_001 + number for number in range(200)}
        assert pool.seconds_without_workers > 0
        wait_for(lambda: len(set(slurm.jobs()) - {first}) == 2)
    assert slurm.jobs() == []


def test_a_waiting_job_says_why_and_is_cancelled_on_a_stop(slurm):
    messages = []
    report = check_profile(
        SlurmProfile(partition="closed"),
        on_message=messages.append,
        should_stop=lambda: any("waiting: PartitionDown" in message for message in messages),
    )
    assert report.problem == "Stopped."
    assert slurm.jobs() == []


def test_jobs_are_cancelled_after_sigkill_of_the_manager(slurm, tmp_path):
    with manager_killed_after("slurm://closed", tmp_path):
        wait_for(slurm.jobs)
    wait_for(lambda: not slurm.jobs() and not our_processes())
