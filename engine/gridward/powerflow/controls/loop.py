"""All the controls that act between runs of Newton's method share this interface."""

from typing import Protocol

from gridward.network import Element
from gridward.powerflow.system import Point

MOST_ROUNDS = 30
"""Each outer loop may act this many times."""


class OuterLoop(Protocol):
    """An outer loop is a control that acts on a solution, after which the flow is solved again."""

    may_stop: bool
    """If this is true and a move leaves no solution, the device stays put at the last solution.

    A loop that enforces a physical law cannot stop: its failure means that there is no solution.
    """

    def adjust(self, point: Point) -> bool:
        """Let the control change the power flow or the solved point, and say whether it did."""

    def hunting(self) -> list[Element]:
        """Return the devices that were stopped because they kept reversing."""
