"""The link is the manager's connection to a scheduler. It tracks the workers and reaches each.

`share`, `send`, `stop_map`, `raise_if_lost`, `slots` and the properties serve the manager's thread.
The rest runs in the connection's event loop.
"""

import asyncio
import itertools
import logging
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import KilledWorker
from distributed.comm.core import CommClosedError

from gridward.cluster.endpoint import Endpoint, Request
from gridward.cluster.errors import ClusterError
from gridward.cluster.pool import session
from gridward.cluster.pool.batches import RUNNERS, Batch, Reply, WorkerInfo
from gridward.cluster.pool.client import new_key, require_same_software, submit

INLINE_BYTES = 100_000
"""A shared value up to this size is sent with a batch. A larger one goes from worker to worker."""
SILENT_SECONDS = 15.0
"""A worker counts as silent after this long, which spans several heartbeats.

The scheduler itself takes minutes to give up a suspended or vanished host.
"""

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class Member:
    """A member is a Dask worker on which this run has a session."""

    address: str
    name: str
    host: str
    runners: int
    key: str = field(default_factory=lambda: new_key("session"))
    lease: Any = None
    slots: list["Slot"] = field(default_factory=list)
    held: dict[str, int] = field(default_factory=dict)
    tasks: set[asyncio.Task[Any]] = field(default_factory=set)
    heartbeat: float = 0.0
    """The worker's last heartbeat came at this time, by the scheduler's clock."""
    heard_at: float = field(default_factory=time.monotonic)
    """The manager last saw `heartbeat` change at this time, by its own clock."""


@dataclass(eq=False)
class Slot:
    """A slot is one of a Dask worker's runners, which the pool and the user count as a worker."""

    name: str
    member: Member
    runner: int
    may_queue: bool
    """A slot may queue a second batch only if that cannot take the thread of another slot."""
    long_item: tuple[int, int] | None = None
    """This pair is the map and the position of an item that has outlasted its batch's time.

    The batch ends with that item.
    """


@dataclass
class _Shared:
    version: int
    pickled: bytes
    future: Any = None


