"""This package reads what to study in a network.

That comes from PSS/E's CON, SUB and MON files, and from MATPOWER's change tables.
"""

from gridward.formats.study.con import read_con
from gridward.formats.study.contab import read_contab
from gridward.formats.study.elements import Elements
from gridward.formats.study.listing import Listing, Skipped
from gridward.formats.study.mon import read_mon
from gridward.formats.study.subsystems import Subsystems

__all__ = ["Elements", "Listing", "Skipped", "Subsystems", "read_con", "read_contab", "read_mon"]
