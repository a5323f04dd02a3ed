"""A run at a glance, live or finished."""

from collections.abc import Iterable
from heapq import nlargest
from typing import Annotated, NamedTuple

from textual.app import ComposeResult
from textual.widgets import Static

from gridward.runs.store import Follower, Results, Score
from gridward.runs.tables import NEGLIGIBLE, Money, Position, Shown, Table, worst
from gridward_tui.link.log import LogRow
from gridward_tui.link.open_run import OpenRun
from gridward_tui.report import wording
from gridward_tui.widgets.deck import Deck, Panel
from gridward_tui.widgets.objective import ObjectivePanel
from gridward_tui.widgets.overview.plots import Plot, best_objective, residuals
from gridward_tui.widgets.overview.status import status_lines
from gridward_tui.widgets.pane import Pane
from gridward_tui.widgets.table import TablePanel
from gridward_tui.widgets.text import Note, facts, short_path

_COSTLIEST = 50


class WorkerRow(NamedTuple):
    worker: str
    host: str
    doing: str
    cpu: Annotated[float, Shown("%", "CPU")]
    memory: Annotated[int, Shown("MB")]


class CostlyRow(NamedTuple):
    label: str
    lost: str
    penalty: Money
    worst_violation: str
    position: Position


class OverviewPane(Pane[tuple[Score, Table[CostlyRow]]]):
    HELP = """
    The objective is the generation cost, plus half the base case's penalty, plus half the mean
    penalty of the contingencies. A penalty is the price of an overload or an imbalance.

    Phase I goes round three stages: it solves a base case, screens the contingencies against it,
    and gives ADMM those that its security cuts cannot settle. Phase II is the sweep.

    Stop keeps the best solution so far, in complete files. A run that was stopped, failed or died
    can be resumed.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="overview")
        self._status, self._objective = Note(id="run-status"), ObjectivePanel()
        self._facts = Static()
        self._outcome = Panel("Summary", self._facts)
        self._workers = TablePanel(
            "Workers", id="workers", empty="No worker has reported yet.", spare=["host"]
        )
        self._plots = (
            Plot("Objective", best_objective, id="best"),
            Plot("Convergence", residuals, id="residuals"),
        )
        self._costliest = TablePanel(
            "Costliest", id="costliest", spare=["worst_violation", "lost"], opens=True
        )
        self._events = TablePanel(
            "Log", id="log", spare=["level"], alert=lambda row: row.level in ("warning", "error")
        )
        panels = self._outcome, self._workers, *self._plots, self._costliest, self._events
        self._deck = Deck(*panels, pinned=self._objective, id="glance")
        self._score: Score | None = None
        self._seen: object = None

    def compose(self) -> ComposeResult:
        yield from (self._status, self._deck)

    def on_resize(self) -> None:
        self._status.show(status_lines(self.run.follower, self.size.width))

    def tick(self) -> None:
        follower, is_live = self.run.follower, self.run.is_live
        timeline = follower.timeline
        self._status.set_class(is_live, "-live")
        self._status.show(status_lines(follower, self.size.width))
        self._deck.offer(self._workers if is_live else self._outcome, True)
        self._deck.offer(self._outcome if is_live else self._workers, False)
        if is_live:
            self._workers.show(_workers(follower))
        seen = follower.status, len(self.run.log), len(timeline.admm)
        if seen != self._seen:
            self._seen = seen
            self._facts.update(facts(_facts(follower)))
            self._events.show(Table("Log, newest first", LogRow, self.run.log[::-1]))
            self._show_objective()
            for plot in self._plots:
                plot.show(timeline)
        super().tick()

    def read(self, results: Results) -> tuple[Score, Table[CostlyRow]]:
        case, improvements = results.case, self.run.follower.timeline.improvements
        charged: Iterable[tuple[int, float]] = (
            (position, outcome.charges.penalty) for position, outcome in results.outcomes.items()
        )
        title = "Costliest contingencies, unweighted"
        if improvements and case.contingencies and not results.outcomes:
            charged, title = improvements[-1].event.penalties, "Costliest so far, by phase I"
        rows = []
        for position, penalty in nlargest(_COSTLIEST, charged, key=lambda pair: pair[1]):
            lost, outcome = case.contingencies[position], results.outcomes.get(position)
            violation = worst(case.network, outcome.charges) if outcome else ""
            rows.append(
                CostlyRow(lost.label, lost.describe(case.network), penalty, violation, position)
            )
        costly = (row for row in rows if row.penalty >= NEGLIGIBLE)
        return results.ledger().score(), Table(title, CostlyRow, costly)

    def show(self, reading: tuple[Score, Table[CostlyRow]]) -> None:
        self._score, costliest = reading
        so_far = "" if self._score.complete else " so far"
        self._costliest.empty = f"No contingency carries a penalty{so_far}."
        self._costliest.show(costliest)
        self._show_objective()

    def cannot_show(self, why: str) -> None:
        self._costliest.notice(why)

    def _show_objective(self) -> None:
        follower = self.run.follower
        score, count = follower.summary or self._score, follower.record.contingencies
        improvements = follower.timeline.improvements
        if improvements and not follower.summary:
            best = improvements[-1].event
            parts = best.cost, best.base_penalty, best.contingency_penalty
            counted = f"phase I's best, with {best.checked:,} of {count:,} contingencies checked"
            self._objective.show(parts, counted)
        elif score:
            self._objective.show_score(score, count)
        else:
            self._objective.show(None, "There is no base case yet.")


def _workers(follower: Follower) -> Table[WorkerRow]:
    rows = (
        WorkerRow(w.name, w.host, w.activity, float(w.cpu_percent), round(w.memory_bytes / 1e6))
        for w in follower.workers
    )
    return Table("Workers", WorkerRow, rows)


def _facts(follower: Follower) -> list[tuple[str, str]]:
    settings = follower.record.plan.settings
    return [
        *(wording.facts(follower.summary) if follower.summary else ()),
        ("Method, cluster", f"{settings.method}, {settings.cluster}"),
        ("Folder", short_path(follower.folder.path)),
        *(("Warning", text) for text in follower.warnings),
    ]
