"""This module writes a changed case's switching and loads into the user's own file."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Floats
from gridward.errors import GridwardError
from gridward.formats.converted import rewrite_powsybl
from gridward.formats.converted.changes import Changes
from gridward.formats.equipment import Grid
from gridward.formats.psse import rawx
from gridward.formats.rewriting.matpower import edit_matpower
from gridward.formats.rewriting.psse import edit_raw
from gridward.formats.rewriting.settings import read_as_stated
from gridward.formats.rewriting.text import Edit, Text
from gridward.formats.source import Span
from gridward.formats.table import Setting
from gridward.network import Case, Network

_SAME = 1e-7  # p.u.


def rewrite_equipment(original: bytes, name: str, before: Case, after: Case) -> bytes:
    """Return the network file `original` with the statuses and the loads of the case `after`.

    Raise GridwardError if the file's format cannot state the changes.
    """
    if before.network.described.ids:
        if name.endswith(".json"):
            raise GridwardError("only set points can be written into a pandapower file")
        return rewrite_powsybl(original, name, Changes(before, after), of_equipment=True)
    old, new, is_matpower = before.network, after.network, name.lower().endswith(".m")
    if len(new.buses) != len(old.buses):
        raise GridwardError(f"a split bus cannot be written into {name}")
    source, grid = read_as_stated(name, original, is_matpower)
    was = _equipment_values(grid.network)
    edits = list(_equipment_edits(grid, old, new, is_matpower=is_matpower))
    written = (edit_matpower if is_matpower else edit_raw)(Text.of(original), source, edits)
    if not is_matpower:
        written = _with_new_loads(written, grid, old, new)
    now = _equipment_values(read_as_stated(name, written, is_matpower)[1].network)
    for (what, wanted), had in zip(
        _equipment_values(new).items(), _equipment_values(old).values(), strict=True
    ):
        if not np.allclose(now[what] - was[what], wanted - had, 0, _SAME):
            raise GridwardError(f"{name} cannot state the changed {what}")
    return written


def _equipment_values(network: Network) -> dict[str, np.ndarray]:
    """Return the statuses, loads and shunts by which a rewritten file is checked."""
    buses = network.buses
    return {
        "branches": 1.0 * network.branches.on,
        "units": 1.0 * network.generators.on,
        "loads and shunts": np.r_[buses.load, buses.current_load, buses.shunt],
        "switched shunts": network.operation.shunts.b,
    }


def _equipment_edits(
    grid: Grid, old: Network, new: Network, *, is_matpower: bool
) -> Iterator[Edit]:
    """Yield an edit for each field of a status or a load that differs between two networks."""
    had, has, mva = old.described, new.described, old.base_mva
    count = len(had.loads.bus)
    statuses: dict[Setting, tuple[np.ndarray, np.ndarray]] = {
        "branch status": (old.branches.on, new.branches.on),
        "unit status": (old.generators.on, new.generators.on),
        "load status": (had.loads.on, has.loads.on[:count]),
        "shunt status": (had.shunts.on, has.shunts.on),
    }
    for setting, (was, now) in statuses.items():
        first = 0
        for table, field, _ in grid.stated.get(setting, ()):
            for row in np.flatnonzero((was != now)[first : first + len(table)]).tolist():
                yield Edit(table, row, table.column[field], float(now[first + row]))
            first += len(table)

    # MATPOWER has one load and one shunt for each bus, and PSS/E three parts for each load.
    more = has.loads.parts[:, :count] - had.loads.parts
    if is_matpower:
        more = np.array([new.buses.load - old.buses.load, new.buses.shunt - old.buses.shunt])
    columns: list[Floats] = [half for part in more * mva for half in (part.real, part.imag)]
    for (table, field, _), change in zip(grid.stated["load"], columns, strict=True):
        values = table.numbers(field, 0) + change
        for row in np.flatnonzero(change).tolist():
            yield Edit(table, row, table.column[field], round(float(values[row]), 7) + 0.0)


def _with_new_loads(data: bytes, grid: Grid, old: Network, new: Network) -> bytes:
    """Return a RAW file with a record for each new load, put before the file's own first load."""
    loads, table, text = new.described.loads, grid.stated["load"][0].table, Text.of(data)
    added = range(len(old.described.loads.bus), len(loads.bus))
    if not (added and len(table)) or isinstance(table.rows[0], rawx.Row):
        return data
    records = (
        f"{new.buses.number[loads.bus[k]]},'{loads.name[k]}',1,,,{power.real:.7f},{power.imag:.7f}"
        for k in added
        for power in [loads.parts[0, k] * new.base_mva]
    )
    return text.replaced({Span(table.lines[0], 0, 0): "".join(r + text.line_end for r in records)})
