"""This module reads the impedance correction tables of a RAW file."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Floats
from gridward.formats.controls import Correction
from gridward.formats.psse.sections import RawFile
from gridward.formats.table import Table

_RATIOS = 0.5, 1.5  # a table that reaches beyond these is over the phase shift in degrees


def correction_tables(raw: RawFile) -> dict[int, Correction]:
    """Read the impedance correction tables, by their numbers.

    Each gives factors over a winding's ratio in p.u., or over its phase shift in radians.
    """
    found = {}
    for line, number, points in _stated_tables(raw):
        points = points[: np.r_[_is_closing_point(points), True].argmax()]
        at, factors = points[:, 0], points[:, 1] + 1j * points[:, 2:].sum(axis=1)
        if len(at) and (np.diff(at) >= 0).all() and (abs(factors) > 1e-9).all():
            by_angle = bool(at[0] < _RATIOS[0] or at[-1] > _RATIOS[1])
            found[number] = Correction(by_angle, np.radians(at) if by_angle else at, factors)
        elif raw.source.operator:
            message = f"impedance correction table {number} needs rising taps and factors not 0"
            raw.source.warn(line, f"{message}: left out")
    return found


def _stated_tables(raw: RawFile) -> Iterator[tuple[int, int, Floats]]:
    """Yield the line, the number and the points of each impedance correction table.

    Real factors are on one line. Complex factors go on, six to a line, up to a point of zeros.
    """
    lines = ((line, _numbers(raw, line, row)) for line, row in raw.records["impedance correction"])
    for line, values in lines:
        pieces = [values[1:]]
        width = 3 if raw.version >= 35 or (raw.version == 34 and _has_triples(values[1:])) else 2
        while (
            width == 3
            and len(pieces[-1]) == 18
            and not _is_closing_point(_points(pieces[-1], 3)).any()
        ):
            _, following = next(lines, (0, np.zeros(0)))
            pieces.append(following)
        yield line, int(values[0]), _points(np.concatenate(pieces), width)


def _numbers(raw: RawFile, line: int, fields: list[str]) -> Floats:
    """Read the fields of one line of a correction table as numbers, up to its last filled field."""
    last = max(column for column, cell in enumerate(fields) if cell.strip())
    cells = [(line, [cell]) for cell in fields[: last + 1]]
    return Table(raw.source, "impedance correction", "value", cells).settings("value", 0)


def _points(values: Floats, width: int) -> Floats:
    """Arrange values in rows of `width`, and pad the last row with zeros."""
    return np.pad(values, (0, -len(values) % width)).reshape(-1, width)


def _is_closing_point(points: Floats) -> Floats:
    """Mark each point that is all zeros, since such a point ends a correction table."""
    return np.asarray(~points.any(axis=1))


def _has_triples(values: Floats) -> bool:
    """Say whether a correction table's values look like triples of a tap and a complex factor.

    Version 34 is written both with such triples and with pairs of a tap and a real factor.
    """
    points = _points(values, 3)
    points = points[points.any(axis=1)]
    rising = (np.diff(points[:, 0]) > 0).all()
    return bool(len(values) % 3 == 0 and rising and (abs(points[:, 2]) < points[:, 1]).all())
