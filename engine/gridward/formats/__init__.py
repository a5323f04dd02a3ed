"""This package reads cases, and writes a new dispatch back into a case's own file.

The subpackage `solution` reads and writes the competition's solution files.
"""

from gridward.formats.converted import save_network, ssh_profile
from gridward.formats.inspection import Inspection, check_case, inspect_case, read_case
from gridward.formats.locate import find_scenarios
from gridward.formats.problems import InputError, Problem
from gridward.formats.reading import NetworkFile
from gridward.formats.rewriting import rewrite, rewrite_equipment
from gridward.formats.study import Skipped
from gridward.formats.study.outages import (
    OutageFilter,
    inexpressible,
    outages_of_closed,
    require_expressible,
)

__all__ = [
    "InputError",
    "Inspection",
    "NetworkFile",
    "OutageFilter",
    "Problem",
    "Skipped",
    "check_case",
    "find_scenarios",
    "inexpressible",
    "inspect_case",
    "outages_of_closed",
    "read_case",
    "require_expressible",
    "rewrite",
    "rewrite_equipment",
    "save_network",
    "ssh_profile",
]
