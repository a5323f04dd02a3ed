"""Add the findings up to a verdict: is the grid secure, and what are its worst violations?"""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from gridward.network.ids import describe
from gridward.phase2.assessment import Pairs
from gridward.runs.store import Assessed, Assessment, Record, Security
from gridward.runs.tables.operator import names
from gridward.runs.tables.operator.outages import by_limit
from gridward.runs.tables.operator.reasons import Reasons
from gridward.runs.tables.operator.securing import moves, output_changes
from gridward.scoring import generation_cost
from gridward.security.finding import BASE, Finding, Violation
from gridward.security.remedy import INTRUSIVENESS

_WORST_LISTED = 5  # so many each of the states with no solution, the flows and the voltages
_LOST_LOAD = 0.005  # MW
_WithPairs = tuple[Assessed, Pairs | None]


def security_of(assessed: Assessed, pairs: Pairs | None = None, *, n_2: bool = False) -> Security:
    """Add up the findings so far to the figures that say how secure a dispatch is.

    With `n_2`, the dispatch is not secure until the pairs of outages are known too.
    """
    from gridward.security.base_case import units_beyond_p_limits, unsolved_islands

    network, base, singles = assessed.case.network, assessed.base, len(assessed.case.contingencies)
    in_base = assessed.findings.get(BASE)
    after = [each for each in assessed.findings.values() if each.position != BASE]
    solved_pairs = [
        each for each in after if each.position >= singles and each.result != "not solved"
    ]
    count = singles + max(
        pairs.chosen if pairs else 0, sum(each.position >= singles for each in after)
    )
    results = Counter("secure" if each.is_cleared else each.result for each in after)
    insecure = results["violations"] + results["no solution"]
    monitored = int((network.branches.on & np.isfinite(network.branches.rating)).sum())
    is_whole = results["secure"] == count and (pairs is not None or not n_2)
    unsolved = len(unsolved_islands(network, base.state)) * base.found
    is_whole &= not unsolved

    def extreme(choose: Any, name: str) -> Any:
        """Return the `min` or `max` of a named figure over the findings, or None if none has it."""
        figures = (getattr(each, name) for each in assessed.findings.values())
        return choose((figure for figure in figures if figure is not None), default=None)

    limits, shed = (
        by_limit(assessed),
        [each.lost_load for each in after if each.lost_load > _LOST_LOAD],
    )
    found = Security(
        secure=bool(monitored and is_whole and in_base and in_base.result == "secure"),
        base_found=base.found, base_note=base.note,
        base_violations=in_base.violation_count if in_base else 0,
        units_beyond_limits=units_beyond_p_limits(network, base.state) if base.found else [],
        unsolved_islands=unsolved,
        hunting_states=sum(bool(each.hunting) for each in assessed.findings.values()),
        contingencies=count, insecure_contingencies=insecure, no_solution=results["no solution"],
        not_solved=count - insecure - results["secure"],
        corrected_contingencies=sum(bool(each.moves) for each in after),
        violated_elements=len(limits), worst_loading=extreme(max, "worst_loading"),
        lowest_voltage=extreme(min, "lowest_voltage"),
        highest_voltage=extreme(max, "highest_voltage"),
        base_lost_load=in_base.lost_load if in_base else 0.0,
        contingencies_losing_load=len(shed), most_lost_load=max(shed, default=0.0),
        monitored_branches=monitored, branches=int(network.branches.on.sum()),
        worst_violations=_describe_worst(assessed, after, limits),
        cost=generation_cost(network, base.state.p) if network.costs and base.found else None,
    )  # fmt: skip
    if network.rules.remedies:
        found = replace(found, **_remedy_figures(assessed, after))
    if pairs is None:
        return found
    return replace(
        found, pairs=pairs.total, pairs_solved=len(solved_pairs), pairs_repeating=pairs.repeating,
        pairs_screened_out=pairs.total - pairs.chosen,
        insecure_pairs=sum(each.needs_remedy and not each.is_cleared for each in solved_pairs),
    )  # fmt: skip


def _remedy_figures(assessed: Assessed, after: list[Finding]) -> dict[str, Any]:
    """Return the summary's fields that count what the remedies achieve and the load they shed."""
    insecure = [each for each in after if each.needs_remedy]
    chosen = [each.remedy for each in insecure if each.remedy]
    outcomes = Counter(each.outcome for each in chosen)
    cleared_by = Counter(each.kinds[0] for each in chosen if each.outcome == "cleared")
    shed = [mw * assessed.case.network.base_mva for each in chosen if (mw := each.total("shed"))]
    return {
        "insecure_before_remedies": len(insecure),
        "cleared_by": {kind: cleared_by[kind] for kind in INTRUSIVENESS if kind in cleared_by},
        "overloads_cleared": outcomes["overloads cleared"],
        "relieved": outcomes["relieved"],
        "remedies_not_searched": sum(each.remedies is None for each in insecure),
        "contingencies_shedding": len(shed),
        "shed_mw": sum(shed, 0.0),
        "most_shed_mw": max(shed, default=0.0),
        "beyond_short_term": sum(map(assessed.exceeds_short_term_limit, insecure)),
    }


