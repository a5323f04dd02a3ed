"""The pool that starts a cluster only when the work is long."""

from types import SimpleNamespace

import pytest

import gridward
from gridward import cluster
from gridward.cluster.pool import Failure, InlinePool, growing


def mapped(monkeypatch, seconds_each, count):
    clock, opened = SimpleNamespace(now=1.0), []
    monkeypatch.setattr(growing, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def work(workspace, item):
        clock.now += seconds_each
        return workspace.shared["numerator"] / item

    def open_cluster():
        opened.append(InlinePool())
        return opened[0]

    pool = growing.GrowingPool(open_cluster, cores=2)
    pool.share("numerator", 12)
    results = pool.map(work, range(count), activity="", should_stop=lambda: False, item_timeout=1)
    return [*results], len(opened)


@pytest.mark.parametrize(("seconds_each", "clusters"), [(0.01, 0), (0.3, 1)])
def test_each_item_is_done_once_wherever_it_is_done(monkeypatch, seconds_each, clusters):
    (first, *others), opened = mapped(monkeypatch, seconds_each, 100)
    assert isinstance(first[1], Failure)
    assert (others, opened) == ([(k, 12 / k) for k in range(1, 100)], clusters)


@pytest.mark.parametrize(
    ("command", "workers"), [(gridward.assess, None), (gridward.secure, 0), (gridward.solve, 0)]
)
def test_a_run_without_a_cluster(monkeypatch, tmp_path, command, workers):
    monkeypatch.setattr(cluster, "open_pool", lambda *_, **__: pytest.fail("a cluster started"))
    summary = command("tiny", tmp_path / "run", gridward.Settings(workers=workers))
    assert (summary.status, summary.failed_solves) == ("finished", 0)
