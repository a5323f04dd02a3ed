"""This module reads CSV files that a user has written, or has taken from Gridward's tables."""

import csv
import io
import math
from pathlib import Path

from gridward.errors import GridwardError
from gridward.formats.problems import InputError


def read_rows(path: Path, columns: tuple[str, ...]) -> list[tuple[int, dict[str, str]]]:
    """Return the line and the cells of each row of a CSV file that has at least these columns."""
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except OSError as error:
        raise InputError.at(str(path), None, f"cannot be read: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError.at(str(path), None, "expected text in UTF-8") from error
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    try:
        lines = [
            (reader.line_num, [_without_formula_guard(cell.strip()) for cell in row])
            for row in reader
        ]
    except csv.Error as error:
        raise InputError.at(str(path), reader.line_num, f"expected CSV: {error}") from error
    (first, heading), *rows = [each for each in lines if any(each[1])] or [(1, [])]
    heading = [name.lower() for name in heading]
    if missing := [name for name in columns if name not in heading]:
        message = f"expected the columns {', '.join(columns)}; found no {', '.join(missing)}"
        raise InputError.at(str(path), first, message)
    for line, row in rows:
        if len(row) != len(heading):
            raise InputError.at(str(path), line, f"expected {len(heading)} cells, found {len(row)}")
    return [(line, dict(zip(heading, row, strict=True))) for line, row in rows]


def _without_formula_guard(cell: str) -> str:
    """Drop the apostrophe that keeps a spreadsheet from reading a text as a formula."""
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell


def number(row: dict[str, str], column: str) -> float:
    """Return the finite number in one column of a CSV row, or raise GridwardError."""
    try:
        if math.isfinite(value := float(row[column])):
            return value
    except ValueError:
        pass
    raise GridwardError(f"{column}: expected a number, found {row[column]!r}")
