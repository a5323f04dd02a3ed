"""This module converts RAWX, the JSON form of a RAW file, to the records of version 36."""

import json
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, NamedTuple

from gridward.formats.limits import MAX_NESTING
from gridward.formats.problems import InputError, shown
from gridward.formats.psse.layouts import BRIDGES, FACTS, VERSIONS, layouts, vsc_converter
from gridward.formats.source import Source, Span
from gridward.formats.table import Record

VERSION = VERSIONS[-1]

_BLANKS = re.compile(r"\s*+")
_VALUE = re.compile(r'"(?:[^"\\]|\\.)*+"|[^\s,\[\]]++|\]')
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
# A field has the name that RAW's layout gives it, in lower case, but for these.
_RENAMED = {
    "I": "ibus", "J": "jbus", "K": "kbus", "STATUS": "stat", "ST": "stat", "DGENF": "dgenm",
    "R": "rpu", "X": "xpu", "B": "bpu", "NMETR": "nmet", "SWREM": "swreg", "RSET": "rsetnam",
    "SCODE": "sc", "DCODE": "dc", "TCODE": "tc", "BCODE": "bc", "PSCODE": "pcode",
}  # fmt: skip
_ONE_LINE = {  # each table's section, and its name for ID
    "bus": ("bus", ""),
    "load": ("load", "loadid"),
    "fixshunt": ("fixed shunt", "shntid"),
    "generator": ("generator", "machid"),
    "acline": ("branch", ""),
    "sysswd": ("switching device", ""),
    "swdratset": ("rating set", ""),
    "swshunt": ("switched shunt", "shntid"),
    "indmach": ("induction machine", "imid"),
}
_COUNTED = {"msline": "multi-section line", "gne": "GNE"}
_OF_SUBSTATIONS = {
    "subnode": ("substation node", "isub inode name ibus stat"),
    "subswd": ("substation switch", "isub inode jnode swdid name type stat nstat xpu rate1"),
    "subterm": ("substation terminal", "isub ibus inode type jbus kbus eqid"),
}
_WITHOUT_EFFECT = {
    *("caseid", "general", "gauss", "newton", "adjust", "tysl", "solver", "rating", "area"),
    *("zone", "iatrans", "owner", "sub", "loadtype"),
}


class Row(list[str]):
    """A row holds the fields of a record, and where they came from in the RAWX file."""

    start: Span
    """This span is the bracket that opens the row in the file."""
    places: list[int | None]
    """Each field has this position in the file's row, or None if the file lacks the field."""


class _Table(NamedTuple):
    places: dict[str, int]
    rows: list[tuple[Span, list[Any]]]

    def records(self, names: list[str]) -> list[Record]:
        """Return the table's rows as RAW records that hold the named fields, in that order."""
        places = [self.places.get(name) for name in names]
        found: list[Record] = []
        for start, values in self.rows:
            row = Row(
                "" if at is None or at >= len(values) else _raw_field(name, values[at])
                for name, at in zip(names, places, strict=True)
            )
            row.start, row.places = start, places
            found.append((start.line, row))
        return found


def is_rawx(source: Source) -> bool:
    first = next((text.lstrip() for text in source.lines if text.strip()), "")
    return first.startswith("{") or source.name.lower().endswith(".rawx")


def rawx_records(source: Source) -> dict[str, list[Record]]:
    """Return a RAWX file's records by section, as `RawFile` has them, and under "header"."""
    tables = defaultdict(lambda: _Table({}, []), _Scanner(source).tables())
    if not tables["caseid"].rows:
        raise source.refusal(None, 'expected a RAWX file, found no "caseid" in a "network"')
    found: dict[str, list[Record]] = defaultdict(list)
    found["header"] = tables["caseid"].records(["ic", "sbase", "rev", "xfrrat"])[:1]
    layout = layouts(VERSION)
    switches = tables["sysswd"]
    for name, (section, identifier) in _ONE_LINE.items():
        found[section] = tables.pop(name, tables[""]).records(
            _rawx_field_names(layout[section], identifier)
        )
    if "rate1" in switches.places:
        _add_rating_sets(switches, layout, found)
    for name, (section, fields) in _OF_SUBSTATIONS.items():
        found[section] = tables.pop(name, tables[""]).records(fields.split())
    for _, terminal in found["substation terminal"]:  # RAW gives only the buses that there are
        terminal[4:6] = [bus for bus in terminal[4:6] if bus.strip("0. ")]
    for name, section in _COUNTED.items():
        found[section] = tables.pop(name, tables[""]).records([])
    found["FACTS"] = tables["facts"].records(_rawx_field_names(FACTS))
    _add_transformer_records(tables["transformer"], layout, found)

    head = ["name", "mdc", "rdc", "setvl", "vschd", "vcmod", "rcomp"]
    ends = [[f"{name}{end}" for name in _BRIDGE_NAMES] for end in "ri"]
    found["two-terminal DC"] = _interleaved(tables["twotermdc"], [head, *ends])
    ends = [[f"{name.lower()}{end}" for name in vsc_converter(VERSION).split()] for end in "12"]
    found["VSC DC"] = _interleaved(tables["vscdc"], [head[:3], *ends])
    found["impedance correction"] = _correction_records(tables["impcor"])
    found["multi-terminal DC"] = _multi_terminal_records(tables)
    read = {"facts", "transformer", "twotermdc", "vscdc", "impcor"}
    for name, table in tables.items():
        if table.rows and name not in read | _WITHOUT_EFFECT and not name.startswith("ntermdc"):
            source.warn(table.rows[0][0].line, f"the table {shown(name)} is left out")
    return found


