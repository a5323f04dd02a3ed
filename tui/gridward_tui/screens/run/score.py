"""The verdict of a run under the competition's rules, with what a power flow makes of it."""

from itertools import islice
from typing import Any

from gridward import GridwardError
from gridward.runs.store import Results, Score
from gridward.runs.tables import NEGLIGIBLE
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Spot, Subject, spot_of
from gridward_tui.report import checked, wording, worst
from gridward_tui.screens.run.verdict import WORST_COLUMNS, Verdict, VerdictPane, worst_panel
from gridward_tui.widgets.table import Listing, TablePanel

_COSTLIEST = 50


class ScorePane(VerdictPane):
    HELP = """
    The competition allows overloads and imbalances, at a price: its objective is the generation
    cost, plus half the base case's penalty, plus half the mean penalty of the contingencies. So a
    feasible solution need not be secure, and a state with an imbalance is not a physical one.

    The worst violations here come from a power flow of the same dispatch, with the switched shunts
    keeping their bands. On a large case that is solved for the costliest and the most severe
    contingencies only; `a` assesses them all. Enter draws the place, or opens the contingency.
    """

    def __init__(self, run: OpenRun) -> None:
        self._worst = worst_panel("By power flow", "worst")
        self._scored = TablePanel(
            "As scored", id="costliest", spare=["label", "physical", "where", "penalty"],
            alert=lambda _: True, opens=True,
        )  # fmt: skip
        super().__init__(run, self._worst, self._scored)

    def opening(self) -> Verdict | None:
        """Return the verdict that the run's summary gives, or None if there is none yet."""
        follower = self.run.follower
        if (summary := follower.summary) is None:
            return None
        headline = wording.headline(summary, follower.record.contingencies)
        return Verdict(headline, [_feasibility_words(summary)], figures=_figures(summary))

    def next_step(self) -> str:
        return "Press a to assess every outage." * self.run.can_be_assessed

    def read(self, results: Results) -> Verdict:
        """Return the competition's verdict, checked by power flows of the costliest outages."""
        follower, found = self.run.follower, results.require_base().solution.found
        score, improvements = (
            follower.summary or results.ledger().score(),
            follower.timeline.improvements,
        )
        headline = wording.headline(score, len(results.case.contingencies), found)
        costly, feasibility = checked.penalties(results), _feasibility_words(score) * found
        if improvements and not results.outcomes and not follower.summary:
            best = improvements[-1].event
            costly = {k: penalty for k, penalty in best.penalties if penalty >= NEGLIGIBLE}
            feasibility = f"Phase I's best so far: objective {wording.money(best.objective)}."
        assessed, listing, sentence = None, None, ""
        try:
            count = checked.FEWEST if self.run.is_live else checked.affordable(results)
            assessed = checked.checked(results, costly, count) if found else None
        except GridwardError as error:
            sentence = f"By power flow, {error}."
        if assessed:
            listed = worst.worst_table("Worst violations, by power flow", assessed)
            sentence = checked.extent(assessed) + f" Worst: {worst.sentence(listed)}." * bool(
                listed
            )
            headline = checked.headline(headline, assessed)
            listing = Listing.of(listed or worst.closest_table(assessed), WORST_COLUMNS)
        scored = checked.scored_table(results, dict(islice(costly.items(), _COSTLIEST)), assessed)
        if len(costly) > _COSTLIEST:
            scored.title = (
                f"The {_COSTLIEST} costliest of {len(costly):,} contingencies, unweighted"
            )
        return Verdict(
            headline, [sentence, feasibility], [listing, Listing.of(scored)], _figures(score)
        )

    def place_of(self, panel: TablePanel, row: Any) -> tuple[Subject, Spot | None]:
        return Subject(row.position), spot_of(row) if panel is self._worst else None


def _feasibility_words(score: Score) -> str:
    """Say what the competition's score is, whether it is feasible, and what fell short."""
    if not getattr(score, "base_found", True):
        return ""
    so_far = " so far" * (not score.complete)
    feasible = "feasible" if score.feasible else "infeasible"
    scored = f"Competition's score{so_far}: {wording.money(score.objective)}, {feasible}."
    return f"{scored} {wording.flags(score)} {wording.shortfalls(score)}".replace("  ", " ").strip()


def _figures(score: Score) -> list[tuple[str, str]]:
    """Return the objective, its parts and the other figures of a score, as names and values."""
    return [*wording.objective(score), *wording.facts(score)]
