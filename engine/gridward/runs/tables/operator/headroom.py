"""A headroom study as tables: each figure, the limits behind it, and a transfer's curves."""

import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple

from gridward.network import Element
from gridward.network.ids import describe, owners_name
from gridward.runs.store import Assessed, Results
from gridward.runs.store.headrooms import read_headrooms
from gridward.runs.tables.operator import names
from gridward.runs.tables.table import Shown, Table
from gridward.runs.targets import targets_of
from gridward.security.finding import BASE
from gridward.studies.headroom.direction import Direction, Target
from gridward.studies.headroom.found import Bound, Curve, Headroom

Amount = Annotated[float, Shown("MW", "Headroom", digits=1)]


class HeadroomRow(NamedTuple):
    target: str
    where: str
    mw: Amount
    kind: str
    """What binds: a "flow", a "voltage", a "collapse", or the units' "room"."""
    limit: str
    outage: str
    lost: str
    base_mw: Annotated[float, Shown("MW", "With no outage", digits=1)]
    estimate: bool
    limit_id: str
    id: str


class BehindRow(NamedTuple):
    """This limit would bind if all those of a lower rank were lifted. The first has rank 1."""

    target: str
    rank: int
    mw: Amount
    kind: str
    limit: str
    outage: str
    lost: str
    estimate: bool
    limit_id: str
    id: str


class CurveRow(NamedTuple):
    outage: str
    mw: Annotated[float, Shown("MW", "Amount")]
    voltage: Annotated[float, Shown("p.u.")]
    is_nose: bool
    bus: str
    where: str
    id: str


def _finished_targets(results: Results) -> tuple[Assessed, list[tuple[Target, Headroom]]]:
    """Return the targets that are done. Those of `--all-buses` are ranked, the most MW first."""
    assessed, settings = results.require_assessed(), results.record.plan.settings
    targets = targets_of(assessed.case, settings)
    known = sorted(read_headrooms(results.folder.headrooms, assessed.id).items())
    if settings.all_buses:
        known.sort(key=lambda each: -each[1].first.mw)
    return assessed, [(targets[k], each) for k, each in known]


def _target_names(assessed: Assessed, target: Target) -> tuple[str, str, str]:
    """Return a target's name, place and id."""
    network = assessed.case.network
    if target.bus is None:
        name = f"{', '.join(target.source)} to {', '.join(target.sink)}"
        return f"transfer from {name}", "", name
    bus = owners_name(network, Element("bus", target.bus))
    name = f"{'load' if target.is_load else 'generation'} at {bus}"
    return name, names.bus_place(network, target.bus), names.bus_id(network, target.bus)


def _rounded_down(mw: float) -> float:
    return math.floor(mw * 10 + 1e-6) / 10


def _bound_columns(
    assessed: Assessed, bound: Bound
) -> tuple[tuple[float, str, str, str, str], str]:
    """Return a bound's MW, kind, limit, outage and lost elements, and the id of its limit."""
    network, lost = assessed.case.network, assessed.outage(bound.position)
    mw, where = _rounded_down(bound.mw), (lost.label, describe(network, lost, as_owner=True))
    if bound.kind == "room":
        return (mw, "room", "the units' room to move", "", ""), ""
    if bound.kind == "no solution":
        return (mw, "collapse", "no solution", *where), ""
    kind = "voltage" if "voltage" in bound.kind else "flow"
    limit = names.limit_name(network, bound.kind, bound.element)
    return (mw, kind, limit, *where), names.limited_id(network, bound.kind, bound.element)


def headroom(results: Results) -> Table[HeadroomRow]:
    """List each bus or transfer with the MW that it can take, and the limit that binds there."""
    (assessed, found), rows = _finished_targets(results), []
    for target, each in found:
        (name, place, own_id), (first, limit_id) = (
            _target_names(assessed, target),
            _bound_columns(assessed, each.first),
        )
        alone = _rounded_down(each.without_outages)
        rows.append(HeadroomRow(name, place, *first, alone, each.is_estimate, limit_id, own_id))
    return Table("Headroom", HeadroomRow, rows)


def limits_behind(results: Results) -> Table[BehindRow]:
    (assessed, found), rows = _finished_targets(results), []
    for target, each in found:
        name, _, own_id = _target_names(assessed, target)
        for rank, bound in enumerate(each.behind, start=2):
            figures, limit_id = _bound_columns(assessed, bound)
            rows.append(BehindRow(name, rank, *figures, True, limit_id, own_id))
    return Table("The limits behind the first", BehindRow, rows)


def curves(results: Results) -> Table[CurveRow]:
    """List the points of the curves of voltage against MW that the run has traced."""
    assessed, found = _finished_targets(results)
    return _curve_table(assessed, [curve for _, each in found for curve in each.curves])


def curves_at_bus(results: Results, bus_id: str) -> Table[CurveRow]:
    """Trace voltage against the MW added at one bus, with no outage and with the binding one."""
    from gridward.studies.headroom.curves import curves_of  # it loads the power flow

    assessed, found = _finished_targets(results)
    case, base = assessed.case, assessed.base.state
    target, own = next(each for each in found if _target_names(assessed, each[0])[2] == bus_id)
    direction = Direction(case, base, target)
    return _curve_table(
        assessed, curves_of(case, direction, base, [], own.first.position, lambda: False)
    )


def _curve_table(assessed: Assessed, traced: Iterable[Curve]) -> Table[CurveRow]:
    network = assessed.case.network
    rows = (
        CurveRow(
            assessed.outage(curve.position).label, mw, v, mw == curve.mw[-1],
            owners_name(network, Element("bus", curve.bus)), names.bus_place(network, curve.bus),
            names.bus_id(network, curve.bus),
        )
        for curve in traced
        for mw, v in zip(curve.mw, curve.v, strict=True)
    )  # fmt: skip
    return Table("Voltage against MW", CurveRow, rows)


def left_out(assessed: Assessed) -> list[str]:
    """Return the labels of the outages that have no solution even before anything is added."""
    found = sorted(assessed.findings.items())
    return [
        assessed.outage(k).label for k, each in found if k != BASE and each.result == "no solution"
    ]
