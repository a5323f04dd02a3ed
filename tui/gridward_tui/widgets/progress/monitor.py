"""The workers and the convergence of a run, as panels for a deck."""

from typing import Annotated, NamedTuple

from gridward.runs.store import Follower
from gridward.runs.tables import Shown, Table
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.plot import Plot
from gridward_tui.widgets.progress.plots import best_objective, residuals
from gridward_tui.widgets.table import Listing, TablePanel


class WorkerRow(NamedTuple):
    worker: str
    host: str
    doing: str
    cpu: Annotated[float, Shown("%", "CPU")]
    memory: Annotated[int, Shown("MB")]


class Monitor:
    """The monitor puts each of its panels into a deck once it has something to show."""

    def __init__(self) -> None:
        self._workers = TablePanel("Workers", id="workers", spare=["host"])
        self._plots = (
            Plot("Objective", best_objective, id="best"),
            Plot("Convergence", residuals, id="residuals"),
        )
        self.panels = self._workers, *self._plots
        self._seen: object = None

    def has_content(self, follower: Follower) -> bool:
        return bool(follower.workers or follower.timeline.improvements)

    def update(self, deck: Deck, follower: Follower, *, offered: bool = True) -> None:
        """Bring the workers' table and the plots up to date with the run."""
        rows = (
            WorkerRow(w.name, w.host, w.activity, float(w.cpu_percent), round(w.memory_bytes / 1e6))
            for w in follower.workers
        )
        deck.fill(self._workers, Listing.of(Table("Workers", WorkerRow, rows)))
        timeline = follower.timeline
        seen = offered, len(timeline.improvements), len(timeline.rounds), len(timeline.admm)
        if seen != self._seen:
            self._seen = seen
            for plot in self._plots:
                deck.offer(plot, offered and plot.show(timeline))
