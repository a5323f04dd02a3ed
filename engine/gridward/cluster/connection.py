"""This module opens a pool on the cluster that a profile describes, and takes it down again."""

import asyncio
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridward.cluster.endpoint import Request
from gridward.cluster.errors import ClusterError, StartStopped
from gridward.cluster.pool import Pool, Result
from gridward.cluster.pool.batches import WorkerInfo
from gridward.cluster.profiles.kinds import Profile

if TYPE_CHECKING:
    from gridward.cluster.pool.link import Link

TICK_SECONDS = 0.02
REFRESH_SECONDS = 0.5
STATUS_SECONDS = 1.0
EXIT_REPORT_SECONDS = 2.0
"""A lost connection waits this long, so that an ended scheduler or tunnel can report why."""
SILENT_REFRESHES = 240
"""The scheduler is given up after this many refresh intervals without an answer.

The intervals are counted and not timed, so that a manager that holds the GIL, or is suspended, does
not blame the cluster.
"""


@contextmanager
def open_pool(
    profile: Profile,
    *,
    workers: int | None,
    log_folder: Path,
    should_stop: Callable[[], bool],
    on_message: Callable[[str], None],
    on_status: Callable[[list[WorkerInfo]], None],
    warm_up: Callable[[], None] | None = None,
    meanwhile: Callable[[], object] = lambda: None,
    make_log_folder: bool = True,
) -> Iterator[Pool]:
    """Start or attach to a profile's cluster, and yield a pool once its first worker is ready.

    Raise `StartStopped` if `should_stop()` becomes true before then. At most `workers` are used.
    `warm_up` runs once in each worker process, before its first item. `meanwhile` runs in the
    calling thread while the cluster starts. `on_message` and `on_status` are called from another
    thread. Without `make_log_folder`, logs are kept only from when the folder exists.
    """
    if make_log_folder:
        log_folder.mkdir(parents=True, exist_ok=True)
    connection = Connection(profile, workers, log_folder, on_message, on_status, warm_up)
    with connection.opened(should_stop, meanwhile) as link:
        from gridward.cluster.pool.dask_pool import DaskPool

        yield DaskPool(link)


class Connection:
    """A connection keeps a cluster and the link to it alive, in a thread of its own."""

    def __init__(
        self,
        profile: Profile,
        workers: int | None,
        log_folder: Path,
        on_message: Callable[[str], None],
        on_status: Callable[[list[WorkerInfo]], None] = lambda _: None,
        warm_up: Callable[[], None] | None = None,
    ) -> None:
        self._profile, self._on_status, self._warm_up = profile, on_status, warm_up
        self._request = Request(workers, log_folder, on_message, self._fail)
        self._link: Link | None = None
        self._problem = ""
        self._logs = ExitStack()
        self._has_dask, self._ending = threading.Event(), threading.Event()

    @contextmanager
    def opened(
        self, should_stop: Callable[[], bool], meanwhile: Callable[[], object] = lambda: None
    ) -> Iterator["Link"]:
        """Start the cluster, yield the link once a worker is ready, and close both afterwards."""
        thread = threading.Thread(target=self._run, daemon=True)
        thread.start()
        try:
            self._has_dask.wait()  # Two threads that import at once can deadlock.
            meanwhile()
            while not (self._link and self._link.ready):
                if self._ending.wait(TICK_SECONDS):
                    raise ClusterError(self._problem)
                if should_stop():
                    raise StartStopped("Stopped while waiting for the first worker.")
            yield self._link
        finally:
            self._fail("The pool is closed.")
            thread.join()

    def _fail(self, problem: str) -> None:
        """End the connection, and keep `problem` as the reason unless it already has one."""
        self._problem = self._problem or problem
        if self._link:
            self._link.lost = self._problem
        self._ending.set()
        self._has_dask.set()

    def _run(self) -> None:
        """Run the connection's event loop in this thread until the connection ends."""
        with self._logs:  # Dask's tasks still log while the loop winds down.
            asyncio.run(self._run_until_ended())

    async def _run_until_ended(self) -> None:
        """Keep the cluster running until the connection ends, and then take the cluster down."""
        async with AsyncExitStack() as stack:
            serving = asyncio.create_task(self._connect_and_watch(stack))
            while not self._ending.is_set():
                await asyncio.sleep(TICK_SECONDS)
            serving.cancel()
            await asyncio.wait([serving])

    async def _connect_and_watch(self, stack: AsyncExitStack) -> None:
        """Connect to the cluster and watch its workers. Any error ends the connection."""
        try:
            await self._watch(*await self._connect(stack))
        except ClusterError as error:
            self._fail(str(error))
        except Exception as error:
            self._fail(f"The cluster failed: {type(error).__name__}: {error}")

    async def _connect(self, stack: AsyncExitStack) -> tuple[Any, "Link"]:
        """Start or find the cluster, and return a Dask client and a link connected to it."""
        import cloudpickle

        from gridward.cluster.launch.providers import provide

        # Dask takes a second to import, which the cluster spends on starting.
        importing = asyncio.create_task(
            asyncio.to_thread(import_module, "gridward.cluster.pool.link")
        )
        importing.add_done_callback(lambda _: self._has_dask.set())
        endpoint = await provide(self._profile, self._request, stack)
        await importing
        from gridward.cluster.pool.client import connected, logging_to
        from gridward.cluster.pool.link import Link

        self._logs.enter_context(logging_to(self._request.log_folder / "client.log"))
        client = await stack.enter_async_context(connected(endpoint))
        warm_up = cloudpickle.dumps(self._warm_up)
        self._link = Link(client, self._request, warm_up, endpoint)
        if endpoint.attached:
            stack.push_async_callback(self._link.leave)
        return client, self._link

    async def _watch(self, client: Any, link: "Link") -> None:
        """Refresh the list of workers until cancelled, and report their status at intervals."""
        stream, shown = client.scheduler_comm.comm, 0.0
        poll_fast_until = time.monotonic() + 3.0  # The first workers come within moments.
        while True:
            workers = await _while_connected(link.refresh(), stream)
            if (workers and time.monotonic() - shown >= STATUS_SECONDS) or (shown and not workers):
                shown = time.monotonic() if workers else 0.0
                self._on_status(workers)
            starting = not link.ready and time.monotonic() < poll_fast_until
            await asyncio.sleep(TICK_SECONDS if starting else REFRESH_SECONDS)


async def _while_connected(request: Coroutine[Any, Any, Result], stream: Any) -> Result:
    """Await a request to the scheduler, and raise `ClusterError` if it is lost or stays silent.

    Dask would quietly try to reconnect, but a scheduler forgets a client that it has lost.
    """
    task = asyncio.create_task(request)
    try:
        for _ in range(SILENT_REFRESHES):
            await asyncio.wait([task], timeout=REFRESH_SECONDS)
            if stream.closed() or (task.done() and isinstance(task.exception(), OSError)):
                await asyncio.sleep(EXIT_REPORT_SECONDS)
                raise ClusterError("The connection to the scheduler was lost.")
            if task.done():
                return task.result()
        raise ClusterError("The scheduler has stopped answering.")
    finally:
        task.cancel()
