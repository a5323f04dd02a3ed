"""This module writes the competition's solution files."""

from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.files import replacing
from gridward.network import Case, Network, State

_CONTINGENCY = "--contingency\nlabel\n"
_BUSES = "--bus section\ni, v, theta, b\n"
_GENERATORS = "--generator section\ni, uid, p, q\n"
_DELTA = "--delta section\ndelta\n"
_DELTA_WIDTH = len(f"{-1e300:.16e}")


def write_solution1(path: Path | str, network: Network, state: State) -> None:
    """Write the state of the base case to a `solution1.txt`.

    The file is replaced in one step, so a reader sees either the old base case or the new one,
    whole.
    """
    path, base = Path(path), network.base_mva
    buses = np.c_[state.v, np.degrees(state.theta), state.b * base] + 0.0  # no "-0.0"
    units = np.c_[state.p, state.q] * base + 0.0
    rows = [_BUSES]
    for number, (v, theta, b) in zip(network.buses.number.tolist(), buses.tolist(), strict=True):
        rows.append(f"{number},{v},{theta},{b}\n")
    rows.append(_GENERATORS)
    rows += (
        f"{key},{p},{q}\n"
        for key, (p, q) in zip(_generator_keys(network), units.tolist(), strict=True)
    )
    with replacing(path) as file:
        file.write("".join(rows).encode())


def _generator_keys(network: Network) -> list[str]:
    """Return the text `bus,'id'` that starts each generator's row in a solution file."""
    numbers = network.buses.number[network.generators.bus].tolist()
    return [f"{bus},'{unit}'" for bus, unit in zip(numbers, network.generators.unit, strict=True)]


class _Column(NamedTuple):
    """A column locates one quantity's fields in the template, where it can be non-zero."""

    name: str
    elements: Ints
    point: Ints
    room: Ints
    decimals: int


class Solution2Layout:
    """This layout gives each contingency a slot of known place and length in `solution2.txt`.

    Slots can be written in any order and overwritten. Numbers are padded with blanks to widths that
    follow from the network's bounds, so every state within its bounds fits.
    """

    def __init__(self, case: Case) -> None:
        network = case.network
        buses, generators, base = network.buses, network.generators, network.base_mva
        self._base = base
        self._template = bytearray()
        self._columns: list[_Column] = []
        self._add_rows(
            _BUSES,
            [str(number) for number in buses.number.tolist()],
            v=(_integer_width(buses.v_max_emergency, buses.v_max, signed=False), 15),
            theta=(np.full(len(buses), len("-180")), 13),
            b=(_integer_width(buses.b_min * base, buses.b_max * base), 11),
        )
        self._add_rows(
            _GENERATORS,
            _generator_keys(network),
            p=(_integer_width(generators.p_min * base, generators.p_max * base), 11),
            q=(_integer_width(generators.q_min * base, generators.q_max * base), 11),
        )
        self._template += _DELTA.encode()
        self._heads = [f"{_CONTINGENCY}{each.label}\n".encode() for each in case.contingencies]
        body = len(self._template) + _DELTA_WIDTH + 1
        self._offsets = list(accumulate((len(head) + body for head in self._heads), initial=0))

    @property
    def size(self) -> int:
        """Return the length of the whole file in bytes."""
        return self._offsets[-1]

    def offset(self, position: int) -> int:
        """Return the byte at which a contingency's slot starts, or `size` after the last slot."""
        return self._offsets[position]

    def render(self, position: int, state: State) -> bytes:
        """Return the bytes of a contingency's slot for the given state.

        Raise ValueError for a value that is far out of bounds or not finite.
        """
        from gridward.formats.solution.digits import fill  # numba takes a second to import

        if not np.isfinite(state.delta):
            raise ValueError(f"delta is {state.delta}")
        degrees = np.degrees(state.theta)
        degrees -= 360 * np.rint(degrees / 360)
        values = (state.v, degrees, *(x * self._base for x in (state.b, state.p, state.q)))
        text = np.frombuffer(self._template, np.uint8).copy()
        for column, value in zip(self._columns, values, strict=True):
            misfit = fill(text, value[column.elements], column.point, column.room, column.decimals)
            if misfit >= 0:
                element = column.elements[misfit]
                raise ValueError(f"{column.name}[{element}] = {value[element]} is out of bounds")
        delta = f"{state.delta * self._base:{_DELTA_WIDTH}.16e}\n".encode()
        return b"".join((self._heads[position], text.data, delta))

    def _add_rows(self, heading: str, keys: list[str], **columns: tuple[Ints, int]) -> None:
        """Append a section with blank fields to the template, and record where the fields lie.

        Each keyword gives a column's room before the decimal point, and its number of decimals.
        """
        text = self._template
        text += heading.encode()
        fields: list[tuple[list[int], bytes, list[int]]] = [
            (room.tolist(), b"0" * decimals, []) for room, decimals in columns.values()
        ]
        for row, key in enumerate(keys):
            text += key.encode()
            for rooms, zeros, points in fields:
                if blanks := rooms[row]:
                    points.append(len(text) + 1 + blanks)
                    text += b",%b.%b" % (b" " * blanks, zeros)
                else:
                    text += b",0"
            text += b"\n"
        for (name, (room, decimals)), (*_, points) in zip(columns.items(), fields, strict=True):
            used = np.flatnonzero(room)
            self._columns.append(_Column(name, used, np.array(points, int), room[used], decimals))


def _integer_width(low: Floats, high: Floats, *, signed: bool = True) -> Ints:
    """Return the characters needed before the decimal point for values within these bounds.

    The width is 0 where both bounds are 0.
    """
    largest = np.maximum(abs(low), abs(high))
    digits = np.log10(1.01 * largest + 1).astype(np.int64) + 1  # with a margin for tolerances
    return np.where(largest > 0, digits + signed, 0)
