"""This module reads switched shunts, both as steps and as the competition's continuous ranges."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Floats, Ints, sum_at
from gridward.formats.equipment import BusIndex
from gridward.formats.psse.sections import RawFile
from gridward.formats.table import Table
from gridward.network.controls import CONTINUOUS, LOCKED, STEPPED, SwitchedShunts
from gridward.network.equipment.injections import Injections

_MAX_LEVELS = 1000
_ROUNDING = 0.006  # Mvar: files state BINIT and the blocks to two decimals


class Shunts(NamedTuple):
    """This tuple holds a RAW file's switched shunts. Its arrays are per bus, in Mvar at 1 p.u."""

    low: Floats
    high: Floats
    initial: Floats
    fixed: Complexes
    """This admittance belongs to the shunts that have a setting but no blocks to switch."""
    each: SwitchedShunts
    """The shunts that can switch are listed here one by one, in per unit."""
    records: Table
    """This table holds the records of the shunts in `each`."""
    blockless: Injections


def switched_shunts(raw: RawFile, index: BusIndex) -> Shunts:
    """Read a RAW file's switched shunts, both one by one and as a range at each bus."""
    table = raw.table("switched shunt")
    bus, on = index.find(table, "I"), table.in_service("STAT")
    low, high, listed = np.zeros(len(table)), np.zeros(len(table)), on.copy()
    blocks = np.zeros((len(table), 8, 2))
    for block in range(1, 9):
        steps, size = table.numbers(f"N{block}", 0), table.numbers(f"B{block}", 0)
        listed &= (steps > 0) & (size != 0)
        available = listed * table.in_service(f"S{block}")
        mvar = steps * size * available
        low, high = low + np.minimum(mvar, 0), high + np.maximum(mvar, 0)
        blocks[:, block - 1] = np.c_[steps * available, size]

    initial, movable = table.numbers("BINIT", 0) * on, low < high
    locked = movable & (table.numbers("MODSW", 1) == 0)
    if raw.source.operator:
        beyond = movable & ((initial < low - _ROUNDING) | (initial > high + _ROUNDING))
        table.warn(beyond, table.kind, "{} with BINIT beyond the blocks: the range is widened")
    else:
        table.warn(locked, table.kind, "{} locked (MODSW 0): free to move, as in the competition")
    rows = np.flatnonzero(movable)
    records = table.only(rows)
    each = _switchable_shunts(raw, index, records, bus[rows], blocks[rows], initial[rows])
    low, high, start = (sum_at(bus, x, len(index.number)) for x in (low, high, initial * movable))
    fixed = index.total(bus, (1j * initial * ~movable).astype(complex))
    rest = np.flatnonzero(~movable)
    parts = np.outer([0, 0, 1j], initial[rest] / raw.base_mva).astype(complex)
    names = table.only(rest).identifiers("ID", checked=False)
    return Shunts(
        low, high, start, fixed, each, records, Injections(bus[rest], names, on[rest], parts)
    )


def _switchable_shunts(
    raw: RawFile, index: BusIndex, table: Table, bus: Ints, blocks: Floats, initial: Floats
) -> SwitchedShunts:
    """Build the shunts that have blocks to switch, with their modes, voltage bands and levels."""
    code, base = table.settings("MODSW", 1), raw.base_mva
    message = "{} controlled by something other than a voltage (MODSW above 2): locked"
    table.warn(~np.isin(code, (0, 1, 2)) & raw.source.operator, table.kind, message)
    mode = np.select([code == 1, code == 2], [STEPPED, CONTINUOUS], LOCKED)
    fine = blocks[:, :, 0].sum(axis=1) > _MAX_LEVELS
    message = f"{{}} with more than {_MAX_LEVELS:,} steps: taken as continuous"
    table.warn(fine & (mode == STEPPED) & raw.source.operator, table.kind, message)
    mode[fine & (mode == STEPPED)] = CONTINUOUS
    any_order = table.settings("ADJM", 0) == 1
    levels = [
        _levels(blocks[s], initial[s], fine[s] or mode[s] == CONTINUOUS, any_order[s])
        for s in range(len(table))
    ]
    v_low, v_high = np.sort([table.settings("VSWLO", 1), table.settings("VSWHI", 1)], axis=0)
    return SwitchedShunts(
        bus=bus,
        name=table.identifiers("ID", checked=False),
        mode=mode,
        regulated=index.regulated(table, "SWREM", bus),
        v_low=v_low,
        v_high=v_high,
        b=initial / base,
        first=np.cumsum([0, *map(len, levels)]),
        levels=np.concatenate([np.zeros(0), *levels]) / base,
    )


def _levels(blocks: Floats, initial: float, continuous: bool, any_order: bool) -> list[float]:
    """List the susceptances that one switched shunt can take, including the stated one.

    Reactors, or capacitors, switch in as listed (ADJM 0), or in any combination (ADJM 1).
    """
    used = [(steps, size) for steps, size in blocks.tolist() if steps > 0]
    found = {0.0}
    for sign in (-1, 1):
        total = 0.0
        for steps, size in (block for block in used if block[1] * sign > 0):
            found.update(total + n * size for n in range(1, 1 if continuous else int(steps)))
            found.add(total := total + steps * size)
    if any_order and not continuous:
        sums = {0.0}
        for steps, size in used:
            sums = {round(b + n * size, 9) for b in sums for n in range(int(steps) + 1)}
            if len(sums) > _MAX_LEVELS:
                break
        else:
            found = sums
    return sorted({initial, *(b for b in found if not abs(b - initial) < _ROUNDING)})
