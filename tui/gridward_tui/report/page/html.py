"""The report as one page that needs no other file and no network."""

import base64
import hashlib
import os
import shlex
import sys
import time
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from gridward import GridwardError
from gridward.runs import execute, tables
from gridward.runs.settings import PathLike
from gridward.runs.store import (
    Assessed,
    Charges,
    Network,
    Security,
    is_report,
    key_figures,
    write_whole,
)
from gridward.runs.tables import Table, counted, placed, printable
from gridward_tui.report import (
    charts,
    checked,
    headroom,
    remedies,
    security,
    violations,
    wording,
    worst,
)
from gridward_tui.report.comparison import Comparison, compare
from gridward_tui.report.contents import Report
from gridward_tui.report.page import network
from gridward_tui.report.page.rows import headings_of, rows_of

LARGEST_PAGE = 9_500_000  # bytes
_MOST_ROWS = 10_000  # of one table
_COSTLIEST = 10
_FAR_FROM_BEST = 10  # an objective so many times the last would flatten the rest of a linear chart
_LOSS = {"before": "Before loss", "after": "After loss"}
_WORST = "element", "where", "lost", "lost_where", "outages", "limit", "limits", "before", "after"


def write_page(
    run: PathLike, page: Path | None = None, *, overwrite: bool = False, against: Path | None = None
) -> Path:
    """Write a run's report to this file, or as report.html in this folder or the run's own.

    The report includes a comparison with the run in the folder `against`, if that is given.
    """
    page = page or Path(run)
    page = page / "report.html" if page.is_dir() else page
    comparison = compare(against, Path(run)) if against else None
    return _save(page, render(Report(run), comparison), overwrite=overwrite)


def write_comparison(page: Path, comparison: Comparison, *, overwrite: bool) -> Path:
    text = _fill_template("comparison.html", name=comparison.names, comparison=comparison, map=None)
    return _save(page / "comparison.html" if page.is_dir() else page, text, overwrite=overwrite)


def _save(page: Path, text: str, *, overwrite: bool) -> Path:
    """Write a page, but replace a file that is no report only if `overwrite` allows it."""
    if os.path.lexists(page) and not (overwrite or is_report(page)):
        raise GridwardError(
            f"{page} exists and is no report: choose another name, or replace it with --overwrite"
        )
    write_whole(page, text.encode(errors="backslashreplace"))
    return page


def _fill_template(template: str, **context: Any) -> str:
    """Render a page, with as many rows of each table as keep it within the largest size."""
    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(printable=printable, money=wording.money, download=_csv_link)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals.update(
        frame=charts,
        counted=counted,
        placed=placed,
        rows_of=rows_of,
        headings_of=headings_of,
        furthest_from_nominal=_furthest_from_nominal,
    )
    script = files(__package__).joinpath("templates", "page.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page, most = environment.get_template(template), _MOST_ROWS
    while True:
        text = page.render(script=script, script_digest=digest, most=most, **context)
        size = len(text.encode(errors="backslashreplace"))
        if size <= LARGEST_PAGE or not most:
            return text
        most = int(most * 0.8 * LARGEST_PAGE / size)


def render(report: Report, comparison: Comparison | None = None) -> str:
    """Return a run's report as the text of one page."""
    results, record, result = report.results, report.follower.record, report.result
    drawn = network.Map(results.case.network)
    if isinstance(result, Security):
        template, context = "operator.html", _operator_sections(report, result, drawn)
    else:
        template, context = "competition.html", _competition_sections(report, drawn)
    folder = shlex.quote(str(results.folder.path))
    return _fill_template(
        template,
        comparison=comparison,
        command_for=lambda table: f"gridward report {folder} --table {table} --csv",
        report=report,
        record=record,
        name=report.follower.result.case if report.follower.result else results.case.name,
        size=tables.case_size(results.as_read),
        date=time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(record.created)),
        command=record.plan.command_line(results.folder.path),
        charts=_convergence_charts(report),
        map=drawn,
        map_width=network.WIDTH,
        bands=network.BANDS,
        **context,
    )


