"""The one interface of the controls that act between runs of Newton's method."""

from typing import Protocol

from gridward.network import Element
from gridward.powerflow.system import Point

MOST_ROUNDS = 30  # of each outer loop


class OuterLoop(Protocol):
    may_stop: bool
    """Whether the last solution stands if there is none after a move, as when a device stays put.

    A loop that enforces a physical law cannot stop: its failure means that there is no solution.
    """

    def adjust(self, point: Point) -> bool:
        """Act on a solution, changing the power flow or the point. Return whether it did."""

    def hunting(self) -> list[Element]:
        """Return the devices that were stopped because they kept reversing."""
