"""The pool's contract, on a real local cluster."""

import ctypes
import os
import signal
import time

import psutil
import pytest

import cluster_work as work
from cluster_work import opened, results, stream
from gridward.cluster.pool import Failure, dask_pool, link, sizing
from waiting import wait_for


@pytest.fixture(scope="module")
def statuses():
    return []


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    return tmp_path_factory.mktemp("pool")


@pytest.fixture(scope="module")
def pool(logs, statuses):
    with opened("local", logs, workers=2, statuses=statuses) as pool:
        yield pool


@pytest.mark.parametrize("count", [0, 1, 3, 20_000])
def test_every_item_is_done_once(pool, count):
    assert results(pool, work.square, range(count)) == [n * n for n in range(count)]


def test_a_result_that_only_cloudpickle_can_send_arrives(pool):
    [doubled] = results(pool, lambda _, n: lambda: 2 * n, [21])
    assert doubled() == 42


def test_the_first_items_go_to_different_workers(pool):
    assert pool.size == 2
    assert len(set(results(pool, work.pid_after, [0, 0]))) == 2


@pytest.mark.parametrize(("count", "long"), [(6, 0), (900, 100)])
def test_no_item_waits_behind_a_long_one(pool, tmp_path, count, long):
    def wait_for_the_others(_workspace, number):
        with (tmp_path / "done").open("ab", buffering=0) as done:
            done.write(b".")
        time.sleep(0.002)
        while number == long and (tmp_path / "done").stat().st_size < count:
            time.sleep(0.01)
        return number

    assert results(pool, wait_for_the_others, range(count), item_timeout=20) == list(range(count))
    assert (tmp_path / "done").stat().st_size == count


@pytest.mark.parametrize("size", [10, 1_000_000])
def test_a_shared_value_is_opened_once_by_each_worker(pool, tmp_path, size):
    traced = work.Traced(tmp_path / "opened", size)
    for _ in range(3):
        pool.share("traced", traced)
        pids = results(pool, work.pid_after, [0] * 50)
    assert sorted((tmp_path / "opened").read_text().split()) == sorted(map(str, set(pids)))
    pool.share("traced", None)


def test_work_sees_the_latest_shared_values(pool):
    for version in range(1, 4):
        pool.share("large", bytes(version * 1_000_000))
        pool.share("small", version)
        assert results(pool, work.shared_sum, [0] * 4) == [version * 1_000_001] * 4


def test_sticky_items_find_their_cache(pool):
    for visit in range(1, 4):
        assert results(pool, work.count_visits, "abcdefg", sticky=True) == [visit] * 7
        results(pool, work.square, range(5))
    assert len(set(results(pool, work.pid_after, [0] * 7, sticky=True))) == 2


def test_stopping_reaches_running_items_and_starts_no_more(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_pool, "STOP_GRACE_SECONDS", 30)  # The machine may be busy.
    files = [tmp_path / f"item{number}" for number in range(10)]

    def both_are_running():
        return files[0].exists() and files[1].exists()

    outcomes = dict(stream(pool, work.wait_for_stop, files, should_stop=both_are_running))
    assert outcomes == {0: "stopped", 1: "stopped"}
    assert results(pool, lambda workspace, _: workspace.should_stop(), [0, 1]) == [False, False]
    assert sorted(tmp_path.glob("item*")) == files[:2]


def test_closing_a_map_early_frees_the_workers(pool, tmp_path):
    def first_or_wait(workspace, number):
        time.sleep(0.15)
        return number and work.wait_for_stop(workspace, tmp_path / "waiting")

    before = results(pool, work.pid_after, [0, 0])
    outcomes = stream(pool, first_or_wait, range(10))
    assert next(outcomes) == (0, 0)
    outcomes.close()
    assert results(pool, work.pid_after, [0, 0]) == before


def test_a_slow_consumer_holds_the_workers_back(pool, tmp_path):
    def bulky(_workspace, number):
        (tmp_path / f"item{number}").touch()
        return bytes(500_000)

    outcomes = stream(pool, bulky, range(1000))
    next(outcomes)
    time.sleep(0.5)
    batches = 2 * pool.size + 1
    assert len(list(tmp_path.glob("item*"))) <= batches * sizing.BATCH_BYTES / 500_000
    outcomes.close()


