"""The cluster as runs use it: opened when first needed, and shared by a dataset's scenarios."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from gridward import cluster
from gridward.cluster.pool import InlinePool, Pool
from gridward.events import Emit, Message
from gridward.runs.settings import Settings
from gridward.runs.store import RunFolder, Worker, write_json

_WARM_UP_SECONDS = 120.0
_SLOW_START_SECONDS = 8.0  # loading compiled kernels takes about 2
_SLOW_START = "The workers are still starting. After an installation they compile for about 30 s."


def warm_up() -> None:
    """Load what a worker needs before its first item is timed."""
    from gridward.phase1.warm_up import compile_screening

    compile_screening()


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
    def __init__(self, settings: Settings, logs: Path) -> None:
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
        return self._profile.kind != "local"

    def open_ahead(self, should_stop: Callable[[], bool], meanwhile: Callable[[], object]) -> None:
        """Start a local cluster before the run, which takes seconds to load. It writes nothing."""
        self._should_stop = should_stop
        if not self.is_remote:
            with suppress(cluster.ClusterError):  # the run tries again, and records the cause
                self._open(meanwhile)

    def pool(self, folder: RunFolder, emit: Emit, should_stop: Callable[[], bool]) -> Pool:
        """The workers, who from now on report to this run."""
        self._serving, self._should_stop = (folder, emit), should_stop
        self._logs.mkdir(exist_ok=True)
        if self._pool is None:
            with suppress(cluster.StartStopped):
                self._open()
        return self._pool or InlinePool()  # stopped while waiting: only the closing is left

    def _open(self, meanwhile: Callable[[], object] = lambda: None) -> None:
        self._pool = self._opened.enter_context(
            cluster.open_pool(
                self._profile,
                workers=self._workers,
                log_folder=self._logs,
                should_stop=lambda: self._should_stop(),
                on_message=self._tell,
                on_status=self._list_workers,
                warm_up=warm_up,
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
