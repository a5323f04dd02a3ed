"""Reports as plain text. Nothing here is markup, so no name can act as any."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gridward.runs import execute, tables
from gridward.runs.store import Score, Summary
from gridward.runs.tables import Table, counted, printable
from gridward.runs.tables import grid as grid
from gridward_tui.report import wording

_TOP = 10


def titled(table: Table[Any], top: int = _TOP) -> str:
    """Format the first rows of a table under its title."""
    shown = f" (the first {top:,} of {len(table):,})" if len(table) > top else ""
    body = table.with_rows(table.rows[:top]).to_text()
    return f"{table.title}{shown}\n{textwrap.indent(body, '  ')}"


def verdict(score: Score, base_found: bool = True) -> str:
    """Format a competition solution's verdict, its objective and its other figures."""
    figures = grid([*wording.objective(score), *wording.facts(score)], [False, False])
    said = wording.verdict(score, base_found), wording.shortfalls(score), wording.remainder(score)
    if wording.remainder(score) and score.feasible and said[0].startswith("Feasible"):
        said = f"Not secure. {said[0]}", *said[1:]
    sentences = "\n".join(filter(None, said))
    return f"{printable(score.case)}: {sentences}\n\n{figures}"


def warnings(texts: Sequence[str], top: int = _TOP) -> str:
    """Format the first few warnings under a heading, or return "" if there are none."""
    shown = f" (the first {top:,} of {len(texts):,})" if len(texts) > top else ""
    return "\n  ".join([f"Warnings{shown}", *map(printable, texts[:top])]) if texts else ""


def summary(run: Summary, folder: Path | None = None) -> str:
    """Format the summary of a competition run, with its warnings."""
    unphysical = wording.not_physical(run, folder) if folder else ""
    return "\n\n".join(filter(None, [verdict(run), unphysical, warnings(run.warnings)]))


def dataset(whole: "tables.DatasetSummary") -> str:
    """Format the scenarios of a dataset, and the geometric mean of their objectives."""
    mean = "none" if whole.geometric_mean is None else wording.money(whole.geometric_mean)
    over = f"over {whole.counted:,} of {len(whole.scenarios):,} scenarios"
    over += " (those that finished feasible)" * (whole.counted < len(whole.scenarios))
    return f"{whole.table.to_text()}\n\nGeometric mean: {mean}, {over}"


def inspection(found: "execute.Inspection", scenario: str = "") -> str:
    """Format what `check` found in a case, except the errors, which belong on stderr."""
    lines = []
    tally = f"{counted(len(found.errors), 'error')}, {counted(len(found.warnings), 'warning')}"
    facts = [(f"{role.upper()} file", str(path)) for role, path in found.files.items()]
    if found.case:
        size = tables.case_size(found.case)
        costs = (
            "given"
            if size.has_costs
            else "none: it can be assessed, secured by redispatch, and swept"
        )
        facts += [*wording.case_facts(size), ("Costs", costs)]
    if facts:
        lines.append(textwrap.indent(grid(facts, [False, False]), "  "))
    lines += [f"note: {printable(note)}" for note in found.notes]
    lines += [f"warning: {printable(str(warning))}" for warning in found.warnings]
    name = scenario or (found.case.name if found.case else "")
    return "\n".join([f"{printable(name)}: {tally}" if name else tally, *lines])
