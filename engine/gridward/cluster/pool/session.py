"""A session is one run's presence on one Dask worker.

The manager calls this module through Dask.
"""

import threading

from distributed import Worker, get_worker

from gridward.cluster.pool.batches import Batch, Reply, Shares
from gridward.cluster.pool.supervisor import Supervisor

WATCH_SECONDS = 0.5


class Session:
    """A session holds one run's runners and shared values on a Dask worker.

    It lasts while the manager holds the future named `key`, and so never outlives the manager.
    """

    def __init__(self, worker: Worker, key: str, runners: int, warm_up: bytes) -> None:
        self.key = key
        self.stopped_map = 0
        self.runners = [Supervisor(warm_up) for _ in range(runners)]
        self._worker = worker
        self._shares: Shares = {}
        self._sharing = threading.Lock()
        self._closed = threading.Event()
        worker.metrics[key] = lambda _: [runner.status() for runner in self.runners]
        threading.Thread(target=self._watch, name=key, daemon=True).start()

    def shares(self, versions: dict[str, int], carried: dict[str, bytes]) -> Shares:
        """Store any newer shared values that a batch carries, and return all the shared values.

        The values are kept as pickles, for every runner and for the runners that replace them.
        """
        with self._sharing:
            for name, version in versions.items():
                if self._shares.get(name, (0,))[0] < version:
                    self._shares[name] = version, carried[name]
            return dict(self._shares)

    def wanted(self, key: object) -> bool:
        """Say whether the manager still holds the future of one of this worker's tasks."""
        task = self._worker.state.tasks.get(key)  # type: ignore[call-overload]
        return task is not None and task.state not in ("cancelled", "released", "forgotten")

    def close(self) -> None:
        """End the session, and kill its runner processes."""
        self._closed.set()
        _sessions.pop(self.key, None)
        self._worker.loop.add_callback(self._worker.metrics.pop, self.key, None)
        for runner in self.runners:
            runner.close()

    def _watch(self) -> None:
        """Close the session once the Dask worker is ending or the manager has released it."""
        while not self._closed.wait(WATCH_SECONDS):
            ending = self._worker.status.name in ("closing", "closed", "failed")
            if ending or not self.wanted(self.key):
                self.close()


_sessions: dict[str, Session] = {}


def join(key: str, runners: int, warm_up: bytes) -> None:
    """Open a run's session on this Dask worker, and start its runner processes."""
    _sessions[key] = Session(get_worker(), key, runners, warm_up)


def run_batch(
    key: str, runner: int, batch: Batch, versions: dict[str, int], carried: dict[str, bytes]
) -> Reply:
    """Run a batch on one runner of a session, with at least these versions of the shared values."""
    session, task = _sessions[key], get_worker().get_current_task()
    return session.runners[runner].run(
        batch,
        session.shares(versions, carried),
        lambda: batch.map_number <= session.stopped_map or not session.wanted(task),
    )


def stop_map(keys: list[str], map_number: int) -> None:
    """Make the sessions with these keys stop their batches of this map and of earlier maps."""
    for session in filter(None, map(_sessions.get, keys)):
        session.stopped_map = max(session.stopped_map, map_number)


def leave(keys: list[str] | None = None) -> None:
    """Close the sessions with these keys, or every session if no keys are given."""
    for session in filter(None, map(_sessions.get, keys or list(_sessions))):
        session.close()
