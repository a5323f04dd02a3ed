"""A run's cluster is opened when it is first needed, and is shared by a dataset's scenarios."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from gridward import cluster
from gridward.cluster.pool import InlinePool, Pool
from gridward.cluster.pool.growing import GrowingPool
from gridward.events import Emit, Message
from gridward.runs.execute.warm_up import load_assessment, load_screening
from gridward.runs.settings import Plan
from gridward.runs.store import RunFolder, Worker, write_json

_WARM_UP_SECONDS = 120.0
_SLOW_START_SECONDS = 8.0  # loading compiled kernels takes about 2 seconds
_SLOW_START = (
    "The workers are still starting. After an installation they compile for up to a minute."
)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def working_time(pool: Pool) -> float:
    """Return the seconds on a monotonic clock that stands still while the pool has no worker."""
    return time.monotonic() - pool.seconds_without_workers


def await_warm_up(pool: Pool, should_stop: Callable[[], bool]) -> None:
    """Wait until one worker is ready, since compiling would take a small case's whole budget."""
    give_up = working_time(pool) + _WARM_UP_SECONDS
    for _ in pool.map(
        lambda workspace, item: None,
        [None],
        activity="starting",
        should_stop=lambda: should_stop() or working_time(pool) > give_up,
        item_timeout=_WARM_UP_SECONDS,
    ):
        pass


class ClusterSession:
    """A session opens a cluster when it is needed, and lends it to one run at a time."""

    def __init__(self, plan: Plan, logs: Path) -> None:
        settings, self._is_operators = plan.settings, plan.is_operators
        self._profile = cluster.resolve_profile(settings.cluster)
        self._workers, self._logs = settings.workers, logs
        self._opened = ExitStack()
        self._pool: Pool | None = None
        self._should_stop: Callable[[], bool] = lambda: False
        self._serving: tuple[RunFolder, Emit] | None = None
        self._starting_since: float | None = None
        self._slow_start_reported = False

    @property
    def is_remote(self) -> bool:
        return self._profile.kind != "local" and self._workers != 0

    def starts_at_once(self) -> bool:
        """Say whether the cluster starts with the run, rather than later or never.

        Under the operator's rules, a cluster that was not asked for waits until the work is long.
        """
        is_asked_for = self._workers is not None or self.is_remote
        return self._workers != 0 and (
            is_asked_for or not self._is_operators or self._pool is not None
        )

    def open_ahead(self, should_stop: Callable[[], bool], meanwhile: Callable[[], object]) -> None:
        """Start a local cluster before the run, which takes seconds to load. Write no files.

        `meanwhile` is called while the cluster starts.
        """
        self._should_stop = should_stop
        if not self.is_remote:
            with suppress(cluster.ClusterError):  # the run tries again, and records the cause
                self._open_cluster(meanwhile)

    def pool(self, folder: RunFolder, emit: Emit, should_stop: Callable[[], bool]) -> Pool:
        """Return the pool of workers, whose messages and status from now on go to this run."""
        self._serving, self._should_stop = (folder, emit), should_stop
        self._logs.mkdir(exist_ok=True)
        if self._workers == 0:
            return InlinePool(reports_failures=True)
        if not self.starts_at_once():
            return GrowingPool(self._start_cluster_late, _usable_cores())
        # A run that was stopped while it waited has only its last files left to write.
        return self._cluster_pool() or InlinePool()

    def _start_cluster_late(self) -> Pool | None:
        """Start a local cluster for work that has proved long. Return None if none starts."""
        self._emit_message("starting a local cluster, since the work is long")
        try:
            return self._cluster_pool()
        except cluster.ClusterError as error:
            self._emit_message(f"the work stays in this process, as no cluster started: {error}")
            return None

    def _cluster_pool(self) -> Pool | None:
        """Return the cluster's pool, opening it if need be, or None if its start was stopped."""
        if self._pool is None:
            with suppress(cluster.StartStopped):
                self._open_cluster()
        return self._pool

    def _open_cluster(self, meanwhile: Callable[[], object] = lambda: None) -> None:
        self._pool = self._opened.enter_context(
            cluster.open_pool(
                self._profile,
                workers=self._workers,
                log_folder=self._logs,
                should_stop=lambda: self._should_stop(),
                on_message=self._emit_message,
                on_status=self._write_worker_status,
                warm_up=load_assessment if self._is_operators else load_screening,
                meanwhile=meanwhile,
                make_log_folder=False,
            )
        )

    def release(self) -> None:
        """Stop reporting to the current run, but keep the cluster open for the next."""
        self._serving = None

    def close(self) -> None:
        """Close the cluster. A later run of the session opens it again."""
        self._pool = None
        self._opened.close()

    def _emit_message(self, text: str) -> None:
        """Send a message to the run that is using the cluster, if there is one."""
        if serving := self._serving:
            serving[1](Message(text))

    def _explain_slow_start(self, workers: list[cluster.WorkerInfo]) -> None:
        """Tell the user once about compilation, if all the workers are slow to start."""
        if self._slow_start_reported or {worker.activity for worker in workers} != {"starting"}:
            self._starting_since = None
            return
        self._starting_since = self._starting_since or time.monotonic()
        if time.monotonic() - self._starting_since >= _SLOW_START_SECONDS:
            self._slow_start_reported = True
            self._emit_message(_SLOW_START)

    def _write_worker_status(self, workers: list[cluster.WorkerInfo]) -> None:
        """Write each worker's activity and load to the current run's workers.json."""
        self._explain_slow_start(workers)
        listed = [
            Worker(w.name, w.host, w.activity, w.cpu_percent, w.memory_bytes) for w in workers
        ]
        if serving := self._serving:
            with suppress(OSError):  # a full disk is reported by the writes that matter
                write_json(serving[0].workers, listed, durable=False)
