"""The run that is on the screen."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from gridward.runs.execute import contingency_detail
from gridward.runs.store import Follower, Results, stamp
from gridward.runs.tables import Detail
from gridward_tui.link import questions
from gridward_tui.link.log import input_lines, log_line
from gridward_tui.link.sidecar import Sidecar

Reading = TypeVar("Reading")


class OpenRun:
    """The event loop owns the follower. One thread owns the results, so nothing needs a lock."""

    def __init__(self, path: Path) -> None:
        self.follower = Follower(path)
        self.path = self.follower.folder.path
        self.log = input_lines(self.follower.record)
        self.sidecar = Sidecar()
        self._thread = ThreadPoolExecutor(1, "results")
        self._results: Results | None = None
        self.poll()

    @property
    def is_live(self) -> bool:
        return self.follower.status == "running"

    def poll(self) -> None:
        self.log += filter(None, map(log_line, self.follower.poll()))

    def revision(self) -> object:
        """Differs whenever the results do."""
        folder = self.follower.folder
        return self.follower.status, stamp(folder.base), stamp(folder.outcomes)

    async def read(self, reader: Callable[[Results], Reading]) -> Reading:
        """What `reader` makes of the latest results."""
        return await asyncio.wrap_future(self._thread.submit(lambda: reader(self._latest())))

    async def detail(self, position: int) -> Detail:
        """From solution2.txt, which is quick; failing that, solved in the sidecar."""

        def stored(results: Results) -> Detail | None:
            is_stored = position in results.outcomes and results.folder.solution2.exists()
            return contingency_detail(results, position) if is_stored else None

        return await self.read(stored) or await self.sidecar.ask(
            questions.solve_contingency, self.path, position
        )

    def close(self) -> None:
        self.sidecar.close()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _latest(self) -> Results:
        self._results = self._results.poll() if self._results else Results(self.path)
        return self._results
