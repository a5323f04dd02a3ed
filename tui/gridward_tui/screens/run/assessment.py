"""The verdict of `assess` and `secure`."""

from typing import Any

from gridward.runs import tables
from gridward.runs.store import Assessment, Results, Security
from gridward_tui.link.open_run import OpenRun, judged
from gridward_tui.link.scene import Spot, Subject, spot_of
from gridward_tui.report import securing, security, worst
from gridward_tui.screens.run.moves import moves_listing, moves_panel, place_of_move
from gridward_tui.screens.run.verdict import WORST_COLUMNS, Verdict, VerdictPane, worst_panel
from gridward_tui.widgets.table import Listing, TablePanel


class AssessmentPane(VerdictPane):
    HELP = """
    A grid is secure if the base case and every outage have a power flow solution that keeps every
    limit. Each limit is listed once, at its worst, with the number of outages that break it: first
    overloads, then outages with no solution, then voltages. Enter draws the place.

    "Limit type" says whether a rating limits current, MVA or MW. Before is the base case, against
    the same rating. An outage with no solution shows the MW or Mvar that would give it one.
    """

    def __init__(self, run: OpenRun) -> None:
        self._worst, self._moves = worst_panel("Worst", "worst"), moves_panel("largest-moves")
        self._change = worst_panel("Before and after", "before-and-after")
        self._is_securing = False
        super().__init__(run, self._worst, self._moves, self._change)

    def opening(self) -> Verdict | None:
        run = self.run.follower.assessment
        return Verdict(security.headline(run), figures=_figures(run)) if run else None

    def next_step(self) -> str:
        run = self.run
        needs_remedies = run.needs_remedies or (run.has_remedies and not run.is_live)
        keys = {"d for what to do": needs_remedies, "m to find what to move": run.can_be_secured}
        offered = ", or ".join(words for words, is_offered in keys.items() if is_offered)
        return offered and f"Press {offered}."

    def read(self, results: Results) -> Verdict:
        """Return the verdict with its sentences, its figures, and the worst violations or moves."""
        run, assessed = self.run.follower.assessment, judged(results)
        found = run or tables.security_of(assessed, n_2=results.record.plan.settings.n_2)
        tone, words = security.headline(found)
        self._is_securing = assessed is results.before
        if self._is_securing:
            words = f"Before securing: {words[0].lower()}{words[1:]}"
        if not assessed.base.found:
            return Verdict((tone, words), (), [None] * 3, _figures(found))

        is_secured = results.before is not None and not self._is_securing
        title = "Violations that are left" if is_secured else "Worst violations"
        listed = worst.worst_table(title + " so far" * bool(found.not_solved), assessed)
        sentences = [f"Worst: {each}." for each in [worst.sentence(listed)] if each]
        listings: list[Listing | None] = [None] * 3
        if not (listed or is_secured):
            listed = worst.closest_table(assessed)
        listings[0] = Listing.of(listed, WORST_COLUMNS + " reason" * is_secured)
        if results.before and is_secured:
            listings[1] = moves_listing(results)
            if run:
                sentences = securing.lead(run, results)
            if results.before.base.found:
                were = worst.worst_table("The worst before securing, and now", results.before)
                listings[2] = Listing.of(
                    worst.with_secured(were, assessed),
                    "element where lost lost_where limit limits after secured",
                    after="Was", secured="Now",
                )  # fmt: skip
        lost_load = security.lost_load(found) * bool(found.contingencies_losing_load)
        sentences.append(f"{lost_load} {security.qualifications(run) if run else ''}".strip())
        return Verdict((tone, words), sentences, listings, _figures(found))

    def place_of(self, panel: TablePanel, row: Any) -> tuple[Subject, Spot | None]:
        if panel is self._moves:
            return place_of_move(row)
        before = self._is_securing or panel is self._change
        return Subject(row.position, before), spot_of(row)


def _figures(found: Security) -> list[list[str]]:
    """Return the names and values for the panel of figures, as "was → now" after securing."""
    if not isinstance(found, Assessment):
        return security.side_by_side(found, None)
    facts = [*security.facts(found), *security.solver_facts(found)]
    written = " and ".join(filter(None, [found.native_file, found.secured_file]))
    facts += [("Written to", written)] if written else []
    rows = security.side_by_side(found, found.before)
    if found.before:
        rows = [[name, now if was == now else f"{was} → {now}"] for name, was, now in rows[1:]]
    return [*rows, *map(list, facts)]
