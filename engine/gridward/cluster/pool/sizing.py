"""This module decides how many items go into a batch."""

import math

FIRST_BATCH = 32
"""A batch has this many items until a result has been measured.

A worker hands back what it cannot do in `MIN_SECONDS`.
"""
MIN_SECONDS = 0.1
TARGET_SECONDS = 1.0
BATCHES_PER_SECOND = 50
"""All workers together aim at no more batches a second than this.

The rate is well under what benchmarks/scheduler_ceiling.py sustains.
"""
BATCH_BYTES = 8_000_000
BYTES_IN_FLIGHT = 512_000_000


class Sizer:
    """A sizer follows the time and the size of one map's results, which drift as it goes on."""

    def __init__(self) -> None:
        self._items = self._seconds = self._bytes = 0.0

    def record(self, items: int, seconds: float, size: int) -> None:
        """Add a batch's item count, seconds and bytes to totals that favour recent batches."""
        if items:
            self._items = self._items / 2 + items
            self._seconds = self._seconds / 2 + max(seconds, 1e-6)
            self._bytes = self._bytes / 2 + size

    def count(self, waiting: int, workers: int) -> int:
        """Return how many items to put in the next batch.

        Batches shrink towards the end of a map, so that the workers finish together.
        """
        if not self._items:
            return FIRST_BATCH
        full = target_seconds(workers) * self._items / self._seconds
        tapered = max(waiting / (2 * workers), full / 8)
        fitting = max_bytes(workers) * self._items / self._bytes
        return math.ceil(min(full, tapered, fitting))

    def max_seconds(self, count: int, workers: int) -> float:
        """Return the time after which a batch of `count` items starts no further item."""
        expected = count * self._seconds / self._items if self._items else 0.0
        target = target_seconds(workers)
        return max(2 * min(expected, target), MIN_SECONDS * target / TARGET_SECONDS)

    def may_queue(self, waiting: int, workers: int) -> bool:
        """Say whether a busy worker should be sent a second batch.

        A second batch hides the round trip, but near the end of a map another worker could do it.
        """
        quick = self._seconds < target_seconds(workers) * self._items
        return quick and waiting > workers * self.count(waiting, workers)


def target_seconds(workers: int) -> float:
    """Return how long a batch should take, so that these workers do not overload the scheduler."""
    return max(TARGET_SECONDS, workers / BATCHES_PER_SECOND)


def max_bytes(workers: int) -> int:
    """Return how many bytes of results one batch may hold, given the number of workers."""
    return min(BATCH_BYTES, BYTES_IN_FLIGHT // (2 * workers))
