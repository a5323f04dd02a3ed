"""How a MATPOWER case is operated."""

import numpy as np

from gridward.arrays import Floats
from gridward.formats.controls import NO_SHUNTS, Devices, regulators_of, stacked, tap_changers
from gridward.formats.equipment import UNLIMITED_OUTPUT, BusIndex
from gridward.formats.table import Stated, Table
from gridward.network import Branches, Network
from gridward.network.controls import Compensators, Controls, TapChangers

# The format states no range for a tap, so these usual ones stand in.
RATIO_RANGE = 0.9, 1.1
SHIFT_RANGE = -np.pi / 6, np.pi / 6


def dc_terminals(dcline: Table, index: BusIndex, base: float) -> Devices:
    return Devices.joined([_terminals(dcline, index, end, base) for end in "FT"])


def controls_of(
    network: Network, index: BusIndex, gen: Table, devices: Devices, ratings: Floats
) -> Controls:
    generators, branches = network.generators, network.branches
    held = np.where(generators.on & index.controlled[generators.bus], generators.bus, -1)
    return Controls(
        swing=np.flatnonzero(index.swing),
        is_star=np.zeros(len(network.buses), bool),
        ratings=ratings,
        limits_current=np.zeros(len(branches), bool),
        impedance_factor=np.ones(len(branches), complex),
        load_correction=devices.load,
        regulators=stacked([regulators_of(gen, held, gen.numbers("VG", 1)), devices.regulators]),
        compensators=devices.compensators,
        shunts=NO_SHUNTS,
        taps=_taps(branches),
    )


def _terminals(table: Table, index: BusIndex, end: str, base: float) -> Devices:
    """One end of each DC line. It holds its bus's voltage, in place of the fixed Mvar."""
    bus = index.find(table, f"{end}_BUS")
    rows = np.flatnonzero(table.in_service("BR_STATUS") & ~index.isolated[bus])
    table, bus, q = table.only(rows), bus[rows], table.numbers(f"Q{end}", 0)[rows] / base
    bounds = [table.settings(f"{bound}{end}", 0, unbounded=True) for bound in ("QMIN", "QMAX")]
    low, high = np.sort(bounds, axis=0).clip(-UNLIMITED_OUTPUT, UNLIMITED_OUTPUT) / base
    units = Compensators(bus, tuple(f"DC line {row + 1}" for row in rows), low, high, q)
    regulators = regulators_of(table, bus, table.settings(f"V{end}", 1))
    load = index.total(bus, np.asarray(1j * q, complex))
    return Devices(load, units, regulators, (Stated(table, f"V{end}"),))


def _taps(branches: Branches) -> TapChangers:
    """A transformer with a phase shift moves that, and any other its ratio."""
    shift, parts = np.angle(branches.tap).astype(float), []
    for shifts, stated, bounds in (
        (False, np.abs(branches.tap), RATIO_RANGE),
        (True, shift, SHIFT_RANGE),
    ):
        k = np.flatnonzero(branches.on & ~branches.is_line & ((shift != 0) == shifts))
        low, high = (np.full(len(k), bound) for bound in bounds)
        parts.append(tap_changers(k, shifts, stated[k], low, high, 0 * k))
    return stacked(parts)
