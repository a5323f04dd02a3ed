"""One outage's remedy: its numbered steps, the flows before and after, and its alternatives."""

import asyncio
from dataclasses import replace
from typing import NamedTuple

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding

from gridward.runs.execute import explain
from gridward.runs.store import Finding, Remedy, Results
from gridward.runs.tables import Table
from gridward_tui.link import effects, questions
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Scene, Spot, Subject
from gridward_tui.report import wording
from gridward_tui.report.remedies import Instructions, instructions_for
from gridward_tui.screens.diagram import DiagramScreen
from gridward_tui.screens.study import StateScreen
from gridward_tui.widgets.deck import Deck, Panel
from gridward_tui.widgets.diagram import DiagramPanel
from gridward_tui.widgets.steps import problem_lines, step_lines
from gridward_tui.widgets.table import Listing, RowsView, TablePanel
from gridward_tui.widgets.text import BAD, MUTED, Note, paragraph, plain

_POLL_SECONDS = 0.5


class ChoiceRow(NamedTuple):
    choice: int
    steps: str
    result: str


class RemedyScreen(StateScreen):
    HELP = """
    A remedy is what to do after this outage has happened. Take its steps in order. An AC power
    flow has confirmed the result, and the tables show three solved states: before the outage,
    after the outage, and after the remedy. Every loading is of the rating that applies after an
    outage.

    The first choice is the least intrusive remedy that was found. The others are alternatives to
    it. Enter draws the place, with the branches that the remedy opens, closes or moves marked.
    """
    BINDINGS = [
        Binding("a", "next_choice", "Alternative", tooltip="Show the next alternative remedy"),
        Binding("o", "draw_steps", "Diagram", tooltip="Draw the place where the remedy acts"),
    ]

    def __init__(self, run: OpenRun, position: int) -> None:
        super().__init__(run, Subject(position))
        self._position, self._choice = position, 0
        self._remedies: tuple[Remedy, ...] = ()
        self._instructions: Instructions | None = None
        self._scene: Scene | None = None
        self._heading, self._steps = Note(id="heading"), Note()
        self._frame = Panel("What to do", self._steps, id="steps")
        self._tables = (
            TablePanel(
                "Loadings", id="branches", spare=["limit", "where"], bar="remedied",
                alert=lambda row: row.is_broken, opens=True,
            ),
            TablePanel(
                "Voltages", id="voltages", spare=["limit", "where"],
                alert=lambda row: row.is_broken, opens=True,
            ),
            TablePanel(
                "Choices", id="choices", spare=["result"], opens=True,
                marked=lambda row: row.choice - 1 == self._choice,
            ),
        )  # fmt: skip
        self._diagram = DiagramPanel(walkable=False)
        self._deck = Deck(*self._tables, self._diagram, id="remedy")

    def body(self) -> ComposeResult:
        self._steps.show(plain("Reading the run …", MUTED))
        yield from (self._heading, self._frame)

    def on_mount(self) -> None:
        self.call_after_refresh(self._read_instructions)

    @work(group="read")
    async def _read_instructions(self) -> None:
        """Show the outage's remedy, and search for it here if the run has not reached it yet."""
        try:
            found = await self._wait_for_finding()
            if found and found.needs_remedy and found.remedies is None:
                await self._show_problem(found)
                self._steps.show(plain("Searching for this outage's remedy …", MUTED))
                search = questions.find_remedies, self.run.path, self._position
                found = replace(found, remedies=await self.run.sidecar.ask(*search))
            if found and found.needs_remedy:
                await self._show_problem(found)
        except Exception as error:
            self._steps.show(paragraph(f"✗ {explain(error)}", BAD))
            return
        if found and found.remedies:
            self._remedies = found.remedies
            await self.mount(self._deck)
            self._show_choice(0)
        else:
            self._steps.show(plain("There is no remedy to show. Escape goes back.", MUTED))

    async def _wait_for_finding(self) -> Finding | None:
        """Return the outage's finding once the run has solved it, or None if the run never does."""

        def finding_in(results: Results) -> Finding | None:
            return results.assessed.findings.get(self._position) if results.assessed else None

        while True:
            is_live = self.run.is_live
            if (found := await self.run.read(finding_in)) or not is_live:
                return found
            self._steps.show(plain(f"Assessing … {wording.stage(self.run.follower)}", MUTED))
            await asyncio.sleep(_POLL_SECONDS)

    async def _show_problem(self, found: Finding) -> None:
        """Put the outage's instructions into words, and show what is wrong in the heading."""
        self._instructions = await self.run.read(
            lambda results: instructions_for(results.require_assessed(), found)
        )
        self._heading.show(problem_lines(self._instructions))

    def _show_choice(self, index: int) -> None:
        """Show the remedy, which has index 0, or one of its alternatives."""
        assert self._instructions
        choices, self._choice = self._instructions.choices, index
        self.subject = replace(self.subject, remedy=self._remedies[index])
        self._steps.show(step_lines(choices[index]))
        self._frame.border_title = f"Alternative {index}" if index else "What to do"
        others = f"choice {index + 1} of {len(choices)} · a shows the next · " * (len(choices) > 1)
        self._frame.border_subtitle = f"{others}o draws it"
        self.refresh_bindings()
        self._solve()

    @work(exclusive=True, group="draw")
    async def _solve(self) -> None:
        """Solve the states with and without the current choice, and fill the tables and diagram."""
        assert self._instructions
        choices = enumerate(self._instructions.choices)
        rows = [ChoiceRow(k + 1, "  ".join(each.steps), each.result) for k, each in choices]
        is_first, self._scene = self._tables[0].view.listing is None, None
        self._tables[0].notice("Solving the power flows …")
        try:
            scene = await self.run.scene(self.subject)
        except Exception as error:
            self._tables[0].notice(f"✗ {explain(error)}")
            return
        every = Table("The remedy and its alternatives", ChoiceRow, rows * (len(rows) > 1))
        shown = effects.remedied_branches(scene), effects.remedied_voltages(scene), every
        for panel, table in zip(self._tables, shown, strict=True):
            self._deck.fill(panel, Listing.of(table))
        self._scene = scene
        self._tables[2].view.refresh()
        self._diagram.show(scene, scene.remedy_spot)
        if is_first:
            assert scene.unremedied
            violations = scene.unremedied.solution.finding.violations
            is_about_voltage = violations and not any(each.is_flow for each in violations)
            self._deck.turn_to(self._tables[1] if is_about_voltage else None)

    def current_place(self) -> tuple[Subject, Spot | None]:
        for panel, kind in zip(self._tables, ("branch", "bus"), strict=False):
            if panel.view.has_focus and (row := panel.view.row):
                return self.subject, Spot(kind, row.position)
        return self.subject, None

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        count = len(self._remedies)
        offered = {"next_choice": count > 1, "draw_steps": count > 0}
        return offered.get(action, super().check_action(action, parameters))

    def action_next_choice(self) -> None:
        self._show_choice((self._choice + 1) % len(self._remedies))

    def action_draw_steps(self) -> None:
        self.app.push_screen(DiagramScreen(self.run, self.subject, None))

    @on(RowsView.Moved)
    def _draw_current_row(self) -> None:
        """Draw the cursor's row. The first row leaves the diagram where the remedy acts."""
        spot, scene = self.current_place()[1], self._scene
        if scene and spot:
            view = self._tables[0].view
            is_first = view.has_focus and view.listing and view.row is view.listing.table.rows[0]
            self._diagram.show(scene, scene.remedy_spot if is_first else spot)

    @on(TablePanel.Opened)
    def _open(self, opened: TablePanel.Opened) -> None:
        """Switch to the chosen alternative, or draw the chosen element."""
        if isinstance(opened.row, ChoiceRow):
            self._show_choice(opened.row.choice - 1)
        else:
            self.app.push_screen(DiagramScreen(self.run, *self.current_place()))
