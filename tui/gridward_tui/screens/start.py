"""Choosing a case and settings, and starting a run."""

import asyncio
from pathlib import Path

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Container, Horizontal, VerticalScroll
from textual.widget import Widget
from textual.widgets import Button, Input, OptionList

from gridward import GridwardError
from gridward.runs import execute
from gridward.runs.execute import Inspection, explain
from gridward.runs.settings import Inputs, Plan
from gridward.runs.store import Network, RunFolder, fresh_folder
from gridward.runs.tables import CaseSize, case_size, every_selector
from gridward_tui.screens.place import Place
from gridward_tui.widgets.dialogs import confirmed, reporting
from gridward_tui.widgets.element_picker import ElementPicker
from gridward_tui.widgets.form import Field, Form
from gridward_tui.widgets.start.picker import CasePicker
from gridward_tui.widgets.start.settings import (
    AMOUNTS,
    FIELDS,
    cluster_names,
    plan_of,
    read_fields,
    unused_fields,
)
from gridward_tui.widgets.start.summary import CaseSummary
from gridward_tui.widgets.tab_strip import TabStrip
from gridward_tui.widgets.table import Listing
from gridward_tui.widgets.text import BAD, MUTED, Note, plain, short_path

_QUESTIONS = {
    "assess": "1 Is it secure?",
    "secure": "2 What must move?",
    "solve": "3 Competition",
    "headroom": "4 How much can connect?",
}
_TYPING_PAUSE = 0.4  # seconds without a change before a case is read again


