"""Which settings have changed, and the check that the new file states them."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Floats
from gridward.errors import GridwardError
from gridward.formats.equipment import Grid
from gridward.formats.matpower import read_matpower
from gridward.formats.problems import Findings, InputError
from gridward.formats.psse import read_raw
from gridward.formats.rewriting.matpower import edit_matpower
from gridward.formats.rewriting.psse import edit_raw
from gridward.formats.rewriting.text import Edit, Text
from gridward.formats.source import Source
from gridward.formats.table import Setting
from gridward.network import Case, Network, State

_UNCHANGED = 1e-9  # p.u. or radians
_DECIMALS = 8  # in p.u.


def rewrite(original: bytes, name: str, before: Case, after: Case) -> bytes:
    """The network file `original`, from which `before` was read, with the settings of `after`.

    These are each unit's p, the q of those that hold no voltage, voltage set points, the setting
    and band of switched shunts, and taps. Every byte outside a changed field stays. `original`
    and `name` are those of `Inspection.network_file`; the name's suffix tells the format.
    """
    is_matpower = name.lower().endswith(".m")
    if name.lower().endswith(".mat"):
        raise GridwardError(f"{name} cannot be edited: rewrite its Inspection.network_file")
    source, grid = _read(name, original, is_matpower)
    old, new = _settings(before.network, before.dispatch), _settings(after.network, after.dispatch)
    if _differing(_settings(grid.network, grid.dispatch), old):
        raise GridwardError(f"{name} is not the file that {before.name} was read from")
    if any(old[setting].shape != new[setting].shape for setting in old):
        raise GridwardError(f"{name} cannot state {after.name}, which has other equipment")
    if not (edits := list(_edits(name, grid, old, new))):
        return original
    written = (edit_matpower if is_matpower else edit_raw)(Text.of(original), source, edits)
    _, grid = _read(name, written, is_matpower)
    if wrong := _differing(_settings(grid.network, grid.dispatch), new):
        raise GridwardError(f"{name} cannot state the new {', '.join(wrong)}")
    return written


def _read(name: str, data: bytes, is_matpower: bool) -> tuple[Source, Grid]:
    source = Source.decode(name, data, Findings())
    with np.errstate(all="ignore"):
        grid = read_matpower(source) if is_matpower else read_raw(source)
    if grid is None or source.findings.errors:
        raise InputError(source.findings.errors)
    return source, grid


def _settings(network: Network, dispatch: State) -> dict[Setting, Floats]:
    if (controls := network.controls) is None:
        raise GridwardError("a case that was stored without its controls cannot be written back")
    on, tap = network.generators.on, network.branches.tap
    return {
        "p": dispatch.p * on,
        "q": dispatch.q * on * (controls.regulators.regulated[: len(on)] < 0),
        "v_set": controls.regulators.v_set,
        "b": controls.shunts.b,
        "v_low": controls.shunts.v_low,
        "v_high": controls.shunts.v_high,
        "ratio": np.abs(tap),
        "shift": np.angle(tap).astype(float),
    }


def _differing(one: dict[Setting, Floats], other: dict[Setting, Floats]) -> list[Setting]:
    return [
        setting
        for setting, values in one.items()
        if values.shape != other[setting].shape or not np.allclose(values, other[setting], 0, 1e-7)
    ]


def _edits(
    name: str, grid: Grid, old: dict[Setting, Floats], new: dict[Setting, Floats]
) -> Iterator[Edit]:
    changed = {setting: ~(abs(new[setting] - old[setting]) <= _UNCHANGED) for setting in old}
    for setting, values in new.items():
        first = 0
        for table, field, unit in grid.stated.get(setting, ()):
            units = np.broadcast_to(unit, len(table))
            for row in np.flatnonzero(changed[setting][first : first + len(table)]).tolist():
                value = float(values[first + row] * units[row])
                if field not in table.column or not np.isfinite(value):
                    where = f"{name}:{table.lines[row]}"
                    raise GridwardError(f"{where}: this {table.kind} cannot take that {setting}")
                decimals = max(_DECIMALS - int(np.floor(np.log10(abs(units[row])))), 0)
                yield Edit(table, row, table.column[field], round(value, decimals) + 0.0)
            first += len(table)
