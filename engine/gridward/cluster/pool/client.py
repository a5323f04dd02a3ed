"""The Dask client, set up for short tasks and kept off the terminal."""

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
"""Dask ignores a cancellation in the first 0.1 s of closing, and then waits for two more."""
LOGGERS = "distributed", "distributed.client", "tornado.application", "asyncio", "gridward.cluster"


@asynccontextmanager
async def connected(endpoint: Endpoint) -> AsyncIterator[Any]:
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
    return f"gridward-{kind}-{uuid.uuid4().hex}"


def submit(
    client: Any, key: str, function: Callable[..., object], *arguments: object, on: str = ""
) -> Any:
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        return client.submit(function, *arguments, key=key, workers=[on] if on else None)


async def require_same_software(client: Any, where: str, worker: str = "") -> None:
    """On a worker, or else on the scheduler. No step relies on more than the earlier ones found."""

    def source() -> str:
        """Nested, so that it is sent as code: an earlier release has no such function."""
        from gridward.cluster import versions

        return getattr(versions, "source_in_use", lambda: "that of an earlier release")()

    async def ask(function: Callable[..., str], *arguments: str) -> Any:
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

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    file = logging.FileHandler(path, delay=True)
    file.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s %(message)s"))
    file.addFilter(lambda record: not from_elsewhere(record) and path.parent.is_dir())
    with ExitStack() as undo:
        undo.callback(file.close)
        for name in LOGGERS:
            logger = logging.getLogger(name)
            for handler in logger.handlers:
                if not isinstance(handler, logging.FileHandler):
                    handler.addFilter(from_elsewhere)
                    undo.callback(handler.removeFilter, from_elsewhere)
            logger.addHandler(file)
            undo.callback(logger.removeHandler, file)
        yield
