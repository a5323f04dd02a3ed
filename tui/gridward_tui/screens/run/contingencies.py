"""The ranked contingencies, filling in as they are solved."""

from textual.app import ComposeResult

from gridward.runs.store import BaseCase, Outcome, Results
from gridward.runs.tables import NEGLIGIBLE, contingency_row, named_table
from gridward_tui.link.open_run import OpenRun
from gridward_tui.screens.run.pane import Pane
from gridward_tui.widgets.table import Listing, TablePanel
from gridward_tui.widgets.table.listing import Keep

BY_KIND: dict[str, Keep] = {
    "generator outages": lambda row: row.lost.startswith("unit"),
    "line outages": lambda row: row.lost.startswith("line"),
    "transformer outages": lambda row: row.lost.startswith("transformer"),
}
_FILTERS: dict[str, Keep] = {
    "with a penalty": lambda row: (row.penalty or 0) >= NEGLIGIBLE,
    "with none": lambda row: row.penalty is not None and row.penalty < NEGLIGIBLE,
    "losing load": lambda row: row.lost_load,
    "flagged or fallen back": lambda row: row.flag or row.solved_by == "fallback",
    "still to solve": lambda row: row.penalty is None,
    "in ADMM": lambda row: row.in_admm,
    **BY_KIND,
}
_COLUMNS = (
    "lost where label penalty worst_violation rank solved_by flag lost_load severity avoided "
    "in_admm"
)
_SPARE = (
    "in_admm",
    "avoided",
    "severity",
    "lost_load",
    "flag",
    "solved_by",
    "rank",
    "label",
    "where",
)


class ContingenciesPane(Pane[Listing]):
    HELP = """
    Every contingency, the costliest first. Rank and severity are an estimate from the power that it
    takes away. The violations are those of the scored state: enter shows the power flow beside it.

    Penalty is what is left after the best response found, and Avoided is what that response saves
    against doing nothing. Neither is weighted. Solved by names the method whose answer stands; a
    fallback is no response at all. A row marked ! has a penalty, went unsolved, or met a failed
    solve, an error, a crash or a hang. In ADMM says whether phase I gave it to ADMM.

    Whatever does not fit of the current row shows below the table.
    """

    def __init__(self, run: OpenRun) -> None:
        super().__init__(run, id="contingencies-pane")
        self._table = TablePanel(
            "Contingencies",
            id="contingencies",
            empty="The case has no contingencies.",
            spare=_SPARE,
            filters=_FILTERS,
            alert=lambda row: row.flag or _FILTERS["with a penalty"](row),
            worst_first="penalty",
            opens=True,
        )
        self._listing: Listing | None = None
        self._base: BaseCase | None = None
        self._listed: dict[int, Outcome] = {}

    def compose(self) -> ComposeResult:
        yield self._table

    def read(self, results: Results) -> Listing:
        """List the contingencies. While a run is live, only the changed rows are made again."""
        base, outcomes, listed = results.require_base(), results.outcomes, self._listed
        if self._listing is None or base is not self._base or not self.run.is_live:
            self._listing = Listing.of(
                named_table("contingencies", results), _COLUMNS, worst_violation="As scored"
            )
        else:
            changed = [k for k, outcome in outcomes.items() if listed.get(k) is not outcome]
            changed += listed.keys() - outcomes.keys()
            rows = (contingency_row(results, position) for position in changed)
            self._listing = self._listing.replacing({row.rank - 1: row for row in rows})
        self._base, self._listed = base, dict(outcomes)
        return self._listing

    def show(self, reading: Listing) -> None:
        self._table.show(reading)
