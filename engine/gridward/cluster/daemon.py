"""This daemon holds a long-lived cluster, until it gets SIGTERM or the cluster ends."""

import asyncio
import json
import os
import signal
import socket
import sys
import time
from contextlib import AsyncExitStack, suppress

import psutil
from filelock import FileLock, Timeout

from gridward.cluster.endpoint import Request
from gridward.cluster.errors import ClusterError
from gridward.cluster.launch.providers import provide
from gridward.cluster.profiles.store import resolve_profile
from gridward.cluster.started import Record, log_folder, record_path, start_time
from gridward.files import replacing


def _say(text: str, kind: str = "message") -> None:
    """Write a message to the log, and to the daemon's starting command if that still listens."""
    with suppress(OSError):
        print(time.strftime("%F %T"), text, file=sys.stderr, flush=True)
    with suppress(OSError):
        os.write(1, json.dumps({kind: text}).encode() + b"\n")


async def _serve(name: str, profile: str, idle_seconds: float) -> None:
    """Start the cluster, record how to reach it, and hold it until it fails or is stopped."""
    problems: asyncio.Queue[str] = asyncio.Queue()
    task = asyncio.current_task()
    assert task
    asyncio.get_running_loop().add_signal_handler(
        signal.SIGTERM, lambda: task.cancelling() or task.cancel()
    )
    request = Request(None, log_folder(name), _say, problems.put_nowait, idle_seconds or None)
    async with AsyncExitStack() as stack:
        endpoint = await provide(resolve_profile(profile), request, stack)
        me = psutil.Process()
        process = socket.gethostname(), me.pid, start_time(me)
        record = Record(name, profile, endpoint.address, endpoint.keys, *process)
        with replacing(record_path(name), private=True) as file:
            file.write(record.to_json().encode())
        stack.callback(record_path(name).unlink, missing_ok=True)
        _say(f"The scheduler is at {endpoint.address}.", "ready")
        raise ClusterError(await problems.get())


def main() -> None:
    """Run the daemon for the cluster that the command line names, unless one is already running."""
    name, profile, idle_seconds = sys.argv[1:]
    try:
        with FileLock(record_path(name).with_suffix(".lock"), timeout=0):
            asyncio.run(_serve(name, profile, float(idle_seconds)))
    except Timeout:
        _say(f"The cluster {name} is already being started.", "problem")
    except (ClusterError, OSError) as error:
        _say(str(error), "problem")
    except asyncio.CancelledError:
        _say("Stopped.")


if __name__ == "__main__":
    main()
