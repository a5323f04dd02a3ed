"""This module reads generation costs from a ROP file.

Each generator names a dispatch table, and each dispatch table names a cost curve.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.formats.costs import FREE, Curve, CurveError, cost_curves, piecewise, polynomial
from gridward.formats.problems import shown
from gridward.formats.psse.records import Records
from gridward.formats.psse.units import find_units, unit_keys, unit_name, unit_positions
from gridward.formats.source import Source
from gridward.formats.table import Record, Table
from gridward.grammar import counted
from gridward.network import CostCurves, Network

_DISPATCH, _TABLES = "generator dispatch", "dispatch table"
_CURVE_KINDS = {1: "polynomial cost", 2: "piecewise-linear cost", 3: "piecewise-quadratic cost"}
_SECTIONS = (
    *("modification code", "bus voltage", "adjustable shunt", "bus load", "load table"),
    *(_DISPATCH, _TABLES, "reserve", "reactive capability", "adjustable reactance"),
    *(_CURVE_KINDS[2], _CURVE_KINDS[3], _CURVE_KINDS[1]),
    *("period reserve", "branch flow", "interface flow", "linear constraint"),
)


@dataclass(frozen=True)
class _StatedCurve:
    line: int
    between: Callable[[float, float], Curve]
    """This function returns the curve for a unit with the given lower and upper bound in MW."""


def read_rop(source: Source, network: Network | None) -> CostCurves | None:
    """Read the running generators' cost curves from a ROP file.

    Return None if the file has no costs or is truncated, or if there is no network.
    """
    sections, complete = _sections(source)
    dispatch = Table(source, _DISPATCH, "BUS ID DISP TABLE", sections.pop(_DISPATCH))
    tables = Table(
        source, _TABLES, "TABLE PMAX PMIN FUELCOST CTYP STATUS CURVE", sections.pop(_TABLES)
    )
    stated = {
        1: _polynomials(source, sections.pop(_CURVE_KINDS[1])),
        2: _piecewise_linear(source, sections.pop(_CURVE_KINDS[2]), complete),
    }
    for name, records in sections.items():
        if records:
            source.warn(records[0][0], f"{counted(len(records), f'{name} record')}: left out")

    keys, wanted = unit_keys(dispatch), dispatch.integers("TABLE")
    row_of_table = _rows_by_number(tables, "TABLE")
    kind, number = tables.codes("CTYP", 1, (1, 2, 3)).tolist(), tables.integers("CURVE").tolist()
    fuel = tables.numbers("FUELCOST", 1)
    tables.require("FUELCOST", ~(fuel <= 0), "a positive factor")
    empty = not (len(dispatch) or len(tables) or any(stated.values()))
    if network is None or empty or not complete:
        return None

    generators, base = network.generators, network.base_mva
    unit = find_units(keys, network)
    dispatch.reject(unit < 0, lambda row: f"unknown generator: {unit_name(keys[row])}")
    running: Bools = np.isin(unit, np.flatnonzero(generators.on)) & ~dispatch.broken
    shared = dispatch.earlier(
        t if on else None for t, on in zip(wanted.tolist(), running, strict=True)
    )
    message = "{} on the dispatch table of another: each has that curve for its own output"
    dispatch.warn(shared > 0, "generator", message)
    curves = [FREE] * len(generators)
    for record in np.flatnonzero(running).tolist():
        g, name = unit[record], unit_name(keys[record])
        if (row := row_of_table.get(int(wanted[record]))) is None:
            source.error(dispatch.lines[record], f"{name}: unknown dispatch table {wanted[record]}")
        elif kind[row] not in stated:
            source.error(
                tables.lines[row], f"{name}: a {_CURVE_KINDS[3]} (CTYP 3) is not supported"
            )
        elif (curve := stated[kind[row]].get(number[row])) is None:
            source.error(
                tables.lines[row], f"{name}: unknown {_CURVE_KINDS[kind[row]]} {number[row]}"
            )
        else:
            try:
                mw, cost, square = curve.between(
                    generators.p_min[g] * base, generators.p_max[g] * base
                )
                curves[g] = Curve(mw, cost * fuel[row], square * fuel[row])
            except CurveError as error:
                source.error(curve.line, f"cost curve {number[row]} of {name}: {error}")
    for g in sorted(set(unit_positions(network).values()) - set(unit.tolist())):
        if generators.on[g]:
            source.error(
                None, f"{network.generator_name(g)} is running but has no {_DISPATCH} record"
            )
    return cost_curves(curves, base)


def _sections(source: Source) -> tuple[dict[str, list[Record]], bool]:
    """Return the records of each section of a ROP file, and whether the file is whole."""
    records, complete = Records(source), True
    sections = {name: list(records.section(name)) for name in _SECTIONS}
    if records.cut and source.lines:
        before_costs = _SECTIONS.index(records.cut) <= _SECTIONS.index(_CURVE_KINDS[2])
        if sections[records.cut] or before_costs:
            source.error(len(source.lines), records.truncation())
            complete = False
    sections["further"] = []
    while not (records.cut or records.quit):
        sections["further"] += records.section("last")
    return sections, complete


def _rows_by_number(table: Table, field: str) -> dict[int, int]:
    """Map each table or curve number in a field to its row, and report duplicate numbers."""
    numbers = table.integers(field).tolist()
    table.reject_repeats(numbers, lambda row: f"{table.kind} {numbers[row]}")
    return {number: row for row, number in enumerate(numbers)}


def _polynomials(source: Source, records: list[Record]) -> dict[int, _StatedCurve]:
    """Read the polynomial cost curves of a ROP file, by their numbers."""
    table = Table(
        source, _CURVE_KINDS[1], "CURVE LABEL COST COSTLIN COSTQUAD COSTEXP EXPN", records
    )
    coefficients = np.column_stack([table.numbers(f, 0) for f in ("COST", "COSTLIN", "COSTQUAD")])
    exponential = abs(table.numbers("COSTEXP", 0)) > 0
    table.require("COSTEXP", ~exponential, "0, as an exponential term is not supported")
    return {
        number: _StatedCurve(table.lines[row], partial(polynomial, coefficients[row]))
        for number, row in _rows_by_number(table, "CURVE").items()
    }


def _piecewise_linear(
    source: Source, records: list[Record], complete: bool
) -> dict[int, _StatedCurve]:
    """Read the piecewise-linear cost curves of a ROP file, by their numbers."""
    heads: list[Record] = []
    points: list[Record] = []
    first = [0]
    remaining: Iterator[Record] = iter(records)
    for line, fields in remaining:
        count = fields[2].strip() if len(fields) > 2 else ""
        if not (count.isdecimal() and len(count) < 9):
            text = ",".join(field.strip() for field in fields)
            raise source.refusal(
                line, f"expected a curve's number, label and point count, found {shown(text)}"
            )
        heads.append((line, fields))
        points += islice(remaining, int(count))
        if (found := len(points) - first[-1]) < int(count) and complete:
            source.error(
                line, f"expected {counted(int(count), 'point')} in this curve, found {found}"
            )
        first.append(len(points))
    table = Table(source, "cost point", "MW COST", points)
    wide = np.array([any(map(str.strip, row[2:])) for row in table.rows], bool)
    table.reject(wide, lambda _: "expected a point of the curve above (MW, $/h), found more fields")
    mw, cost = table.numbers("MW"), table.numbers("COST")

    def points_of(row: int) -> tuple[Floats, Floats]:
        """Return the MW and the cost at each point of one curve."""
        return mw[first[row] : first[row + 1]], cost[first[row] : first[row + 1]]

    curves = Table(source, _CURVE_KINDS[2], "CURVE", heads)
    return {
        number: _StatedCurve(heads[row][0], partial(piecewise, *points_of(row)))
        for number, row in _rows_by_number(curves, "CURVE").items()
    }
