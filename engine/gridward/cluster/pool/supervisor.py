"""A supervisor starts a runner, feeds it batches, and replaces it when it dies or hangs."""

import ctypes
import math
import mmap
import os
import select
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Pipe
from typing import Any

import psutil

from gridward.cluster.errors import describe_exit
from gridward.cluster.pool import Failure
from gridward.cluster.pool.batches import Batch, Reply, Shares
from gridward.cluster.pool.runner import NO_ITEM, Flags

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
POLL_SECONDS = 0.1
LONGEST_POLL_SECONDS = 0.5
STOP_GRACE_SECONDS = 10.0
"""A runner that is asked to stop is replaced after this long.

The time is enough for one factorisation of the largest case, which cannot be interrupted.
"""
MAX_FAILED_STARTS = 5


class Supervisor:
    def __init__(self, warm_up: bytes) -> None:
        self._warm_up = warm_up
        self._busy = threading.Lock()
        self._process_lock = threading.RLock()
        self._closed = False
        self._activity = "idle"
        self._long_item: tuple[int, int] | None = None
        self._failed_starts = 0
        self._start()

    def run(self, batch: Batch, shares: Shares, should_stop: Callable[[], bool]) -> Reply:
        """Run a batch once the runner is free, and return its reply. A dead runner is replaced."""
        while not self._busy.acquire(timeout=5 * POLL_SECONDS):
            if should_stop():
                return Reply()
        try:
            self._activity = batch.activity
            return (
                Reply() if should_stop() else self._send_and_await_reply(batch, shares, should_stop)
            )
        except (EOFError, OSError):
            return self._recover()
        finally:
            self._activity, self._long_item = "idle", None
            self._busy.release()

    def status(self) -> dict[str, Any]:
        """Return the runner's activity, its use of processor and memory, and any item that runs
        long.
        """
        usage = {"activity": "starting", "cpu_percent": 0.0, "memory_bytes": 0, "pid": self._pid}
        with suppress(psutil.Error):
            usage["cpu_percent"] = self._usage.cpu_percent()
            usage["memory_bytes"] = self._usage.memory_info().rss
            if self._flags.ready:
                usage["activity"] = self._activity
        return {"usage": usage, "long_item": self._long_item}

    def close(self) -> None:
        """Kill the runner process, and keep it from being started again."""
        with self._process_lock:
            self._closed = True
            self._kill()

    def _start(self) -> None:
        """Start a runner process with its pipe and flags, and send it the warm-up function."""
        self._connection, theirs = Pipe()
        with theirs, tempfile.TemporaryFile(buffering=0) as memory:
            memory.write(bytes(ctypes.sizeof(Flags)))
            self._flags = Flags.from_buffer(mmap.mmap(memory.fileno(), 0))
            self._flags.item = NO_ITEM
            handles = (theirs.fileno(), memory.fileno())
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-u",
                    "-m",
                    "gridward.cluster.pool.runner",
                    *map(str, handles),
                ],
                stdin=subprocess.DEVNULL,
                pass_fds=handles,
                env=os.environ | ONE_THREAD,
            )
        self._pid = self._process.pid
        self._usage = psutil.Process(self._pid)
        self._held: dict[str, int] = {}
        with suppress(OSError):  # A runner that is already dead is found by the first batch.
            self._connection.send_bytes(self._warm_up)

    def _kill(self) -> None:
        """Kill the runner process, and wait for it to end."""
        self._process.kill()
        self._process.wait()

    def _restart(self) -> None:
        """Kill the runner process, and start another unless the supervisor has been closed."""
        with self._process_lock:
            self._kill()
            self._connection.close()
            if not self._closed:
                self._start()

    def _send_and_await_reply(
        self, batch: Batch, shares: Shares, should_stop: Callable[[], bool]
    ) -> Reply:
        """Send a batch to the runner and wait for its reply.

        The runner is restarted if an item outlasts its time-out, or ignores a stop for too long.
        """
        self._flags.stop = False
        fresh = {
            name: share for name, share in shares.items() if self._held.get(name, 0) < share[0]
        }
        self._connection.send((batch, fresh))
        self._held |= {name: version for name, (version, _) in fresh.items()}

        item, since, give_up = NO_ITEM, 0.0, math.inf
        now, before = 0.0, time.monotonic()
        answer = select.poll()
        answer.register(self._connection, select.POLLIN)
        while not answer.poll(1000 * POLL_SECONDS):
            # This clock stands still while the process is suspended, as by Slurm's preemption.
            now += min(time.monotonic() - before, LONGEST_POLL_SECONDS)
            before = time.monotonic()
            if not self._flags.stop and should_stop():
                self._flags.stop, give_up = True, now + STOP_GRACE_SECONDS
            if item != self._flags.item:
                item, since = self._flags.item, now
            if item == NO_ITEM:
                continue
            if now - since > batch.max_seconds:
                self._long_item = batch.map_number, item
            if now - since > batch.item_timeout:
                self._restart()
                hang = Failure("hang", f"it was still running after {batch.item_timeout:g} s")
                return Reply(fatal=(item, hang))
            if now > give_up:
                self._restart()
                return Reply()
        reply: Reply = self._connection.recv()
        self._failed_starts = 0
        return reply

    def _recover(self) -> Reply:
        """Replace a runner that has died, and return a reply that blames the item it was doing.

        If runners keep dying before any item, the reply says instead that the worker is broken.
        """
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1.0)
        self._kill()
        item, ending = self._flags.item, describe_exit(self._process.returncode)
        self._failed_starts = self._failed_starts + 1 if item == NO_ITEM else 0
        if self._failed_starts >= MAX_FAILED_STARTS:
            return Reply(broken=f"its process {ending} before any work, {MAX_FAILED_STARTS} times")
        self._restart()
        if item == NO_ITEM:
            return Reply()
        return Reply(fatal=(item, Failure("crash", f"its worker {ending}")))
