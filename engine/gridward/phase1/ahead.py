"""The workers begin the centre's full check while the manager solves the base case.

A result is kept aside until that same screening is asked for. So how far the workers get, which
depends on the clock, changes no decision. If the centre moves on, their results are dropped.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from gridward.cluster.pool import Failure, Pool
from gridward.network import State
from gridward.phase1.screening import History, Screened, screen_on_workers
from gridward.phase1.shared import BASE

Result = TypeVar("Result")


class Ahead:
    """This store holds the screening results that workers found before they were asked for."""

    def __init__(self) -> None:
        self._state: State | None = None
        self._found: dict[int, tuple[History | None, Screened]] = {}

    def during(
        self, solve: Callable[[], Result], pool: Pool, state: State, positions: list[int],
        history: Mapping[int, History],
    ) -> Result:  # fmt: skip
        """Call `solve`, while the workers screen the given outages at `state`."""
        if state is not self._state:
            self._state, self._found = state, {}
        items = [(k, history.get(k)) for k in positions if k not in self._found]
        with ThreadPoolExecutor(1, "base case") as manager:
            solving = manager.submit(solve)
            pool.share(BASE, state)
            for item, result in screen_on_workers(pool, items, solving.done):
                if not isinstance(result, Failure):
                    self._found[items[item][0]] = items[item][1], result
            return solving.result()

    def take(self, state: State, position: int, history: History | None) -> Screened | None:
        """Return an outage's early screening result, if its state and history are the same."""
        if state is not self._state or position not in self._found:
            return None
        start, result = self._found.pop(position)
        return result if start is history else None
