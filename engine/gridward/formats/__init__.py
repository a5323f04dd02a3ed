"""Cases in: PSS/E RAW, ROP, INL and CON, and MATPOWER. Solutions in and out: see `solution`."""

from gridward.formats.inspection import Inspection, NetworkFile, inspect_case, read_case
from gridward.formats.locate import find_scenarios
from gridward.formats.outages import OutageFilter
from gridward.formats.problems import InputError, Problem
from gridward.formats.rewriting import rewrite

__all__ = [
    "InputError",
    "Inspection",
    "NetworkFile",
    "OutageFilter",
    "Problem",
    "find_scenarios",
    "inspect_case",
    "read_case",
    "rewrite",
]
