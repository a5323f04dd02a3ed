"""This module cuts a RAW file into its sections."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gridward.formats.equipment import base_power, check_bus_count
from gridward.formats.limits import MAX_BUSES
from gridward.formats.problems import shown
from gridward.formats.psse.layouts import VERSIONS, layouts, sections
from gridward.formats.psse.rawx import VERSION, is_rawx, rawx_records
from gridward.formats.psse.records import Records, split_fields
from gridward.formats.source import Source
from gridward.formats.table import Record, Table, number
from gridward.grammar import counted

CONVERSION_WARNING = "@! Conversion: "
"""This prefix starts a comment, after the titles, that says what a conversion approximated."""
CONVERSION_TITLE = "Converted from "

_VERSION_IN_COMMENT = re.compile(r"(?:PSS\S{0,4}E|RAWD)[- ]?(\d\d)", re.IGNORECASE)
_CLOSES_SHUNTS = re.compile(r"\W*0\W+END( OF)? SWITCHED SHUNT", re.IGNORECASE)
_SHORT_SECTIONS = ("area", "zone", "transfer", "owner")
_NEW_IN_36 = {
    "voltage droop": "GENERATOR",
    "rating set": "BRANCH",
    "load type": "SUBSTATION",
    "interface": "SUBSTATION",
    "interface element": "SUBSTATION",
}
"""Not every release of version 36 writes these sections.

Each maps to the section that then begins in its place.
"""
_BUS_RECORD = re.compile(r"""\s*+\d++[\s,]++(?:'[^']*+'|"[^"]*+")[\s,]++[\d.]++[\s,]++[1-4][\s,]""")
_SYSTEM_WIDE = re.compile(r"\s*+GENERAL\s*+,\s*+THRSHZ", re.IGNORECASE)
_EXPORT = f"save it from PSS/E as version {VERSIONS[0]} to {VERSIONS[-1]}"


@dataclass(frozen=True)
class RawFile:
    source: Source
    version: int
    base_mva: float
    records: dict[str, list[Record]]
    """The records are kept by section.

    Transformers are under "two-winding", with 4 lines each, and "three-winding", with 5.
    """
    complete: bool
    transformers_limit_current: bool = False
    """This flag is the header's XFRRAT: transformer ratings are currents, given as MVA."""

    @property
    def is_converted(self) -> bool:
        """Say whether Gridward wrote this file for a network of another format."""
        return "".join(self.source.lines[1:2]).startswith(CONVERSION_TITLE)

    def table(self, kind: str, records: list[Record] | None = None) -> Table:
        """Return the records of one kind as a table in this version's layout.

        Warn of records that have more fields than the layout.
        """
        records = self.records[kind] if records is None else records
        table = Table(self.source, kind, layouts(self.version)[kind], records)
        # Some writers of version 34 place NOD as version 35 does, which moves VMI to NTP's field.
        if self.version == 34 and any(number(n) % 1 > 0 for n in set(table.cells("NTP"))):
            table = Table(self.source, kind, layouts(35)[kind], records)
        width = len(table.column)
        extra = [len(row) > width and any(map(str.strip, row[width:])) for row in table.rows]
        message = f"{{}} with more fields than version {self.version} has: the extra ones are "
        table.warn(np.array(extra, bool), f"{kind} record", message + "ignored")
        return table


def split_raw(source: Source) -> RawFile:
    """Read the header of a RAW or RAWX file, and sort the file's records into their sections."""
    if is_rawx(source):
        tables = rawx_records(source)
        header = _whole_case_header(source, tables["header"][0])
        base = base_power(header, "SBASE", 100.0)
        return RawFile(source, VERSION, base, tables, True, _ratings_are_currents(header))
    records = Records(source)
    version, header = _read_header(records)
    base = base_power(header, "SBASE", 100.0)
    for text in source.lines[records.position : records.position + 100]:
        if text.startswith(CONVERSION_WARNING):
            source.warn(None, text.removeprefix(CONVERSION_WARNING))
    if version >= 34:
        _skip_system_wide_data(records)
    found: dict[str, list[Record]] = defaultdict(list)
    complete = True
    for name in sections(version):
        if name == "switching device" and re.search(r"(?i)BEGIN\s+TRANSFORMER", records.closing):
            continue  # some writers of version 34 leave this section out
        if name in _NEW_IN_36 and _begins_another(records.closing, name):
            continue
        if name == "transformer":
            _split_transformers(records, found)
        elif name == "bus":
            found[name] = list(islice(records.section(name), MAX_BUSES + 1))
            check_bus_count(source, len(found[name]))
        else:
            found[name] = list(records.section(name))
            _check_section_order(records, name, found[name])
        # Nothing that is modelled follows the switched shunts, so a file may stop there.
        if records.cut and (
            name == "switched shunt" or found[name] or "switched shunt" not in found
        ):
            advice = "" if found[name] else " (if nothing is missing, end it with Q)"
            source.error(len(source.lines), records.truncation() + advice)
            complete = False
            break
    if version >= 34:
        _split_substations(records, found)
    while not (records.quit or records.cut):
        found["unknown"] += records.section("last")
    if records.quit and (rest := records.peek()) and rest.upper() != "Q":
        lines = counted(len(source.lines) - records.position, "line")
        source.warn(records.position + 1, f"{lines} after the Q that ends the data: ignored")
    if version == 30 and any(_has_no_rmpct(fields) for _, fields in found["switched shunt"][:1]):
        source.note("The switched shunts have no RMPCT: read as RAW version 29.")
        version = 29
    return RawFile(source, version, base, found, complete, _ratings_are_currents(header))


