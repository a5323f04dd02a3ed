"""This module reads anyone's solution files. Like the competition's evaluator, it counts lines."""

import codecs
import io
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.formats.names import bare
from gridward.formats.problems import InputError, shown
from gridward.formats.solution.writing import Solution2Layout
from gridward.network import Case, Network, State


def read_solution1(path: Path | str, network: Network) -> State:
    """Read the state of the base case from a `solution1.txt`."""
    with _opened(path) as file:
        reader = _Reader(path, _as_text(file), network)
        state = reader.state()
        reader.finish()
    return state


def read_solution2(path: Path | str, case: Case) -> Iterator[tuple[int, State]]:
    """Yield each contingency's position in the case and its state, from a `solution2.txt`.

    The contingencies come in the order of the file.
    """
    exact = {each.label: position for position, each in enumerate(case.contingencies)}
    loose = {bare(label): position for label, position in exact.items()}
    seen: dict[int, int] = {}
    with _opened(path) as file:
        reader = _Reader(path, _as_text(file), case.network)
        for _ in case.contingencies:
            if reader.is_at_end():
                raise reader.error(
                    f"the file ends after {len(seen):,} of {len(exact):,} contingencies: "
                    "it is cut short, or was made for another CON file or outage filter"
                )
            label = reader.label(f"contingency {len(seen) + 1:,} of {len(exact):,}")
            position = exact.get(label, loose.get(bare(label)))
            if position is None:
                raise reader.error(f"expected a contingency of the case, found {shown(label)}")
            if position in seen:
                raise reader.error(f"contingency {shown(label)} repeats line {seen[position]}")
            seen[position] = reader.line
            yield position, reader.response()
        reader.finish()


def read_solution2_entry(path: Path | str, case: Case, position: int) -> State:
    """Read one contingency's state from a `solution2.txt`, without reading the rest.

    The file must have Gridward's own layout.
    """
    layout, label = _cached_layout(case), case.contingencies[position].label
    with _opened(path) as file:
        file.seek(layout.offset(position))
        slot = file.read(layout.offset(position + 1) - layout.offset(position))
    lines = slot.decode(errors="replace").split("\n")
    if lines[:1] + lines[2:3] != ["--contingency", label]:
        raise InputError.at(path, None, f"contingency {shown(label)} is not in its slot")
    reader = _Reader(path, lines, case.network)
    reader.line = position * (len(lines) - 1)
    reader.label("a contingency")
    return reader.response()


@lru_cache(maxsize=1)
def _cached_layout(case: Case) -> Solution2Layout:
    """Return the layout of a case's `solution2.txt`, and keep the last one for reuse."""
    return Solution2Layout(case)


@contextmanager
def _opened(path: Path | str) -> Iterator[io.BufferedReader]:
    """Open a file for reading bytes, and turn any OSError into InputError."""
    try:
        with Path(path).open("rb") as file:
            yield file
    except OSError as error:
        raise InputError.at(path, None, f"cannot be read: {error.strerror}") from error


def _as_text(file: io.BufferedReader) -> io.TextIOWrapper:
    """Wrap a binary file as text: UTF-16 if it starts with that mark, and otherwise UTF-8."""
    wide = file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return io.TextIOWrapper(file, "utf-16" if wide else "utf-8-sig", errors="replace")


