"""One outage, element by element: by power flow and, for a competition run, as scored."""

from typing import Any

from textual import on, work
from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.content import Content

from gridward.runs.execute import explain
from gridward.runs.store import Results
from gridward.runs.tables import (
    NEGLIGIBLE,
    Detail,
    counted,
    element_title,
    in_owners_names,
    violation_words,
)
from gridward_tui.link import effects
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Scene, Spot, Subject
from gridward_tui.report.remedies import Choice, instructions_for
from gridward_tui.report.wording import money
from gridward_tui.screens.diagram import DiagramScreen
from gridward_tui.screens.study import StateScreen
from gridward_tui.widgets.deck import Deck
from gridward_tui.widgets.diagram import DiagramPanel
from gridward_tui.widgets.steps import step_lines
from gridward_tui.widgets.table import Listing, RowsView, TablePanel
from gridward_tui.widgets.text import (
    BAD,
    MUTED,
    OVERLOADED,
    WARNING,
    Note,
    lines,
    paragraph,
    plain,
    toned,
)

_STEPS_SHOWN = 3
_KINDS = {"branches": "branch", "voltages": "bus", "units": "unit", "imbalances": "bus"}


class OutageScreen(StateScreen):
    HELP = """
    What the outage does, by AC power flow. Loadings before and after are both of the rating that
    applies after it. A row marked ! breaks a limit. Enter draws the place.

    The competition scores another state: the cheapest one, in which power may be missing or in
    surplus at any bus, at a price. That hides overloads, so its figures stand beside the power
    flow's. Its penalty here is not weighted.
    """

    def __init__(self, run: OpenRun, subject: Subject) -> None:
        super().__init__(run, subject)
        self._scene: Scene | None = None
        self._detail: Detail | None = None
        self._heading = Note(id="heading")
        self._physical, self._scored = Note(classes="panel"), Note(classes="panel")
        self._physical.border_title, self._scored.border_title = "By power flow", "As scored"
        self._remedy = Note(classes="panel")
        self._remedy.border_title, self._remedy.border_subtitle = "What to do", "d shows it whole"
        self._remedy.display = False
        self._scored.display = run.is_scored(subject)
        self._tables = (
            TablePanel(
                "Branches", id="branches", spare=["flow", "limits", "rating", "where"], bar="after",
                alert=lambda row: max(row.after or 0, row.scored or 0) > OVERLOADED, opens=True,
            ),
            TablePanel(
                "Voltages", id="voltages", spare=["v_max", "v_min", "where"],
                alert=lambda row: row.is_broken, opens=True,
            ),
            TablePanel("Units", id="units", spare=["before", "after"], opens=True),
            TablePanel("Imbalances", id="imbalances", spare=["penalty", "where"], opens=True),
        )  # fmt: skip
        self._diagram = DiagramPanel(walkable=False)
        branches, voltages, units, imbalances = self._tables
        self._deck = Deck(branches, voltages, [units, imbalances], self._diagram, id="effects")

    def body(self) -> ComposeResult:
        for note in (self._physical, self._scored):
            note.show(plain("Solving … escape goes back.", MUTED))
        yield self._heading
        yield Horizontal(self._physical, self._scored, self._remedy, id="states")

    def on_mount(self) -> None:
        self.call_after_refresh(self._solve)  # the key is answered before the tables are built

    @work(group="solve")
    async def _solve(self) -> None:
        """Solve the outage, by power flow and as scored, and show each result as it comes."""
        await self.mount(self._deck)
        for panel in self._tables:
            self._deck.offer(panel, False)
        self._deck.turn_to()
        try:
            self._scene = scene = await self.run.scene(self.subject)
            self._heading.show(
                plain(scene.title, "bold")
                + plain(f"  {scene.lost.label}{self.run.dispatch_name(self.subject.before)}", MUTED)
            )
            self._physical.show(_physical(scene))
            self.is_insecure = scene.solution.finding.needs_remedy
            self.refresh_bindings()
            await self._show_remedy()
            await self._fill()
        except Exception as error:
            self._physical.show(paragraph(f"✗ {explain(error)}", BAD))
            self._deck.offer(self._diagram, False)
        if self._scored.display:
            try:
                self._detail = await self.run.detail(self.subject)
                self._scored.show(_scored(self._detail))
                await self._fill()
            except Exception as error:
                self._scored.show(paragraph(f"✗ {explain(error)}", BAD))

    async def _show_remedy(self) -> None:
        """Show the first steps of the outage's remedy, if the run has found one."""

        def first_choice(results: Results) -> Choice | None:
            """Return the outage's remedy in words, or None if the run has found none."""
            assessed = results.require_assessed()
            found = assessed.findings.get(position) if isinstance(position, int) else None
            return instructions_for(assessed, found).choices[0] if found and found.remedy else None

        position = self.subject.outage
        has_remedy = self.run.has_remedies and not self.subject.before
        if has_remedy and (choice := await self.run.read(first_choice)):
            self._remedy.show(step_lines(choice, _STEPS_SHOWN))
            self._remedy.display = True

    def current_place(self) -> tuple[Subject, Spot | None]:
        for panel in self._tables:
            if panel.view.has_focus and (row := panel.view.row):
                return self.subject, _spot(panel, row)
        return self.subject, None

    async def _fill(self) -> None:
        """Fill the tables and the diagram with what has been solved so far."""
        for panel, listing in zip(self._tables, await self.run.read(self._read), strict=True):
            self._deck.fill(panel, listing)
        if scene := self._scene:
            self._tables[0].empty = "There is no solved state to list."
            self._tables[0].show(self._tables[0].view.listing or effects.branches(scene, None))
            self._diagram.show(scene, Spot())
            if (
                self._detail is None
                and "voltage" in next(iter(scene.solution.finding.violations), ("",))[0]
            ):
                self._deck.turn_to(self._tables[1])

    def _read(self, results: Results) -> list[Listing | None]:
        """Return the tables of branches, voltages, units and imbalances. Any may be None."""
        scene, detail = self._scene, self._detail
        imbalances = None
        if detail:
            table = detail.imbalances.headed("Imbalances, as scored")
            imbalances = Listing.of(table, "bus where kind amount measure penalty")
        if scene is None:
            if detail is None:
                return [None] * 4
            branches = detail.branches.headed("Most loaded branches, as scored")
            self._tables[0].view.alert = lambda row: row.penalty
            return [Listing.of(branches), None, Listing.of(detail.generators), imbalances]
        scored = (results.case.network, detail) if detail else None
        figures, titles = "before after", {}
        if scored:
            figures, titles = "before scored after", {"after": "Power flow"}
        return [
            Listing.of(
                effects.branches(scene, scored),
                f"branch where flow rating limits {figures}",
                **titles,
            ),
            Listing.of(
                effects.voltages(scene, scored), f"bus where {figures} v_min v_max", **titles
            ),
            Listing.of(in_owners_names(scene.network, scene.physical.generators)),
            imbalances,
        ]

    @on(RowsView.Moved)
    def _follow(self) -> None:
        """Move the diagram to the element under the cursor."""
        if self._scene and (spot := self.current_place()[1]):
            self._diagram.show(self._scene, spot)

    @on(TablePanel.Opened)
    def _draw(self, opened: TablePanel.Opened) -> None:
        """Open the diagram at the chosen row's element."""
        spot = _spot(opened.panel, opened.row)
        self.app.push_screen(DiagramScreen(self.run, self.subject, spot))


