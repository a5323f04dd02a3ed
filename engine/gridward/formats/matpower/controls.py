"""This module reads how a MATPOWER case is operated: its regulators, taps and DC lines."""

import numpy as np

from gridward.formats.controls import NO_SHUNTS, Devices, regulators_of, stacked, tap_changers
from gridward.formats.equipment import UNLIMITED_OUTPUT, BusIndex
from gridward.formats.table import Stated, Table
from gridward.network import Branches, Generators, Network
from gridward.network.controls import Compensators, Controls, TapChangers
from gridward.network.equipment.capability import CapabilityCurves

# The format states no range for a tap, so these usual ones stand in.
RATIO_RANGE = 0.9, 1.1
SHIFT_RANGE = -np.pi / 6, np.pi / 6


def dc_terminals(dcline: Table, index: BusIndex, base: float) -> Devices:
    """Model each MATPOWER DC line in service as two converters that hold their buses' voltages."""
    rows = np.flatnonzero(dcline.in_service("BR_STATUS"))
    names, table = tuple(str(row + 1) for row in rows), dcline.only(rows)
    bus, sent = np.array([index.find(table, f"{end}_BUS") for end in "FT"]), table.numbers("PF", 0)
    received = sent - table.numbers("LOSS0", 0) - table.numbers("LOSS1", 0) * sent
    drawn, live = np.array([sent, -received], complex) / base, ~index.isolated[bus]
    ends = [_converters_at_end(dcline, index, end, base) for end in "FT"]
    return Devices.of_two_ends(names, ends, bus, drawn * live, live)


def capability_curves(gen: Table, generators: Generators, base: float) -> CapabilityCurves | None:
    """Read the generators' capability curves, which only the operator's rules use.

    Two sloped lines, through the limits at PC1 and at PC2, cut the corners off the Q range.
    """
    at = np.array([gen.settings(f"PC{n}", 0) for n in "12"]) / base
    sloped = np.array([[gen.settings(f"QC{n}{end}", 0) for n in "12"] for end in ("MIN", "MAX")])
    points = {}
    for g in np.flatnonzero(generators.on & (at[0] != at[1]) & gen.source.operator).tolist():
        box = np.array([generators.q_min[g], generators.q_max[g]])
        start, rise = sloped[:, 0, g] / base, np.diff(sloped[:, :, g]).ravel() / base
        slope, ends = rise / (at[1, g] - at[0, g]), (generators.p_min[g], generators.p_max[g])
        corners = at[0, g] + (box - start)[slope != 0] / slope[slope != 0]
        p = np.r_[ends, corners.clip(*ends)]
        low, high = (start[:, None] + slope[:, None] * (p - at[0, g])).clip(*box)
        points[g] = np.c_[p, np.minimum(low, high), high]
    return CapabilityCurves.of(points)


def controls_of(network: Network, index: BusIndex, gen: Table, devices: Devices) -> Controls:
    """Build a MATPOWER case's controls: its swing buses, voltage regulators and tap changers."""
    generators, branches = network.generators, network.branches
    held = np.where(generators.on & index.controlled[generators.bus], generators.bus, -1)
    v_set, running = gen.numbers("VG", 1), np.flatnonzero(generators.on)
    of_last_unit = np.zeros(len(network.buses))  # MATPOWER obeys the last running unit of a bus
    of_last_unit[generators.bus[running]] = v_set[running]
    v_set[running] = of_last_unit[generators.bus[running]]
    return Controls(
        swing=np.flatnonzero(index.swing),
        is_star=np.zeros(len(network.buses), bool),
        limits_current=np.zeros(len(branches), bool),
        impedance_factor=np.ones(len(branches), complex),
        load_correction=devices.load,
        regulators=stacked([regulators_of(gen, held, v_set), devices.regulators]),
        compensators=devices.compensators,
        shunts=NO_SHUNTS,
        taps=_assumed_tap_changers(branches),
    )


def _converters_at_end(table: Table, index: BusIndex, end: str, base: float) -> Devices:
    """Return the converters at one end, "F" or "T", of the DC lines in service.

    Each converter holds its bus's voltage, in place of the fixed Mvar.
    """
    bus = index.find(table, f"{end}_BUS")
    rows = np.flatnonzero(table.in_service("BR_STATUS") & ~index.isolated[bus])
    table, bus, q = table.only(rows), bus[rows], table.numbers(f"Q{end}", 0)[rows] / base
    bounds = [table.settings(f"{bound}{end}", 0, unbounded=True) for bound in ("QMIN", "QMAX")]
    low, high = np.sort(bounds, axis=0).clip(-UNLIMITED_OUTPUT, UNLIMITED_OUTPUT) / base
    units = Compensators(bus, tuple(f"DC line {row + 1}" for row in rows), low, high, q)
    regulators = regulators_of(table, bus, table.settings(f"V{end}", 1))
    load = index.total(bus, np.asarray(1j * q, complex))
    return Devices(load, units, regulators, (Stated(table, f"V{end}"),))


def _assumed_tap_changers(branches: Branches) -> TapChangers:
    """Give each transformer in service a continuous tap changer of the usual range.

    A transformer with a phase shift moves the shift, and any other moves its ratio.
    """
    shift, parts = np.angle(branches.tap).astype(float), []
    for shifts, stated, bounds in (
        (False, np.abs(branches.tap), RATIO_RANGE),
        (True, shift, SHIFT_RANGE),
    ):
        k = np.flatnonzero(branches.on & ~branches.is_line & ((shift != 0) == shifts))
        low, high = (np.full(len(k), bound) for bound in bounds)
        parts.append(tap_changers(k, shifts, stated[k], low, high, 0 * k))
    return stacked(parts)