def _describe_worst(
    assessed: Assessed, after: list[Finding], limits: list[list[tuple[int, Violation]]]
) -> list[str]:
    """Describe the worst few of each: outages with no solution, flows and voltages."""
    network = assessed.case.network

    def state_words(position: int) -> str:
        """Return the phrase that names a state, such as "after the loss of" an element."""
        lost = assessed.outage(position)
        what = describe(network, lost, as_owner=True)
        if any(each.verb != "open" for each in lost.others):
            return f"after {lost.label} ({what})"
        return "in the base case" if position == BASE else f"after the loss of {what}"

    unsolvable = sorted(
        (each for each in after if each.result == "no solution"),
        key=lambda f: (-f.severity, f.position),
    )
    words = [
        f"no solution {state_words(each.position)}: {names.no_solution_words(network, each)}"
        for each in unsolvable[:_WORST_LISTED]
    ]
    for is_flow in (True, False):
        for position, worst in [each[0] for each in limits if each[0][1].is_flow == is_flow][
            :_WORST_LISTED
        ]:
            if is_flow:
                before = f"{100 * worst.before / worst.limit:,.1f}%"
            else:
                before = names.voltage_words(network, worst.element, worst.before).removesuffix(
                    " p.u."
                )
            since = f" ({before} before)" * (position != BASE)
            words.append(f"{names.violation_words(network, worst)}, {state_words(position)}{since}")
    return words


def assessment_of(
    record: Record, now: _WithPairs, before: _WithPairs | None,
    **facts: Any,
) -> Assessment:  # fmt: skip
    """Build the summary of an operator's run from its findings and the given `facts`.

    For `secure`, `before` has the file's own dispatch, and the summary compares the two.
    """
    n_2, base, network = record.plan.settings.n_2, now[0].base, now[0].case.network
    found = security_of(*now, n_2=n_2)
    found = replace(found, secure=found.secure and not record.skipped)
    unreached = found.contingencies + 1 - len(now[0].findings) or (n_2 and now[1] is None)
    unreached = unreached or bool(found.remedies_not_searched and facts["status"] == "stopped")
    failed = sum(each.result == "not solved" for each in now[0].findings.values())
    facts |= {
        "case": record.name, "command": record.plan.command,
        "phase2_ending": ("stopped" if unreached else "complete") if base.found else None,
        "failed_solves": base.failed_solves + failed,
        "skipped_contingencies": len(record.skipped), "changes": record.changes,
    }  # fmt: skip
    if before:
        unsecured = generation_cost(network, base.unsecured.p)
        change, was = output_changes(before[0], now[0]), security_of(*before, n_2=n_2)
        facts |= {
            "secure": found.secure and not found.units_beyond_limits,
            "before": replace(was, secure=was.secure and not record.skipped),
            "objective": record.rules.objective or ("cost" if network.costs else "redispatch"),
            "phase1_ending": base.ending or None, "converged": base.converged,
            "solvers": dict(base.solves),
            "unsecured_cost": unsecured if base.has_unsecured else None,
            "moved_mw": float(max(change.clip(0).sum(), -change.clip(max=0).sum())),
            "preventive": record.preventive or None,
            "moves": len(moves(before[0], now[0])),
            "worsened": sum(map(Reasons(now[0]).count_worsened, now[0].findings.values())),
            "insecure_contingencies": found.insecure_contingencies + _unchecked(before[0], now[0]),
            "units_moved": int(np.count_nonzero(change)),
        }  # fmt: skip
    return Assessment(**vars(found) | facts)


def _unchecked(before: Assessed, now: Assessed) -> int:
    """Count the outages that were insecure before securing, and have not been solved since.

    They must not be counted as fixed.
    """
    return sum(
        k != BASE
        and found.result in ("violations", "no solution")
        and (k not in now.findings or now.findings[k].result == "not solved")
        for k, found in before.findings.items()
        if k < len(now.case.contingencies)
    )


def conflicts(assessed: Assessed) -> str:
    """Return a warning that lists the base-case limits which no dispatch keeps together, or ""."""
    base, network, found = assessed.base, assessed.case.network, assessed.findings.get(BASE)
    if not (base.ended_by_itself and base.explanation and found and found.violations):
        return ""
    least = network.rules.tier_prices[0] / 2
    limits = [
        each[1:3]
        for each in base.explanation.binding
        if each.position == BASE and each.price > least
    ]
    listed = [
        names.limit_name(network, *each)
        for each in dict.fromkeys([*(v[:2] for v in found.violations), *limits])
    ]
    more = f" and {len(listed) - 10:,} more" * (len(listed) > 10)
    return (
        "no dispatch within the units' limits was found that keeps every limit of the base case; "
        f"these conflict: {', '.join(listed[:10])}{more}"
    )