def value_spans(source: Source, start: Span) -> list[Span]:
    """Return where each value is written in the RAWX row that opens at `start`."""
    spans: list[Span] = []
    for line in range(start.line, len(source.lines) + 1):
        for value in _VALUE.finditer(source.lines[line - 1], start.end * (line == start.line)):
            if value[0] == "]":
                return spans
            spans.append(Span(line, *value.span()))
    return spans


_BRIDGE_NAMES = ("ip", "nb", "anmx", "anmn", "rc", "xc", "ebas", "tr", "tap")


def _rawx_field_names(layout: str, identifier: str = "") -> list[str]:
    """Translate a RAW layout's field names to RAWX's. `identifier` is the name of the field ID."""
    renamed = _RENAMED | {"ID": identifier}
    return [renamed.get(field, field.lower().replace("-", "_")) for field in layout.split()]


def _raw_field(name: str, value: object) -> str:
    """Format a JSON value as the text of a RAW field, with quotes around a name."""
    text = "" if value is None else str(value)
    return "'" + text.replace("'", "''") + "'" if name in ("name", "rsetnam") else text


def _interleaved(table: _Table, lines: list[list[str]]) -> list[Record]:
    """Split each RAWX row into several RAW records, one for each list of field names in `lines`."""
    return [line for group in zip(*map(table.records, lines), strict=True) for line in group]


def _add_transformer_records(
    table: _Table, layout: dict[str, str], found: dict[str, list[Record]]
) -> None:
    """Convert the RAWX transformers to RAW records: four for two windings, and five for three."""
    lines = [
        _rawx_field_names(layout["transformer"]),
        _rawx_field_names(layout["transformer impedance"]),
    ]
    winding = _rawx_field_names(layout["transformer winding"].replace("NOD", "NODE"))
    lines += [[f"wdg{w}{n}" if "rate" in n else f"{n}{w}" for n in winding] for w in "123"]
    records = _interleaved(table, lines)
    for first in range(0, len(records), 5):
        kind, count = ("three", 5) if records[first][1][2].strip("+-0. ") else ("two", 4)
        found[f"{kind}-winding"] += records[first : first + count]


def _add_rating_sets(
    switches: _Table, layout: dict[str, str], found: dict[str, list[Record]]
) -> None:
    """Create a rating set for each switching device that states its own ratings.

    Version 35 rates each switching device itself, where version 36 names a set of ratings.
    """
    column = layout["switching device"].split().index("RSET")
    ratings = switches.records(["rate1", "rate2", "rate3"])
    for number, (line, rates) in enumerate(ratings):
        found["switching device"][number][1][column] = name = f"'own {number}'"
        found["rating set"].append((line, [name, "", *rates]))


def _correction_records(table: _Table) -> list[Record]:
    """Gather the RAWX points of each impedance correction table into one RAW record."""
    points: dict[str, Record] = {}
    for line, (name, *point) in table.records(["itable", "tap", "refact", "imfact"]):
        points.setdefault(name, (line, [name or "0"]))[1].extend(cell or "0" for cell in point)
    return [(line, [*fields, "0", "0", "0"]) for line, fields in points.values()]


