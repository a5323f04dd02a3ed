"""The keys that every screen of an open run has: what to do, try a change, and write a report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import get_args

from textual import on, work
from textual.binding import Binding
from textual.widget import Widget
from textual.widgets import OptionList

from gridward.runs import tables
from gridward.runs.store import ElementKind, Results
from gridward_tui.link import follow_up, questions
from gridward_tui.link.follow_up import FollowUp
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.screens.place import Place, Subplace
from gridward_tui.widgets.dialogs import Dialog, reporting, tell
from gridward_tui.widgets.element_picker import ElementPicker
from gridward_tui.widgets.table import Listing, RowsView
from gridward_tui.widgets.text import MUTED, Note, plain, short_path


class FollowUpMenu(Dialog[int]):
    """The menu answers with the index of a follow-up, or one past the last for another element."""

    BINDINGS = [Binding("y", "copy", show=False)]

    def __init__(self, choices: Sequence[FollowUp]) -> None:
        super().__init__("Try a change", "enter start · y copy the command · esc cancel")
        self._choices, self._command, self._line = choices, Note(classes="command"), ""

    def body(self) -> Iterator[Widget]:
        labels = [*(each.words for each in self._choices), "Choose another element …"]
        yield from (OptionList(*map(plain, labels), compact=True, id="follow-ups"), self._command)

    @on(OptionList.OptionHighlighted)
    def _show_command(self, event: OptionList.OptionHighlighted) -> None:
        chosen = self._choices[event.option_index : event.option_index + 1]
        self._line = "".join(each.plan.command_line(short_path(each.out)) for each in chosen)
        self._command.show(plain(self._line, MUTED))

    def action_copy(self) -> None:
        if self._line:
            self.app.copy_to_clipboard(self._line)
            tell(self, "Copied the command line.")

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(event.option_index)


class StudyScreen(Place):
    """A study screen shows part of one run, and can start the studies that follow from it."""

    BINDINGS = [
        Binding("d", "remedy", "What to do", tooltip="Show the remedies, and find them if need be"),
        Binding(
            "t", "try", "Try",
            tooltip="Take an element out, hold a unit, or find a bus's headroom, in a new run",
        ),
        Binding("w", "report", "Report", tooltip="Write a report, as one page of HTML"),
    ]  # fmt: skip

    def __init__(self, run: OpenRun) -> None:
        super().__init__()
        self.run = run

    def current_place(self) -> tuple[Subject, Spot | None]:
        """Return the state that the screen shows, and the place in it that the cursor is on."""
        raise NotImplementedError

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        run = self.run
        offered = {"remedy": run.has_remedies or run.needs_remedies, "try": run.can_be_changed}
        return offered.get(action, True)

    def _current_id(self) -> str:
        """Return the id in the table row under the cursor, or "" if there is none."""
        row = self.focused.row if isinstance(self.focused, RowsView) else None
        return str(getattr(row, "id", ""))

    def action_remedy(self) -> None:
        """Show the remedy of the screen's outage, after a new run has found it if none has yet."""
        position = self.current_place()[0].outage
        assert isinstance(position, int)
        if self.run.has_remedies:
            self.app.show_remedy(self.run, position)
        else:
            search = follow_up.with_remedies(self.run.follower)
            self.app.start_follow_up(replace(search, outage=position))

    @work(group="menu", exclusive=True)
    async def action_try(self) -> None:
        """Offer the studies that start from the element under the cursor, or from any other."""
        with reporting(self, "Nothing can be tried here"):
            place = *self.current_place(), self._current_id()
            elements = await self.run.read(lambda results: follow_up.elements_at(results, *place))
            while True:
                choices = [c for each in elements for c in follow_up.about(self.run.follower, each)]
                if choices:
                    if (chosen := await self.app.push_screen_wait(FollowUpMenu(choices))) is None:
                        return
                    if chosen < len(choices):
                        self.app.start_follow_up(choices[chosen])
                        return
                picker = ElementPicker(
                    "Which element?", lambda: self.run.read(_elements), get_args(ElementKind)
                )
                if (element := await self.app.push_screen_wait(picker)) is None:
                    return
                elements = [element]

    @work(group="control")
    async def action_report(self) -> None:
        """Write the run's report in the sidecar, and say where it is."""
        with reporting(self, "The report was not written"):
            tell(self, "Writing the report …")
            run = self.run
            page = await run.sidecar.ask(questions.write_report, run.path, run.origin)
            tell(self, f"Wrote {short_path(page)}")


class StateScreen(StudyScreen, Subplace):
    """A state screen is a closer look at the base case or one outage, pushed over a run."""

    def __init__(self, run: OpenRun, subject: Subject) -> None:
        super().__init__(run)
        self.subject, self.is_insecure = subject, False

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        outage = self.subject.outage
        is_listed = isinstance(outage, int) and outage >= 0 and not self.subject.before
        if action == "remedy" and not (is_listed and self.is_insecure):
            return False
        return super().check_action(action, parameters)


def _elements(results: Results) -> Listing:
    """List every element of the run's case, for the user to pick from."""
    return Listing.of(tables.every_element(results.require_assessed().case.network))
