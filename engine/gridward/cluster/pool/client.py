"""This module sets up the Dask client for short tasks, and keeps its logging off the terminal."""

import asyncio
import logging
import platform
import threading
import uuid
import warnings
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import dask
from distributed import Client
from distributed.versions import VersionMismatchWarning

from gridward.cluster.endpoint import CONNECT_SECONDS, Endpoint
from gridward.cluster.errors import ClusterError
from gridward.cluster.keys import security
from gridward.cluster.versions import PACKAGES, SOURCE, own_versions, require_same

CLOSE_SECONDS = 2
ABORT_SECONDS = 0.2
"""A client that is not running gets this long to close.

Dask ignores a cancellation in the first 0.1 s of closing, and then waits for two more seconds.
"""
LOGGERS = "distributed", "distributed.client", "tornado.application", "asyncio", "gridward.cluster"


@asynccontextmanager
async def connected(endpoint: Endpoint) -> AsyncIterator[Any]:
    """Yield a Dask client connected to the endpoint's scheduler, and close it afterwards."""
    warnings.filterwarnings("ignore", category=VersionMismatchWarning)  # We check what matters.
    client: Any = Client(  # type: ignore[no-untyped-call]
        endpoint.address,
        security=security(endpoint.keys),
        asynchronous=True,
        set_as_default=False,
        direct_to_workers=False,
        timeout=CONNECT_SECONDS,
        name="gridward",
    )
    try:
        try:
            await client
        except (OSError, ImportError) as error:
            cause = error.__cause__ or error
            raise ClusterError(
                f"Cannot connect to the scheduler at {endpoint.address}: {cause}"
            ) from None
        client.scheduler_comm.interval = 0  # Dask's 10 ms would be most of a short map.
        if endpoint.attached:
            await require_same_software(client, "the scheduler")
        yield client
    finally:
        with suppress(OSError):
            await asyncio.wait_for(
                client.close(), CLOSE_SECONDS if client.status == "running" else ABORT_SECONDS
            )


def new_key(kind: str) -> str:
    """Return a unique key for a Dask task of this kind."""
    return f"gridward-{kind}-{uuid.uuid4().hex}"


def submit(
    client: Any, key: str, function: Callable[..., object], *arguments: object, on: str = ""
) -> Any:
    """Submit a call as a Dask task, on the worker `on` if given, and return its future."""
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        return client.submit(function, *arguments, key=key, workers=[on] if on else None)


async def require_same_software(client: Any, where: str, worker: str = "") -> None:
    """Raise `ClusterError` unless a worker, or else the scheduler, has the manager's software.

    Python, the packages and the source are checked in turn. No step relies on more than the earlier
    steps found to be present.
    """

    def source() -> str:
        """Return the digest of the Gridward source that the remote process uses.

        This function is nested so that it is sent as code: an earlier release does not have it.
        """
        from gridward.cluster import versions

        return getattr(versions, "source_in_use", lambda: "that of an earlier release")()

    async def ask(function: Callable[..., str], *arguments: str) -> Any:
        """Call a function on the worker, or else on the scheduler, and return its result."""
        if worker:
            return (await client.run(function, *arguments, workers=[worker]))[worker]
        return await client.run_on_scheduler(function, *arguments)

    found = {"Python": await ask(platform.python_version)}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = await ask(metadata.version, package)
    ours = own_versions()
    require_same(ours, found | {SOURCE: ours[SOURCE]}, where)
    require_same(ours, found | {SOURCE: await ask(source)}, where)


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    """Send what this thread logs to a file alone. Other threads' logging stays as it is."""
    thread = threading.get_ident()

    def is_from_other_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    file = logging.FileHandler(path, delay=True)
    file.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s %(message)s"))
    file.addFilter(lambda record: not is_from_other_thread(record) and path.parent.is_dir())
    with ExitStack() as undo:
        undo.callback(file.close)
        for name in LOGGERS:
            logger = logging.getLogger(name)
            for handler in logger.handlers:
                if not isinstance(handler, logging.FileHandler):
                    handler.addFilter(is_from_other_thread)
                    undo.callback(handler.removeFilter, is_from_other_thread)
            logger.addHandler(file)
            undo.callback(logger.removeHandler, file)
        yield
