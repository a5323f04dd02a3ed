"""The run that is on the screen."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from gridward.runs.execute import contingency_detail
from gridward.runs.store import BASE, Assessed, Follower, Results, stamp
from gridward.runs.tables import Detail
from gridward_tui.link import questions
from gridward_tui.link.log import input_lines, log_line
from gridward_tui.link.scene import Scene, Subject
from gridward_tui.link.sidecar import Sidecar

Reading = TypeVar("Reading")


def judged(results: Results) -> Assessed:
    """Until the outages of `secure`'s own dispatch are being solved, the file's dispatch stands."""
    assessed = results.require_assessed()
    is_pending = assessed.base.found and not assessed.findings
    return results.before if is_pending and results.before else assessed


class OpenRun:
    """The event loop owns the follower. One thread owns the results, so nothing needs a lock."""

    def __init__(self, path: Path, origin: Path | None = None) -> None:
        self.origin = origin
        """This run was started from the run in that folder, and is compared with it."""
        self.follower = Follower(path)
        self.path = self.follower.folder.path
        self.log = input_lines(self.follower.record)
        self.sidecar = Sidecar()
        self._thread = ThreadPoolExecutor(1, "results")
        self._results: Results | None = None
        self._scene: tuple[object, Scene] | None = None
        self.shows_before = False
        """For `secure`: the lists are of the file's own dispatch."""
        self.poll()

    @property
    def is_live(self) -> bool:
        return self.follower.status == "running"

    @property
    def command(self) -> str:
        return self.follower.record.plan.command

    @property
    def is_operators(self) -> bool:
        return self.follower.record.plan.is_operators

    @property
    def can_be_secured(self) -> bool:
        found = self.follower.assessment
        return self.command == "assess" and found is not None and not found.secure

    @property
    def can_be_assessed(self) -> bool:
        return bool(self.follower.summary and self.follower.summary.base_found)

    @property
    def has_remedies(self) -> bool:
        return bool(self.follower.record.plan.rules.remedies)

    @property
    def needs_remedies(self) -> bool:
        found = self.follower.assessment
        return bool(found and found.insecure_contingencies) and not self.has_remedies

    @property
    def can_be_changed(self) -> bool:
        """Whether the run has ended with a dispatch that another study can start from."""
        return bool(self.follower.assessment and self.follower.assessment.base_found)

    def dispatch_name(self, before: bool) -> str:
        """What to add to a title, where a run has two dispatches."""
        return (", before securing" if before else ", secured") * (self.command == "secure")

    def poll(self) -> None:
        self.log += filter(None, map(log_line, self.follower.poll()))

    def revision(self) -> object:
        """Differs whenever the results do."""
        folder = self.follower.folder
        files = (
            folder.base,
            folder.outcomes,
            folder.before,
            folder.findings_before,
            folder.headrooms,
        )
        return self.follower.status, self.shows_before, *map(stamp, files)

    async def read(self, reader: Callable[[Results], Reading]) -> Reading:
        """What `reader` makes of the latest results."""
        return await asyncio.wrap_future(self._thread.submit(lambda: reader(self._latest())))

    async def scene(self, subject: Subject) -> Scene:
        """The last is kept, since the outage's screen and the diagram each ask for it."""

        def solve(results: Results) -> Scene:
            key = subject, results.base, results.assessed, results.before
            if self._scene is None or self._scene[0] != key:
                self._scene = key, Scene(results, subject)
            return self._scene[1]

        return await self.read(solve)

    def is_scored(self, subject: Subject) -> bool:
        """Whether the competition's rules give this outage a state too."""
        lost = subject.outage
        is_loss = lost != BASE if isinstance(lost, int) else not (lost.others or subject.ratings)
        return is_loss and not self.is_operators

    async def detail(self, subject: Subject) -> Detail:
        """From solution2.txt, which is quick; failing that, solved in the sidecar."""
        if not isinstance(position := subject.outage, int):
            return await self.sidecar.ask(questions.solve_what_if, self.path, position)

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
