"""A node process holds a host's part of a cluster: a scheduler, a Dask worker, or both.

The node ends, with all that it started, when its standard input closes or its scheduler goes away.
So nothing is left after any exit of the process that launched it, locally or over SSH.
"""

import asyncio
import gc
import json
import os
import resource
import signal
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from functools import partial
from multiprocessing.connection import wait
from typing import TextIO

from gridward.cluster.errors import ClusterError, SlurmError
from gridward.cluster.launch.node_spec import MARK, SPEC_VARIABLE, NodeSpec
from gridward.cluster.pool.supervisor import ONE_THREAD
from gridward.cluster.versions import source_in_use

DASK_SETTINGS = {
    "logging.distributed": "warning",
    # The runners do the work, and what Dask would sample or rebalance here is next to nothing.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.worker-ttl": "2 minutes",
    "distributed.scheduler.allowed-failures": 1000,
    "distributed.comm.timeouts.connect": "10s",
}


async def serve(spec: NodeSpec, answer: Callable[..., None], stack: AsyncExitStack) -> None:
    """Start the scheduler, worker and Slurm jobs that `spec` asks for, and run until one ends."""
    import dask

    dask.config.set(DASK_SETTINGS)
    from dask.system import CPU_COUNT

    from gridward.cluster.launch.servers import start_scheduler, start_worker
    from gridward.cluster.pool import session

    source_in_use()  # Notes the code that this process has loaded.
    stack.callback(session.leave)
    servers = [] if spec.scheduler else [await start_scheduler(spec)]
    address = spec.scheduler or servers[0].address
    count = CPU_COUNT if spec.workers is None else spec.workers
    if count:
        servers.append(await start_worker(spec, address, count))
    lifetimes = [asyncio.create_task(server.finished()) for server in servers]
    if spec.slurm:
        from gridward.cluster.launch.slurm import Jobs

        jobs = Jobs(spec, servers[0], lambda text: answer(message=text))
        stack.push_async_callback(jobs.cancel)
        await jobs.submit()
        count = spec.slurm["jobs"] * spec.slurm["cores"]
        lifetimes.append(asyncio.create_task(jobs.maintain()))
        stack.callback(lifetimes[-1].cancel)
    answer(address=address, workers=count)
    done, _ = await asyncio.wait(lifetimes, return_when=asyncio.FIRST_COMPLETED)
    done.pop().result()


async def _run_until_ended(spec: NodeSpec, answer: Callable[..., None], *, launched: bool) -> None:
    """Run the node until its servers end, a signal arrives, or its launcher has gone."""
    import dask

    loop, ending = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        loop.add_signal_handler(number, ending.set)
    if launched:
        end = partial(loop.call_soon_threadsafe, ending.set)
        threading.Thread(
            target=_watch_launcher, args=[spec.heartbeat_timeout, end], daemon=True
        ).start()
    async with AsyncExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="gridward-node-", ignore_cleanup_errors=True)
        )
        dask.config.set({"temporary-directory": scratch})
        serving = asyncio.create_task(serve(spec, answer, stack))
        serving.add_done_callback(lambda _: ending.set())
        await ending.wait()
        serving.cancel()
        with suppress(asyncio.CancelledError):
            try:
                await serving
            except SlurmError as error:
                answer(problem=str(error))
                raise


def _watch_launcher(heartbeat_timeout: float | None, end: Callable[[], object]) -> None:
    """Call `end` once the node's launcher has closed its input, or has been silent for too long."""
    with suppress(OSError):
        while wait([0], heartbeat_timeout) and os.read(0, 4096):
            pass
    end()


def _answer(channel: TextIO, **values: object) -> None:
    """Send values to the node's launcher, as one marked line of JSON."""
    with suppress(OSError):
        print(MARK + json.dumps(values), file=channel, flush=True)


def main() -> None:
    """Read the node's specification, run the node, and exit the process when the node ends."""
    answer = partial(_answer, os.fdopen(os.dup(1), "w"))
    os.dup2(2, 1)
    os.environ.update(ONE_THREAD)
    gc.set_threshold(50_000)  # By default, a sixth of the start goes on searching for garbage.
    with suppress(ValueError, OSError):  # Each worker holds several connections.
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 65536) if hard > 0 else 10240, hard))
    status = 1
    try:
        queued = os.environ.pop(SPEC_VARIABLE, "")
        spec = NodeSpec.from_json(queued or sys.stdin.readline())
        asyncio.new_event_loop().run_until_complete(
            _run_until_ended(spec, answer, launched=not queued)
        )
        status = 0
    except ClusterError as error:
        print(error, file=sys.stderr, flush=True)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(status)  # Dask's own winding down takes seconds, and keeps nothing of value.


if __name__ == "__main__":
    main()
