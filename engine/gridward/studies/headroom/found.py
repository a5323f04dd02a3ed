"""These records hold the result of a headroom study for each target. Amounts are in MW."""

from typing import Any, Literal, NamedTuple

from gridward.security.finding import BASE, LimitKind


class Bound(NamedTuple):
    """A bound is a limit that binds at `mw`, in the base case or after the outage at `position`."""

    mw: float
    kind: LimitKind | Literal["room"]
    element: int = 0
    position: int = BASE


class Curve(NamedTuple):
    """A curve gives the voltage of the weakest bus at rising MW, up to the nose of the PV curve."""

    position: int
    bus: int
    mw: list[float]
    v: list[float]


class Headroom(NamedTuple):
    """The headroom of a target is the MW at which the `first` limit binds."""

    first: Bound
    is_estimate: bool
    """A figure is an estimate if only the outages that sensitivities chose were solved at it."""
    without_outages: float
    behind: tuple[Bound, ...] = ()
    """The limits listed here would bind next. Their figures are always estimates."""
    curves: tuple[Curve, ...] = ()

    @classmethod
    def from_json(cls, entry: list[Any]) -> "Headroom":
        first, is_estimate, without_outages, behind, curves = entry
        return cls(
            Bound(*first), is_estimate, without_outages, tuple(Bound(*each) for each in behind),
            tuple(Curve(*each) for each in curves),
        )  # fmt: skip
