"""The cluster as runs use it: opened when first needed, and shared by a dataset's scenarios."""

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
_SLOW_START_SECONDS = 8.0  # loading compiled kernels takes about 2
_SLOW_START = (
    "The workers are still starting. After an installation they compile for up to a minute."
)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def working_time(pool: Pool) -> float:
    """A clock that stands still while the pool has no worker."""
    return time.monotonic() - pool.seconds_without_workers


def await_warm_up(pool: Pool, should_stop: Callable[[], bool]) -> None:
    """Until one worker can work. Its first compilation would take a small case's whole budget."""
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
    def __init__(self, plan: Plan, logs: Path) -> None:
        settings, self._is_operators = plan.settings, plan.is_operators
        self._profile = cluster.resolve_profile(settings.cluster)
        self._workers, self._logs = settings.workers, logs
        self._opened = ExitStack()
        self._pool: Pool | None = None
        self._should_stop: Callable[[], bool] = lambda: False
        self._serving: tuple[RunFolder, Emit] | None = None
        self._starting_since: float | None = None
        self._told_of_slow_start = False

    @property
    def is_remote(self) -> bool:
        return self._profile.kind != "local" and self._workers != 0

    def starts_at_once(self) -> bool:
        """Under the operator's rules, a cluster that was not asked for waits for long work."""
        is_asked_for = self._workers is not None or self.is_remote
        return self._workers != 0 and (
            is_asked_for or not self._is_operators or self._pool is not None
        )

    def open_ahead(self, should_stop: Callable[[], bool], meanwhile: Callable[[], object]) -> None:
        """Start a local cluster before the run, which takes seconds to load. It writes nothing."""
        self._should_stop = should_stop
        if not self.is_remote:
            with suppress(cluster.ClusterError):  # the run tries again, and records the cause
                self._open(meanwhile)

    def pool(self, folder: RunFolder, emit: Emit, should_stop: Callable[[], bool]) -> Pool:
        """Return the workers, who from now on report to this run."""
        self._serving, self._should_stop = (folder, emit), should_stop
        self._logs.mkdir(exist_ok=True)
        if self._workers == 0:
            return InlinePool(reports_failures=True)
        if not self.starts_at_once():
            return GrowingPool(self._late_cluster, _usable_cores())
        return self._cluster() or InlinePool()  # stopped while waiting: only the closing is left

    def _late_cluster(self) -> Pool | None:
        self._tell("starting a local cluster, since the work is long")
        try:
            return self._cluster()
        except cluster.ClusterError as error:
            self._tell(f"the work stays in this process, as no cluster started: {error}")
            return None

    def _cluster(self) -> Pool | None:
        if self._pool is None:
            with suppress(cluster.StartStopped):
                self._open()
        return self._pool

    def _open(self, meanwhile: Callable[[], object] = lambda: None) -> None:
        self._pool = self._opened.enter_context(
            cluster.open_pool(
                self._profile,
                workers=self._workers,
                log_folder=self._logs,
                should_stop=lambda: self._should_stop(),
                on_message=self._tell,
                on_status=self._list_workers,
                warm_up=load_assessment if self._is_operators else load_screening,
                meanwhile=meanwhile,
                make_log_folder=False,
            )
        )

    def release(self) -> None:
        """End the service to the current run."""
        self._serving = None

    def close(self) -> None:
        self._pool = None
        self._opened.close()

    def _tell(self, text: str) -> None:
        if serving := self._serving:
            serving[1](Message(text))

    def _explain_slow_start(self, workers: list[cluster.WorkerInfo]) -> None:
        if self._told_of_slow_start or {worker.activity for worker in workers} != {"starting"}:
            self._starting_since = None
            return
        self._starting_since = self._starting_since or time.monotonic()
        if time.monotonic() - self._starting_since >= _SLOW_START_SECONDS:
            self._told_of_slow_start = True
            self._tell(_SLOW_START)

    def _list_workers(self, workers: list[cluster.WorkerInfo]) -> None:
        self._explain_slow_start(workers)
        listed = [
            Worker(w.name, w.host, w.activity, w.cpu_percent, w.memory_bytes) for w in workers
        ]
        if serving := self._serving:
            with suppress(OSError):  # a full disk is reported by the writes that matter
                write_json(serving[0].workers, listed, durable=False)