def test_bad_items_fail_alone(pool):
    items = ["a", "raise", "b", "crash", "c", "hang", "d", "unpicklable", "exit", "e"]
    outcomes = dict(zip(items, results(pool, work.misbehave, items, item_timeout=0.5), strict=True))
    assert [outcomes[item] for item in "abcde"] == list("abcde")
    assert outcomes["raise"] == Failure("error", "ValueError: no good")
    assert outcomes["hang"] == Failure("hang", "it was still running after 0.5 s")
    assert outcomes["exit"] == Failure("crash", "its worker ended with status 3")
    assert outcomes["crash"].cause == "crash"
    assert "signal 9" in outcomes["crash"].message
    assert outcomes["unpicklable"].cause == "error"
    assert pool.size == 2


def test_a_suspension_counts_against_neither_an_item_nor_the_run(pool, monkeypatch):
    def suspend_the_host(_workspace, _item):
        time.sleep(0.3)
        os.kill(os.getppid(), signal.SIGSTOP)
        time.sleep(3)
        os.kill(os.getppid(), signal.SIGCONT)
        time.sleep(0.3)
        return "done"

    assert pool.seconds_without_workers == 0
    monkeypatch.setattr(link, "SILENT_SECONDS", 0.6)
    assert results(pool, suspend_the_host, [0], item_timeout=3) == ["done"]
    assert pool.seconds_without_workers > 0


def test_a_result_that_cannot_be_opened_fails_alone(pool):
    class Unopenable:
        def __reduce__(self):
            return int, ("not a number",)

    bad, good = results(pool, lambda _, fine: fine or Unopenable(), [False, True])
    assert (bad.cause, good) == ("error", True)


def test_manager_and_workers_may_hold_the_gil(pool):
    def hold(_workspace, seconds):
        return ctypes.PyDLL(None).sleep(seconds)

    done = []
    for position, _ in stream(pool, hold, [1, 2]):
        done.append(position)
        hold(None, 2 - 2 * position)
    assert done == [0, 1]


def test_blas_has_one_thread(pool):
    def threads(_workspace, _item):
        import numpy  # noqa: F401
        import threadpoolctl

        return {library["num_threads"] for library in threadpoolctl.threadpool_info()}

    assert results(pool, threads, [0]) == [{1}]


def test_output_goes_to_the_log(pool, logs, capfd):
    results(pool, lambda _, handle: os.write(handle, b"chatter%d\n" % handle), [1, 2])
    log = logs / "logs" / "cluster.log"
    wait_for(lambda: log.exists() and {"chatter1", "chatter2"} <= set(log.read_text().split()))
    assert capfd.readouterr() == ("", "")


def test_status_tells_what_each_worker_does(pool, statuses, tmp_path):
    def shown():
        return bool(statuses) and [info.activity for info in statuses[-1]] == ["waiting"] * 2

    list(
        stream(
            pool, work.wait_for_stop, [tmp_path / "file"] * 2, activity="waiting", should_stop=shown
        )
    )
    workers = statuses[-1]
    assert {info.pid for info in workers} == set(results(pool, work.pid_after, [0, 0]))
    assert {info.name for info in workers} == {"local-1", "local-2"}
    assert all(info.memory_bytes > 1e6 for info in workers)


def test_nothing_listens_beyond_loopback(pool):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    ours = [process for process in processes if process.name() != "sshd"]  # Another test's server.
    sockets = [s for process in ours for s in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("seconds", "size", "waiting", "workers", "count"),
    [
        (0.001, 100, 100_000, 2, 1000),
        (0.001, 100, 800, 2, 200),
        (60.0, 100, 100_000, 2, 1),
        (0.001, 500_000, 100_000, 2, 16),
        (0.01, 100, 1_000_000, 144, 288),
    ],
)
def test_batches_follow_measured_time_and_size(seconds, size, waiting, workers, count):
    sizer = sizing.Sizer()
    sizer.record(1, seconds, size)
    assert sizer.count(waiting, workers) == count
