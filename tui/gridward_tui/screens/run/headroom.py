"""The answer of `headroom`: the ranked figures, the limits behind them, and voltage against MW."""

from collections import defaultdict
from typing import Any, NamedTuple

from textual import on, work
from textual.app import ComposeResult

from gridward.runs import tables
from gridward.runs.execute import explain
from gridward.runs.store import Results
from gridward.runs.tables import CurveRow, HeadroomRow, Table, named_table, placed
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject
from gridward_tui.report.headroom import caveats
from gridward_tui.screens.run.pane import HeadedPane
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.plot import Drawing, Plot, Point, Series
from gridward_tui.widgets.table import Listing, RowsView, TablePanel

_STYLES = ("text-primary", "braille", "⠒"), ("text-warning", "x", "x")


class Reading(NamedTuple):
    ranked: Listing
    behind: Table[Any]
    curves: Table[CurveRow]
    buses: dict[str, int]
    """This gives the position of each bus by its id."""


class HeadroomPane(HeadedPane[Reading]):
    HELP = """
    Headroom is the MW that a bus or a transfer can take before the base case or any outage gets a
    new violation, or a worse one. The table ranks the buses, the most headroom first, and names the
    limit and the outage that bind. A figure marked as an estimate may be too high: press t on its
    row for a confirmed one.

    "Next limits" would bind in turn if the first were lifted. Enter traces the curve of voltage
    against MW for the current row. It shows the bus whose voltage falls furthest, and ends at the
    nose, beyond which the power flow has no solution.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="headroom-pane")
        spare = "estimate", "base_mw", "kind", "lost", "where"
        self._table = TablePanel(
            "Headroom", id="headroom", spare=spare, opens=True, worst_first="mw",
            empty="No figure has been found yet.",
        )  # fmt: skip
        self._behind = TablePanel("Next limits", id="headroom-limits", spare=["kind"])
        self._plot = Plot[Table[CurveRow]]("Voltage against MW", _drawing, id="curve")
        self._deck = Deck(self._table, self._behind, self._plot, id="room")
        self._last: Reading | None = None
        self._current: HeadroomRow | None = None

    def compose(self) -> ComposeResult:
        yield from (self.heading, self._deck)

    def on_mount(self) -> None:
        self._deck.offer(self._plot, False)

    def read(self, results: Results) -> Reading:
        """Return the ranked headroom, the limits that come next, and any curves."""
        ranked, behind, curves = (
            named_table(name, results) for name in ("headroom", "headroom-limits", "headroom-curve")
        )
        titles = {"kind": "Limited by", "lost": "After the loss of"}
        behind = behind.with_columns("rank", "mw", "kind", "limit", "lost").headed(**titles)
        network = results.require_assessed().case.network
        buses = {tables.bus_id(network, k): k for k in range(len(network.buses))}
        columns = "target where mw kind limit lost base_mw estimate"
        return Reading(Listing.of(ranked, columns, **titles), behind, curves, buses)

    def show(self, reading: Reading) -> None:
        """Show the best headroom in words, the ranked table, and the curve if there is one."""
        self._last, rows, run = reading, reading.ranked.table.rows, self.run.follower.assessment
        sentences = [_best_in_words(rows)] if rows else []
        if run and not run.base_found:
            sentences = [f"The base case has no solution: {run.base_note}."]
        elif run:
            sentences += ["The case is not secure even as it stands."] * (not run.secure)
            sentences += caveats(run, sum(row.estimate for row in rows))
        self.say(" ".join(sentences))
        self._table.show(reading.ranked)
        self._show_limits_behind()
        if reading.curves:
            self._deck.offer(self._plot, self._plot.show(reading.curves))
        elif len(rows) == 1 and not self.run.is_live:
            self._trace(rows[0], turn=False)

    @on(RowsView.Moved)
    def _show_limits_behind(self) -> None:
        """Show the limits that would bind next for the row under the cursor."""
        if self._last and (row := self._table.view.row) is not self._current:
            self._current, behind = row, self._last.behind
            own = behind.with_rows(each for each in behind if row and each.id == row.id)
            title = f"Next limits for {row.target}, as estimates" if row else ""
            self._deck.fill(self._behind, Listing.of(own.headed(title)))

    def place_of(self, panel: TablePanel, row: Any) -> tuple[Subject, Spot | None]:
        bus = self._last.buses.get(row.id) if self._last else None
        return Subject(), None if bus is None else Spot("bus", bus)

    def open(self, panel: TablePanel, row: Any) -> None:
        """Turn to the curve of voltage against MW, after tracing it for this row if need be."""
        if self._last and self._last.curves:
            self._deck.turn_to(self._plot)
        else:
            self._trace(row, turn=True)

    @work(exclusive=True, group="draw")
    async def _trace(self, row: HeadroomRow, *, turn: bool) -> None:
        """Solve the power flows along one bus's curve, which the run itself does not trace."""
        self._table.border_subtitle = "tracing the curve …"
        try:
            curves = await self.run.read(lambda results: tables.curves_at_bus(results, row.id))
        except Exception as error:
            self.say(f"✗ {explain(error)}")
            return
        finally:
            self._table.border_subtitle = ""
        self._deck.offer(self._plot, is_drawn := self._plot.show(curves.headed(row.target)))
        if turn and is_drawn:
            self._deck.turn_to(self._plot)


def _best_in_words(rows: list[HeadroomRow]) -> str:
    """Say how much the best target can take, and what limits it."""
    best = max(rows, key=lambda row: row.mw)
    state = f" after the loss of {best.lost}" if best.lost else ""
    opening = f"The best of {len(rows):,} buses" if len(rows) > 1 else "Headroom"
    target = placed(best.target, best.where)
    limit = "beyond which there is" if best.kind == "collapse" else "limited by"
    return f"{opening}: {best.mw:,.1f} MW of {target}, {limit} {best.limit}{state}."


def _drawing(curves: Table[CurveRow]) -> Drawing:
    """Draw the curve with no outage as a line, and the curve after an outage as crosses."""
    points: dict[str, list[Point]] = defaultdict(list)
    for row in curves:
        state = "no outage" if row.outage == "base" else f"after {row.outage}"
        points[f"{row.bus}, {state}"].append((row.mw, row.voltage))
    styled = list(zip(points.items(), _STYLES, strict=False))
    series = [Series(each, colour, marker) for (_, each), (colour, marker, _) in styled]
    legend = "  ".join(f"{sign} {name}" for (name, _), (_, _, sign) in styled)
    subject = "" if curves.title == "Voltage against MW" else f" of {curves.title}"
    return Drawing(f"Voltage (p.u.) against MW{subject}", legend, series, x_unit=" MW")
