"""This module writes new values into the fields of a RAW or RAWX file."""

from collections import defaultdict

from gridward.formats.psse.rawx import Row, value_spans
from gridward.formats.psse.records import field_spans, split_fields
from gridward.formats.rewriting.text import Edit, Text, written_like
from gridward.formats.source import Source, Span


def edit_raw(text: Text, source: Source, edits: list[Edit]) -> bytes:
    """Return a RAW or RAWX file with the edits applied, and all its other text unchanged."""
    replacements: dict[Span, str] = {}
    by_line: dict[int, dict[int, float]] = defaultdict(dict)
    by_row: dict[Span, dict[int, float]] = defaultdict(dict)
    for table, row, column, value in edits:
        if not isinstance(fields := table.rows[row], Row):
            by_line[table.lines[row]][column] = value
        elif (place := fields.places[column]) is not None:
            by_row[fields.start][place] = value
    for line, values in by_line.items():
        replacements |= _raw_line_replacements(line, source.lines[line - 1], values)
    for start, values in by_row.items():
        replacements |= _rawx_row_replacements(source, start, values)
    return text.replaced(replacements)


def _raw_line_replacements(line: int, text: str, values: dict[int, float]) -> dict[Span, str]:
    """Return the replacements that put new values into the given columns of one RAW line."""
    spans = field_spans(text)
    cells = [text[start:end] for start, end in spans]
    count = len(cells)
    cells += [""] * (max(values) + 1 - count)
    changes: dict[Span, str] = {}
    for column, value in values.items():
        cells[column] = new = written_like(cells[column], value)
        if column < count:
            start, end = spans[column]
            # Columns stay aligned where the blanks before the field allow it.
            spare = max(start - len(text[:start].rstrip(" ")) - 1, 0)
            start -= min(spare, max(len(new) - (end - start), 0))
            changes[Span(line, start, end)] = new.rjust(end - start)
    if len(cells) > count:  # PSS/E gives an empty field its default
        end = spans[-1][1] if spans else 0
        last = next((span for span in changes if span.end == end), Span(line, end, end))
        changes[last] = changes.get(last, "") + "," * (count > 0) + ",".join(cells[count:])
        if not _reads_as(text, changes, cells):  # a comma changes how an unquoted name is cut
            return {Span(line, spans[0][0], end): ",".join(cells)}
    return changes


def _reads_as(text: str, changes: dict[Span, str], cells: list[str]) -> bool:
    """Say whether a RAW line, after the changes, splits into the intended fields."""
    for span in sorted(changes, reverse=True):
        text = text[: span.start] + changes[span] + text[span.end :]
    return [cell.strip() for cell in split_fields(text) or ()][: len(cells)] == cells


def _rawx_row_replacements(
    source: Source, start: Span, values: dict[int, float]
) -> dict[Span, str]:
    """Return the replacements that put new values into one RAWX row, padding it with nulls."""
    spans = value_spans(source, start)
    changes: dict[Span, str] = {}
    for place in range(max(values) + 1):
        if place >= len(spans):
            end = spans[-1]._replace(start=spans[-1].end)
            new = written_like("", values[place]) if place in values else "null"
            changes[end] = changes.get(end, "") + f", {new}"
        elif place in values:
            line, begin, stop = spans[place]
            changes[spans[place]] = written_like(source.lines[line - 1][begin:stop], values[place])
    return changes
