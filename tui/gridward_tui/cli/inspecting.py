"""These commands read a case, or solution files, and start no run."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

import gridward
from gridward import GridwardError
from gridward.runs import execute, store, tables
from gridward.runs.settings import Inputs
from gridward.runs.store import drafting, to_json
from gridward_tui.cli import options
from gridward_tui.cli.output import BAD_INPUT, INFEASIBLE, complain, say
from gridward_tui.cli.viewing import print_table
from gridward_tui.report import text


def check(inputs: Inputs, json: options.Json = False) -> None:
    """Read, validate and summarise a case, or a dataset's cases."""
    scenarios = execute.scenarios_of(inputs)
    reports, sound = {}, True
    for name, path in (scenarios or {"": os.fspath(inputs.case)}).items():
        inspection = execute.check_inputs(replace(inputs, case=path))
        sound &= inspection.case is not None
        if json:
            reports[name] = _findings(inspection)
        else:
            say(text.inspection(inspection, name))
            for error in inspection.errors:
                complain(str(error))
    if json:
        print(to_json({"scenarios": reports} if scenarios else reports[""]), end="")
    if not sound:
        raise typer.Exit(BAD_INPUT)


def _findings(inspection: "execute.Inspection") -> dict[str, object]:
    """Return what `check` found in a case, under the keys that `--json` prints."""
    return {
        "ok": inspection.case is not None,
        **(tables.case_size(inspection.case)._asdict() if inspection.case else {}),
        "files": dict(inspection.files),
        "errors": inspection.errors,
        "warnings": inspection.warnings,
        "notes": inspection.notes,
        "skipped": [each._asdict() for each in inspection.skipped],
    }


def rank(
    inputs: Inputs,
    base: options.Base = None,
    top: Annotated[int | None, typer.Option(metavar="N", min=1, help="Only the first N.")] = None,
    csv: options.Csv = False,
    json: options.Json = False,
) -> None:
    """Rank the contingencies by the price of the power that they lose."""
    table = gridward.rank(inputs, base=base)
    print_table(table.with_rows(table.rows[:top]), csv=csv, json=json)


def score(
    inputs: Inputs,
    solution: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="A folder of solution files, or a solution1.txt alone."),
    ],
    top: Annotated[int, typer.Option(metavar="N", min=0, help="Rows in each breakdown.")] = 10,
    json: options.Json = False,
) -> None:
    """Score anyone's solution files. Exits with 1 if they are infeasible."""
    ledger = store.Ledger.of_files(execute.competition_case(inputs), solution)
    verdict = ledger.score()
    states, elements = tables.by_state(ledger), tables.by_element(ledger)
    if json:
        breakdown = {
            "penalty_by_state": states.records()[:top],
            "penalty_by_element": elements.records()[:top],
        }
        print(to_json(vars(verdict) | breakdown), end="")
    else:
        shown = [tables.by_kind(ledger), states, elements] if states else []
        say("\n\n".join([text.verdict(verdict), *(text.titled(each, top) for each in shown)]))
    if not verdict.feasible:
        raise typer.Exit(INFEASIBLE)


def export(
    inputs: Inputs,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The .nl file.")],
    contingency: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="Include this one; repeatable.")
    ] = None,
    top: Annotated[int, typer.Option(metavar="N", min=0, help="Include the N most severe.")] = 0,
    response: Annotated[
        Literal["smooth", "big-m"], typer.Option(help="How generators' response is modelled.")
    ] = "smooth",
    overwrite: options.Overwrite = False,
) -> None:
    """Write the model as an AMPL .nl file.

    It holds the base case and the contingencies that you choose.
    """
    if os.path.lexists(out) and not overwrite:
        raise GridwardError(f"{out} exists: choose another name, or replace it with --overwrite")
    severe = [row.label for row in gridward.rank(inputs).rows[:top]] if top else []
    labels = list(dict.fromkeys([*(contingency or ()), *severe]))
    model = gridward.pyomo_model(inputs, labels, response=response)
    out.parent.mkdir(parents=True, exist_ok=True)
    with drafting(out) as draft:
        model.write(str(draft), format="nl")
    say(f"Wrote {out}: the base case and {len(labels):,} of the contingencies")