class _Reader:
    def __init__(self, path: Path | str, lines: Iterable[str], network: Network) -> None:
        self.path, self.lines, self.network = path, iter(lines), network
        self.line = 0
        self._ahead: list[str] = []
        number, generators = network.buses.number, network.generators
        self.bus_position = {bus: position for position, bus in enumerate(number.tolist())}
        keys = zip(number[generators.bus].tolist(), generators.unit, strict=True)
        self.unit_position = {key: position for position, key in enumerate(keys)}
        # Files list their rows in the same order in every state, so each order is matched once.
        self.bus_keys, self.bus_rows = number.astype(float), np.arange(len(number))
        self.unit_keys: list[str] = []
        self.unit_rows = np.arange(0)

    def error(self, message: str, line: int | None = None) -> InputError:
        """Create an InputError at the given line, or else at the last line that was read."""
        return InputError.at(self.path, line or self.line or None, message)

    def is_at_end(self) -> bool:
        self._ahead = list(islice(self.lines, 1))
        return not self._ahead

    def label(self, what: str) -> str:
        """Read the section that opens a contingency, and return the contingency's label."""
        return self._read_section(what, 1)[0].strip()

    def response(self) -> State:
        """Read the state after a contingency: its bus, generator and delta sections."""
        state = self.state()
        rows = self._read_section("the delta section", 1)
        delta = self._parse_numbers(rows, ("delta",))[0, 0]
        return replace(state, delta=float(delta) / self.network.base_mva)

    def state(self) -> State:
        """Read a bus section and a generator section, and return their state in per unit."""
        base = self.network.base_mva
        v, degrees, b = self._read_buses()
        p, q = self._read_generators()
        return State(v.copy(), np.radians(degrees), b / base, p / base, q / base)

    def finish(self) -> None:
        """Raise InputError if anything but blank lines remains in the file."""
        for text in self.lines:
            self.line += 1
            if text.strip(" \t\r\n\x1a"):
                raise self.error(f"expected the end of the file, found {shown(text)}")

    def _read_buses(self) -> Floats:
        """Read the bus section, and return rows of v, theta and b in the network's bus order."""
        rows = self._read_section("the bus section", len(self.bus_position))
        table = self._parse_numbers(rows, ("i", "v", "theta", "b"))
        if not np.array_equal(table[:, 0], self.bus_keys):
            self.bus_keys = table[:, 0]
            found = [self.bus_position.get(number) for number in self.bus_keys.tolist()]
            self.bus_rows = self._rows_of(found, rows, "bus")
        return table[self.bus_rows, 1:].T

    def _read_generators(self) -> Floats:
        """Read the generator section, and return rows of p and q in the network's unit order."""
        rows = self._read_section("the generator section", len(self.unit_position))
        keys = [row.rsplit(",", 2)[0] for row in rows]
        if keys != self.unit_keys:
            self.unit_rows = self._rows_of(
                [*map(self._find_unit, keys)], rows, "generator (i, uid, p, q)"
            )
            self.unit_keys = keys
        outputs = [row[len(key) + 1 :] for row, key in zip(rows, keys, strict=True)]
        return self._parse_numbers(outputs, ("p", "q"))[self.unit_rows].T

    def _find_unit(self, key: str) -> int | None:
        """Return the position of the unit that the text `bus,id` names, or None."""
        bus, _, unit = key.partition(",")
        try:
            return self.unit_position.get((int(bus), bare(unit)))
        except ValueError:
            return None

    def _read_section(self, what: str, count: int) -> list[str]:
        """Consume a section of `count` rows, and return them without the two heading lines."""
        lines, self._ahead = self._ahead, []
        lines += islice(self.lines, count + 2 - len(lines))
        if lines and not lines[0].lstrip(" \t'\"").startswith("--"):
            message = f"expected a '--' line to open {what}, found {shown(lines[0])}"
            raise self.error(message, self.line + 1)
        self.line += len(lines)
        if len(lines) < count + 2:
            raise self.error(f"the file ends before the end of {what}")
        return lines[2:]

    def _rows_of(self, positions: list[int | None], rows: list[str], kind: str) -> Ints:
        """Return the row of each element, given the element of each row of the last section.

        Raise InputError for an unknown or a repeated element.
        """
        first, row_of = self.line - len(rows) + 1, np.full(len(rows), -1)
        for row, position in enumerate(positions):
            if position is None:
                message = f"expected a {kind} of the case, found {shown(rows[row])}"
                raise self.error(message, first + row)
            if row_of[position] >= 0:
                message = f"{shown(rows[row])} repeats line {first + row_of[position]}"
                raise self.error(message, first + row)
            row_of[position] = row
        return row_of

    def _parse_numbers(self, rows: list[str], names: tuple[str, ...]) -> Floats:
        """Parse the last section's rows as finite numbers, with a column for each name."""
        if rows and rows[0].strip():
            try:
                table = np.loadtxt(rows, delimiter=",", comments=None, ndmin=2)
                if table.shape == (len(rows), len(names)) and np.isfinite(table).all():
                    return table
            except ValueError:
                pass  # the slow way finds the line
        numbered = enumerate(rows, self.line - len(rows) + 1)
        values = [self._parse_row(row, line, names) for line, row in numbered]
        return np.array(values).reshape(len(rows), len(names))

    def _parse_row(self, row: str, line: int, names: tuple[str, ...]) -> list[float]:
        """Parse one row as a finite number for each name, or raise InputError at its line."""
        try:
            values = [float(cell) for cell in row.split(",")]
        except ValueError:
            values = []
        if len(values) != len(names) or not all(map(math.isfinite, values)):
            expected = ", ".join(names)
            raise self.error(f"expected finite numbers for {expected}, found {shown(row)}", line)
        return values
