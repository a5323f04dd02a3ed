"""Choosing elements to lose, and the answers so far."""

from contextlib import suppress
from functools import partial
from typing import Annotated, NamedTuple

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding

from gridward import GridwardError
from gridward.runs.execute import Element, elements
from gridward.runs.store import Results
from gridward.runs.tables import Detail, Megawatts, Money, Shown, Table, loading
from gridward_tui.link import questions
from gridward_tui.link.open_run import OpenRun
from gridward_tui.screens.detail import DetailScreen
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.pane import Pane
from gridward_tui.widgets.table import Listing, TablePanel
from gridward_tui.widgets.text import MUTED, Note, plain


class ElementRow(NamedTuple):
    element: str
    buses: str
    voltage: Annotated[float, Shown("kV")]
    area: int
    carries: Megawatts
    loading: Annotated[float | None, Shown("%")]
    key: Annotated[Element, Shown(hidden=True)]


class AnswerRow(NamedTuple):
    lost: str
    penalty: Money
    worst_violation: str
    detail: Annotated[Detail, Shown(hidden=True)]


class Elements(TablePanel):
    BINDINGS = [Binding("enter", "open", "Solve", tooltip="Solve the marked outage, or this row's")]


class WhatIfPane(Pane[Listing]):
    HELP = """
    Lose any elements at once, whether or not the case lists that outage. Find them with /, by
    number or by the names of their buses, and mark each with space. Enter solves the marked ones,
    or the current row if none is marked, against the run's latest base case.

    The run is left as it is. Answers stay in their list until another run is opened.
    """
    BINDINGS = [
        Binding("space", "mark", "Mark", tooltip="Add this element to the outage, or take it out"),
        Binding("backspace", "unmark", show=False, tooltip="Unmark every element"),
    ]

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="what-if")
        self._chosen: dict[Element, None] = {}
        self._answered: list[AnswerRow] = []
        self._outage = Note(id="outage", classes="panel")
        self._outage.border_title = "Outage"
        self._elements = Elements(
            "Elements",
            id="elements",
            spare=["area", "voltage", "buses"],
            filters={
                "marked": self._is_chosen,
                **{f"{kind}s": partial(_is_a, kind) for kind in ("unit", "line", "transformer")},
            },
            marked=self._is_chosen,
            opens=True,
        )
        self._answers = TablePanel(
            "Answers", id="answers", empty="Solved outages are kept here.", opens=True
        )

    def compose(self) -> ComposeResult:
        yield Deck(self._elements, self._answers, pinned=self._outage, id="questions")

    def enter(self) -> None:
        super().enter()
        self._show_outage()
        if not self.run.sidecar.has_started:
            self._get_ready()

    @work(group="solve")
    async def _get_ready(self) -> None:
        with suppress(GridwardError):  # a question meets the same trouble, and reports it
            await self.run.sidecar.ask(questions.get_ready, self.run.path)

    def read(self, results: Results) -> Listing:
        network, state = results.case.network, results.require_base().solution.state
        buses, branches, mva = network.buses, network.branches, network.base_mva
        flow, loaded = abs(branches.flows(state.voltage)[0].real), 100 * loading(network, state)
        rows = []
        for element in elements(network):
            k = element.position
            if element.is_generator:
                ends, power, share = [network.generators.bus[k]], state.p[k], None
            else:
                ends = [branches.origin[k], branches.end[k]]
                power, share = flow[k], float(loaded[k])
            names = " - ".join(buses.name[bus].strip() for bus in ends).strip(" -")
            kv, area = float(max(buses.base_kv[bus] for bus in ends)), int(buses.area[ends[0]])
            rows.append(
                ElementRow(element.name, names, kv, area, float(power * mva), share, element)
            )
        return Listing.of(Table("Elements in service", ElementRow, rows))

    def show(self, reading: Listing) -> None:
        self._elements.show(reading)
        self._show_answers()

    def _show_answers(self) -> None:
        self._answers.show(Table("Answers, newest first", AnswerRow, self._answered[::-1]))

    def _is_chosen(self, row: ElementRow) -> bool:
        return row.key in self._chosen

    def _show_outage(self) -> None:
        names = ", ".join(element.name for element in self._chosen)
        hint = "Mark elements with space, or press enter to lose just one."
        self._outage.show(plain(f"Lose {names}", "bold") if names else plain(hint, MUTED))
        self._outage.border_subtitle = "enter solves · backspace clears" if names else ""
        self._elements.view.refresh()

    def action_mark(self) -> None:
        if self._elements.view.has_focus and (row := self._elements.view.row):
            if row.key in self._chosen:
                del self._chosen[row.key]
            else:
                self._chosen[row.key] = None
            self._show_outage()

    def action_unmark(self) -> None:
        self._chosen.clear()
        self._show_outage()

    @on(TablePanel.Opened)
    def _open(self, opened: TablePanel.Opened) -> None:
        opened.stop()
        row = opened.row
        if isinstance(row, AnswerRow):
            self.app.push_screen(DetailScreen(row.detail))
        else:
            self.app.push_screen(DetailScreen(partial(self._solve, [*self._chosen] or [row.key])))

    async def _solve(self, lost: list[Element]) -> Detail:
        detail = await self.run.sidecar.ask(questions.solve_what_if, self.run.path, lost)
        self._answered.append(
            AnswerRow(detail.lost, detail.penalty, detail.worst_violation, detail)
        )
        self._show_answers()
        return detail


def _is_a(kind: str, row: ElementRow) -> bool:
    return row.element.startswith(kind)
