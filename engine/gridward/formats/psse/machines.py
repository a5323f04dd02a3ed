"""This module models induction machines by the power that they draw at the stated voltage."""

import numpy as np

from gridward.arrays import Complexes, Floats
from gridward.formats.controls import Devices
from gridward.formats.equipment import BusIndex
from gridward.formats.psse.layouts import layouts
from gridward.formats.psse.sections import RawFile
from gridward.formats.table import Table

MACHINE_MVAR_PER_MW = 0.6  # a power factor near 0.86, for a machine without a circuit
_OPEN = 999.0  # PSS/E's value for a cage that is absent


def induction_machines(raw: RawFile, index: BusIndex, v: Floats, kv: Floats) -> Devices:
    """Model a RAW file's induction machines as fixed loads, at the stated bus voltages `v`."""
    kind, operator = "induction machine", raw.source.operator
    table = Table(raw.source, kind, layouts(raw.version)[kind], raw.records[kind])
    bus, on = index.look_up(table, "I"), table.settings("STAT", 1) != 0
    table.warn(on & (bus < 0) & operator, kind, "{} at an unknown bus: left out")
    on &= bus >= 0
    table.warn(on & operator, kind, "{}: held at the power that the stated voltage gives")

    mw, mva, rated = (table.settings(*each) for each in (("PSET", 0), ("MBASE", 0), ("RATEKV", 0)))
    mva = np.where(mva > 0, mva, raw.base_mva)
    voltage = v[bus] * np.where((rated > 0) & (kv[bus] > 0), kv[bus] / rated, 1)
    drawn = _circuit_power(table, voltage, mw / mva) * mva
    known = abs(drawn) < 10 * mva
    message = (
        f"{{}} whose circuit cannot give PSET: taken to draw {MACHINE_MVAR_PER_MW} Mvar per MW"
    )
    table.warn(on & ~known & operator, kind, message)
    drawn = np.where(known, drawn, mw + 1j * MACHINE_MVAR_PER_MW * abs(mw))
    return Devices.drawing(index.total(bus.clip(0), drawn * on / raw.base_mva))


def _circuit_power(table: Table, v: Floats, scheduled: Floats) -> Complexes:
    """Return the complex power that each induction machine's equivalent circuit draws.

    The slip is solved so that the shaft (PSCODE 1) or the terminal (PSCODE 2) has the scheduled
    power. The result is NaN where there is no such slip.
    """
    stator = table.settings("RA", 0) + 1j * table.settings("XA", 0)
    core, mutual = 1j * table.settings("XM", 2.5), 1j * table.settings("X3", 0)
    cages = [(table.settings(f"R{n}", _OPEN), table.settings(f"X{n}", _OPEN)) for n in "12"]
    at_shaft = table.settings("PSCODE", 1) == 1

    def powers(slip: Floats) -> tuple[Complexes, Floats]:
        """Return the terminal power at a slip, and the mismatch against the scheduled power."""
        rotor = np.sum([slip / (r + 1j * x * slip) for r, x in cages], axis=0)
        gap = 1 / (1 / core + rotor / (1 + mutual * rotor))
        current = v / (stator + gap)
        terminal, shaft = v * current.conj(), abs(current) ** 2 * gap.real * (1 - slip)
        return terminal, np.where(at_shaft, shaft, terminal.real) - scheduled

    slip, step = np.zeros(len(table)), 1e-7
    for _ in range(15):  # from no slip, Newton's method stays on the stable side
        error = powers(slip)[1]
        slip -= error * step / (powers(slip + step)[1] - error)
    terminal, error = powers(slip)
    return np.where((abs(error) < 1e-8) & (abs(slip) < 0.5), terminal, np.nan)