def _operator_sections(report: Report, found: Security, drawn: network.Map) -> dict[str, Any]:
    """Return all that the page of `assess`, `secure` or `headroom` is filled with."""
    run, assessed = report.follower.assessment, report.results.require_assessed()
    before = report.results.before if report.results.before is not assessed else None
    qualifications = security.qualifications(run) if run else ""
    context: dict[str, Any] = {
        "headline": security.headline(found),
        "qualified": bool(report.caveat or qualifications),
        "sentences": [qualifications],
        "figures": key_figures(found) if found.base_found else {},
        "before": key_figures(run.before) if run and run.before else None,
        "facts": [*security.facts(run), *security.solver_facts(run)] if run else [],
        "solved": found.base_found,
    }
    if not found.base_found:
        return context
    context |= _worst_tables("Violations that are left" if before else "Worst violations", assessed)
    broken = dict(
        zip(("overloads", "voltages", "no-solution"), violations.by_kind(assessed), strict=True)
    )
    dispatches, change = {"After securing" if before else "": assessed}, None
    if before and before.base.found:
        dispatches = {"Before securing": before} | dispatches
        were = worst.worst_table("The worst before securing, and now", before)
        change = worst.with_secured(were, assessed).with_columns(
            *_WORST[:4], *_WORST[5:7], "after", "secured"
        )
        change = change.headed(after="Was", secured="Now")
        for name, table in zip([*broken], violations.by_kind(before), strict=True):
            broken[f"{name}-before"] = table.headed(f"{table.title}, before securing")
    sentence = worst.sentence(context["worst"])
    moves = report.readable("moves") if before else None
    context["sentences"] = [
        *report.lead,
        sentence and f"Worst: {sentence}.",
        f"{security.lost_load(found)} {qualifications}".strip(),
    ]
    notable = [k for each in dispatches.values() for k, f in each.findings.items() if f.violations]
    insecure = remedies.insecure_outages(assessed) if assessed.case.network.rules.remedies else []
    instructions = (remedies.instructions_for(assessed, each) for each in insecure[:_MOST_ROWS])
    if report.follower.record.plan.command == "headroom":
        context |= _headroom_section(report)
    return context | {
        "insecure": len(insecure),
        "instructions": [each._asdict() | {"number": n} for n, each in enumerate(instructions, 1)],
        "broken": broken,
        "change": change,
        "moves": None if moves is None else moves.headed(limit="Forced by", outage="In outage"),
        "drawings": [drawn.drawing(title, each, notable) for title, each in dispatches.items()],
    }


def _headroom_section(report: Report) -> dict[str, Any]:
    """Return the caveats of a headroom study, and the chart of its voltage against MW."""
    run, series = report.follower.assessment, dict[str, list[charts.Point]]()
    for row in report.table("headroom-curve"):
        state = "with no outage" if row.outage == "base" else f"after {row.outage}"
        series.setdefault(printable(f"{row.bus}, {state}"), []).append((row.mw, row.voltage))
    estimates = sum(row.estimate for row in report.table("headroom"))
    return {
        "curve": charts.line_chart("Voltage (p.u.)", "transfer (MW)", series),
        "caveats": headroom.caveats(run, estimates) if run else [],
    }


def _worst_tables(title: str, assessed: Assessed) -> dict[str, Any]:
    """Return the tables of the worst violations and of the limits that are closest to one."""
    reason = ["reason"] * bool(assessed.base.ending)
    return {
        "worst": worst.worst_table(title, assessed, sys.maxsize)
        .with_columns(*_WORST[:-2], *reason, *_WORST[-2:])
        .headed(**_LOSS),
        "closest": worst.closest_table(assessed, 5)
        .with_columns(*_WORST[:4], *_WORST[5:])
        .headed(**_LOSS),
    }


