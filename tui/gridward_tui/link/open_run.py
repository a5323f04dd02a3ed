"""An open run gives the screens its progress and its results without blocking them."""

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
    """Return the dispatch to show, which is the file's own until `secure` assesses its answer."""
    assessed = results.require_assessed()
    is_pending = assessed.base.found and not assessed.findings
    return results.before if is_pending and results.before else assessed


class OpenRun:
    """An open run is the one on the screen.

    Only the event loop touches its follower, and only one thread touches its results, so nothing
    needs a lock.
    """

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
        """This says whether the lists of a `secure` run show the dispatch before securing."""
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
        """Say whether the run has ended with a dispatch that another study can start from."""
        return bool(self.follower.assessment and self.follower.assessment.base_found)

    def dispatch_name(self, before: bool) -> str:
        """Return the words that tell a `secure` run's two dispatches apart in a title."""
        return (", before securing" if before else ", secured") * (self.command == "secure")

    def poll(self) -> None:
        """Read the run's new events, and add them to the log."""
        self.log += filter(None, map(log_line, self.follower.poll()))

    def revision(self) -> object:
        """Return a value that changes whenever the run's results change."""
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
        """Apply `reader` to the latest results, in the thread that owns them."""
        return await asyncio.wrap_future(self._thread.submit(lambda: reader(self._latest())))

    async def scene(self, subject: Subject) -> Scene:
        """Solve the state that `subject` names. The last one is kept, since several widgets ask."""

        def solve(results: Results) -> Scene:
            """Return the subject's scene, and solve it unless it is the one that was kept."""
            key = subject, results.base, results.assessed, results.before
            if self._scene is None or self._scene[0] != key:
                self._scene = key, Scene(results, subject)
            return self._scene[1]

        return await self.read(solve)

    def is_scored(self, subject: Subject) -> bool:
        """Say whether the competition's rules also give this outage a scored state."""
        lost = subject.outage
        is_loss = lost != BASE if isinstance(lost, int) else not (lost.others or subject.ratings)
        return is_loss and not self.is_operators

    async def detail(self, subject: Subject) -> Detail:
        """Return an outage's scored state from solution2.txt, or else solve it in the sidecar."""
        if not isinstance(position := subject.outage, int):
            return await self.sidecar.ask(questions.solve_what_if, self.path, position)

        def stored(results: Results) -> Detail | None:
            """Return the outage's state from solution2.txt, or None if it is not there."""
            is_stored = position in results.outcomes and results.folder.solution2.exists()
            return contingency_detail(results, position) if is_stored else None

        return await self.read(stored) or await self.sidecar.ask(
            questions.solve_contingency, self.path, position
        )

    def close(self) -> None:
        self.sidecar.close()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _latest(self) -> Results:
        """Return the run's results, brought up to date with its folder."""
        self._results = self._results.poll() if self._results else Results(self.path)
        return self._results
