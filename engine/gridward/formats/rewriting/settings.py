"""This module writes changed settings into a file, and checks that the new file states them."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Floats
from gridward.errors import GridwardError
from gridward.formats.converted import rewrite_pandapower, rewrite_powsybl
from gridward.formats.converted.changes import Changes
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
    """Return the network file `original` with the settings of the case `after` written in.

    `before` is the case that was read from `original`. The settings are each unit's p, the q of
    units that hold no voltage, voltage set points, the setting and band of switched shunts, taps,
    and the angles of swing buses. In a PSS/E or MATPOWER file, every byte outside a changed field
    stays. `original` and `name` are those of `Inspection.network_file`; the name's suffix tells the
    format.
    """
    if name.lower().endswith(".mat"):
        raise GridwardError(f"{name} cannot be edited: rewrite its Inspection.network_file")
    old, new = _settings(before.network, before.dispatch), _settings(after.network, after.dispatch)
    if any(old[setting].shape != new[setting].shape for setting in old):
        raise GridwardError(f"{name} cannot state {after.name}, which has other equipment")
    if ids := before.network.described.ids:
        changes, network = Changes(before, after), before.network
        if not name.endswith(".json"):
            return rewrite_powsybl(original, name, changes)
        kv = network.buses.base_kv[network.operation.shunts.bus].tolist()
        return rewrite_pandapower(original, changes, dict(zip(ids.switched_shunt, kv, strict=True)))

    is_matpower = name.lower().endswith(".m")
    source, grid = read_as_stated(name, original, is_matpower)
    stated = _settings(grid.network, grid.dispatch)
    if not _is_same_case(stated, old, before.network):
        raise GridwardError(f"{name} is not the file that {before.name} was read from")
    new["v_set"] = _for_whole_plants(before.network, old["v_set"], new["v_set"])
    wanted = {
        key: np.where(abs(new[key] - old[key]) <= _UNCHANGED, stated[key], new[key]) for key in old
    }
    if not (edits := list(_setting_edits(name, grid, stated, wanted))):
        return original
    written = (edit_matpower if is_matpower else edit_raw)(Text.of(original), source, edits)
    _, grid = read_as_stated(name, written, is_matpower)
    if wrong := _differing_settings(_settings(grid.network, grid.dispatch), wanted):
        raise GridwardError(f"{name} cannot state the new {', '.join(wrong)}")
    return written


def read_as_stated(name: str, data: bytes, is_matpower: bool) -> tuple[Source, Grid]:
    """Read a RAW or MATPOWER file by the competition's rules, which take each field as stated."""
    source = Source.decode(name, data, Findings())
    with np.errstate(all="ignore"):
        grid = read_matpower(source) if is_matpower else read_raw(source)
    if grid is None or source.findings.errors:
        raise InputError(source.findings.errors)
    return source, grid


def _is_same_case(
    stated: dict[Setting, Floats], old: dict[Setting, Floats], network: Network
) -> bool:
    """Say whether a file's stated settings match those of a case that was read earlier.

    The operator's rules switch some units off and derive some reactive settings, so those may
    differ.
    """
    if stated["p"].shape != old["p"].shape or stated["v_set"].shape != old["v_set"].shape:
        return False
    as_read = stated.copy()
    as_read["p"] = stated["p"] * network.generators.on
    return set(_differing_settings(as_read, old)) <= {"q", "v_set"}


def _for_whole_plants(network: Network, old: Floats, new: Floats) -> Floats:
    """Return the voltage set points, with each new one given to every unit at the same bus.

    Tools differ in which of a plant's units they obey.
    """
    bus, spread = network.generators.bus, new.copy()
    moved = np.flatnonzero(abs(new - old)[: len(bus)] > _UNCHANGED)
    of_plant = np.full(len(network.buses), np.nan)
    of_plant[bus[moved[::-1]]] = new[moved[::-1]]
    spread[: len(bus)] = np.where(np.isnan(of_plant[bus]), new[: len(bus)], of_plant[bus])
    return spread


def _settings(network: Network, dispatch: State) -> dict[Setting, Floats]:
    """Return the values of every setting that can be written back, in per unit or radians."""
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
        "angle": dispatch.theta * np.isin(np.arange(len(dispatch.theta)), controls.swing),
    }


def _differing_settings(one: dict[Setting, Floats], other: dict[Setting, Floats]) -> list[Setting]:
    """List the settings whose values differ between two cases by more than rounding."""
    return [
        setting
        for setting, values in one.items()
        if values.shape != other[setting].shape or not np.allclose(values, other[setting], 0, 1e-7)
    ]


def _setting_edits(
    name: str, grid: Grid, old: dict[Setting, Floats], new: dict[Setting, Floats]
) -> Iterator[Edit]:
    """Yield an edit, in the file's own units, for each field whose setting has changed."""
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
