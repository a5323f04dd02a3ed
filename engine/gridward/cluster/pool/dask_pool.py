"""This module's pool does its work on a Dask cluster."""

import heapq
import itertools
import pickle
import queue
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle

from gridward.cluster.pool import Failure, Item, Result, Workspace, sizing
from gridward.cluster.pool.batches import Batch, Reply
from gridward.cluster.pool.link import Link, Slot

POLL_SECONDS = 0.05
STOP_GRACE_SECONDS = 1.0
"""A stopped map waits this long for the results that its running items have reached."""
MAX_CRASHES = 3
"""An item fails only after this many crashes, since a worker may die for reasons of its own."""


class DaskPool:
    """This `Pool` sends items in batches to the runner processes of a Dask cluster."""

    def __init__(self, link: Link) -> None:
        self.seconds_without_workers = 0.0
        self._link = link
        self._map_numbers = itertools.count(1)
        self._affinity: dict[int, Slot] = {}
        self._shared: dict[str, object] = {}

    @property
    def size(self) -> int:
        """Return the present number of workers, which is at least 1."""
        return max(1, len(self._link.slots))

    def share(self, name: str, value: object) -> None:
        """Make `value` available to all later work, unless that same object is already shared."""
        if name not in self._shared or self._shared[name] is not value:
            self._link.share(name, cloudpickle.dumps(value))
            self._shared[name] = value

    def map(
        self,
        work: Callable[[Workspace, Item], Result],
        items: Sequence[Item],
        *,
        activity: str,
        should_stop: Callable[[], bool],
        item_timeout: float,
        sticky: bool = False,
    ) -> Iterator[tuple[int, Result | Failure]]:
        """Do `work` on each item on the cluster, and yield positions and results as they come."""
        # Batches go out only from here, between yields, so a slow consumer holds the workers back.
        number, pickled = next(self._map_numbers), cloudpickle.dumps(work)
        template = Batch(number, activity, pickled, [], b"", item_timeout, 0.0, 0)
        dispatcher = _Dispatcher(self._link, template, items, self._affinity if sticky else None)
        try:
            arrived: dict[int, bytes] = {}
            while not should_stop():
                dispatcher.dispatch()
                yield from _unpickled(arrived)
                if dispatcher.finished:
                    return
                before = time.monotonic()
                arrived = dispatcher.collect()
                if self._link.without_workers:
                    self.seconds_without_workers += time.monotonic() - before
            self._link.stop_map(number)
            deadline = time.monotonic() + STOP_GRACE_SECONDS
            yield from _unpickled(arrived)
            while dispatcher.in_flight and time.monotonic() < deadline:
                yield from _unpickled(dispatcher.collect())
        finally:
            for future in list(dispatcher.in_flight):
                future.cancel()


def _unpickled(results: dict[int, bytes]) -> Iterator[tuple[int, Any]]:
    """Take each result out of `results` and yield it unpickled, or a `Failure` if unreadable."""
    for position in list(results):
        try:
            result = pickle.loads(results.pop(position))
        except Exception as error:
            result = Failure("error", f"its result could not be read: {error!r}")
        yield position, result


@dataclass(frozen=True)
class _SentBatch:
    slot: Slot
    positions: list[int]


