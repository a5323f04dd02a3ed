"""This package reads a pypowsybl network in its bus view, with the switches behind that view.

Where the file leaves a choice, it is made as PowSyBl's load flow makes it by default.
"""

import re
import warnings
from typing import Any

from gridward.formats.converted.assembly import Assembly
from gridward.formats.converted.iidm.branches import add_branches
from gridward.formats.converted.iidm.injections import add_injections
from gridward.formats.converted.iidm.substations import Substations
from gridward.formats.converted.iidm.tables import BASE_MVA, Tables
from gridward.formats.equipment import Grid
from gridward.formats.source import Source

_TABLES_LEFT_OUT = ("voltage_source_converters", "dc_lines", "grounds", "voltage_angle_limits")
_UNSEEN_BY_PYPOWSYBL = (
    (b"zipModel ", "voltage-dependent load", "taken as constant power"),
    (b"exponentialModel ", "load with an exponential model", "taken as constant power"),
    (b"overloadManagementSystem ", "overload management system", "left out"),
    (b'detectionKind="LOW"', "lower limit on a flow", "not told apart from an upper one"),
)


def read_iidm(source: Source, network: Any, xml: bytes | None) -> Grid:
    """Convert a pypowsybl network to a grid.

    `xml` is the network's XIIDM text, if that is what the network was loaded from.
    """
    # Asking for every column also fetches those that are deprecated.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        tables, assembly = Tables(network, xml), Assembly(source, BASE_MVA)
        substations = Substations(tables, assembly)
        add_branches(tables, substations, assembly)
        droops = add_injections(tables, substations, assembly)
        for table in _TABLES_LEFT_OUT:
            assembly.warn(len(tables.rows(table)), table[:-1].replace("_", " "), "left out")
        for pattern, thing, action in _UNSEEN_BY_PYPOWSYBL:
            assembly.warn((xml or b"").count(pattern), thing, action)
        return assembly.finish(
            switchgear=substations.switchgear(), droops=droops, in_amperes=True, in_kilovolts=True,
            spreads_imbalance=True,
        )  # fmt: skip
