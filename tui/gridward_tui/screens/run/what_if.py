"""Choosing elements to lose or change, and the answers so far."""

from contextlib import suppress
from functools import partial
from typing import Annotated, NamedTuple

from textual import work
from textual.app import ComposeResult
from textual.binding import Binding

from gridward import GridwardError
from gridward.runs.store import Results
from gridward.runs.tables import Shown, Table
from gridward_tui.link import questions
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.link.what_if import Item, ItemRow, items, subject_of
from gridward_tui.screens.run.pane import Pane
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.dialogs import Prompt, reporting
from gridward_tui.widgets.table import Listing, TablePanel
from gridward_tui.widgets.text import MUTED, Note, plain


class AnswerRow(NamedTuple):
    question: str
    result: str
    worst: Annotated[str, Shown(title="Worst, by power flow")]
    subject: Annotated[Subject, Shown(hidden=True)]


class Elements(TablePanel):
    BINDINGS = [
        Binding("enter", "open", "Solve", tooltip="Solve what is marked, or this row's loss")
    ]


class WhatIfPane(Pane[tuple[Listing, float]]):
    HELP = """
    Lose and change any elements at once. Find them with /, by name or by the number of either end.
    Space marks one as lost. = changes a load, a unit's output or a branch's rating: give the new
    figure, or a change such as +20 or -10%. The units that respond make up the difference.

    Enter solves all that is marked, or the loss of the current row, from the run's latest base
    case. If no unit or branch is lost, the normal limits apply. The run is left as it is.
    """
    BINDINGS = [
        Binding("space", "mark", "Lose", tooltip="Mark this element as lost, or unmark it"),
        Binding("equals_sign", "change", "Change", tooltip="Change this load, output or rating"),
        Binding("backspace", "unmark", show=False, tooltip="Unmark every element"),
    ]

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="what-if")
        self._chosen: dict[tuple[str, int], tuple[Item, float | None]] = {}
        """The choices are kept by each item's key, which outlasts a change of the base case."""
        self._answered: list[AnswerRow] = []
        self._base_mva = 100.0
        self._outage = Note(id="outage", classes="panel")
        self._outage.border_title = "What if"
        kinds = "unit", "line", "transformer", "load"
        self._elements = Elements(
            "Elements",
            id="elements",
            spare=["area", "rating", "loading"],
            filters={
                "marked": self._is_chosen,
                **{f"{kind}s": partial(_is_a, kind) for kind in kinds},
            },
            marked=self._is_chosen,
            opens=True,
        )
        self._answers = TablePanel("Answers", id="answers", opens=True)
        self._deck = Deck(self._elements, self._answers, id="questions")

    def compose(self) -> ComposeResult:
        yield from (self._outage, self._deck)

    def enter(self) -> None:
        """Show the marked elements and the earlier answers, and get the solver ready."""
        super().enter()
        self._show_outage()
        self._show_answers()
        self._get_ready()

    @work(group="solve")
    async def _get_ready(self) -> None:
        """Start the sidecar early, so that the first what-if of a competition run is quick."""
        with suppress(GridwardError):  # a question meets the same trouble, and reports it
            if not (self.run.is_operators or self.run.sidecar.has_started):
                await self.run.sidecar.ask(questions.get_ready, self.run.path)

    def read(self, results: Results) -> tuple[Listing, float]:
        return Listing.of(items(results)), results.case.network.base_mva

    def show(self, reading: tuple[Listing, float]) -> None:
        self._elements.show(reading[0])
        self._base_mva = reading[1]

    def _show_answers(self) -> None:
        answers = Table("Answers, newest first", AnswerRow, self._answered[::-1])
        self._deck.fill(self._answers, Listing.of(answers))

    def _is_chosen(self, row: ItemRow) -> bool:
        return row.item.key in self._chosen

    def _show_outage(self) -> None:
        """Show what has been marked so far, or a hint if nothing has."""
        words = _words(dict(self._chosen.values()))
        hint = "Space marks an element as lost, and = changes it. Enter alone loses one."
        self._outage.show(plain(words, "bold") if words else plain(hint, MUTED))
        self._outage.border_subtitle = "enter solves · backspace clears" if words else ""
        self._elements.view.refresh()

    def action_mark(self) -> None:
        """Mark the current element as lost, or take its mark away."""
        if self._elements.view.has_focus and (row := self._elements.view.row):
            if not self._chosen.pop(row.item.key, None):
                self._chosen[row.item.key] = row.item, None
            self._show_outage()

    @work(group="menu")
    async def action_change(self) -> None:
        """Ask for a new figure for the current element."""
        if self._elements.view.has_focus and (row := self._elements.view.row):
            now = "" if row.item.value == float("inf") else f"{row.item.value:z.1f}"
            if text := await self.app.push_screen_wait(Prompt(row.element, now, row.item.question)):
                with reporting(self, "Nothing was changed"):
                    self._chosen[row.item.key] = row.item, row.item.read(text)
                    self._show_outage()

    def action_unmark(self) -> None:
        self._chosen.clear()
        self._show_outage()

    def place_of(self, panel: TablePanel, row: AnswerRow | ItemRow) -> tuple[Subject, Spot | None]:
        if isinstance(row, AnswerRow):
            return row.subject, None
        return Subject(), Spot(row.item.kind.replace("load", "bus"), row.item.position)

    def open(self, panel: TablePanel, row: AnswerRow | ItemRow) -> None:
        """Solve the marked elements or this row's loss, or reopen an earlier answer."""
        if isinstance(row, AnswerRow):
            self.show_place(row.subject, None)
        else:
            chosen = dict(self._chosen.values()) or {row.item: None}
            subject = subject_of(chosen, self._base_mva)
            self.show_place(subject, None)
            self._keep(_words(chosen), subject)

    @work(group="solve")
    async def _keep(self, question: str, subject: Subject) -> None:
        """Add a solved what-if to the table of answers."""
        with suppress(GridwardError):  # the outage's screen names the cause
            scene = await self.run.scene(subject)
            result, worst = scene.physical.result, scene.physical.worst_violation
            if result == "secure" and scene.solution.base_violations:
                result = "no new violation"
            self._answered.append(AnswerRow(question, result, worst, subject))
            self._show_answers()


def _words(chosen: dict[Item, float | None]) -> str:
    """Put the chosen losses and changes into one sentence."""
    words = ", ".join(item.changed(value) for item, value in chosen.items())
    return words[:1].upper() + words[1:]


def _is_a(kind: str, row: ItemRow) -> bool:
    """Say whether a row is a unit, a line, a transformer or a load, as `kind` names."""
    return row.element.startswith(kind)
