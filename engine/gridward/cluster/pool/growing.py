"""A growing pool works in the calling process until a cluster would repay the time to start it."""

import time
from collections.abc import Callable, Iterator, Sequence

from gridward.cluster.pool import Failure, InlinePool, Item, Pool, Result, Workspace

# A cluster must promise to save this many seconds, twice what a local cluster takes to start.
_LEAST_SAVING = 8.0
_LONGEST_ALONE = 30.0  # After this many seconds over all maps, more work is likely to follow.
_LEAST_SAMPLE = 3.0  # A map must run for this many seconds before its pace is believed.
_MEMORY = 0.25  # The latest item has this weight in the pace, since the slowest items come first.


class GrowingPool:
    """This pool starts in the calling process, and moves to a cluster once the work proves long.

    `open_cluster` is called at most once. If it returns None, the work stays in this process.
    """

    def __init__(self, open_cluster: Callable[[], Pool | None], cores: int) -> None:
        self._cores = cores
        self._pool: Pool = InlinePool(reports_failures=True)
        self._open_cluster: Callable[[], Pool | None] | None = open_cluster
        self._shared: dict[str, object] = {}
        self._seconds_alone = 0.0

    @property
    def size(self) -> int:
        """Return the present number of workers, which is 1 until a cluster has been opened."""
        return self._pool.size

    @property
    def seconds_without_workers(self) -> float:
        """Return how long all maps together have waited after the cluster lost every worker."""
        return self._pool.seconds_without_workers

    def share(self, name: str, value: object) -> None:
        """Make `value` available to all later work, including work on a cluster opened later."""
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
        """Do `work` on each item and yield the results, moving to a cluster if that pays."""

        def results_from(start: int) -> Iterator[tuple[int, Result | Failure]]:
            """Yield the results of the items from `start` on, using the present pool."""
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
                self._move_to_cluster()
                yield from results_from(position + 1)
                return

    def _move_to_cluster(self) -> None:
        """Try once to open the cluster, and if it opens give it the shared values and all later
        work.
        """
        open_cluster, self._open_cluster = self._open_cluster, None
        if open_cluster and (cluster := open_cluster()):
            self._pool = cluster
            for name, value in self._shared.items():
                cluster.share(name, value)
