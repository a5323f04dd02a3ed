"""This module matches the records of other files to the generators of the network."""

import numpy as np

from gridward.arrays import Ints
from gridward.formats.table import Table
from gridward.network import Network

UnitKey = tuple[int, str]


def unit_positions(network: Network) -> dict[UnitKey, int]:
    """Map each generator's bus number and upper-case ID to its position."""
    generators = network.generators
    buses = network.buses.number[generators.bus].tolist()
    keys = zip(buses, map(str.upper, generators.unit), strict=True)
    return {key: g for g, key in enumerate(keys)}


def unit_keys(table: Table) -> list[UnitKey]:
    """Return the key of the generator that each record names in its fields BUS and ID.

    Report an error for a generator that this table or the network file names twice.
    """
    buses, units = table.integers("BUS").tolist(), table.identifiers("ID")
    keys = list(zip(buses, map(str.upper, units), strict=True))
    table.reject_repeats(keys, lambda row: f"record for {unit_name(keys[row])}")
    duplicates = table.source.findings.duplicates
    table.reject(
        np.array([key in duplicates for key in keys], bool),
        lambda row: (
            f"the network file has a {duplicates[keys[row]].message}, "
            f"again on line {duplicates[keys[row]].line}"
        ),
    )
    return keys


def find_units(keys: list[UnitKey], network: Network) -> Ints:
    """Return the position of the generator with each key, or -1 if the network lacks it."""
    positions = unit_positions(network)
    return np.array([positions.get(key, -1) for key in keys], np.int64)


def unit_name(key: UnitKey) -> str:
    return f"unit {key[1]} at bus {key[0]}"
