"""Tabulate the contingencies, as they are ranked beforehand and as they are solved."""

from typing import Annotated, NamedTuple

from gridward.network import Case, State
from gridward.network.ids import describe, outage_id
from gridward.phase1.ranking import ranking, severity
from gridward.phase2.outcome import Charges
from gridward.runs.store import Results
from gridward.runs.tables.itemised import itemised_charges
from gridward.runs.tables.operator.names import outage_place
from gridward.runs.tables.table import MaybeMoney, Money, Position, Shown, Table
from gridward.runs.tables.violations import worst


class RankRow(NamedTuple):
    rank: int
    label: str
    lost: str
    severity: Money
    id: str


class ContingencyRow(NamedTuple):
    """A row describes one contingency. Money is unweighted, and None until that is solved."""

    rank: int
    label: str
    lost: str
    severity: Money
    penalty: MaybeMoney
    avoided: MaybeMoney
    """The avoided penalty is what the response saves against the fallback."""
    worst_violation: str
    lost_load: Annotated[float | None, Shown("MW")]
    solved_by: str
    flag: str
    in_admm: Annotated[bool, Shown(title="In ADMM")]
    position: Position
    where: str
    id: str


def ranked(case: Case, base: State) -> Table[RankRow]:
    """Tabulate the contingencies by their estimated severity from a base state, worst first."""
    network, contingencies = case.network, case.contingencies
    index = severity(network, base, contingencies).tolist()
    rows = (
        RankRow(
            rank,
            contingencies[k].label,
            describe(network, contingencies[k]),
            index[k],
            outage_id(network, contingencies[k]),
        )
        for rank, k in enumerate(ranking(network, base, contingencies).tolist(), 1)
    )
    return Table("Contingencies by estimated severity", RankRow, rows)


def contingency_row(
    results: Results, position: int, charges: Charges | None = None
) -> ContingencyRow:
    """Return the table row of one contingency, whether or not it has been solved.

    `charges` may give the outcome's charges with more of their violations itemised.
    """
    base, network = results.require_base(), results.case.network
    lost, outcome = results.case.contingencies[position], results.outcomes.get(position)
    charges = charges or (outcome.charges if outcome else None)
    unanswered = float(base.fallbacks.penalty[position])
    return ContingencyRow(
        rank=int(base.rank[position]),
        label=lost.label,
        lost=describe(network, lost),
        severity=float(base.severity[position]),
        penalty=charges.penalty if charges else None,
        avoided=max(unanswered - charges.penalty, 0.0) if charges else None,
        worst_violation=worst(network, charges) if charges else "",
        lost_load=charges.lost_load if charges else None,
        solved_by=outcome.solved_by if outcome else "",
        flag=outcome.flag if outcome else "",
        in_admm=position in base.in_admm,
        position=position,
        where=outage_place(network, lost),
        id=outage_id(network, lost),
    )


def contingencies(results: Results) -> Table[ContingencyRow]:
    """Tabulate a run's contingencies with their outcomes, in order of estimated severity."""
    order, charges = results.require_base().ranked.tolist(), itemised_charges(results)
    rows = (contingency_row(results, k, charges.get(k)) for k in order)
    return Table("Contingencies", ContingencyRow, rows)
