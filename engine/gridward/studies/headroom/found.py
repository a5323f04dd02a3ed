"""What is kept of a headroom study, for each of its targets. Amounts are in MW."""

from typing import Any, Literal, NamedTuple

from gridward.security.finding import BASE, LimitKind


class Bound(NamedTuple):
    """At `mw` this limit binds, in the base case or after the outage at `position`."""

    mw: float
    kind: LimitKind | Literal["room"]
    element: int = 0
    position: int = BASE


class Curve(NamedTuple):
    """These are the voltages of the weakest bus at rising MW, up to the nose."""

    position: int
    bus: int
    mw: list[float]
    v: list[float]


class Headroom(NamedTuple):
    first: Bound
    is_estimate: bool
    """Only the outages that the sensitivities chose have been solved at that figure."""
    without_outages: float
    behind: tuple[Bound, ...] = ()
    """These limits would bind next. They are always estimates."""
    curves: tuple[Curve, ...] = ()

    @classmethod
    def from_json(cls, entry: list[Any]) -> "Headroom":
        first, is_estimate, without_outages, behind, curves = entry
        return cls(
            Bound(*first), is_estimate, without_outages, tuple(Bound(*each) for each in behind),
            tuple(Curve(*each) for each in curves),
        )  # fmt: skip
