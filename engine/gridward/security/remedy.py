"""A remedy keeps its actions, and the state that an AC power flow has found for it."""

from typing import Any, Literal, NamedTuple, get_args

from gridward.network.actions import Action, Element
from gridward.rules import RemedyKind

Outcome = Literal["cleared", "overloads cleared", "relieved"]
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)

INTRUSIVENESS: dict[RemedyKind, int] = {
    "taps": 0, "shunts": 0, "voltages": 0, "switching": 1, "splits": 1, "redispatch": 2,
    "shedding": 3,
}  # fmt: skip


class Step(NamedTuple):
    """A step is one decision of the operator's. Its actions make sense only together, in order."""

    kind: RemedyKind
    actions: tuple[Action, ...]

    @property
    def size(self) -> int:
        """Count the step's actions. One new set point for all units that hold a bus counts once."""
        return 1 if self.kind == "voltages" else len(self.actions)


class Remedy(NamedTuple):
    """A remedy is the steps that an operator takes after an outage, and what they achieve.

    The figures are those of the state after the outage and all the steps.
    """

    steps: tuple[Step, ...]
    outcome: Outcome
    worst_loading: float | None
    lowest_voltage: float | None
    highest_voltage: float | None
    violations: int
    worst_left: tuple[Any, ...] | None
    """This tuple holds the fields of the worst `Violation` that is left."""
    outputs: tuple[tuple[int, float], ...]
    """Each unit that is redispatched is listed with the output that it ends at, in per unit."""
    tripped: float = 0.0
    """The remedy's switching cuts off this much generation, in per unit."""
    loading_before: float | None = None
    loading_after: float | None = None
    """These worst loadings leave out the base case's overloads that the outage does not worsen."""

    @property
    def actions(self) -> list[Action]:
        """Return the actions of all the remedy's steps, in order."""
        return [action for step in self.steps for action in step.actions]

    @property
    def kinds(self) -> list[RemedyKind]:
        """Return the kinds of the remedy's steps, the most intrusive first."""
        return sorted({step.kind for step in self.steps}, key=lambda k: (-INTRUSIVENESS[k], k))

    def total(self, verb: str) -> float:
        """Add up the power that is shed, or that is redispatched upwards, in per unit."""
        return sum((max(each.value.real, 0) for each in self.actions if each.verb == verb), 0.0)

    def to_json(self) -> list[Any]:
        steps = [
            [kind, [[verb, *element, value.real] for verb, element, value in actions]]
            for kind, actions in self.steps
        ]
        return [steps, *self[1:]]

    @classmethod
    def from_json(cls, entry: list[Any]) -> "Remedy":
        steps = tuple(
            Step(kind, tuple(Action(verb, Element(of, k), x) for verb, of, k, x in actions))
            for kind, actions in entry[0]
        )
        found = cls._make([steps, *entry[1:]])
        return found._replace(
            worst_left=found.worst_left and tuple(found.worst_left),
            outputs=tuple((unit, p) for unit, p in found.outputs),
        )
