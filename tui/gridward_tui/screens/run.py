"""A run, live or finished, in five tabs."""

from collections.abc import Callable
from functools import partial
from typing import Any

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding

from gridward.runs.execute import explain
from gridward_tui.link import questions
from gridward_tui.link.open_run import OpenRun
from gridward_tui.screens.detail import DetailScreen
from gridward_tui.screens.dialogs import confirmed, reporting, tell
from gridward_tui.screens.place import Place
from gridward_tui.screens.resume import can_resume, resume
from gridward_tui.widgets.overview.pane import OverviewPane
from gridward_tui.widgets.overview.status import headline
from gridward_tui.widgets.pane import Pane
from gridward_tui.widgets.results.contingencies import ContingenciesPane
from gridward_tui.widgets.results.dispatch import DispatchPane
from gridward_tui.widgets.results.penalties import PenaltiesPane
from gridward_tui.widgets.results.what_if import WhatIfPane
from gridward_tui.widgets.tab_strip import TabStrip
from gridward_tui.widgets.table import TablePanel
from gridward_tui.widgets.text import BAD, plain, short_path

_POLL_SECONDS = 0.5
_TABS: dict[str, tuple[str, Callable[[OpenRun], Pane[Any]]]] = {
    "1": ("Overview", OverviewPane),
    "2": ("Contingencies", ContingenciesPane),
    "3": ("Penalties", PenaltiesPane),
    "4": ("Dispatch", DispatchPane),
    "5": ("What if", WhatIfPane),
}


class RunScreen(Place):
    PLACE = "run"
    AUTO_FOCUS = ""
    BINDINGS = [
        *(
            Binding(key, f"tab('{key}')", show=False, tooltip=f"Show {name.lower()}")
            for key, (name, _) in _TABS.items()
        ),
        Binding("x", "stop", "Stop", tooltip="Stop the run, and keep its best solution so far"),
        Binding("u", "resume", "Resume", tooltip="Resume the run"),
        Binding("w", "report", show=False, tooltip="Write a report, as one page of HTML"),
    ]

    def __init__(self, run: OpenRun) -> None:
        super().__init__()
        self.run = run
        self._tabs = TabStrip(id="tabs")
        self._panes = {key: make(run) for key, (_, make) in _TABS.items()}
        self._pane = self._panes["1"]

    def body(self) -> ComposeResult:
        yield from (self._tabs, *self._panes.values())

    def on_mount(self) -> None:
        self.action_tab("1")
        self.status.show(headline(self.run.follower))
        self.set_interval(_POLL_SECONDS, self._poll)

    def on_unmount(self) -> None:
        self.run.close()

    def _poll(self) -> None:
        follower = self.run.follower
        before = follower.status, follower.stopping
        try:
            self.run.poll()
        except Exception as error:
            self.status.show(plain("✗ the folder cannot be read", BAD))
            self._pane.cannot_show(f"✗ {explain(error)}\nPress r for other runs.")
            return
        self.status.show(headline(follower))
        if (follower.status, follower.stopping) != before:
            self.refresh_bindings()
            if not (self.run.is_live or (self.is_active and self._pane is self._panes["1"])):
                tell(self, f"The run has {follower.status}. {follower.problem}".strip())
        if self.is_current:
            self._pane.tick()

    def action_tab(self, key: str) -> None:
        self._pane = self._panes[key]
        for pane in self._panes.values():
            pane.display = pane is self._pane
        self._tabs.show({each: f"{each} {name}" for each, (name, _) in _TABS.items()}, key)
        self._pane.enter()

    @on(TabStrip.Chosen)
    def _choose_tab(self, chosen: TabStrip.Chosen) -> None:
        if chosen.key in _TABS:
            self.action_tab(chosen.key)

    @on(TablePanel.Opened)
    def _open_contingency(self, opened: TablePanel.Opened) -> None:
        self.app.push_screen(DetailScreen(partial(self.run.detail, opened.row.position)))

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        status, summary = self.run.follower.status, self.run.follower.summary
        return {"stop": status == "running", "resume": can_resume(status, summary)}.get(
            action, True
        )

    @work(group="control")
    async def action_stop(self) -> None:
        text = "It writes complete files from its best solution so far, and can be resumed."
        if await confirmed(self, "Stop the run?", text, "Stop"):
            with reporting(self, "The run was not stopped"):
                self.run.follower.stop()

    @work(group="control")
    async def action_resume(self) -> None:
        if await resume(self, self.run.path, self.run.follower.record.plan.settings):
            self.action_tab("1")

    @work(group="control")
    async def action_report(self) -> None:
        with reporting(self, "The report was not written"):
            page = await self.run.sidecar.ask(questions.write_report, self.run.path)
            tell(self, f"Wrote {short_path(page)}")
