"""This module models FACTS devices for the operator's rules, and warns of unused RAW data."""

import numpy as np

from gridward.arrays import Complexes
from gridward.formats.controls import Devices, regulators_of
from gridward.formats.equipment import BusIndex
from gridward.formats.psse.layouts import FACTS
from gridward.formats.psse.sections import RawFile
from gridward.formats.table import Stated, Table
from gridward.grammar import counted
from gridward.network.controls import Compensators

_LEFT_OUT = {
    "multi-section line": "each section is a branch of its own, unless a CON file names the whole",
    "GNE": "left out",
    "voltage droop": "left out, so each unit holds its set point",
    "interface": "left out: a MON file can state interfaces",
    "unknown": "left out, as they follow the last section of this version",
}
_LEFT_OUT_OF_THE_COMPETITION = {
    "impedance correction": "left out, so transformers keep their stated impedance",
    "multi-terminal DC": "left out, with the power that they carry",
    "induction machine": "left out, with the power that they draw",
    "FACTS": "left out, with their injections and series links",
}


def warn_of_omissions(raw: RawFile) -> None:
    """Warn of each section of a RAW file that has records which the model leaves out."""
    omitted = _LEFT_OUT | ({} if raw.source.operator else _LEFT_OUT_OF_THE_COMPETITION)
    for section, action in omitted.items():
        if records := raw.records[section]:
            raw.source.warn(
                records[0][0], f"{counted(len(records), f'{section} record')}: {action}"
            )


def facts_devices(raw: RawFile, index: BusIndex, voltage: Complexes) -> Devices:
    """Model a RAW file's FACTS devices as compensators and fixed loads.

    A shunt element holds a voltage. A series element in MODE 1 delivers PDES and QDES to bus J.
    """
    table, base = Table(raw.source, "FACTS device", FACTS, raw.records["FACTS"]), raw.base_mva
    mode, bus, far = table.settings("MODE", 1), index.look_up(table, "I"), index.look_up(table, "J")
    series, operator = table.settings("J", 0) != 0, raw.source.operator
    unknown = (mode != 0) & ((bus < 0) | (series & (far < 0)))
    table.warn(unknown & operator, table.kind, "{} at an unknown bus: left out")
    on = (mode != 0) & ~unknown & ~index.isolated[bus]
    carries = on & series & (mode == 1) & ~index.isolated[far]
    table.warn(carries & operator, "series FACTS device", "{}: held at the scheduled power")
    message = "{} in a MODE above 1: the series link is left out"
    table.warn(on & series & (mode != 1) & operator, "series FACTS device", message)

    delivered = (table.settings("PDES", 0) + 1j * table.settings("QDES", 0)) * carries / base
    # The same current leaves bus I, and the bridge returns the active power of the series voltage.
    ratio = np.where(abs(voltage[far]) > 0.1, voltage[bus] / voltage[far], 1)
    sent = delivered.real + 1j * (delivered * ratio).imag
    load = index.total(bus.clip(0), sent) - index.total(far.clip(0), delivered)

    size = abs(table.settings("SHMX", 9999)) / base
    rows = np.flatnonzero(on & (size > 0))
    shunts, bus, size = table.only(rows), bus[rows], size[rows]
    regulated, v_set = index.regulated(shunts, "FCREG", bus), shunts.settings("VSET", 1)
    units = Compensators(bus, shunts.texts("NAME"), -size, size, np.zeros(len(rows)))
    return Devices(load, units, regulators_of(shunts, regulated, v_set), (Stated(shunts, "VSET"),))
