"""A local cluster whose processes are killed, and the ways in which a manager can end."""

import os
import signal
import subprocess
import sys

import pytest

import cluster_work as work
from cluster_work import kill, manager_killed_after, opened, our_processes, results, stream
from gridward.cluster import ClusterError, LocalProfile, StartStopped, check_profile
from waiting import wait_for

SCRIPT_WITH_NO_GUARD = """
import signal, sys, time
from pathlib import Path
from gridward.cluster import ClusterError, open_pool, resolve_profile

assert "dask" not in sys.modules and "distributed" not in sys.modules
reached = set()
sys.addaudithook(lambda event, args: event == "socket.connect" and reached.add(args[1][0]))
interrupts = []
signal.signal(signal.SIGINT, lambda *_: interrupts.append(1))

def visit(workspace, item):
    workspace.cache[item] = workspace.cache.get(item, 0) + 1
    return workspace.cache[item]

with open_pool(resolve_profile("local"), workers=1, log_folder=Path("logs"),
               should_stop=lambda: False, on_message=print, on_status=len) as pool:
    options = dict(activity="", should_stop=lambda: False, item_timeout=60)
    print(list(pool.map(visit, "a", **options)), flush=True)
    while not interrupts:
        time.sleep(0.01)
    print(list(pool.map(visit, "a", **options)), reached, flush=True)
    try:
        while True:
            list(pool.map(visit, "a", **options))
    except ClusterError as error:
        print(error)
"""


def test_the_work_goes_on_after_one_worker_and_then_all_are_killed(tmp_path):
    def warm_up():
        (tmp_path / f"warm{os.getpid()}").touch()

    with opened("local", tmp_path, workers=2, warm_up=warm_up) as pool:
        pool.share("large", bytes(1_000_000))
        pool.share("small", 1)
        results(pool, work.square, [1, 2], sticky=True)
        for victims in (1, 2):
            found = {}
            for position, result in stream(pool, work.shared_sum, range(200), sticky=victims == 2):
                if not found:
                    kill(our_processes("runner")[:victims])
                found[position] = result
            assert found == {number: 1_000_001 + number for number in range(200)}
            results(pool, work.square, [1, 2], sticky=True)
    assert len(list(tmp_path.glob("warm*"))) == 5
    assert not our_processes()


def test_a_lost_scheduler_is_a_clear_error(tmp_path):
    with opened("local", tmp_path, workers=1) as pool:
        outcomes = stream(pool, work.pid_after, [0.2] * 100)
        next(outcomes)
        kill(our_processes("node"))
        with pytest.raises(ClusterError, match="scheduler was lost"):
            list(outcomes)
        with pytest.raises(ClusterError, match="scheduler was lost"):
            pool.share("value", 1)


@pytest.mark.parametrize(
    ("warm_up", "message"),
    [(lambda: 1 / 0, "warm up: ZeroDivisionError"), (lambda: os._exit(7), "status 7 before any")],
)
def test_workers_that_cannot_warm_up_are_a_clear_error(tmp_path, warm_up, message):
    with (
        opened("local", tmp_path, workers=2, warm_up=warm_up) as pool,
        pytest.raises(ClusterError, match=message),
    ):
        results(pool, work.square, range(3))


def test_the_check_fails_a_worker_whose_ipopt_cannot_start(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("linear_solver ma57\nhsllib /no/such/libhsl.so\n")
    monkeypatch.chdir(tmp_path)
    report = check_profile(LocalProfile(workers=1))
    assert not report.ok
    assert "Ipopt cannot start" in report.workers[0].problem
    assert "linear_solver ma57" in report.workers[0].problem


def test_the_check_fails_a_worker_that_cannot_load_the_kernels(tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("raise RuntimeError('cannot cache function')")
    monkeypatch.syspath_prepend(tmp_path)
    report = check_profile(LocalProfile(workers=1))
    assert not report.ok
    assert report.workers[0].problem == "RuntimeError: cannot cache function"


def test_a_start_can_be_stopped(tmp_path):
    with (
        pytest.raises(StartStopped),
        opened("local", tmp_path, should_stop=lambda: bool(our_processes("node"))),
    ):
        pass
    assert not our_processes()


def test_everything_ends_itself_after_sigkill_of_the_manager(tmp_path):
    with manager_killed_after("local", tmp_path) as stuck:
        wait_for(stuck.exists)
        assert our_processes("runner")
    wait_for(lambda: not our_processes())


def test_a_plain_script_outlasts_ctrl_c_and_keeps_dask_off_the_terminal(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT_WITH_NO_GUARD)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    script = subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, process_group=0, **pipes)
    assert script.stdout.readline() == "[(0, 1)]\n"
    os.killpg(script.pid, signal.SIGINT)
    assert script.stdout.readline() == "[(0, 2)] {'127.0.0.1'}\n"
    kill(our_processes("node"))
    output, errors = script.communicate()
    assert "scheduler was lost" in output
    assert errors == ""
    assert script.returncode == 0
