"""How many items go into a batch."""

import math

FIRST_BATCH = 32
"""Before anything is measured. A worker hands back what it cannot do in `MIN_SECONDS`."""
MIN_SECONDS = 0.1
TARGET_SECONDS = 1.0
BATCHES_PER_SECOND = 50
"""From all workers together: well under what benchmarks/scheduler_ceiling.py sustains."""
BATCH_BYTES = 8_000_000
BYTES_IN_FLIGHT = 512_000_000


class Sizer:
    """Follows the time and the size of one map's results, which drift as the map goes on."""

    def __init__(self) -> None:
        self._items = self._seconds = self._bytes = 0.0

    def record(self, items: int, seconds: float, size: int) -> None:
        if items:
            self._items = self._items / 2 + items
            self._seconds = self._seconds / 2 + max(seconds, 1e-6)
            self._bytes = self._bytes / 2 + size

    def count(self, waiting: int, workers: int) -> int:
        """Batches shrink towards the end of a map, so that the workers finish together."""
        if not self._items:
            return FIRST_BATCH
        full = target_seconds(workers) * self._items / self._seconds
        tapered = max(waiting / (2 * workers), full / 8)
        fitting = max_bytes(workers) * self._items / self._bytes
        return math.ceil(min(full, tapered, fitting))

    def max_seconds(self, count: int, workers: int) -> float:
        expected = count * self._seconds / self._items if self._items else 0.0
        target = target_seconds(workers)
        return max(2 * min(expected, target), MIN_SECONDS * target / TARGET_SECONDS)

    def may_queue(self, waiting: int, workers: int) -> bool:
        """A second batch hides the round trip, but near the end another worker could do it."""
        quick = self._seconds < target_seconds(workers) * self._items
        return quick and waiting > workers * self.count(waiting, workers)


def target_seconds(workers: int) -> float:
    return max(TARGET_SECONDS, workers / BATCHES_PER_SECOND)


def max_bytes(workers: int) -> int:
    return min(BATCH_BYTES, BYTES_IN_FLIGHT // (2 * workers))
