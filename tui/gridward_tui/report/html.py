"""The report as one page that needs no other file and no network."""

import base64
import hashlib
import os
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
from gridward.runs.store import Assessed, Charges, Network, Security, is_report, write_whole
from gridward.runs.tables import Table, counted, placed, printable
from gridward_tui.report import charts, checked, network, security, violations, wording, worst
from gridward_tui.report.contents import Report
from gridward_tui.report.rows import headings_of, rows_of

_COSTLIEST = 10
_FAR_FROM_BEST = 10  # an objective so many times the last would flatten the rest of a linear chart
_LOSS = {"before": "Before loss", "after": "After loss"}
_WORST = "element", "where", "lost", "lost_where", "outages", "limit", "limits", "before", "after"


def write_page(run: PathLike, page: Path | None = None, *, overwrite: bool = False) -> Path:
    """Write the page as a file, or as report.html in a folder: by default the run's."""
    page = page or Path(run)
    page = page / "report.html" if page.is_dir() else page
    return _written(page, render(Report(run)), overwrite=overwrite)


def write_comparison(
    page: Path, title: str, sentence: str, shown: list[Table[Any]], *, overwrite: bool
) -> Path:
    text = _page("comparison.html", name=title, sentence=sentence, shown=shown, map=None)
    return _written(page / "comparison.html" if page.is_dir() else page, text, overwrite=overwrite)


def _written(page: Path, text: str, *, overwrite: bool) -> Path:
    if os.path.lexists(page) and not (overwrite or is_report(page)):
        raise GridwardError(
            f"{page} exists and is no report: choose another name, or replace it with --overwrite"
        )
    write_whole(page, text.encode(errors="backslashreplace"))
    return page


def _page(template: str, **said: Any) -> str:
    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(printable=printable, money=wording.money, download=_download)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals.update(
        frame=charts, counted=counted, placed=placed, rows_of=rows_of, headings_of=headings_of
    )
    script = files(__package__).joinpath("templates", "page.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template(template).render(script=script, script_digest=digest, **said)


def render(report: Report) -> str:
    results, record, result = report.results, report.follower.record, report.result
    drawn = network.Map(results.case.network)
    if isinstance(result, Security):
        template, said = "operator.html", _of_operator(report, result, drawn)
    else:
        template, said = "competition.html", _of_competition(report, drawn)
    return _page(
        template,
        report=report,
        record=record,
        name=report.follower.result.case if report.follower.result else results.case.name,
        size=tables.case_size(results.as_read),
        date=time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(record.created)),
        command=record.plan.command_line(results.folder.path),
        charts=_charts(report),
        map=drawn,
        map_width=network.WIDTH,
        bands=network.BANDS,
        **said,
    )


def _of_operator(report: Report, found: Security, drawn: network.Map) -> dict[str, Any]:
    run, assessed = report.follower.assessment, report.results.require_assessed()
    before = report.results.before if report.results.before is not assessed else None
    qualifications = security.qualifications(run) if run else ""
    said: dict[str, Any] = {
        "headline": security.headline(found),
        "qualified": bool(report.caveat or qualifications),
        "sentences": [qualifications],
        "figures": security.figures(found) if found.base_found else {},
        "before": security.figures(run.before) if run and run.before else None,
        "facts": [*security.facts(run), *security.solver_facts(run)] if run else [],
        "solved": found.base_found,
    }
    if not found.base_found:
        return said
    said |= _worst("Violations that are left" if before else "Worst violations", assessed)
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
    sentence, moves = worst.sentence(said["worst"]), report.table("moves") if before else None
    said["sentences"] = [
        sentence and f"Worst: {sentence}.",
        security.change(run.before, run) if run and run.before else "",
        f"{security.lost_load(found)} {qualifications}".strip(),
    ]
    notable = [k for each in dispatches.values() for k, f in each.findings.items() if f.violations]
    return said | {
        "broken": broken,
        "change": change,
        "moves": None if moves is None else moves.headed(limit="Forced by", outage="In outage"),
        "drawings": [drawn.drawing(title, each, notable) for title, each in dispatches.items()],
    }


def _worst(title: str, assessed: Assessed) -> dict[str, Any]:
    reason = ["reason"] * bool(assessed.base.ending)
    return {
        "worst": worst.worst_table(title, assessed, sys.maxsize)
        .with_columns(*_WORST[:-2], *reason, *_WORST[-2:])
        .headed(**_LOSS),
        "closest": worst.closest_table(assessed, 5)
        .with_columns(*_WORST[:4], *_WORST[5:])
        .headed(**_LOSS),
    }


def _of_competition(report: Report, drawn: network.Map) -> dict[str, Any]:
    results, score, costly = report.results, report.score, checked.penalties(report.results)
    said: dict[str, Any] = {"worst": None, "closest": None, "drawings": []}
    assessed, physical, added = None, "", tables.security_cost(results)
    try:
        if report.base_found:
            assessed = checked.checked(results, costly, checked.affordable(results))
            said = _worst("Worst violations, by power flow", assessed) | {"drawings": []}
            sentence = worst.sentence(said["worst"])
            physical = checked.extent(assessed) + f" Worst: {sentence}." * bool(sentence)
            said["drawings"] = [drawn.drawing("This dispatch" * bool(added), assessed, [*costly])]
    except GridwardError as error:
        physical = f"By power flow, {error}."
    if assessed and added and (unsecured := execute.assessed_of(results, before=True)).base.found:
        causes = [row.position for row in report.table("security-causes")]
        execute.add_findings(unsecured, islice(assessed.findings, checked.affordable(results)))
        said["drawings"].insert(
            0, drawn.drawing("The unsecured optimum", unsecured, [*causes, *costly])
        )

    headline = wording.headline(score, len(results.case.contingencies), report.base_found)
    headline = checked.headline(headline, assessed) if assessed else headline
    standing = wording.verdict(score, report.base_found)
    if score.feasible and (remainder := wording.remainder(score)) and report.base_found:
        standing = f"The competition's rules call it feasible. {remainder} {wording.flags(score)}"
    costliest, charges = report.worst.rows[:_COSTLIEST], tables.itemised_charges(results)
    return said | {
        "score": score,
        "headline": headline,
        "qualified": bool(report.caveat or report.worst or wording.shortfalls(score)),
        "sentences": [physical, standing * (standing != headline[1]), wording.shortfalls(score)],
        "facts": report.facts,
        "security": added,
        "scored": checked.scored_table(results, costly, assessed),
        "costliest": costliest,
        "violations": {
            row.position: _violations(results.case.network, charges[row.position])
            for row in costliest
        },
    }


def _violations(grid: Network, charges: Charges) -> list[tuple[str, float]]:
    """In words, the overloads first, each with its penalty; they add up to the contingency's."""
    ordered = sorted(charges.violations, key=lambda each: each.kind in ("p", "q"))
    listed = [(tables.describe(grid, each), each.penalty) for each in ordered]
    rest = charges.penalty - sum(penalty for _, penalty in listed)
    return [*listed, (tables.UNITEMISED, rest)] if rest >= tables.NEGLIGIBLE else listed


def _charts(report: Report) -> list[charts.Chart]:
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


def _download(table: Table[Any]) -> str:
    content = table.to_csv().encode("utf-8-sig")  # the mark tells a spreadsheet the encoding
    return "data:text/csv;base64," + base64.b64encode(content).decode()