class StartScreen(Place):
    PLACE = "start"
    AUTO_FOCUS = "OptionList"
    HELP = """
    Pick a case with enter: a RAW or MATPOWER file, a folder with its companion files, a
    zip, or a sample. The summary lists whatever is wrong with its files.

    1 assesses the case as it stands, by a power flow of every outage. 2 secures it, at least cost
    or with the least change. 3 solves the competition's problem, in which overloads and imbalances
    are priced. 4 finds the headroom of buses or of a transfer. A case with the competition's four
    files starts on 3, and any other on 1.

    Tab goes to the settings. Where one names elements, type part of an id or a name and press enter
    to choose from those that match. A semicolon parts several. The rare settings are folded away:
    m shows them, and so does f2 while you type.

    The run has a process of its own, so it can go on after you quit. The command line at the
    bottom starts the same run from a script.
    """
    BINDINGS = [
        *(
            Binding(label[0], f"ask('{command}')", show=False, tooltip=f"Ask: {label[2:]}")
            for command, label in _QUESTIONS.items()
        ),
        Binding("g", "go", "Go", tooltip="Start the run"),
        Binding(
            "m", "unfold", "More settings", tooltip="Show the rare settings, or fold them away"
        ),
        Binding("f2", "unfold", "More settings"),
        Binding("y", "copy", "Copy command", tooltip="Copy the command line"),
        Binding("escape", "leave_form", "Leave the settings", tooltip="Leave the settings"),
        Binding("escape", "app.leave", show=False, tooltip="Go back"),
    ]

    def __init__(self, case: Path | None) -> None:
        super().__init__()
        self._case, self._fresh = case, Path()
        self._summary, self._form = CaseSummary(), Form("Settings", FIELDS, id="settings")
        self._command, self._go = Note(), Button("Go (g)", "primary", id="go", compact=True)
        self._question = TabStrip(id="question", classes="panel")
        self._question.border_title = "Question"
        self._suggested = "assess"
        """The case suggests this question. A question that the user has chosen is left alone."""
        self._read: tuple[Inputs, bool] | None = None
        self._size_of: CaseSize | None = None
        self._network: Network | None = None
        self._elements: tuple[Network, Listing] | None = None
        self._reading = self._starting = False

    def body(self) -> ComposeResult:
        command = VerticalScroll(self._command, can_focus=False)
        launch = Horizontal(command, self._go, id="launch", classes="panel")
        launch.border_title = "Command line"
        yield Container(self._question, CasePicker(), self._summary, self._form, launch, id="start")

    def on_mount(self) -> None:
        self._update()
        if self._case:
            self._pick(execute.locate(self._case).absolute())

    def on_screen_resume(self) -> None:
        self._form.set_choices("cluster", cluster_names(), self.app.cluster)

    @on(CasePicker.Picked)
    def _on_picked(self, picked: CasePicker.Picked) -> None:
        self._pick(picked.path)

    def _pick(self, path: Path) -> None:
        """Make a path the case to study, and choose a new folder for its run."""
        named = (Path(name) for name in execute.samples() if execute.locate(name) == path)
        self._case, self._read = next(named, Path(short_path(path))), None
        self._fresh = fresh_folder(path)
        self._update()

    @on(Form.Changed)
    def _on_changed(self) -> None:
        self.app.cluster = self._form.values["cluster"]
        self._update()

    def action_ask(self, command: str) -> None:
        """Choose the study to run, and stop the case from suggesting another."""
        self._suggested = ""
        self._form.rows["command"].editor.value = command

    @on(TabStrip.Chosen)
    def _choose_question(self, chosen: TabStrip.Chosen) -> None:
        if chosen.key in _QUESTIONS:
            self.action_ask(chosen.key)

    @on(Input.Submitted)
    def _on_submitted(self, event: Input.Submitted) -> None:
        """Offer the elements that match what was typed last, or else move on to the Go button."""
        field, last = self._form.rows[f"{event.input.id}"].field, event.value.rpartition(";")[2]
        is_complete = "=" in last if field.name in AMOUNTS else event.value and not last.strip()
        if field.elements and not is_complete:
            self._pick_element(field, event.input)
        else:
            self.set_focus(self._go)

    @work(group="menu", exclusive=True)
    async def _pick_element(self, field: Field, editor: Input) -> None:
        """Replace the last item of a field by the id of the element that the user picks for it."""
        *earlier, last = (each.strip() for each in editor.value.split(";"))
        picker = ElementPicker(field.label, self._list_elements, field.elements, last)
        if element := await self.app.push_screen_wait(picker):
            ending = "=" if field.name in AMOUNTS else "; "
            editor.value = "; ".join([*filter(None, earlier), element.id]) + ending
            self.call_after_refresh(editor.action_end)

    async def _list_elements(self) -> Listing:
        """Return the elements of the chosen case, once it has been read."""
        while self._reading:
            await asyncio.sleep(0.05)
        if (network := self._network) is None:
            raise GridwardError("Pick a case that can be read first.")
        if self._elements is None or self._elements[0] is not network:
            listing = await asyncio.to_thread(lambda: Listing.of(every_selector(network)))
            self._elements = network, listing
        return self._elements[1]

    def action_unfold(self) -> None:
        """Show the rare settings, or fold them away again."""
        self._form.is_unfolded = not self._form.is_unfolded
        self._update()
        rare = [row for row in self._form.rows.values() if row.field.is_rare and row.display]
        if self._form.is_unfolded and rare:
            self.call_after_refresh(rare[0].editor.focus)

    def watch_focused(self, focused: Widget | None) -> None:
        """On a small screen, give the settings most of the room while they are being edited."""
        super().watch_focused(focused)
        if focused:
            self.query_one("#start").set_class(self._form in focused.ancestors, "-editing")

    def _update(self) -> None:
        """Bring the form, the case's summary and the command line up to date with the settings."""
        command = self._form.values["command"]
        self._question.show(_QUESTIONS, command)
        self._form.offer(unused_fields(command))
        folded = self._form.folded_count
        self._form.border_title = (
            f"Settings ({folded} more under m or f2)" if folded else "Settings"
        )
        values, problems = read_fields(self._form.values)
        self._form.mark(problems)
        if self._case and not problems:
            plan = plan_of(self._case, values)
            if (wanted := (plan.inputs, plan.is_operators)) != self._read:
                self._inspect(
                    *wanted, _TYPING_PAUSE if self._read and self._read[0] != wanted[0] else 0
                )
                self._read, self._reading = wanted, True
        try:
            plan, out = self._order()
            self._command.show(plain(plan.command_line(out)))
        except GridwardError as error:
            is_wrong = problems or (self._case and not self._reading)
            self._command.show(plain(f"✗ {error}", BAD) if is_wrong else plain(str(error), MUTED))

    def _order(self) -> tuple[Plan, Path]:
        """Return the plan and its run folder, or raise an error that says what is missing."""
        values, problems = read_fields(self._form.values)
        if problems:
            raise GridwardError(next(iter(problems.values())))
        if self._case is None:
            raise GridwardError("Pick a case first.")
        plan = plan_of(self._case, values)
        settings = plan.settings
        has_target = settings.buses or settings.all_buses or settings.transfer_from
        if plan.command == "headroom" and not has_target:
            raise GridwardError("Name a bus or a transfer in the settings, or rank every bus.")
        if not self._reading:
            if self._size_of is None:
                raise GridwardError("The case has errors. Mend them and pick it again.")
            if plan.command in ("solve", "base") and not self._size_of.has_costs:
                raise GridwardError("The case has no costs: name a ROP file, or ask 1 or 2.")
        return plan, values.get("out", self._fresh)

    @work(exclusive=True, group="inspect")
    async def _inspect(self, inputs: Inputs, operator: bool, pause: float) -> None:
        """Read the case after a pause in the typing, and show its summary and its problems."""
        await asyncio.sleep(pause)
        self._summary.say(f"Reading {inputs.case} …")
        try:
            inspection, self._size_of = await asyncio.to_thread(_inspected, inputs, operator)
            self._summary.show(inspection, self._size_of)
            self._network = inspection.case.network if inspection.case else None
            if (editor := self._form.rows["command"].editor).value == self._suggested:
                is_scenario = {"rop", "inl", "con"} <= inspection.files.keys()
                editor.value = self._suggested = "solve" if is_scenario else "assess"
        except Exception as error:
            self._size_of = self._network = None
            self._summary.say(f"✗ {explain(error)}")
        self._reading = False
        self._update()

    @on(Button.Pressed)
    @work(group="start")
    async def action_go(self) -> None:
        """Start the run in a process of its own, and open it."""
        if self._starting:
            return
        self._starting = True
        while self._reading:  # the case may yet suggest another question
            await asyncio.sleep(0.05)
        with reporting(self, "The run did not start"):
            plan, out = self._order()
            taken = RunFolder(out).record.exists()
            question = "Replace the run?", f"{out} already holds a run.", "Replace"
            if not taken or await confirmed(self, *question):
                self.status.show(plain("starting the engine …"))
                self._go.label = "Starting"
                path = await asyncio.to_thread(execute.start_detached, plan, out, overwrite=taken)
                self._fresh = fresh_folder(plan.inputs.case)
                self.app.open_run(path)
        self._starting, self._go.label = False, "Go (g)"
        self.status.show(plain(""))
        self._update()

    def action_copy(self) -> None:
        """Copy the command line that starts the same run."""
        with reporting(self, "There is no command line yet"):
            plan, out = self._order()
            self.app.copy_to_clipboard(plan.command_line(out))
            self.notify("Copied the command line.")

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "leave_form" or self._form.has_focus_within

    def action_leave_form(self) -> None:
        self.set_focus(self.query_one(CasePicker).query_one(OptionList))


def _inspected(inputs: Inputs, operator: bool) -> tuple[Inspection, CaseSize | None]:
    """Read a case, and return what was found in its files and how large it is."""
    inspection = execute.inspect_inputs(inputs, operator=operator)
    return inspection, case_size(inspection.case) if inspection.case else None
