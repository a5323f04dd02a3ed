import time

import pytest

import gridward
from gridward.cluster.pool import InlinePool
from gridward.runs.execute.cluster_session import ClusterSession
from gridward.runs.store import Follower
from real_runs import TINY, solved


class WaitingPool(InlinePool):
    """Loses its worker for an hour, in the first map of this activity."""

    def __init__(self, activity, monkeypatch):
        super().__init__()
        self._activity, real = activity, time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: real() + self.seconds_without_workers)

    def map(self, work, items, **options):
        if options["activity"] == self._activity:
            self.seconds_without_workers = 3600.0
        return super().map(work, items, **options)


@pytest.mark.parametrize("activity", ["screening", "sweep: power flow"])
def test_the_clocks_stop_while_there_is_no_worker(tmp_path, monkeypatch, activity):
    healthy, pool = gridward.Run(solved()).summary, WaitingPool(activity, monkeypatch)
    monkeypatch.setattr(ClusterSession, "pool", lambda *_: pool)
    summary = gridward.solve(TINY, tmp_path)
    assert (summary.phase1_ending, summary.phase2_ending) == ("converged", "complete")
    assert summary.objective == pytest.approx(healthy.objective, rel=1e-3)
    assert summary.phase1_seconds + summary.phase2_seconds < 3600 < summary.seconds
    assert max(map(Follower(tmp_path).timeline.used, (1, 2))) < 3600