def _spot(panel: TablePanel, row: Any) -> Spot:
    """Return the place in the grid that a row of one of the tables stands for."""
    return Spot(_KINDS[f"{panel.id}"], row.position)


def _physical(scene: Scene) -> Content:
    """Sum up what a power flow finds after the outage: its violations and what is cut off."""
    network, finding, pre_existing = (
        scene.network,
        scene.solution.finding,
        scene.solution.base_violations,
    )
    if scene.after is None:
        found = [toned("bad", "No solution") + plain(f": {scene.physical.worst_violation}")]
    elif finding.violations:
        worst = violation_words(network, finding.violations[0])
        found = [toned("bad", counted(finding.violation_count, "violation")) + plain(f": {worst}")]
    elif pre_existing:
        found = [toned("wary", f"No violation beyond the base case's {pre_existing:,}")]
    else:
        found = [toned("good", "Every limit is kept")]
    effects = [
        f"{mw:,.1f} MW of {what} lost"
        for mw, what in ((finding.lost_load, "load"), (finding.lost_generation, "generation"))
        if mw >= 0.05
    ]
    effects += [f"{counted(finding.islands, 'island')} solved alone"] * bool(finding.islands)
    if pre_existing and finding.violations:
        effects.append(f"the base case has {counted(pre_existing, 'violation')} already")
    moves = [f"{element_title(network, 'unit', g)} {mw:+,.1f} MW" for g, mw in finding.moves]
    if moves:
        more = f" and {len(moves) - 2} more" * (len(moves) > 2)
        effects.append(f"after corrective moves: {', '.join(moves[:2])}{more}")
    return lines([*found, plain("; ".join(effects))] if effects else found)


def _scored(detail: Detail) -> Content:
    """Sum up the outage's state under the competition's rules: its penalty and its source."""
    if detail.penalty < NEGLIGIBLE:
        headline = toned("good", "No overload or imbalance")
    else:
        headline = toned("bad", detail.worst_violation or "Small violations")
    source = "solved just now" if detail.solved_again else "from solution2.txt"
    unanswered = f"; with no response, {money(detail.fallback_penalty)}"
    found = [
        headline,
        plain(f"Penalty {money(detail.penalty)}")
        + plain(f"{unanswered} · {detail.solved_by}, {source}", MUTED),
    ]
    return lines([*found, paragraph(detail.note, WARNING)] if detail.note else found)
