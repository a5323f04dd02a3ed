"""A run, live or finished, in tabs."""

from collections.abc import Callable
from typing import Any

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding

from gridward.runs.execute import explain
from gridward.runs.store import Results
from gridward_tui.link import follow_up
from gridward_tui.link.follow_up import FollowUp
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.screens.resume import can_resume, resume
from gridward_tui.screens.run.assessment import AssessmentPane
from gridward_tui.screens.run.base_case import BaseCasePane
from gridward_tui.screens.run.compared import ComparedPane
from gridward_tui.screens.run.contingencies import ContingenciesPane
from gridward_tui.screens.run.dispatch import DispatchPane
from gridward_tui.screens.run.headroom import HeadroomPane
from gridward_tui.screens.run.moves import MovesPane
from gridward_tui.screens.run.outages import OutagesPane
from gridward_tui.screens.run.pane import HeadedPane, Pane
from gridward_tui.screens.run.penalties import PenaltiesPane
from gridward_tui.screens.run.remedies import RemediesPane
from gridward_tui.screens.run.score import ScorePane
from gridward_tui.screens.run.solver import SolverPane
from gridward_tui.screens.run.violations import ViolationsPane
from gridward_tui.screens.run.what_if import WhatIfPane
from gridward_tui.screens.study import StudyScreen
from gridward_tui.widgets.dialogs import confirmed, reporting, tell
from gridward_tui.widgets.progress.status import headline
from gridward_tui.widgets.tab_strip import TabStrip
from gridward_tui.widgets.text import BAD, plain

_Tabs = dict[str, Callable[[OpenRun], Pane[Any]]]

_POLL_SECONDS = 0.5


def _tabs_of(run: OpenRun) -> _Tabs:
    """Return the tabs that a run has, by name, in the order of their number keys."""
    tools: _Tabs = {"What if": WhatIfPane, "Solver": SolverPane}
    if not run.is_operators:
        return {
            "Verdict": ScorePane, "Contingencies": ContingenciesPane, "Penalties": PenaltiesPane,
            "Dispatch": DispatchPane, **tools,
        }  # fmt: skip
    tabs: _Tabs = {"Verdict": AssessmentPane, "Outages": OutagesPane, "Violations": ViolationsPane}
    if run.command == "secure":
        tabs |= {"Moves": MovesPane, **tools}
    tabs |= {"Base case": BaseCasePane, **tools}
    if run.command == "headroom":
        tabs["Headroom"] = HeadroomPane
    if run.has_remedies:
        tabs["Remedies"] = RemediesPane
    if run.origin:
        tabs["Compared"] = ComparedPane
    return tabs


class RunScreen(StudyScreen):
    PLACE = "run"
    AUTO_FOCUS = ""
    BINDINGS = [
        Binding("m", "secure", "Make secure", tooltip="Find what to move to make the case secure"),
        Binding(
            "a", "assess", "Assess", tooltip="Assess this dispatch by power flow, in every outage"
        ),
        Binding("x", "stop", "Stop", tooltip="Stop the run, and keep its best solution so far"),
        Binding("u", "resume", "Resume", tooltip="Resume the run"),
    ]

    def __init__(self, run: OpenRun, arrival: FollowUp | None = None) -> None:
        super().__init__(run)
        self._tabs, self._arrival, tabs = TabStrip(id="tabs"), arrival, _tabs_of(run)
        self._key_of = {name: str(number) for number, name in enumerate(tabs, start=1)}
        self._labels = {key: f"{key} {name}" for name, key in self._key_of.items()}
        self._panes = {self._key_of[name]: make(run) for name, make in tabs.items()}
        for name, key in self._key_of.items():
            tooltip = f"Show {name.lower()}"
            self._bindings.key_to_bindings[key] = [
                Binding(key, f"tab('{key}')", show=False, tooltip=tooltip)
            ]
        self._pane = self._panes["1"]

    def body(self) -> ComposeResult:
        yield from (self._tabs, *self._panes.values())

    def on_mount(self) -> None:
        arrival, own = self._arrival, "Headroom" if self.run.command == "headroom" else "Verdict"
        self.action_tab(self._key_of[arrival.tab if arrival else own])
        if arrival and arrival.outage is not None:
            self.call_after_refresh(self.app.show_remedy, self.run, arrival.outage)
        self.status.show(headline(self.run.follower))
        self.set_interval(_POLL_SECONDS, self._poll)

    def on_unmount(self) -> None:
        self.run.close()

    def _poll(self) -> None:
        """Read the run's new events, update the status and the tab, and announce an ending."""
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
            says_so = self._pane is self._panes["1"] or isinstance(self._pane, HeadedPane)
            if not (self.run.is_live or (self.is_active and says_so)):
                tell(self, f"The run has {follower.status}. {follower.problem}".strip())
        if self.is_current:
            self._pane.tick()

    def action_tab(self, key: str) -> None:
        """Show the tab that has this number key."""
        self._pane = self._panes[key]
        for pane in self._panes.values():
            pane.display = pane is self._pane
        self._tabs.show(self._labels, key)
        self._pane.enter()
        self.refresh_bindings()

    @on(TabStrip.Chosen)
    def _choose_tab(self, chosen: TabStrip.Chosen) -> None:
        if chosen.key in self._panes:
            self.action_tab(chosen.key)

    def current_place(self) -> tuple[Subject, Spot | None]:
        return self._pane.current_place()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        run = self.run
        if action == "remedy" and isinstance(self._pane, RemediesPane):
            return False
        offered = {
            "stop": run.is_live,
            "resume": can_resume(run.follower.status, run.follower.result),
            "secure": run.can_be_secured,
            "assess": run.can_be_assessed,
        }
        return offered.get(action, super().check_action(action, parameters))

    def action_remedy(self) -> None:
        self._show_remedies()

    @work(group="control")
    async def _show_remedies(self) -> None:
        """Show the remedy of the outage under the cursor or, on any other row, all the remedies."""
        subject = self.current_place()[0]

        def needs_remedy(results: Results) -> bool:
            if not (results.assessed and isinstance(subject.outage, int)) or subject.before:
                return False
            found = results.assessed.findings.get(subject.outage)
            return bool(found and found.needs_remedy)

        with reporting(self, "The remedies cannot be shown"):
            if await self.run.read(needs_remedy):
                super().action_remedy()
            elif self.run.has_remedies:
                self.action_tab(self._key_of["Remedies"])
            else:
                self.app.start_follow_up(follow_up.with_remedies(self.run.follower))

    def action_secure(self) -> None:
        self.app.start_follow_up(follow_up.secured(self.run.follower))

    def action_assess(self) -> None:
        self.app.start_follow_up(follow_up.assessed(self.run.follower))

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
