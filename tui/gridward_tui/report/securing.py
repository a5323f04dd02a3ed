"""What an operator needs to know first about a secured dispatch, in three short paragraphs."""

from collections import Counter
from dataclasses import replace

from gridward.runs import tables
from gridward.runs.store import BASE, Assessed, Assessment, Results, key_figures
from gridward.runs.tables import counted
from gridward_tui.report import security

CLEARED_BY_A_REMEDY = "a remedy clears it"
_REASONS = {
    "beyond": "beyond any dispatch",
    "conflicts": "in conflict with other limits",
    "too costly": "too costly",
    "not determined": "not determined",
}


def lead(run: Assessment, results: Results) -> list[str]:
    """Say what the moves fix, what is left and why, and whether anything was made worse."""
    if not (run.before and results.before):
        return []
    if not (run.before.base_found and run.base_found):
        return [f"Before: {security.verdict(run.before)}"]
    if run.moves is None:  # The summaries of older runs do not count their moves.
        run = replace(run, moves=len(tables.named_table("moves", results)))
    now = results.require_assessed()
    sentences = _fixed(run, results.before, now), _left(now), _worsened(run, now)
    return [each for each in sentences if each]


def _fixed(run: Assessment, before: Assessed, now: Assessed) -> str:
    """Say how many moves there are, which faults they remove, and how the figures change."""
    assert run.before
    if not run.moves and not run.corrected_contingencies:
        return "Nothing was moved."
    insecure = [k for k, found in before.findings.items() if found.needs_remedy]
    fixed = sum(k in now.findings and now.findings[k].result == "secure" for k in insecure)
    faults = [f"{fixed:,} of {counted(len(insecure), 'insecure outage')}"] * bool(insecure)
    if (was := before.findings.get(BASE)) and was.violations and BASE in now.findings:
        gone = {v[:2] for v in was.violations} - {v[:2] for v in now.findings[BASE].violations}
        faults.insert(0, f"{len(gone):,} of {counted(len(was.violations), 'base case violation')}")
    moves = counted(run.moves or 0, "move")
    if run.units_moved:
        moves += f" ({run.moved_mw or 0:,.1f} MW on {counted(run.units_moved, 'unit')})"
    moves += " and the corrective moves" * bool(run.corrected_contingencies)
    is_one = run.moves == 1 and not run.corrected_contingencies
    opening = f"{moves}, though no limit was broken."
    if faults:
        opening = f"{moves} {'fixes' if is_one else 'fix'} {' and '.join(faults)}."
    old, new = key_figures(run.before), key_figures(run)
    changes = (f"{n} {old[n]} → {new[n]}." for n in ("Worst loading", "Cost") if n in new)
    return " ".join([opening, *changes])


def _left(now: Assessed) -> str:
    """Count the limits that are still broken, and the outages with no solution, by reason."""
    known = tables.Reasons(now)
    unsolvable = [k for k, found in now.findings.items() if found.result == "no solution"]
    kinds = {
        "broken limit": [row.reason for row in tables.violated_elements(now)],
        "outage": [known.of(k, None) for k in unsolvable],
    }
    parts = []
    for kind, reasons in kinds.items():
        if count := Counter(_in_brief(each) for each in reasons if each != CLEARED_BY_A_REMEDY):
            what = counted(count.total(), kind) + " with no solution" * (kind == "outage")
            shares = (f"{n:,} {why}" if len(count) > 1 else why for why, n in count.most_common())
            parts.append(f"{what} ({', '.join(shares)})")
    return f"Left: {' and '.join(parts)}." if parts else ""


def _in_brief(reason: str) -> str:
    """Return the kind of a reason, without the limit or the price that it names."""
    kinds = (brief for start, brief in _REASONS.items() if reason.startswith(start))
    return next(kinds, reason.partition(":")[0] or _REASONS["not determined"])


def _worsened(run: Assessment, now: Assessed) -> str:
    """Say how many limits the moves made worse and why, or that they made none worse."""
    if not run.worsened:
        is_known = run.worsened is not None and not run.not_solved
        return "Nothing was made worse." * bool(run.moves and is_known)
    return (
        f"Made worse: {counted(run.worsened, 'limit')} after an outage, to mend "
        f"{tables.Reasons(now).forced_by()}. The violations table flags each."
    )
