"""A run's whole answer as the commands print it."""

import shlex
import textwrap
from collections.abc import Iterator
from pathlib import Path

from gridward.runs.settings import PathLike
from gridward.runs.store import Assessment
from gridward.runs.tables import counted, printable
from gridward_tui.report import headroom, remedies, securing, security, text
from gridward_tui.report.contents import Report

_OUTAGES_SHOWN, _STEPS_SHOWN = 5, 8


def competition_answer(report: Report) -> str:
    """Return the score of a competition run, and the first rows of its breakdowns."""
    elements = report.table("penalty-by-element")
    shown = [
        report.table("security-causes"),
        report.moved,
        report.worst,
        elements.with_columns("element", "kind", "penalty", "share", "states", "worst_state"),
    ]
    names = f"--table NAME prints a whole table: {', '.join(report.table_names)}"
    names = textwrap.fill(names, 80, break_on_hyphens=False)
    sections = [text.verdict(report.score, report.base_found), report.caveat]
    sections += [text.warnings(report.warnings), *map(text.titled, filter(None, shown)), names]
    return "\n\n".join(filter(None, sections))


def answer(run: Assessment, folder: PathLike) -> str:
    """Return the verdict of an operator's study, and then what the user should do about it."""
    report = Report(folder)
    name = printable(run.case) + ", before anything is added" * (run.command == "headroom")
    opening = [f"{name}: {security.verdict(run)}", *report.lead, security.qualifications(run)]
    sections = ["\n".join(map(printable, filter(None, opening)))]
    if run.base_found and run.command == "headroom":
        sections += headroom.sections(run, report)
    elif run.base_found:
        sections += _moves_and_reasons(report) if run.command == "secure" else ()
        sections += _findings(run)
        sections += _remedies(report) if run.insecure_before_remedies else ()
    sections.append(text.warnings(run.warnings))
    if run.secured_file:
        names = filter(None, (run.native_file, run.secured_file))
        files = " and ".join(f"{Path(folder, each)}" for each in names)
        sections.append(f"The dispatch is written to {files}")
    if run.insecure_contingencies and run.insecure_before_remedies is None and not run.targets:
        sections.append("Add --remedies all to find what to do after each insecure outage.")
    if run.base_found:
        hint = f"gridward report {shlex.quote(str(folder))} --table NAME prints a whole table: "
        hint += ", ".join(report.table_names)
        sections.append(textwrap.fill(hint, 100, break_on_hyphens=False, break_long_words=False))
    return "\n\n".join(filter(None, sections))


def _findings(run: Assessment) -> list[str]:
    """Return the worst violations, the lost load and the figures of an assessment."""
    title = "Worst violations" + ", before any remedy" * (run.insecure_before_remedies is not None)
    worst = "\n  ".join([title, *map(printable, run.worst_violations)]) * bool(run.worst_violations)
    rows = security.side_by_side(run, run.before)
    figures = text.grid(rows, [False] * len(rows[0])), text.grid(security.facts(run), [False] * 2)
    return [worst, security.lost_load(run), *figures]


def _moves_and_reasons(report: Report) -> Iterator[str]:
    """Return the first rows of the moves, of the violations that are left, and of their causes."""
    element = "id" if report.results.case.network.described.ids else "element"
    left = report.table("violated-elements").headed("Violations that are left")
    left = left.with_columns("kind", element, "worst_outage", "loading", "voltage", "reason")
    left = left.with_rows(row for row in left if row.reason != securing.CLEARED_BY_A_REMEDY)
    binding = report.table("binding").with_columns(
        "lost" if element == "element" else "outage", "kind", element, "shadow_price", "per"
    )
    shown = report.table("moves"), left, report.table("corrective-moves"), binding
    return map(text.titled, filter(None, shown))


def _remedies(report: Report) -> list[str]:
    """Return the steps after the worst outages, and the outages that need more than a remedy."""
    table = report.table("outages")
    outages = sorted((row for row in table if row.remedy), key=lambda row: -row.severity)
    late = table.with_rows(row for row in outages if row.beyond_short_term)
    left = table.with_rows(row for row in outages if row.remedy != "cleared")
    late = late.headed("Beyond the short-term limit, so that there is no time for a remedy")
    left = left.headed("Not cleared", remedy="Best found")
    shown = (
        late.with_columns("label", "worst"),
        left.with_columns("label", "worst", "remedy", "loading_after_remedy"),
    )
    where = f"Each outage with its remedy is in {report.results.folder.remedied}"
    return [_first_steps(report), *(text.titled(t, _OUTAGES_SHOWN) for t in shown if t), where]


def _first_steps(report: Report) -> str:
    """Return the numbered steps of the remedies for the worst few outages."""
    assessed, lines = report.results.require_assessed(), []
    remedied = [each for each in remedies.insecure_outages(assessed) if each.remedies]
    for found in remedied[:_OUTAGES_SHOWN]:
        instructions = remedies.instructions_for(assessed, found)
        steps, result, _ = instructions.choices[0]
        more = [f"and {counted(len(steps) - _STEPS_SHOWN, 'more step')}"]
        lines.append(f"After {instructions.label}: {instructions.problem}")
        shown = [*steps[:_STEPS_SHOWN], *more * (len(steps) > _STEPS_SHOWN), result]
        lines += (f"  {each}" for each in shown)
    extent = f" (the worst {_OUTAGES_SHOWN} of {len(remedied):,} outages)"
    body = textwrap.indent("\n".join(map(printable, lines)), "  ")
    return f"What to do{extent * (len(remedied) > _OUTAGES_SHOWN)}\n{body}" if lines else ""