class _Dispatcher:
    """A dispatcher sends out one map's items, lowest position first, until each has an outcome."""

    def __init__(
        self, link: Link, template: Batch, items: Sequence[object], affinity: dict[int, Slot] | None
    ) -> None:
        self.in_flight: dict[Future[Reply | None], _SentBatch] = {}
        self._link, self._template, self._items, self._affinity = link, template, items, affinity
        self._waiting = list(range(len(items)))
        self._completed: queue.SimpleQueue[Future[Reply | None]] = queue.SimpleQueue()
        self._sizer = sizing.Sizer()
        self._crashes: Counter[int] = Counter()
        self._suspects: set[int] = set()

    @property
    def finished(self) -> bool:
        """Say whether every item of the map has an outcome, so that none is waiting or running."""
        return not self._waiting and not self.in_flight

    def dispatch(self) -> None:
        """Send waiting items to idle workers, and queue a second batch where that saves time."""
        if self.finished:
            return
        self._link.raise_if_lost()
        slots = self._link.slots
        load = Counter(sent.slot for sent in self.in_flight.values())
        idle = [slot for slot in slots if not load[slot]]
        if self._affinity is not None:
            self._dispatch_sticky(self._affinity, slots, idle)
            return
        stuck = self._requeue_blocked()
        self._dispatch_round_robin(idle, len(slots))
        for slot in slots:
            second = slot.may_queue and load[slot] == 1 and slot not in stuck
            if second and self._sizer.may_queue(len(self._waiting), len(slots)):
                self._dispatch_round_robin([slot], len(slots))

    def collect(self) -> dict[int, bytes]:
        """Wait briefly for the next reply, and return its pickled outcomes by position.

        The batch's items that have no outcome are queued again.
        """
        try:
            future = self._completed.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return {}
        if (sent := self.in_flight.pop(future, None)) is None:
            return {}
        reply = None if future.cancelled() else future.result()
        outcomes = self._outcomes(sent, reply or self._reply_for_lost_worker(sent))
        self._requeue([position for position in sent.positions if position not in outcomes])
        return outcomes

    def _outcomes(self, sent: _SentBatch, reply: Reply) -> dict[int, bytes]:
        """Return the final outcomes in a reply.

        An item that hung or crashed too often has failed.
        """
        self._sizer.record(len(reply.results), reply.seconds, sum(map(len, reply.results.values())))
        if reply.fatal is None:
            return reply.results
        position, failure = reply.fatal
        self._crashes[position] += 1
        self._suspects.add(position)
        if failure.cause == "hang" or self._crashes[position] >= MAX_CRASHES:
            return {position: pickle.dumps(failure)}
        self._link.say(f"Trying an item again: {failure.message} ({sent.slot.name}).")
        return {}

    def _reply_for_lost_worker(self, sent: _SentBatch) -> Reply:
        """Return the reply that stands in for a batch whose whole host went away.

        The batch's items will be retried singly, to find out whether one of them caused the loss.
        """
        self._suspects.update(sent.positions)
        if len(sent.positions) > 1:
            return Reply()
        return Reply(fatal=(sent.positions[0], Failure("crash", "its worker was lost")))

    def _dispatch_round_robin(self, slots: list[Slot], workers: int) -> None:
        """Deal waiting items to the workers in turn, so that each begins with one of the first."""
        if slots and self._waiting:
            count = self._sizer.count(len(self._waiting), workers) * len(slots)
            chosen = [heapq.heappop(self._waiting) for _ in range(min(count, len(self._waiting)))]
            for first, slot in enumerate(slots[: len(chosen)]):
                self._send(slot, chosen[first :: len(slots)], workers)

    def _dispatch_sticky(
        self, affinity: dict[int, Slot], slots: Sequence[Slot], idle: list[Slot]
    ) -> None:
        """Send each idle worker the items that it had before, and give new items to the least
        loaded.
        """
        if not idle:
            return
        load = dict.fromkeys(slots, 0)
        for position in range(len(self._items)):
            if affinity.get(position) in load:
                load[affinity[position]] += 1
        assigned = defaultdict(list)
        for position in sorted(self._waiting):
            if affinity.get(position) not in load:
                affinity[position] = min(load, key=load.__getitem__)
                load[affinity[position]] += 1
            assigned[affinity[position]].append(position)
        self._waiting = sorted(p for slot in assigned.keys() - set(idle) for p in assigned[slot])
        for slot in idle:
            if assigned[slot]:
                self._send(slot, assigned[slot], len(slots))

    def _send(self, slot: Slot, positions: list[int], workers: int) -> None:
        """Send items to a worker as one batch.

        An item that is suspected of a crash is sent alone.
        """
        trusted = list(itertools.takewhile(lambda p: p not in self._suspects, positions))
        taken = trusted or positions[:1]
        self._requeue(positions[len(taken) :])
        batch = replace(
            self._template,
            positions=taken,
            items=cloudpickle.dumps([self._items[position] for position in taken]),
            max_seconds=self._sizer.max_seconds(len(taken), workers),
            max_bytes=sizing.max_bytes(workers),
        )
        future = self._link.send(slot, batch)
        self.in_flight[future] = _SentBatch(slot, taken)
        future.add_done_callback(self._completed.put)

    def _requeue_blocked(self) -> set[Slot]:
        """Requeue the items that wait behind a long item, and return the slots so blocked."""
        running = {}
        for future, sent in list(self.in_flight.items()):
            map_number, position = sent.slot.long_item or (0, 0)
            if map_number == self._template.map_number and position in sent.positions:
                running[sent.slot] = future
                after = sent.positions.index(position) + 1
                self._requeue(sent.positions[after:])
                self.in_flight[future] = _SentBatch(sent.slot, sent.positions[:after])
        for future, sent in list(self.in_flight.items()):
            if running.get(sent.slot, future) is not future and future.cancel():
                self._requeue(self.in_flight.pop(future).positions)
        return set(running)

    def _requeue(self, positions: list[int]) -> None:
        """Put items back among those that wait to be sent to a worker."""
        for position in positions:
            heapq.heappush(self._waiting, position)
