"""The report as one page that needs no other file, no script and no network."""

import base64
import os
import time
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from gridward import GridwardError
from gridward.runs import tables
from gridward.runs.settings import PathLike
from gridward.runs.store import Results, is_report, write_whole
from gridward.runs.tables import Table, counted, printable
from gridward_tui.report import charts, wording
from gridward_tui.report.contents import Report

_WORST = 10
_FAR_FROM_BEST = 10  # an objective so many times the last would flatten the rest of a linear chart


def write_page(run: PathLike, page: Path | None = None, *, overwrite: bool = False) -> Path:
    """Write the page as a file, or as report.html in a folder: by default the run's."""
    page = page or Path(run)
    page = page / "report.html" if page.is_dir() else page
    if os.path.lexists(page) and not (overwrite or is_report(page)):
        raise GridwardError(
            f"{page} exists and is no report: choose another name, or replace it with --overwrite"
        )
    write_whole(page, render(Report(run)).encode(errors="backslashreplace"))
    return page


def render(report: Report) -> str:
    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(printable=printable, money=wording.money, download=_download)
    environment.globals.update(frame=charts, counted=counted)
    results, record = report.results, report.follower.record
    worst = report.worst.rows[:_WORST]
    return environment.get_template("page.html").render(
        report=report,
        score=report.score,
        verdict=wording.verdict(report.score, report.base_found),
        remainder=wording.remainder(report.score),
        shortfalls=wording.shortfalls(report.score),
        qualified=_is_qualified(report),
        record=record,
        network=results.case.network,
        date=time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(record.created)),
        command=record.plan.command_line(results.folder.path),
        security=tables.security_cost(results),
        charts=_charts(report),
        worst=worst,
        violations={row.position: _violations(results, row.position) for row in worst},
    )


def _violations(results: Results, position: int) -> list[tuple[str, float]]:
    """In words, each with its penalty; they add up to the contingency's."""
    charges = results.outcomes[position].charges
    listed = [
        (tables.describe(results.case.network, each), each.penalty) for each in charges.violations
    ]
    rest = charges.penalty - sum(penalty for _, penalty in listed)
    return [*listed, (tables.UNITEMISED, rest)] if rest >= tables.NEGLIGIBLE else listed


def _is_qualified(report: Report) -> bool:
    """Feasible is not secure: only a whole run with no penalty and no flag earns the plain tick."""
    score = report.score
    return bool(
        report.caveat or report.worst or not score.complete or wording.qualifications(score)
    )


def _charts(report: Report) -> list[charts.Chart]:
    best, iterations = report.table("convergence").rows, report.table("admm").rows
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


def _download(table: Table[Any]) -> str:
    content = table.to_csv().encode("utf-8-sig")  # the mark tells a spreadsheet the encoding
    return "data:text/csv;base64," + base64.b64encode(content).decode()
