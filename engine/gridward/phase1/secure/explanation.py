"""Why a secured dispatch is as it is."""

from typing import Any, Literal, NamedTuple

from gridward.security.finding import LimitKind

Setting = Literal[
    "output", "voltage", "reactive output", "shunt", "shunt band", "tap", "phase shift"
]
Reason = Literal["too costly to remove", "beyond any dispatch", "conflicts with"]


class Binding(NamedTuple):
    """A limit that holds the dispatch back, in the base case or after an outage."""

    position: int
    kind: LimitKind
    element: int
    price: float
    """In $/h for one more MVA, or for 0.001 p.u. of voltage."""


class Cause(NamedTuple):
    setting: Setting
    element: int
    """A generator, the bus of a plant or a shunt, or a branch."""
    binding: int
    """The place in `Explanation.binding` of the limit that the move does most for."""


class Left(NamedTuple):
    """A limit that stays broken, and the reason that a test has found."""

    kind: LimitKind
    element: int
    """For "no solution", the outage's position."""
    reason: Reason
    position: int | None = None
    """The outage. An earlier release gave one reason for all the outages that break a limit."""
    rival: tuple[int, LimitKind, int] | None = None
    """The outage, the kind and the element of the limit that it conflicts with most."""
    other_rivals: int = 0
    price: float | None = None
    """Removing the violation would add so many $/h or, at least change, so many MW."""
    moves: int | None = None
    """The moves that its removal would add."""


class Explanation(NamedTuple):
    binding: tuple[Binding, ...] = ()
    causes: tuple[Cause, ...] = ()
    left: tuple[Left, ...] = ()
    forcing: tuple[Binding, ...] = ()
    """The limits of the base case whose repair forced harm after an outage, the dearest first."""

    @classmethod
    def from_json(cls, entry: list[Any]) -> "Explanation":
        kinds: tuple[Any, ...] = (Binding, Cause, Left, Binding)
        parts = zip(kinds, entry, strict=False)
        return cls(*(tuple(kind(*each) for each in part) for kind, part in parts))
