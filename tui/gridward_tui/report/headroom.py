"""The answer of `headroom` in words."""

import gridward
from gridward.runs.store import Assessment
from gridward.runs.tables import counted, printable
from gridward_tui.report import text

_NAMED, _SHOWN = 10, 20


def sections(run: Assessment, opened: "gridward.Run") -> list[str]:
    figures, behind, curves = map(opened.table, ("headroom", "headroom-limits", "headroom-curve"))
    estimates, found = sum(row.estimate for row in figures), []
    columns = "target", "mw", "kind", "limit", "outage", "base_mw", *["estimate"] * bool(estimates)
    if figures:
        found.append(text.titled(figures.with_columns(*columns), _SHOWN))
    if estimates:
        found.append(
            f"Estimates: {estimates:,}. Only the outages that sensitivities chose were solved for "
            "them, so the true figure may be lower. --bus ID gives a confirmed one."
        )
    elif behind:
        behind = behind.with_columns("target", "rank", "mw", "kind", "limit", "outage")
        found.append(text.titled(behind.headed(f"{behind.title}, as estimates"), _SHOWN))
    if noses := curves.with_rows(row for row in curves if row.is_nose):
        noses = noses.with_columns("outage", "mw", "voltage", "bus")
        found.append(text.titled(noses.headed("The nose, whatever room the units have")))
    if run.targets and run.targets_done != run.targets:
        found.append(f"Only {run.targets_done:,} of {counted(run.targets, 'target')} are done.")
    if labels := run.left_out:
        names = printable(", ".join(labels[:_NAMED])) + ", ..." * (len(labels) > _NAMED)
        found.append(f"Left out, with no solution even before anything is added: {names}")
    return found
