"""An explanation says why a secured dispatch is as it is."""

from typing import Any, Literal, NamedTuple

from gridward.security.finding import LimitKind

Setting = Literal[
    "output", "voltage", "reactive output", "shunt", "shunt band", "tap", "phase shift"
]
Reason = Literal["too costly to remove", "beyond any dispatch", "conflicts with"]


class Binding(NamedTuple):
    """A binding limit holds the dispatch back, in the base case or after an outage."""

    position: int
    kind: LimitKind
    element: int
    price: float
    """The shadow price is in $/h for one more MVA, or for 0.001 p.u. of voltage."""


class Cause(NamedTuple):
    """A cause links one move to the binding limit that it does most for."""

    setting: Setting
    element: int
    """The element is a generator, the bus of a plant or a shunt, or a branch."""
    binding: int
    """The move does most for the limit at this index of `Explanation.binding`."""


class Left(NamedTuple):
    """This record names a limit that stays broken, and the reason that a test has found."""

    kind: LimitKind
    element: int
    """For the kind "no solution", the element is the outage's position."""
    reason: Reason
    position: int | None = None
    """The position is the outage's. It is None in files of an earlier release, which gave one
    reason for all the outages that break a limit."""
    rival: tuple[int, LimitKind, int] | None = None
    """The rival is the limit that this one conflicts with most, as its outage, kind and element."""
    other_rivals: int = 0
    price: float | None = None
    """Removing the violation would add this many $/h or, at least change, this many MW."""
    moves: int | None = None
    """Removing the violation would add this many moves."""


class Explanation(NamedTuple):
    """An explanation lists the binding limits, the moves' causes and the violations left."""

    binding: tuple[Binding, ...] = ()
    causes: tuple[Cause, ...] = ()
    left: tuple[Left, ...] = ()
    forcing: tuple[Binding, ...] = ()
    """Repairing these limits of the base case forced harm after an outage. The dearest is first."""

    @classmethod
    def from_json(cls, entry: list[Any]) -> "Explanation":
        kinds: tuple[Any, ...] = (Binding, Cause, Left, Binding)
        parts = zip(kinds, entry, strict=False)
        return cls(*(tuple(kind(*each) for each in part) for kind, part in parts))
