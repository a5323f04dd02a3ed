"""Writing into a user's file what a changed case has switched, and its changed loads."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Floats
from gridward.errors import GridwardError
from gridward.formats.converted import rewrite_powsybl
from gridward.formats.converted.changes import Changes
from gridward.formats.equipment import Grid
from gridward.formats.rewriting.matpower import edit_matpower
from gridward.formats.rewriting.psse import edit_raw
from gridward.formats.rewriting.settings import as_stated
from gridward.formats.rewriting.text import Edit, Text
from gridward.formats.source import Span
from gridward.formats.table import Setting
from gridward.network import Case, Network

_SAME = 1e-7  # p.u.


def rewrite_equipment(original: bytes, name: str, before: Case, after: Case) -> bytes:
    """Return the file `original` with the equipment of `after`, or refuse if it cannot state it."""
    if before.network.described.ids:
        if name.endswith(".json"):
            raise GridwardError("only set points can be written into a pandapower file")
        return rewrite_powsybl(original, name, Changes(before, after), of_equipment=True)
    old, new, is_matpower = before.network, after.network, name.lower().endswith(".m")
    if len(new.buses) != len(old.buses):
        raise GridwardError(f"a split bus cannot be written into {name}")
    source, grid = as_stated(name, original, is_matpower)
    was = _stated(grid.network)
    edits = list(_edits(grid, old, new, is_matpower=is_matpower))
    written = (edit_matpower if is_matpower else edit_raw)(Text.of(original), source, edits)
    if not is_matpower:
        written = _with_new_loads(written, grid, old, new)
    now = _stated(as_stated(name, written, is_matpower)[1].network)
    for (what, wanted), had in zip(_stated(new).items(), _stated(old).values(), strict=True):
        if not np.allclose(now[what] - was[what], wanted - had, 0, _SAME):
            raise GridwardError(f"{name} cannot state the changed {what}")
    return written


def _stated(network: Network) -> dict[str, np.ndarray]:
    buses = network.buses
    return {
        "branches": 1.0 * network.branches.on,
        "units": 1.0 * network.generators.on,
        "loads and shunts": np.r_[buses.load, buses.current_load, buses.shunt],
        "switched shunts": network.operation.shunts.b,
    }


def _edits(grid: Grid, old: Network, new: Network, *, is_matpower: bool) -> Iterator[Edit]:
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
    """Add a record for each new load, before the first of the file's own."""
    loads, table, text = new.described.loads, grid.stated["load"][0].table, Text.of(data)
    added = range(len(old.described.loads.bus), len(loads.bus))
    if not (added and len(table) and isinstance(table.rows[0], list)):
        return data
    records = (
        f"{new.buses.number[loads.bus[k]]},'{loads.name[k]}',1,,,{power.real:.7f},{power.imag:.7f}"
        for k in added
        for power in [loads.parts[0, k] * new.base_mva]
    )
    return text.replaced({Span(table.lines[0], 0, 0): "".join(r + text.line_end for r in records)})
