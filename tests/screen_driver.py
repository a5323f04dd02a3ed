"""Drives the terminal application by its keys, and reads its screen."""

import asyncio
import json
import re
import time
from contextlib import asynccontextmanager, contextmanager

from textual import events
from textual._context import visible_screen_stack

from gridward.runs.store.folder import RunFolder
from gridward_tui.app import Gridward
from gridward_tui.screens.run.pane import Pane


class Driver:
    def __init__(self, pilot):
        self.pilot, self.app = pilot, pilot.app

    @property
    def text(self):
        # As Textual does before it draws; or a dialog read first would keep a blank backdrop.
        visible_screen_stack.set(self.app._background_screens)
        strips = self.app.screen._compositor.render_strips()
        return "\n".join(strip.text.rstrip() for strip in strips) + "\n"

    async def _delivered(self):
        """Wait for every message to arrive, and for those that it causes.

        The pilot's own wait is for the whole process to fall idle, which threads can put off.
        """
        await self.pilot.pause(0.01)
        while asyncio.get_running_loop()._ready:
            await asyncio.sleep(0)

    async def press(self, keys):
        for key in keys.split():
            self.app.post_message(events.Key(key, None))
            await self._delivered()
            await self.until(self._has_read, "the tab's rows")

    def _has_read(self):
        """A key that comes before a tab's rows finds nothing to act on."""
        if self.app._exit:  # a reading that was cut short never ends
            return True
        shown = (pane for pane in self.app.screen.query(Pane) if pane.display)
        return all(pane._revision is not None and not pane._reading for pane in shown)

    async def type(self, text):
        self.app.post_message(events.Paste(text))
        await self._delivered()

    async def fill(self, field, text):
        self.app.screen.query_one(f"#{field}").focus()
        await self._delivered()
        await self.type(text)

    async def until(self, condition, what="it"):
        give_up = time.monotonic() + 90
        while not (found := condition()):
            assert time.monotonic() < give_up, f"{what} never came:\n{self.text}"
            await asyncio.sleep(0.05)
        return found

    async def sees(self, *patterns):
        """Wait until the screen holds every pattern."""
        await self.until(lambda: all(re.search(p, self.text) for p in patterns), patterns)

    async def does(self, keys, *patterns):
        await self.press(keys)
        await self.sees(*patterns)

    async def settled(self):
        """The screen's text, once nothing is being read and it has stopped changing."""
        frames = []
        while len(frames) < 4 or len(set(frames[-4:])) > 1:
            await self.pilot.pause(0.03)
            busy = any(w.group in ("read", "draw", "inspect", "browse") for w in self.app.workers)
            frames = [] if busy else [*frames, self.text]
        return frames[-1]


@asynccontextmanager
async def opened(*, size=(160, 50), **arguments):
    async with Gridward(**arguments).run_test(size=size, notifications=True) as pilot:
        driver = Driver(pilot)
        await driver.sees("Gridward|Back")
        yield driver


def edit_record(run, **changes):
    file = run / "run.json"
    record = json.loads(file.read_text()) | changes
    record.pop("check", None)
    file.write_text(json.dumps(record))


@contextmanager
def made_live(run, last_event):
    """Wind a finished run back to the last event that holds this text, and keep it there."""
    folder = RunFolder(run)
    lines = folder.events.read_text().splitlines(keepends=True)
    kept = max(n for n, line in enumerate(lines) if last_event in line) + 1
    folder.events.write_text("".join(lines[:kept]))
    for file in (folder.summary, folder.solution2, folder.outcomes):
        file.unlink(missing_ok=True)
    worker = {"host": "node1", "cpu_percent": 97.5, "memory_bytes": 212_000_000}
    doing = "L_1_2_1", "idle"
    workers = [worker | {"name": f"worker {n}", "activity": a} for n, a in enumerate(doing, 1)]
    folder.workers.write_text(json.dumps(workers))
    edit_record(run, status="running", origin=1e11)  # a start in the future stops the clock
    with folder.locked():
        yield folder
