"""A pool that works in the calling process until a cluster would repay the time to start it."""

import time
from collections.abc import Callable, Iterator, Sequence

from gridward.cluster.pool import Failure, InlinePool, Item, Pool, Result, Workspace

_LEAST_SAVING = 8.0  # seconds, were all cores to work: twice what a local cluster takes to start
_LONGEST_ALONE = 30.0  # seconds, over all maps, after which more work is likely to follow
_LEAST_SAMPLE = 3.0  # seconds of a map, before its pace is believed
_MEMORY = 0.25  # the weight of the latest item in the pace, since the slowest items come first


class GrowingPool:
    """`open_cluster` is called at most once. It may return None, and the work then stays here."""

    def __init__(self, open_cluster: Callable[[], Pool | None], cores: int) -> None:
        self._cores = cores
        self._pool: Pool = InlinePool(reports_failures=True)
        self._open_cluster: Callable[[], Pool | None] | None = open_cluster
        self._shared: dict[str, object] = {}
        self._seconds_alone = 0.0

    @property
    def size(self) -> int:
        return self._pool.size

    @property
    def seconds_without_workers(self) -> float:
        return self._pool.seconds_without_workers

    def share(self, name: str, value: object) -> None:
        self._shared[name] = value
        self._pool.share(name, value)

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
        def results_from(start: int) -> Iterator[tuple[int, Result | Failure]]:
            for position, result in self._pool.map(
                work, items[start:], activity=activity, should_stop=should_stop,
                item_timeout=item_timeout, sticky=sticky and not start,
            ):  # fmt: skip
                yield start + position, result

        if self._open_cluster is None:
            yield from results_from(0)
            return
        # The first item is not timed, since it may have to load or compile the kernels.
        last, spent, pace = None, 0.0, 0.0
        for position, result in results_from(0):
            yield position, result
            now, left = time.monotonic(), len(items) - 1 - position
            seconds, last = now - (last or now), now
            spent, self._seconds_alone = spent + seconds, self._seconds_alone + seconds
            pace += _MEMORY * (seconds - pace)
            saving = min(pace, spent / max(position, 1)) * left * (1 - 1 / self._cores)
            is_long = spent > _LEAST_SAMPLE and saving > _LEAST_SAVING
            if is_long or (saving > 1 and self._seconds_alone > _LONGEST_ALONE):
                self._grow()
                yield from results_from(position + 1)
                return

    def _grow(self) -> None:
        open_cluster, self._open_cluster = self._open_cluster, None
        if open_cluster and (cluster := open_cluster()):
            self._pool = cluster
            for name, value in self._shared.items():
                cluster.share(name, value)