def _competition_sections(report: Report, drawn: network.Map) -> dict[str, Any]:
    """Return all that the page of a competition run is filled with."""
    results, score, costly = report.results, report.score, checked.penalties(report.results)
    context: dict[str, Any] = {"worst": None, "closest": None, "drawings": []}
    assessed, physical, added = None, "", tables.security_cost(results)
    try:
        if report.base_found:
            assessed = checked.checked(results, costly, checked.affordable(results))
            context = _worst_tables("Worst violations, by power flow", assessed) | {"drawings": []}
            sentence = worst.sentence(context["worst"])
            physical = checked.extent(assessed) + f" Worst: {sentence}." * bool(sentence)
            context["drawings"] = [
                drawn.drawing("This dispatch" * bool(added), assessed, [*costly])
            ]
    except GridwardError as error:
        physical = f"By power flow, {error}."
    if assessed and added and (unsecured := execute.assessed_of(results, before=True)).base.found:
        causes = [row.position for row in report.table("security-causes")]
        execute.add_findings(unsecured, islice(assessed.findings, checked.affordable(results)))
        context["drawings"].insert(
            0, drawn.drawing("The unsecured optimum", unsecured, [*causes, *costly])
        )

    headline = wording.headline(score, len(results.case.contingencies), report.base_found)
    headline = checked.headline(headline, assessed) if assessed else headline
    feasibility = wording.verdict(score, report.base_found)
    if score.feasible and (remainder := wording.remainder(score)) and report.base_found:
        feasibility = (
            f"The competition's rules call it feasible. {remainder} {wording.flags(score)}"
        )
    costliest, charges = report.worst.rows[:_COSTLIEST], tables.itemised_charges(results)
    return context | {
        "score": score,
        "headline": headline,
        "qualified": bool(report.caveat or report.worst or wording.shortfalls(score)),
        "sentences": [
            physical,
            feasibility * (feasibility != headline[1]),
            wording.shortfalls(score),
        ],
        "facts": report.facts,
        "security": added,
        "scored": checked.scored_table(results, costly, assessed),
        "costliest": costliest,
        "violations": {
            row.position: _itemised_violations(results.case.network, charges[row.position])
            for row in costliest
        },
    }


def _itemised_violations(grid: Network, charges: Charges) -> list[tuple[str, float]]:
    """Put a contingency's violations in words, the overloads first, each with its penalty."""
    ordered = sorted(charges.violations, key=lambda each: each.kind in ("p", "q"))
    listed = [(tables.describe(grid, each), each.penalty) for each in ordered]
    rest = charges.penalty - sum(penalty for _, penalty in listed)
    return [*listed, (tables.UNITEMISED, rest)] if rest >= tables.NEGLIGIBLE else listed


def _convergence_charts(report: Report) -> list[charts.Chart]:
    best, iterations = (
        report.table(name).rows if name in report.table_names else []
        for name in ("convergence", "admm")
    )
    # Objectives compare only where they count contingencies alike.
    comparable = [row for row in best if row.checked] or best
    objective = [(row.time, row.objective) for row in comparable]
    values = [value for _, value in objective]
    wide = bool(values) and 0 < _FAR_FROM_BEST * min(values) < max(values)
    found = (
        charts.line_chart(
            "Best objective ($/h)",
            "time (s)",
            {"objective": objective, "generation cost": [(r.time, r.cost) for r in comparable]},
            log=wide,
            finest_x=0.01,
        ),
        charts.line_chart(
            "ADMM (p.u.)",
            "iteration",
            {
                "consensus": [(i, row.consensus) for i, row in enumerate(iterations, 1)],
                "residual": [(i, row.residual) for i, row in enumerate(iterations, 1)],
            },
            log=True,
        ),
    )
    return [chart for chart in found if chart]


def _furthest_from_nominal(buses: Table[Any]) -> Table[Any]:
    """Put the dead buses first, and then those whose voltage is furthest from 1 p.u."""
    rows = sorted(buses, key=lambda row: -abs((row.v or 0) - 1))
    return buses.with_rows(rows).headed("Buses, the furthest from nominal voltage first")


def _csv_link(table: Table[Any]) -> str:
    """Return a link that holds a whole table as CSV, so that it needs no other file."""
    content = table.to_csv().encode("utf-8-sig")  # the mark tells a spreadsheet the encoding
    return "data:text/csv;base64," + base64.b64encode(content).decode()
