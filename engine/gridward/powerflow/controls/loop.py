"""The one interface of the controls that act between runs of Newton's method."""

from typing import Protocol

from gridward.powerflow.system import Point


class OuterLoop(Protocol):
    may_stop: bool
    """Whether the last solution stands if there is none after a move, as when a device stays put.

    A loop that enforces a physical law cannot stop: its failure means that there is no solution.
    """

    def adjust(self, point: Point) -> bool:
        """Act on a solution, changing the power flow or the point. Return whether it did."""
