"""An action is one thing done to one element. A contingency is a list of actions."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

BASE_LABEL = "base"
"""The tables give this label to the base case, so no contingency may have it."""

ElementKind = Literal[
    "unit", "branch", "load", "shunt", "switched shunt", "dc line", "switch", "busbar", "bus"
]
Verb = Literal[
    "open", "close", "load", "current load", "admittance", "generation", "output", "voltage",
    "tap", "shunt", "redispatch", "shed",
]  # fmt: skip


class Element(NamedTuple):
    """An element is identified by its kind, and by its position among the elements of that kind."""

    kind: ElementKind
    position: int


class Action(NamedTuple):
    """An action applies a verb to one element. Its powers and voltages are in per unit.

    "open" and "close" take an element out of service and put it back. "load", "current load" and
    "admittance" add the value to those parts of what a bus draws; "load" also applies to one load.
    "generation" adds to a unit's output and "output" sets it, and both keep the unit out of the
    response. "redispatch" adds to the output of a unit that goes on responding. "shed" takes that
    much off one load, at its power factor. "voltage" sets the set point of a unit or of a switched
    shunt, "tap" a transformer's step, and "shunt" the number of a shunt's steps that are in.
    """

    verb: Verb
    element: Element
    value: complex = 0j


def opening(kind: ElementKind, position: int) -> Action:
    """Return the action that takes an element out of service."""
    return Action("open", Element(kind, position))


@dataclass(frozen=True)
class Contingency:
    """A contingency is a label and some actions that happen at once.

    Most only lose units and branches, which is all that the competition's rules allow, so those
    actions are held apart as plain positions.
    """

    label: str
    generators: tuple[int, ...] = ()
    branches: tuple[int, ...] = ()
    others: tuple[Action, ...] = ()

    @classmethod
    def of(cls, label: str, actions: Iterable[Action]) -> "Contingency":
        """Build a contingency from actions, keeping the lost units and branches apart from the
        rest.

        If several actions open or close the same element, the last of them counts.
        """
        switched, changes = {}, []
        for action in actions:
            if action.verb in ("open", "close"):
                switched[action.element] = action
            else:
                changes.append(action)
        lost: dict[str, list[int]] = {"unit": [], "branch": []}
        others = []
        for (kind, position), action in switched.items():
            if action.verb == "open" and kind in lost:
                lost[kind].append(position)
            else:
                others.append(action)
        return cls(label, tuple(lost["unit"]), tuple(lost["branch"]), (*others, *changes))

    @property
    def actions(self) -> list[Action]:
        """Return all the contingency's actions, including the loss of its units and branches."""
        return [
            *(opening("unit", unit) for unit in self.generators),
            *(opening("branch", branch) for branch in self.branches),
            *self.others,
        ]

    @property
    def is_empty(self) -> bool:
        """Say whether the contingency has no actions, in which case it stands for the base case."""
        return not (self.generators or self.branches or self.others)
