"""A pool is the interface through which the algorithms run their work on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass
class Workspace:
    """A workspace is one run's memory on one worker."""

    shared: dict[str, Any] = field(default_factory=dict)
    """This mapping holds the latest value given to `Pool.share` under each name."""
    cache: dict[Any, Any] = field(default_factory=dict)
    """The work may keep anything in this cache, which lasts between calls but dies with the worker.
    """
    should_stop: Callable[[], bool] = lambda: False
    """This function says whether the current `map` is being stopped. Long work should poll it."""


@dataclass(frozen=True)
class Failure:
    """A failure stands for the result of an item that could not be done."""

    cause: Literal["error", "crash", "hang"]
    message: str


class Pool(Protocol):
    """A pool applies a function to many items, on one or more workers."""

    @property
    def size(self) -> int:
        """Return the present number of workers, which is at least 1."""

    @property
    def seconds_without_workers(self) -> float:
        """Return how long all maps together have waited after losing every worker.

        The time grows during a wait, until a replacement has warmed up. Time limits leave it out.
        """

    def share(self, name: str, value: object) -> None:
        """Make `value` available to all later work, as its workspace's `shared[name]`.

        The value travels once to each worker, even if it is shared again, so it must not change.
        """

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
        """Do `work` on each item, roughly in order, and yield (position, result) as they end.

        Once `should_stop()` is true, no further item starts and the iterator ends promptly.
        An item that raises, kills its worker or outlasts `item_timeout` seconds yields a
        `Failure` and harms no other. Only its time on a running worker counts. With `sticky`,
        an item goes to the worker that had the same position in the previous sticky call,
        while that worker lives.
        """


class InlinePool:
    """This pool works in the calling thread, where nothing can end an item that hangs.

    An error in an item is raised, unless `reports_failures` makes it a `Failure` as on a cluster.
    """

    size = 1
    seconds_without_workers = 0.0

    def __init__(self, *, reports_failures: bool = False) -> None:
        self._workspace, self._reports_failures = Workspace(), reports_failures

    def share(self, name: str, value: object) -> None:
        """Make `value` available to all later work, as the workspace's `shared[name]`."""
        self._workspace.shared[name] = value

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
        """Do `work` on each item in turn in this thread, and yield each position and result."""
        self._workspace.should_stop = should_stop
        for position, item in enumerate(items):
            if should_stop():
                return
            result: Result | Failure
            try:
                result = work(self._workspace, item)
            except Exception as error:
                if not self._reports_failures:
                    raise
                result = Failure("error", f"{type(error).__name__}: {error}")
            yield position, result
