"""This package holds the grid, its contingencies and its states, in per unit and radians."""

from gridward.network.actions import Action, Contingency, Element
from gridward.network.case import Case
from gridward.network.costs import CostCurves
from gridward.network.grid import Branches, Buses, Generators, Network
from gridward.network.outage import Outage
from gridward.network.state import State

__all__ = [
    "Action",
    "Branches",
    "Buses",
    "Case",
    "Contingency",
    "CostCurves",
    "Element",
    "Generators",
    "Network",
    "Outage",
    "State",
]