def _multi_terminal_records(tables: dict[str, _Table]) -> list[Record]:
    """Return each multi-terminal DC line's RAW records: its head, converters, buses and links."""
    converter = f"ib nbrdg {BRIDGES.lower()[2:]} tpmx tpmn tstp setvl dcpf marg cnvcod"
    parts: dict[tuple[str, str], list[Record]] = defaultdict(list)
    kinds = {"conv": converter, "bus": "idc ib", "link": "idc jdc dcckt met rdc"}
    for kind, fields in kinds.items():
        for line, (name, *row) in tables[f"ntermdc{kind}"].records(["name", *fields.split()]):
            parts[name, kind].append((line, row))
    found: list[Record] = []
    heads = tables["ntermdc"].records(["name", "mdc", "vconv", "vcmod", "vconvn"])
    for line, (name, *rest) in heads:
        groups = [parts.pop((name, kind), []) for kind in kinds]
        found.append((line, [name, *(str(len(group)) for group in groups), *rest]))
        found += [record for group in groups for record in group]
    return found


class _Scanner:
    """The scanner walks the JSON text down to the rows, which `json` then reads.

    In this way each row keeps its place in the file.
    """

    def __init__(self, source: Source) -> None:
        self.source, self.text, self.position = source, "\n".join(source.lines), 0
        self.starts = [0, *accumulate(len(line) + 1 for line in source.lines)]

    def tables(self) -> dict[str, _Table]:
        """Scan the whole RAWX file, and return the tables of its "network" by name."""
        found = {}
        for key in self._object_keys():
            if key != "network":
                self._read_value()
                continue
            for name in self._object_keys():
                if name in found:
                    raise self._refusal(f"duplicate table {shown(name)}")
                found[name] = self._read_table(name)
        if self._peek():
            raise self._expected("the end of the file")
        return found

    def _read_table(self, name: str) -> _Table:
        """Read the JSON object of one table, with its "fields" and its "data"."""
        fields: object = None
        rows: list[tuple[Span, list[Any]]] = []
        for key in self._object_keys():
            if key == "data":
                rows = self._read_rows()
            elif (value := self._read_value()) is not None and key == "fields":
                fields = value
        if not isinstance(fields, list):
            raise self._refusal(f'expected a list of "fields" in the table {shown(name)}')
        for start, values in rows:
            if any(isinstance(value, list | dict) for value in values):
                raise self.source.refusal(start.line, "expected numbers and names in this row")
        return _Table({str(field).lower(): at for at, field in enumerate(fields)}, rows)

    def _read_rows(self) -> list[tuple[Span, list[Any]]]:
        """Read a table's "data". A table of one row may state it without the outer brackets."""
        self._take("[")
        if self._peek() not in ("[", "]"):
            self.position = self.text.rindex("[", 0, self.position)
            return [self._read_row()]
        rows = []
        while self._peek() != "]":
            rows.append(self._read_row())
            if self._peek() != "]":
                self._take(",")
        self._take("]")
        return rows

    def _read_row(self) -> tuple[Span, list[Any]]:
        """Read one row, and return the place of its opening bracket and its values."""
        if self._peek() != "[":
            raise self._expected("a row")
        line = bisect_right(self.starts, self.position)
        column = self.position - self.starts[line - 1]
        return Span(line, column, column + 1), self._read_value()

    def _object_keys(self) -> Iterator[str]:
        """Yield each key of the next JSON object in lower case. The caller must read each value."""
        self._take("{")
        while self._peek() != "}":
            if self._peek() != '"':
                raise self._expected("a name in quotes")
            key = self._read_value()
            self._take(":")
            yield key.lower()
            if self._peek() != "}":
                self._take(",")
        self._take("}")

    def _read_value(self) -> Any:
        """Consume and return the next JSON value, with its numbers left as text."""
        self._peek()
        try:
            value, self.position = _DECODER.raw_decode(self.text, self.position)
        except json.JSONDecodeError as error:
            self.position = error.pos
            raise self._expected(f"JSON ({error.msg.lower()})") from None
        except RecursionError:
            raise self._refusal(f"nests deeper than the limit of {MAX_NESTING}") from None
        return value

    def _peek(self) -> str:
        """Skip blanks, and return the next character without consuming it, or "" at the end."""
        blanks = _BLANKS.match(self.text, self.position)
        self.position = blanks.end() if blanks else self.position
        return self.text[self.position : self.position + 1]

    def _take(self, symbol: str) -> None:
        """Consume the next character, and refuse the file unless that character is `symbol`."""
        if self._peek() != symbol:
            raise self._expected(repr(symbol))
        self.position += 1

    def _expected(self, expected: str) -> InputError:
        """Create the error that says what was expected here, and what was found instead."""
        rest = self.text[self.position : self.position + 30]
        found = shown(rest.partition("\n")[0]) if rest else "the end: the file looks truncated"
        return self._refusal(f"expected {expected}, found {found}")

    def _refusal(self, message: str) -> InputError:
        """Create an error with this message at the line of the current position."""
        line = min(bisect_right(self.starts, self.position), len(self.source.lines))
        return self.source.refusal(line, message)
