"""This module reads the generators' participation factors from an INL file."""

import numpy as np

from gridward.arrays import Floats
from gridward.formats.psse.records import Records
from gridward.formats.psse.units import find_units, unit_keys
from gridward.formats.source import Source
from gridward.formats.table import Table
from gridward.grammar import counted
from gridward.network import Network


def read_inl(source: Source, network: Network | None) -> Floats | None:
    """Read each generator's R, which the competition uses as its participation factor.

    Return None if the file is empty or there is no network.
    """
    records = Records(source)
    table = Table(source, "governor", "BUS ID H PMAX PMIN R D", list(records.section("governor")))
    while not (records.cut or records.quit) and records.peek():
        for line, _ in records.section("governor"):
            raise source.refusal(line, "expected the end of the file after the 0 that closes it")
    keys, factor = unit_keys(table), table.numbers("R")
    table.require("R", ~(factor < 0), "a factor that is not negative")
    if network is None or not len(table):
        return None

    unit = find_units(keys, network)
    table.warn(unit < 0, "record", "{} for a generator that the network lacks: ignored")
    alpha, missing = np.zeros(len(network.generators)), network.generators.on.copy()
    alpha[unit[unit >= 0]], missing[unit[unit >= 0]] = factor[unit >= 0], False
    if missing.any() and records.cut:
        source.error(len(source.lines), records.truncation())
    elif missing.any():
        first = network.generator_name(int(missing.argmax()))
        which = f"{counted(int(missing.sum()), 'running generator')} (the first is {first})"
        source.warn(None, f"no record for {which}: no part in the response to an outage")
    return alpha
