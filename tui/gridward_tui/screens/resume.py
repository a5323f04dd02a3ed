"""This dialog resumes a run that was stopped, failed, died or ran out of time."""

import asyncio
import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from textual import on
from textual.containers import Horizontal
from textual.screen import Screen
from textual.widget import Widget
from textual.widgets import Button, Input, Static

from gridward.runs.execute import resume_detached
from gridward.runs.settings import UNUSED_SETTINGS, Plan
from gridward.runs.store import Assessment, Summary
from gridward_tui.widgets.dialogs import Dialog, reporting, tell
from gridward_tui.widgets.form import Form
from gridward_tui.widgets.start.settings import CLUSTER, FIELDS, WORKERS, cluster_names, read_fields
from gridward_tui.widgets.text import MUTED, Note, plain, short_path


def can_resume(status: str, summary: Summary | Assessment | None) -> bool:
    return status != "running" and (status != "finished" or not summary or summary.ran_out_of_time)


class ResumeDialog(Dialog[dict[str, Any]]):
    AUTO_FOCUS = "Button"

    def __init__(self, path: Path, plan: Plan) -> None:
        settings, unused = plan.settings, UNUSED_SETTINGS[plan.command]
        super().__init__("Resume the run", "tab changes the settings · esc cancel")
        names = [settings.cluster, *cluster_names()]
        cluster = replace(CLUSTER, value=settings.cluster, choices=list(dict.fromkeys(names)))
        limits = (
            replace(field, value=f"{getattr(settings, field.name):g}", is_rare=False)
            for field in FIELDS
            if field.name in ("time_limit", "seconds_per_contingency") and field.name not in unused
        )
        workers = replace(WORKERS, value="" if settings.workers is None else str(settings.workers))
        self._form = Form("Where, and for how long in all", [cluster, workers, *limits])
        self._path, self._command = path, Note(classes="command")

    def body(self) -> Iterator[Widget]:
        yield Static("It goes on from what it saved, and repeats only what was in flight.")
        yield from (self._form, self._command)
        yield Horizontal(Button("Resume (enter)", "primary", compact=True), classes="buttons")

    def on_mount(self) -> None:
        self._show_command()

    @on(Form.Changed)
    def _show_command(self) -> None:
        """Show the command that would resume the run with the settings that have been changed."""
        words = ["gridward", "resume", short_path(self._path)]
        for name, text in self._form.values.items():
            if text and self._form.rows[name].is_changed:
                words += [f"--{name.replace('_', '-')}", text]
        self._command.show(plain(shlex.join(words), MUTED))

    @on(Button.Pressed)
    @on(Input.Submitted)
    def _confirm(self) -> None:
        """Answer with the settings, unless one of them is wrong."""
        values, problems = read_fields(self._form.values)
        self._form.mark(problems)
        if not problems:
            self.dismiss(values)


async def resume(screen: Screen[None], path: Path, plan: Plan) -> bool:
    """Ask where a run should go on, and resume it there. Return whether it was resumed."""
    if where := await screen.app.push_screen_wait(ResumeDialog(path, plan)):
        with reporting(screen, "The run did not resume"):
            tell(screen, "Starting the engine …")
            await asyncio.to_thread(resume_detached, path, **where)
            return True
    return False
