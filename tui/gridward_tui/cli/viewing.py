"""The commands that show a run."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridward import GridwardError
from gridward.runs import store
from gridward.runs.store import to_json
from gridward.runs.tables import Table, counted
from gridward_tui.cli import options
from gridward_tui.cli.output import FAILED, complain, say
from gridward_tui.report import security, text, wording

if TYPE_CHECKING:
    from gridward.runs.tables import DatasetSummary


def on_terminal() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty()


def open_application(case: Path | None = None, run: Path | None = None) -> None:
    from gridward_tui.app import run_app

    run_app(case=case, run=run)


def print_table(table: Table[Any], *, csv: bool, json: bool) -> None:
    if csv and json:
        raise GridwardError("--csv and --json exclude each other")
    if csv or json:
        print(table.to_csv() if csv else table.to_json(), end="")
    else:
        say(table.to_text())


def _table_names() -> list[str]:
    from gridward_tui.report.contents import DatasetReport, Report

    return [*Report.table_names, *DatasetReport.table_names]


def watch(run: options.RunFolder) -> None:
    """Open a live or finished run. Without a terminal, follow it in plain lines."""
    from gridward_tui.cli.progress import Display
    from gridward_tui.report.answer import answer

    follower = store.Follower(run)
    if on_terminal():
        open_application(run=run)
        return
    with Display() as display:
        display.follow(run)
        display.wait()
    follower.poll()
    if follower.result is None:
        complain(f"the run has {follower.status}: {follower.problem}")
        raise typer.Exit(FAILED)
    result = follower.result
    say(text.summary(result) if isinstance(result, store.Summary) else answer(result, run))
    if not result.base_found:
        raise typer.Exit(FAILED)


def report(
    run: options.RunFolder,
    page: Annotated[
        Path | None,
        typer.Argument(
            metavar="PAGE",
            help="Where --html or --xlsx writes; by default DIR/report.html or .xlsx.",
        ),
    ] = None,
    html: Annotated[bool, typer.Option("--html", help="Write one self-contained page.")] = False,
    xlsx: Annotated[
        bool, typer.Option("--xlsx", help="Write every table in one workbook.")
    ] = False,
    table: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Print one table whole. The summary lists the names.",
            autocompletion=_table_names,
        ),
    ] = None,
    csv: options.Csv = False,
    json: options.Json = False,
    tables: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write every table as CSV and JSON.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Let either replace a file that is no report.")
    ] = False,
    compare: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Add a comparison with this earlier run to either."),
    ] = None,
) -> None:
    """Print a run's summary or tables, or write them to hand on.

    Given a dataset's run, list its scenarios and their geometric mean.
    """
    from gridward_tui.report.answer import answer, competition_answer
    from gridward_tui.report.contents import DatasetReport, Report
    from gridward_tui.report.page.html import write_page

    if page and not (html or xlsx):
        raise GridwardError(f"{page}: a page is written only with --html or --xlsx")
    if compare and not (html or xlsx):
        raise GridwardError("--compare needs --html or --xlsx; gridward compare prints the same")
    contents = (
        DatasetReport(run) if store.RunFolder(run).dataset.exists() and not html else Report(run)
    )
    if csv and not table:
        raise GridwardError(f"--csv needs --table with one of: {', '.join(contents.table_names)}")
    shown = contents.table(table) if table else None
    written, book = [], page or run
    if html and xlsx and page and not page.is_dir():
        page, book = page.with_suffix(".html"), page.with_suffix(".xlsx")
    if html:
        written.append(write_page(run, page, overwrite=overwrite, against=compare))
    if xlsx:
        from gridward_tui.report.workbook import sheets_of, write_workbook

        written.append(write_workbook(sheets_of(contents, compare), book, overwrite=overwrite))
    if shown is not None:
        print_table(shown, csv=csv, json=json)
    elif json:
        print(
            to_json(contents.score if isinstance(contents, DatasetReport) else contents.result),
            end="",
        )
    elif isinstance(contents, DatasetReport):
        complain_of_failures(contents.score)
        say(text.dataset(contents.score))
        if contents.score.stopped:
            complain(wording.how_to_resume(run), "stopped")
    elif contents.follower.record.plan.is_operators:
        run_, found = contents.follower.assessment, contents.result
        assert isinstance(found, store.Security)
        words = answer(run_, run) if run_ else security.verdict(found)
        say("\n\n".join(filter(None, [contents.caveat, words])))
    else:
        say(competition_answer(contents))
    for file in written:
        complain(str(file), "wrote")
    if tables:
        _write_tables({name: contents.table(name) for name in contents.table_names}, tables)


def complain_of_failures(whole: "DatasetSummary") -> None:
    """Print on stderr why each failed scenario of a dataset failed."""
    for scenario in whole.scenarios:
        for line in scenario.error.splitlines() if scenario.failed else ():
            complain(f"{scenario.name}: {line}")


def _write_tables(tables: Mapping[str, Table[Any]], folder: Path) -> None:
    for name, table in tables.items():
        for suffix, content in (("csv", table.to_csv()), ("json", table.to_json())):
            store.write_whole(folder / f"{name}.{suffix}", content.encode(), durable=False)
    complain(f"{counted(len(tables), 'table')} in {folder}", "wrote")