class Link:
    """A link admits and drops a cluster's workers for one run, and sends them batches."""

    def __init__(self, client: Any, request: Request, warm_up: bytes, endpoint: Endpoint) -> None:
        self.slots: tuple[Slot, ...] = ()
        self.offered = endpoint.expected
        """The cluster has, or was asked for, this many slots."""
        self.excluded: dict[str, tuple[Member, str]] = {}
        """This maps the address of each worker that cannot be used to the worker and the reason."""
        self.say = request.say
        self.lost = ""
        self._client, self._request, self._warm_up = client, request, warm_up
        self._endpoint = endpoint
        self._loop = asyncio.get_running_loop()
        self._members: dict[str, Member] = {}
        self._shared: dict[str, _Shared] = {}
        self._versions = itertools.count(1)
        self._has_refreshed = False
        self._replacing = False
        """This flag is set while every worker has left and no replacement has warmed up."""
        # An adaptive cluster starts workers only for a task. Dask runs it again if all are lost.
        self._demand = submit(client, new_key("demand"), int) if endpoint.attached else None

    @property
    def ready(self) -> bool:
        """Say whether enough workers have joined for the work to begin.

        On a cluster that this run started, all admitted workers must have joined. On an attached
        cluster one is enough, since the others may be busy for long.
        """
        joined = all(member.slots for member in list(self._members.values()))
        return bool(self.slots) and (joined or self._endpoint.attached)

    @property
    def without_workers(self) -> bool:
        """Say whether all workers are silent, or have left and are not yet replaced."""
        since = time.monotonic() - SILENT_SECONDS
        return self._replacing or all(slot.member.heard_at < since for slot in self.slots)

    def raise_if_lost(self) -> None:
        """Raise `ClusterError` if the connection to the cluster has been lost."""
        if self.lost:
            raise ClusterError(self.lost)

    def share(self, name: str, pickled: bytes) -> None:
        """Store a pickled value under a name, to be sent to each worker with its next batch."""
        self._run_in_loop(self._store_shared, name, pickled)

    def send(self, slot: Slot, batch: Batch) -> Future[Reply | None]:
        """Send a batch to one worker, and return a future of its reply.

        The reply is None if the worker is lost. Cancelling the future stops the batch.
        """
        return self._run_in_loop(self._run_batch, slot, batch)

    def stop_map(self, number: int) -> None:
        """Tell every worker to stop its batches of the numbered map, and of earlier maps."""
        if not self.lost:
            self._run_in_loop(self._call_on_members, session.stop_map, number)

    async def refresh(self) -> list[WorkerInfo]:
        """Admit the workers that have come, drop those that have gone, and return each status."""
        workers = (await self._client.scheduler.identity(n_workers=-1))["workers"]
        self.offered = max(self._endpoint.expected, sum(map(_runner_count, workers.values())))
        for member in [m for m in self._members.values() if m.address not in workers]:
            self._drop(member, "has left the cluster")
        for address in sorted(workers.keys() - self._members.keys() - self.excluded.keys()):
            self._admit(address, workers[address])
        if self._endpoint.attached and not workers and not self._has_refreshed:
            self.say("The cluster has no workers. Waiting for one.")
        self._has_refreshed = True
        listed = [_read_status(slot, workers[slot.member.address]) for slot in self.slots]
        if any(info.activity != "starting" for info in listed):
            self._replacing = False
        return listed

    async def leave(self) -> None:
        """Ask every worker to close this run's session, and wait briefly for them to do so."""
        if self._client.status == "running":
            with suppress(TimeoutError):  # Then the sessions end themselves, a moment later.
                await asyncio.wait_for(self._call_on_members(session.leave), 2.0)

    def _run_in_loop(self, function: Callable[..., Any], *arguments: object) -> Future[Any]:
        """Schedule a coroutine function on the connection's event loop, and return its future."""
        self.raise_if_lost()
        return asyncio.run_coroutine_threadsafe(function(*arguments), self._loop)

    async def _store_shared(self, name: str, pickled: bytes) -> None:
        """Record a new version of a shared value, and put it on the cluster if it is large."""
        shared = self._shared[name] = _Shared(next(self._versions), pickled)
        if len(pickled) > INLINE_BYTES:
            # Unlike scattered data, a task's result is made again after all workers have died.
            shared.future = submit(self._client, new_key("shared"), bytes, pickled)

    async def _run_batch(self, slot: Slot, batch: Batch) -> Reply | None:
        """Run a batch on one slot, with the shared values that its worker lacks, and return the
        reply.

        If the Dask task fails, drop the worker and return None.
        """
        member = slot.member
        if self._members.get(member.address) is not member:
            return Reply()
        versions = {name: shared.version for name, shared in self._shared.items()}
        carried = {
            name: shared.pickled if shared.future is None else shared.future
            for name, shared in self._shared.items()
            if member.held.get(name, 0) < shared.version
        }
        arguments = member.key, slot.runner, batch, versions, carried
        self._track(member, asyncio.current_task())
        try:
            with ExitStack() as stack:
                future = submit(
                    self._client, new_key("batch"), session.run_batch, *arguments, on=member.address
                )
                stack.callback(future.release)
                reply: Reply = await future
        except Exception as error:
            logger.exception("A batch failed on %s", member.address)
            self._drop(member, f"failed ({type(error).__name__}: {error})")
            return None
        member.held |= versions
        if reply.results:
            self._replacing = False
        if reply.broken:
            self._exclude(member, f"Worker {slot.name} cannot be used: {reply.broken}.")
        return reply

    async def _call_on_members(self, function: Callable[..., None], *arguments: object) -> None:
        """Call a session function on every worker that has joined, and ignore any errors."""
        if members := [member for member in self._members.values() if member.slots]:
            keys, addresses = [m.key for m in members], [m.address for m in members]
            with suppress(OSError):
                await self._client.run(
                    function, keys, *arguments, workers=addresses, on_error="ignore"
                )

    def _admit(self, address: str, info: dict[str, Any]) -> None:
        """Begin to take on a new Dask worker, if it is running and the run may use more runners."""
        limit, used = self._request.workers, sum(m.runners for m in self._members.values())
        runners = min(_runner_count(info), limit - used) if limit else _runner_count(info)
        if runners > 0 and info["status"] == "running":
            member = Member(address, str(info["name"]), info["host"], runners)
            self._members[address] = member
            self._track(member, asyncio.create_task(self._join(member, info)))

    async def _join(self, member: Member, info: dict[str, Any]) -> None:
        """Open this run's session on a Dask worker and add its slots, or else give it up."""
        address, name = member.address, member.name
        try:
            if self._endpoint.attached:
                await require_same_software(self._client, f"worker {name} ({member.host})", address)
            arguments = member.key, member.runners, self._warm_up
            member.lease = submit(self._client, member.key, session.join, *arguments, on=address)
            await member.lease
        except ClusterError as error:
            self._exclude(member, str(error))
        except (CommClosedError, KilledWorker, CancelledError):
            self._drop(member)
        except Exception as error:
            self._exclude(member, f"Worker {name} cannot be used: {type(error).__name__}: {error}")
        else:
            may_queue = RUNNERS in info["resources"] or info["nthreads"] == 1
            member.slots = [
                Slot(f"{name}-{runner + 1}", member, runner, may_queue)
                for runner in range(member.runners)
            ]
            self.slots += tuple(member.slots)

    def _track(self, member: Member, task: asyncio.Task[Any] | None) -> None:
        """Remember a task that serves a worker, to be cancelled if the worker is dropped."""
        assert task
        member.tasks.add(task)
        task.add_done_callback(member.tasks.discard)

    def _exclude(self, member: Member, reason: str) -> None:
        """Stop using a worker for good and report why.

        The cluster fails if no other worker is left.
        """
        self.excluded[member.address] = member, reason
        self._drop(member)
        if self._members:
            self.say(reason)
        else:
            self._request.fail(reason)

    def _drop(self, member: Member, what: str = "") -> None:
        """Remove a worker and its slots and cancel its tasks.

        Tell the user `what` happened, if given.
        """
        if self._members.get(member.address) is not member:
            return
        del self._members[member.address]
        self.slots = tuple(slot for slot in self.slots if slot.member is not member)
        if member.slots and not self.slots:
            self._replacing = True
        for task in member.tasks - {asyncio.current_task()}:
            task.cancel()
        if member.lease is not None:
            member.lease.release()
        if what and member.slots and self._client.status == "running":
            waiting = "" if self._members else " Waiting for another."
            self.say(f"The Dask worker {member.name} {what}.{waiting}")


def _runner_count(info: dict[str, Any]) -> int:
    """Return how many runners a Dask worker offers, which by default is its number of threads."""
    return int(info["resources"].get(RUNNERS, info["nthreads"]))


def _read_status(slot: Slot, info: dict[str, Any]) -> WorkerInfo:
    """Update a slot's heartbeat and long item from the scheduler, and return its status."""
    if slot.member.heartbeat != info["last_seen"]:
        slot.member.heartbeat, slot.member.heard_at = info["last_seen"], time.monotonic()
    runners = info["metrics"].get(slot.member.key)
    if not runners:
        return WorkerInfo(slot.name, slot.member.host, "starting", 0.0, 0)
    status = runners[slot.runner]
    slot.long_item = status["long_item"] and tuple(status["long_item"])
    return WorkerInfo(slot.name, slot.member.host, **status["usage"])
