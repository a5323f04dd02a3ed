"""The tab that a run opens on: is the grid secure, and what is the worst of it?"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from rich.console import Group, RenderableType
from textual import on, work
from textual.app import ComposeResult
from textual.content import Content
from textual.widgets import Static

from gridward.runs.execute import explain
from gridward.runs.store import Results
from gridward.runs.tables import counted
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.report.wording import Tone
from gridward_tui.screens.run.pane import Pane
from gridward_tui.widgets.deck import Deck, Panel
from gridward_tui.widgets.diagram import DiagramPanel
from gridward_tui.widgets.progress.monitor import Monitor
from gridward_tui.widgets.progress.status import ending, progress_lines
from gridward_tui.widgets.table import Listing, RowsView, TablePanel
from gridward_tui.widgets.text import MUTED, WARNING, Note, facts, lines, plain, toned

WORST_COLUMNS = "element where lost lost_where outages limit limits before after"
WORST_SPARE = "lost_where", "outages", "limit", "where", "before", "reason", "limits"


@dataclass(frozen=True)
class Verdict:
    headline: tuple[Tone, str]
    sentences: Sequence[str] = ()
    listings: Sequence[Listing | None] = ()
    """There is one listing for each of the pane's tables, or None if that table is empty."""
    figures: Sequence[Sequence[str]] = field(default_factory=list)


class VerdictPane(Pane[Verdict]):
    """The verdict pane shows a diagram, or the workers and convergence while the run is live."""

    def __init__(self, run: OpenRun, *tables: TablePanel) -> None:
        super().__init__(run, id="verdict-pane")
        self._note, self._progress = Note(id="verdict"), Note(id="run-status", classes="-live")
        self._tables, self._figures = tables, Static()
        self._summary = Panel("Figures", self._figures, id="figures-panel")
        self._diagram, self._monitor = DiagramPanel(walkable=False), Monitor()
        self._deck = Deck(
            *tables, [self._summary, self._diagram], self._monitor.panels, id="glance"
        )
        self._verdict: Verdict | None = None
        self._why, self._seen = "", object()
        self._drawn: tuple[Subject, Spot] | None = None

    def compose(self) -> ComposeResult:
        yield from (self._note, self._progress, self._deck)

    def on_mount(self) -> None:
        for panel in (*self._tables, self._diagram):
            self._deck.offer(panel, False)

    def read(self, results: Results) -> Verdict:
        raise NotImplementedError

    def opening(self) -> Verdict | None:
        """Return the verdict that the summary alone gives, to show before the results are read."""
        raise NotImplementedError

    def next_step(self) -> str:
        """Say which key the user may want to press next, or return ""."""
        return ""

    def tick(self) -> None:
        """Update the progress of a live run, and read the verdict again if it has changed."""
        follower, is_live = self.run.follower, self.run.is_live
        self._progress.display = is_live
        if is_live:
            self._progress.show(progress_lines(follower, self.size.width))
        self._deck.offer(self._summary, not is_live or not self._monitor.has_content(follower))
        self._monitor.update(self._deck, follower, offered=is_live)
        if (seen := (follower.status, len(follower.timeline.messages))) != self._seen:
            self._seen = seen
            self._say()
        super().tick()

    def show(self, reading: Verdict) -> None:
        """Show a verdict with its tables, and draw the worst place."""
        self._verdict, self._why, self._drawn = reading, "", None
        for panel, listing in zip(self._tables, reading.listings, strict=False):
            self._deck.fill(panel, listing)
        self._say()
        self._follow()

    def cannot_show(self, why: str) -> None:
        self._verdict, self._why = None, why
        self._say()

    def _say(self) -> None:
        """Show the verdict, how the run ended, the next step, and the figures."""
        follower, verdict = self.run.follower, self._verdict or self.opening()
        said: list[Content] = []
        if follower.status in ("failed", "died"):
            said.append(ending(follower))
        if verdict:
            said += toned(*verdict.headline), *map(plain, filter(None, verdict.sentences))
        if self._why:
            said.append(plain(self._why, MUTED))
        last = [ending(follower)] * (follower.result is not None)
        if warnings := follower.warnings:
            where = "the log, under 6" if self.run.is_live else "Figures"
            last.append(plain(f"{counted(len(warnings), 'warning')} in {where}.", WARNING))
        last += [plain(self.next_step(), "bold $text-accent")] * bool(self.next_step())
        self._note.show(lines([*said, Content(" ").join(last)] if last else said))
        shown: list[RenderableType] = (
            [facts(verdict.figures)] if verdict and verdict.figures else []
        )
        shown += [facts(("Warning", text) for text in warnings)] * bool(warnings)
        self._figures.update(Group(*shown) if shown else "There are no figures yet.")

    def on_resize(self) -> None:
        self._follow()

    @on(RowsView.Moved)
    def _follow(self) -> None:
        """Move the diagram to the row under the cursor, or else to the first row."""
        filled = [each for each in self._tables if each.display and each.view.row is not None]
        panel = next((each for each in filled if each.view.has_focus), next(iter(filled), None))
        is_shown = panel is not None and not self.run.is_live
        self._deck.offer(self._diagram, is_shown)
        if panel and is_shown and not self._deck.is_single:
            subject, spot = self.place_of(panel, panel.view.row)
            if (wanted := (subject, spot or Spot())) != self._drawn:
                self._drawn = wanted
                self._draw(*wanted)

    @work(exclusive=True, group="draw")
    async def _draw(self, subject: Subject, spot: Spot) -> None:
        """Solve a state, and show one place of it in the diagram."""
        try:
            self._diagram.show(await self.run.scene(subject), spot)
        except Exception as error:
            self._diagram.say(f"✗ {explain(error)}")


def worst_panel(name: str, id: str) -> TablePanel:
    """Return an empty table for the worst violations, with a bar for each loading."""
    return TablePanel(
        name,
        id=id,
        spare=WORST_SPARE,
        bar="loading",
        alert=lambda row: row.is_broken,
        opens=True,
        tools=False,
    )
