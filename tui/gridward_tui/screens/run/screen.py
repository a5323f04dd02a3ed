"""A run, live or finished, in tabs."""

from collections.abc import Callable
from typing import Any

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding

from gridward.runs.execute import explain
from gridward_tui.link import questions
from gridward_tui.link.open_run import OpenRun
from gridward_tui.screens.place import Place
from gridward_tui.screens.resume import can_resume, resume
from gridward_tui.screens.run.assessment import AssessmentPane
from gridward_tui.screens.run.base_case import BaseCasePane
from gridward_tui.screens.run.contingencies import ContingenciesPane
from gridward_tui.screens.run.dispatch import DispatchPane
from gridward_tui.screens.run.moves import MovesPane
from gridward_tui.screens.run.outages import OutagesPane
from gridward_tui.screens.run.pane import Pane
from gridward_tui.screens.run.penalties import PenaltiesPane
from gridward_tui.screens.run.score import ScorePane
from gridward_tui.screens.run.solver import SolverPane
from gridward_tui.screens.run.violations import ViolationsPane
from gridward_tui.screens.run.what_if import WhatIfPane
from gridward_tui.widgets.dialogs import confirmed, reporting, tell
from gridward_tui.widgets.progress.status import headline
from gridward_tui.widgets.tab_strip import TabStrip
from gridward_tui.widgets.text import BAD, plain, short_path

_Tabs = dict[str, tuple[str, Callable[[OpenRun], Pane[Any]]]]

_POLL_SECONDS = 0.5
_OF_COMPETITION: _Tabs = {
    "1": ("Verdict", ScorePane),
    "2": ("Contingencies", ContingenciesPane),
    "3": ("Penalties", PenaltiesPane),
    "4": ("Dispatch", DispatchPane),
    "5": ("What if", WhatIfPane),
    "6": ("Solver", SolverPane),
}
_OF_ASSESS: _Tabs = _OF_COMPETITION | {
    "1": ("Verdict", AssessmentPane),
    "2": ("Outages", OutagesPane),
    "3": ("Violations", ViolationsPane),
    "4": ("Base case", BaseCasePane),
}
_OF_SECURE: _Tabs = _OF_ASSESS | {"4": ("Moves", MovesPane), "7": _OF_ASSESS["4"]}


class RunScreen(Place):
    PLACE = "run"
    AUTO_FOCUS = ""
    BINDINGS = [
        Binding("m", "secure", "Make secure", tooltip="Find what to move to make the case secure"),
        Binding(
            "a", "assess", "Assess", tooltip="Assess this dispatch by power flow, in every outage"
        ),
        Binding("x", "stop", "Stop", tooltip="Stop the run, and keep its best solution so far"),
        Binding("u", "resume", "Resume", tooltip="Resume the run"),
        Binding("w", "report", show=False, tooltip="Write a report, as one page of HTML"),
    ]

    def __init__(self, run: OpenRun) -> None:
        super().__init__()
        self.run = run
        self._tabs = TabStrip(id="tabs")
        tabs = {"assess": _OF_ASSESS, "secure": _OF_SECURE, "headroom": _OF_ASSESS}.get(
            run.command, _OF_COMPETITION
        )
        self._labels = {key: f"{key} {name}" for key, (name, _) in tabs.items()}
        self._panes = {key: make(run) for key, (_, make) in tabs.items()}
        self._starting = False
        for key, (name, _) in tabs.items():
            tooltip = f"Show {name.lower()}"
            self._bindings.key_to_bindings[key] = [
                Binding(key, f"tab('{key}')", show=False, tooltip=tooltip)
            ]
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
        if not self._starting:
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
        self._tabs.show(self._labels, key)
        self._pane.enter()

    @on(TabStrip.Chosen)
    def _choose_tab(self, chosen: TabStrip.Chosen) -> None:
        if chosen.key in self._panes:
            self.action_tab(chosen.key)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        run = self.run
        offered = {
            "stop": run.is_live,
            "resume": can_resume(run.follower.status, run.follower.result),
            "secure": run.can_be_secured,
            "assess": run.can_be_assessed,
        }
        return offered.get(action, True)

    @work(group="control")
    async def action_secure(self) -> None:
        if not self._starting:
            self._starting = True
            self.status.show(plain("starting the engine …"))
            with reporting(self, "The run did not start"):
                self.app.open_run(await self.run.start_next())
            self._starting = False

    action_assess = action_secure

    @work(group="control")
    async def action_stop(self) -> None:
        text = "It writes complete files from its best solution so far, and can be resumed."
        if await confirmed(self, "Stop the run?", text, "Stop"):
            with reporting(self, "The run was not stopped"):
                self.run.follower.stop()

    @work(group="control")
    async def action_resume(self) -> None:
        if await resume(self, self.run.path, self.run.follower.record.plan):
            self.action_tab("1")

    @work(group="control")
    async def action_report(self) -> None:
        with reporting(self, "The report was not written"):
            page = await self.run.sidecar.ask(questions.write_report, self.run.path)
            tell(self, f"Wrote {short_path(page)}")
