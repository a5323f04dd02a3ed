"""The answer of `headroom` in words."""

from gridward.runs.store import Assessment
from gridward.runs.tables import counted, printable
from gridward_tui.report import text
from gridward_tui.report.contents import Report

_NAMED, _SHOWN = 10, 20


def sections(run: Assessment, report: Report) -> list[str]:
    """Return the tables of a headroom study as text, followed by its caveats."""
    figures, behind, curves = map(report.table, ("headroom", "headroom-limits", "headroom-curve"))
    estimates, found = sum(row.estimate for row in figures), []
    columns = "target", "mw", "kind", "limit", "outage", "base_mw", *["estimate"] * bool(estimates)
    if figures:
        found.append(text.titled(figures.with_columns(*columns), _SHOWN))
    if behind and not estimates:
        behind = behind.with_columns("target", "rank", "mw", "kind", "limit", "outage")
        found.append(text.titled(behind.headed(f"{behind.title}, as estimates"), _SHOWN))
    if noses := curves.with_rows(row for row in curves if row.is_nose):
        noses = noses.with_columns("outage", "mw", "voltage", "bus")
        found.append(text.titled(noses.headed("The nose, whatever room the units have")))
    return [*found, *caveats(run, estimates)]


def caveats(run: Assessment, estimates: int) -> list[str]:
    """Say which figures are only estimates, and which targets and outages were not studied."""
    found = []
    if estimates:
        found.append(
            f"Estimates: {estimates:,}. Only the outages that sensitivities chose were solved for "
            "them, so the true figure may be lower. --bus ID gives a confirmed one."
        )
    if run.targets and run.targets_done != run.targets:
        found.append(f"Only {run.targets_done:,} of {counted(run.targets, 'target')} are done.")
    if labels := run.left_out:
        names = printable(", ".join(labels[:_NAMED])) + ", ..." * (len(labels) > _NAMED)
        found.append(f"Left out, with no solution even before anything is added: {names}")
    return found
