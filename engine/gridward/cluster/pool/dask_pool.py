"""The pool that works on a Dask cluster."""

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
"""How long a stopped map waits for what its running items had reached."""
MAX_CRASHES = 3
"""A worker may die for reasons of its own, so one crash does not condemn an item."""


class DaskPool:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._map_numbers = itertools.count(1)
        self._homes: dict[int, Slot] = {}
        self._shared: dict[str, object] = {}

    @property
    def size(self) -> int:
        return max(1, len(self._link.slots))

    def share(self, name: str, value: object) -> None:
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
        # Batches go out only from here, between yields, so a slow consumer holds the workers back.
        number, pickled = next(self._map_numbers), cloudpickle.dumps(work)
        blank = Batch(number, activity, pickled, [], b"", item_timeout, 0.0, 0)
        dealer = _Dealer(self._link, blank, items, self._homes if sticky else None)
        try:
            arrived: dict[int, bytes] = {}
            while not should_stop():
                dealer.deal()
                yield from _opened(arrived)
                if dealer.finished:
                    return
                arrived = dealer.collect()
            self._link.stop_map(number)
            deadline = time.monotonic() + STOP_GRACE_SECONDS
            yield from _opened(arrived)
            while dealer.flights and time.monotonic() < deadline:
                yield from _opened(dealer.collect())
        finally:
            for future in list(dealer.flights):
                future.cancel()


def _opened(results: dict[int, bytes]) -> Iterator[tuple[int, Any]]:
    for position in list(results):
        try:
            result = pickle.loads(results.pop(position))
        except Exception as error:
            result = Failure("error", f"its result could not be read: {error!r}")
        yield position, result


@dataclass(frozen=True)
class _Flight:
    slot: Slot
    positions: list[int]


class _Dealer:
    """Hands out the items of one map, lowest position first, until each has an outcome."""

    def __init__(
        self, link: Link, blank: Batch, items: Sequence[object], homes: dict[int, Slot] | None
    ) -> None:
        self.flights: dict[Future[Reply | None], _Flight] = {}
        self._link, self._blank, self._items, self._homes = link, blank, items, homes
        self._waiting = list(range(len(items)))
        self._landed: queue.SimpleQueue[Future[Reply | None]] = queue.SimpleQueue()
        self._sizer = sizing.Sizer()
        self._crashes: Counter[int] = Counter()
        self._suspects: set[int] = set()

    @property
    def finished(self) -> bool:
        return not self._waiting and not self.flights

    def deal(self) -> None:
        if self.finished:
            return
        self._link.raise_if_lost()
        slots = self._link.slots
        load = Counter(flight.slot for flight in self.flights.values())
        idle = [slot for slot in slots if not load[slot]]
        if self._homes is not None:
            self._deal_home(self._homes, slots, idle)
            return
        stuck = self._take_back_held_up()
        self._deal_round(idle, len(slots))
        for slot in slots:
            second = slot.may_queue and load[slot] == 1 and slot not in stuck
            if second and self._sizer.may_queue(len(self._waiting), len(slots)):
                self._deal_round([slot], len(slots))

    def collect(self) -> dict[int, bytes]:
        """The pickled outcomes in the next reply, if one comes soon."""
        try:
            future = self._landed.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return {}
        if (flight := self.flights.pop(future, None)) is None:
            return {}
        reply = None if future.cancelled() else future.result()
        outcomes = self._judge(flight, reply or self._reply_of_the_lost(flight))
        self._put_back([position for position in flight.positions if position not in outcomes])
        return outcomes

    def _judge(self, flight: _Flight, reply: Reply) -> dict[int, bytes]:
        self._sizer.record(len(reply.results), reply.seconds, sum(map(len, reply.results.values())))
        if reply.fatal is None:
            return reply.results
        position, failure = reply.fatal
        self._crashes[position] += 1
        self._suspects.add(position)
        if failure.cause == "hang" or self._crashes[position] >= MAX_CRASHES:
            return {position: pickle.dumps(failure)}
        self._link.say(f"Trying an item again: {failure.message} ({flight.slot.name}).")
        return {}

    def _reply_of_the_lost(self, flight: _Flight) -> Reply:
        """A whole host went away. If an item did that, it shows when it travels alone."""
        self._suspects.update(flight.positions)
        if len(flight.positions) > 1:
            return Reply()
        return Reply(fatal=(flight.positions[0], Failure("crash", "its worker was lost")))

    def _deal_round(self, slots: list[Slot], workers: int) -> None:
        """Deal like cards, so that each worker begins with one of the first items."""
        if slots and self._waiting:
            count = self._sizer.count(len(self._waiting), workers) * len(slots)
            hand = [heapq.heappop(self._waiting) for _ in range(min(count, len(self._waiting)))]
            for first, slot in enumerate(slots[: len(hand)]):
                self._send(slot, hand[first :: len(slots)], workers)

    def _deal_home(self, homes: dict[int, Slot], slots: Sequence[Slot], idle: list[Slot]) -> None:
        if not idle:
            return
        lodgers = dict.fromkeys(slots, 0)
        for position in range(len(self._items)):
            if homes.get(position) in lodgers:
                lodgers[homes[position]] += 1
        hands = defaultdict(list)
        for position in sorted(self._waiting):
            if homes.get(position) not in lodgers:
                homes[position] = min(lodgers, key=lodgers.__getitem__)
                lodgers[homes[position]] += 1
            hands[homes[position]].append(position)
        self._waiting = sorted(p for slot in hands.keys() - set(idle) for p in hands[slot])
        for slot in idle:
            if hands[slot]:
                self._send(slot, hands[slot], len(slots))

    def _send(self, slot: Slot, positions: list[int], workers: int) -> None:
        trusted = list(itertools.takewhile(lambda p: p not in self._suspects, positions))
        taken = trusted or positions[:1]
        self._put_back(positions[len(taken) :])
        batch = replace(
            self._blank,
            positions=taken,
            items=cloudpickle.dumps([self._items[position] for position in taken]),
            max_seconds=self._sizer.max_seconds(len(taken), workers),
            max_bytes=sizing.max_bytes(workers),
        )
        future = self._link.send(slot, batch)
        self.flights[future] = _Flight(slot, taken)
        future.add_done_callback(self._landed.put)

    def _take_back_held_up(self) -> set[Slot]:
        """Free what waits behind a long item for other workers. Return the slots that have one."""
        running = {}
        for future, flight in list(self.flights.items()):
            map_number, position = flight.slot.long_item or (0, 0)
            if map_number == self._blank.map_number and position in flight.positions:
                running[flight.slot] = future
                after = flight.positions.index(position) + 1
                self._put_back(flight.positions[after:])
                self.flights[future] = _Flight(flight.slot, flight.positions[:after])
        for future, flight in list(self.flights.items()):
            if running.get(flight.slot, future) is not future and future.cancel():
                self._put_back(self.flights.pop(future).positions)
        return set(running)

    def _put_back(self, positions: list[int]) -> None:
        for position in positions:
            heapq.heappush(self._waiting, position)
