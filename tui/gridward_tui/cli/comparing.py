"""The command that compares two runs."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from gridward import GridwardError
from gridward.runs import tables
from gridward.runs.store import to_json
from gridward_tui.cli import options
from gridward_tui.cli.output import INFEASIBLE, complain, say
from gridward_tui.report import text

_SHOWN = 20


def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="The earlier run's folder.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="The later run's folder.")],
    page: Annotated[
        Path | None,
        typer.Argument(metavar="PAGE", help="Where --html writes; by default B/comparison.html."),
    ] = None,
    json: options.Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print the violations as CSV.")] = False,
    html: Annotated[bool, typer.Option("--html", help="Write one self-contained page.")] = False,
    overwrite: options.Overwrite = False,
    exit_code: Annotated[
        bool, typer.Option("--exit-code", help="Exit with 1 if B has a new or worse violation.")
    ] = False,
) -> None:
    """What changed from one run to another?

    Lists the violations that are new, worse, better and gone, and the changes in dispatch, cost
    and remedies. Everything is matched by id.
    """
    from gridward_tui.report import comparison

    if csv and json:
        raise GridwardError("--csv and --json exclude each other")
    if page and not html:
        raise GridwardError(f"{page}: a page is written only with --html")
    whole = comparison.compare(first, second)
    if (found := whole.differences) is None:
        raise GridwardError(whole.sentence)
    named = whole.tables
    count = Counter(row.change for row in found.violations)
    if json:
        counts = {each: count[each] for each in tables.CHANGES} | {"unchanged": found.unchanged}
        print(to_json(counts | {name: table.records() for name, table in named.items()}), end="")
    elif csv:
        print(found.violations.to_csv(), end="")
    else:
        brief = found.violations.with_columns(
            "change", "kind", "id", "outage", "a", "b", "unit", "note"
        )
        shown = filter(None, (named | {"violations": brief}).values())
        say("\n\n".join([whole.sentence, *(text.titled(each, _SHOWN) for each in shown)]))
    if html:
        from gridward_tui.report.page.html import write_comparison

        complain(str(write_comparison(page or second, whole, overwrite=overwrite)), "wrote")
    if exit_code and (count["new"] or count["worse"]):
        raise typer.Exit(INFEASIBLE)
