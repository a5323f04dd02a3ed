"""A run's tables as one workbook. A name stays text: never a formula, a link or a number."""

import io
import math
import os
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import xlsxwriter

from gridward import GridwardError
from gridward.runs.store import write_whole
from gridward.runs.tables import Column, Table, printable
from gridward_tui.report.comparison import compare
from gridward_tui.report.contents import DatasetReport, FactRow, Report

_AUTHOR = "Gridward"
_MOST_ROWS = 1_048_575  # of a sheet, below its headings
_SAMPLE, _WIDEST = 200, 70  # rows that decide a column's width, and characters


def sheets_of(report: Report | DatasetReport, against: Path | None) -> dict[str, Table[Any]]:
    """Return a workbook's tables by sheet, with a comparison if `against` names an earlier run."""
    own = {name: report.table(name) for name in report.table_names}
    if isinstance(report, DatasetReport):
        if against:
            raise GridwardError("a dataset cannot be compared: name one scenario's folder")
        return own
    sheets: dict[str, Table[Any]] = {"summary": report.overview}
    if report.changes:
        sheets["changes"] = report.changes
    if against:
        comparison = compare(against, report.results.folder.path)
        facts = FactRow("Runs compared", comparison.names), FactRow("Result", comparison.sentence)
        sheets["summary"] = sheets["summary"].with_rows([*sheets["summary"], *facts])
        own |= {f"compared-{name}": each for name, each in comparison.tables.items() if each}
    return sheets | own


def write_workbook(
    tables: Mapping[str, Table[Any]], file: Path, *, overwrite: bool = False
) -> Path:
    """Write one sheet for each table to this file, or to report.xlsx in this folder."""
    file = file / "report.xlsx" if file.is_dir() else file
    if os.path.lexists(file) and not (overwrite or _is_as_written(file)):
        raise GridwardError(
            f"{file} exists and is no workbook as Gridward wrote it: choose another name, or "
            "replace it with --overwrite"
        )
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"author": _AUTHOR})
        for name, table in tables.items():
            for part, start in enumerate(range(0, max(len(table), 1), _MOST_ROWS), 1):
                sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                _fill(book, sheet, table.with_rows(table.rows[start : start + _MOST_ROWS]))
    write_whole(file, content.getvalue())
    return file


def _is_as_written(file: Path) -> bool:
    """Say whether Gridward was the last program to save this workbook."""
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        return f"<cp:lastModifiedBy>{_AUTHOR}<".encode() in archive.read("docProps/core.xml")
    return False


def _fill(book: Any, sheet: Any, table: Table[Any]) -> None:
    """Write a table into a sheet, with frozen headings and a filter."""
    heading, text = (
        book.add_format({"bold": True, "bottom": 1}),
        book.add_format({"num_format": "@"}),
    )
    for x, column in enumerate(table.columns):
        name = f"{column.name} ({column.unit})" if column.unit else column.name
        values = [getattr(row, column.name) for row in table]
        width = max(map(len, [f"{name}___", *map(column.text, values[:_SAMPLE])]))
        sheet.set_column(x, x, min(width + 2, _WIDEST))
        sheet.write_string(0, x, name, heading)
        number = book.add_format({"num_format": _number_format(column)})
        for y, value in enumerate(values, 1):
            if isinstance(value, str):
                _write_text(sheet, y, x, printable(value), text)
            elif isinstance(value, bool):
                sheet.write_boolean(y, x, value)
            elif value is not None and math.isfinite(value):
                sheet.write_number(y, x, value, number)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)


def _write_text(sheet: Any, y: int, x: int, value: str, style: Any) -> None:
    """Write a string into a cell so that it is never read as a formula or as markup."""
    if value.startswith("<r>"):  # XlsxWriter would take it for its own markup
        sheet.write_rich_string(y, x, value[0], value[1], value[2:], style)
    elif value:
        sheet.write_string(y, x, value, style)


def _number_format(column: Column) -> str:
    decimals = column.text(1.0).partition(".")[2]
    return f"#,##0.{decimals}" if decimals else "General"