def _ratings_are_currents(header: Table) -> bool:
    """Say whether the header's XFRRAT declares the transformer ratings to be currents."""
    return bool(header.settings("XFRRAT", 0)[0] > 0)


def _split_substations(records: Records, found: dict[str, list[Record]]) -> None:
    """Sort the substation data into records of nodes, of switches and of terminals.

    Each substation has these three sections of its own, so its number is put in front of each
    record.
    """
    while head := next(records.section("substation"), None):
        for part in ("substation node", "substation switch", "substation terminal"):
            found[part] += [(line, [head[1][0], *row]) for line, row in records.section(part)]


def _has_no_rmpct(switched_shunt: list[str]) -> bool:
    """Say whether a switched shunt's record lacks the field RMPCT, as in version 29.

    Only this tells version 29 from 30, and neither states its version in a field.
    """
    return "".join(switched_shunt[5:6]).lstrip().startswith(("'", '"'))


def _read_header(records: Records) -> tuple[int, Table]:
    """Read a RAW file's header and skip its two title lines. Return the version and the header."""
    source, text = records.source, records.peek()
    line = records.position + 1
    fields = split_fields(text) or []
    if not text or not all(re.fullmatch(r"[-+.\deE\s]*", field) for field in fields[:3] or "?"):
        expected = "a RAW header such as '0, 100.0, 33'"
        raise source.refusal(line, f"expected {expected}, found {shown(text)}")
    header = _whole_case_header(source, (line, fields))
    records.position = line + 2  # two lines of free text follow
    for lost, title in zip((2, 1), source.lines[line : line + 2], strict=False):
        if _BUS_RECORD.match(title) or _SYSTEM_WIDE.match(title):
            found = f"found data: {counted(lost, 'title line')} {'is' if lost == 1 else 'are'} lost"
            message = f"expected two title lines after the RAW header, {found}. They may be blank"
            raise source.refusal(line + 3 - lost, message)
    version = int(header.integers("REV", 0)[0]) or _guess_version(records, text)
    if version not in VERSIONS:
        expected = f"version {VERSIONS[0]} to {VERSIONS[-1]}"
        raise source.refusal(line, f"expected RAW {expected}, found version {version}: {_EXPORT}")
    return version, header


def _whole_case_header(source: Source, record: Record) -> Table:
    """Return the header as a table, and refuse a file that only changes another case."""
    header = Table(source, "header", "IC SBASE REV XFRRAT", [record])
    if header.integers("IC", 0)[0]:
        message = "IC is not 0: this file changes another case and is not a whole one"
        raise source.refusal(record[0], message)
    return header


def _begins_another(closing: str, section: str) -> bool:
    """Say whether a closing line's comment shows that the file omits an optional section."""
    return bool(re.search(rf"(?i)BEGIN\s+{_NEW_IN_36[section]}", closing))


def _guess_version(records: Records, header: str) -> int:
    """Infer the RAW version from the header's comment, or else from the first bus record."""
    if named := _VERSION_IN_COMMENT.search(header):
        return int(named[1])
    bus = split_fields(records.peek()) or []
    if len(bus) >= 10 and bus[9].lstrip().startswith(("'", '"')):  # the name comes tenth
        message = f"this is RAW version 23 or older, with loads in its bus records: {_EXPORT}"
        raise records.source.refusal(records.position + 1, message)
    version = 30 if len(bus) == 11 else 33
    records.source.note(f"The RAW header states no version: read as version {version}.")
    return version


def _skip_system_wide_data(records: Records) -> None:
    """Skip the section of solver settings, each of which is named by a keyword.

    Not every program writes this section.
    """
    if re.match(r"[A-Za-z]|0\b", records.peek()):
        for line, fields in records.section("system-wide"):
            if not fields[0].strip()[:1].isalpha():
                message = (
                    f"expected the 0 that closes the system-wide data, found {shown(fields[0])}"
                )
                raise records.source.refusal(line, message)


def _split_transformers(records: Records, found: dict[str, list[Record]]) -> None:
    """Sort the transformers' records into "two-winding" and "three-winding"."""
    for first in records.section("transformer"):
        third_bus = first[1][2].strip() if len(first[1]) > 2 else ""
        kind, count = ("three-winding", 4) if third_bus.strip("+-0.") else ("two-winding", 3)
        rest = [records.continuation("transformer") for _ in range(count)]
        if not records.cut:
            found[kind] += [first, *rest]


def _check_section_order(records: Records, name: str, section: list[Record]) -> None:
    """Report an error if a section seems to hold the records of another section.

    A `0` record too many or too few moves data into a section that is not used.
    """
    if not section or name == "switched shunt":
        return
    too_wide = name in _SHORT_SECTIONS and sum(map(bool, map(str.strip, section[0][1]))) > 9
    if too_wide or _CLOSES_SHUNTS.match(records.closing):
        message = f"expected {name} data here: a 0 record above is missing or is one too many"
        records.source.error(section[0][0], message)
