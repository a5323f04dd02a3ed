"""This module checks a competition run's contingencies by power flow, beside their scores."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Annotated, NamedTuple

from gridward.runs import execute, tables
from gridward.runs.store import BASE, Assessed, Results
from gridward.runs.tables import NEGLIGIBLE, Money, Position, Shown, Table, counted
from gridward_tui.report.wording import Tone

_BUS_OUTAGES = 250_000  # buses times outages: about a second of power flows
FEWEST = 10


class ScoredRow(NamedTuple):
    label: str
    lost: str
    where: str
    penalty: Money
    """The penalty is not weighted."""
    scored: Annotated[str, Shown(title="As scored")]
    physical: Annotated[str, Shown(title="By power flow")]
    loading: Annotated[float | None, Shown("%", "Real loading")]
    """This is the highest loading of any branch, by power flow."""
    position: Position


def penalties(results: Results) -> dict[int, float]:
    """Return each penalty that is not negligible by its contingency, the costliest first."""
    found = ((k, outcome.charges.penalty) for k, outcome in results.outcomes.items())
    costly = [each for each in found if each[1] >= NEGLIGIBLE]
    return dict(sorted(costly, key=lambda each: -each[1]))


def affordable(results: Results) -> int:
    """Return how many outages of this case can be solved in about a second."""
    return max(_BUS_OUTAGES // len(results.case.network.buses), FEWEST)


def checked(results: Results, first: Iterable[int], count: int) -> Assessed:
    """Assess `count` outages by power flow: those in `first`, and then the most severe."""
    wanted = dict.fromkeys([*first, *results.require_base().ranked[:count].tolist()])
    return execute.add_findings(execute.assessed_of(results), islice(wanted, count))


def headline(scored: tuple[Tone, str], assessed: Assessed) -> tuple[Tone, str]:
    """Qualify a verdict of "secure as scored" if a power flow finds any violation.

    A solution with no penalty may owe that to moves of the shunts that no controller would make.
    """
    if scored[0] == "good" and any(f.result != "secure" for f in assessed.findings.values()):
        return "wary", "Secure as scored, but not by power flow."
    return scored


def extent(assessed: Assessed) -> str:
    """Say in a sentence how many of the checked outages a power flow finds insecure."""
    after = [each for each in assessed.findings.values() if each.position != BASE]
    insecure, total = (
        sum(each.result != "secure" for each in after),
        len(assessed.case.contingencies),
    )
    which = counted(len(after), "outage")
    which = which if len(after) == total else f"the {which} checked"
    in_base = assessed.findings[BASE].violation_count
    base = f", and the base case has {counted(in_base, 'violation')}" * bool(in_base)
    verb = "is" if insecure < 2 else "are"
    mild = sum(
        bool(each.violations) and not any(v.is_flow for v in each.violations) for each in after
    )
    by_voltage = f" ({mild:,} by voltage alone)" * bool(mild)
    return f"By power flow, {insecure or 'none'} of {which} {verb} insecure{by_voltage}{base}."


def scored_table(
    results: Results, costly: Mapping[int, float], assessed: Assessed | None
) -> Table[ScoredRow]:
    """List the contingencies that carry a penalty, as scored and by power flow."""
    network, charges, rows = results.case.network, tables.itemised_charges(results), []
    for k, penalty in costly.items():
        lost = results.case.contingencies[k]
        physical, loading = "", None
        if assessed and (found := assessed.findings.get(k)):
            physical = tables.finding_words(assessed.case.network, found) or "within limits"
            loading = found.worst_loading
            physical = "no solution" if found.result == "no solution" else physical
            physical += f"; {found.lost_load:,.1f} MW of load lost" * (found.lost_load >= 0.05)
        scored = tables.worst(network, charges[k]) if k in charges else ""
        named = (
            lost.label,
            tables.describe_outage(network, lost),
            tables.outage_place(network, lost),
        )
        rows.append(ScoredRow(*named, penalty, scored, physical, loading, k))
    return Table("Contingencies with a penalty, unweighted", ScoredRow, rows)
