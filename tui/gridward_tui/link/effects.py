"""These functions tabulate what one outage does to the branches and the buses."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np

from gridward.runs import tables
from gridward.runs.store import Element, Network
from gridward.runs.tables import (
    Detail,
    MaybePercent,
    MaybeVoltage,
    Measure,
    Position,
    RatedFlow,
    Rating,
    Shown,
    Table,
)
from gridward_tui.link.scene import Picture, Scene
from gridward_tui.report.wording import OVERLOADED

_HEAVY, _FEWEST_BRANCHES = 80.0, 5  # %
_NEAR_ITS_LIMIT = 90.0  # %
_MOVED = 0.01  # p.u.


class BranchRow(NamedTuple):
    branch: str
    where: str
    flow: RatedFlow
    rating: Rating
    limits: Measure
    before: MaybePercent
    scored: Annotated[float | None, Shown("%", "As scored")]
    after: MaybePercent
    position: Position


class BusRow(NamedTuple):
    bus: str
    where: str
    before: MaybeVoltage
    scored: Annotated[float | None, Shown("p.u.", "As scored")]
    after: MaybeVoltage
    v_min: Annotated[float, Shown("p.u.", "Min")]
    v_max: Annotated[float, Shown("p.u.", "Max")]
    is_broken: Annotated[bool, Shown(hidden=True)]
    position: Position


class RemediedRow(NamedTuple):
    """A row gives a branch's loading, or a bus's voltage, in the three states of a remedy."""

    element: str
    where: str
    limit: Annotated[str, Shown(numeric=True)]
    intact: Annotated[str, Shown(title="Pre-outage", numeric=True)]
    after_outage: Annotated[str, Shown(numeric=True)]
    after_remedy: Annotated[str, Shown(numeric=True)]
    remedied: Annotated[float | None, Shown(hidden=True)]
    is_broken: Annotated[bool, Shown(hidden=True)]
    position: Position


def remedied_branches(scene: Scene) -> Table[RemediedRow]:
    """List the branches that are most loaded with or without a remedy, and those it switches."""
    assert scene.unremedied
    alone, rows = scene.unremedied, []
    network, size = alone.network, min(len(scene.network.branches), len(alone.network.branches))
    pictures = alone.before, alone.after, scene.after
    highest = np.max([each.loading[:size] for each in pictures[1:] if each] or [np.zeros(size)], 0)
    order = np.argsort(-highest, kind="stable")
    heavy = order[: max((highest >= _NEAR_ITS_LIMIT).sum(), _FEWEST_BRANCHES)].tolist()
    # The overloads of the outage come first, then the switched branches, and then the rest.
    overloaded = [e for e in heavy if alone.after and alone.after.loading[e] > OVERLOADED]
    broken = {v.element for v in scene.solution.finding.violations if v.kind == "overload"}
    for e in dict.fromkeys([*overloaded, *(e for e in scene.switched if e < size), *heavy]):
        _, name, place, *_ = tables.named_element(network, Element("branch", e))
        rating, kv = alone.solution.rating[e], network.buses.base_kv[network.branches.origin[e]]
        limit, figures = "none", [_loading_words(each, e) for each in pictures]
        if np.isfinite(rating):
            mva = rating * network.base_mva
            limit = tables.flow_words(network, mva, tables.measure(network, e), kv)
        else:
            figures = [each if each[-1] != "%" else "in service" for each in figures]
        loading = float(scene.after.loading[e]) if scene.after else None
        intact, lost, remedied = figures
        rows.append(
            RemediedRow(name, place, limit, intact, lost, remedied, loading, e in broken, e)
        )
    return Table("Loadings", RemediedRow, rows)


def _loading_words(picture: Picture | None, branch: int) -> str:
    """Return a branch's loading in percent, or say that it is open or has no solution."""
    if picture is None:
        return "no solution"
    return f"{picture.loading[branch]:,.1f}%" if picture.live[branch] else "open"


def remedied_voltages(scene: Scene) -> Table[RemediedRow]:
    """List the buses whose voltage is out of range after an outage, with or without its remedy."""
    assert scene.unremedied
    alone, rows = scene.unremedied, []
    network, findings = alone.network, (alone.solution.finding, scene.solution.finding)
    broken, left = ({v.element: v for v in f.violations if "voltage" in v.kind} for f in findings)
    for bus, violation in (broken | left).items():
        _, name, place, *_ = tables.named_element(network, Element("bus", bus))
        intact, lost, remedied = (
            tables.voltage_words(network, bus, each.v[bus]) if each else "no solution"
            for each in (alone.before, alone.after, scene.after)
        )
        limit = tables.limit_words(network, violation)
        rows.append(RemediedRow(name, place, limit, intact, lost, remedied, None, bus in left, bus))
    return Table("Voltages out of range", RemediedRow, rows)


def branches(scene: Scene, scored: tuple[Network, Detail] | None) -> Table[BranchRow]:
    """List the most loaded branches after an outage, by power flow and, if given, as scored."""
    network, rating = scene.network, scene.solution.rating * scene.network.base_mva
    after = scene.after.loading if scene.after else None
    theirs = 100 * tables.loading(scored[0], scored[1].state, scene.lost) if scored else None
    highest = np.max(
        [0 * rating.clip(max=1), *(x for x in (after, theirs) if x is not None)], axis=0
    )
    order = np.argsort(-highest, kind="stable")[: max((highest >= _HEAVY).sum(), _FEWEST_BRANCHES)]
    rows = (
        BranchRow(
            network.branch_name(e), tables.branch_place(network, e),
            None if after is None else float(after[e] * rating[e] / 100), float(rating[e]),
            tables.measure(network, e), float(scene.before.loading[e]), _at(theirs, e),
            _at(after, e), e,
        )
        for e in order[highest[order] > 0].tolist()
    )  # fmt: skip
    return tables.in_owners_names(network, Table("Most loaded branches", BranchRow, rows))


def voltages(scene: Scene, scored: tuple[Network, Detail] | None) -> Table[BusRow]:
    """List the buses whose voltage is out of range, and then those whose voltage moved most."""
    table = Table("Voltages out of range, or that moved", BusRow, _voltages(scene, scored))
    return tables.in_owners_names(scene.network, table)


def _voltages(scene: Scene, scored: tuple[Network, Detail] | None) -> Iterator[BusRow]:
    """Yield a row for each bus whose voltage is out of range or has moved by 0.01 p.u."""
    if (after := scene.after) is None:
        return
    network, v = scene.network, after.v
    real = (v > 0) & ~network.operation.is_star
    change = abs(v - scene.before.v) * real
    excess = np.maximum(after.v_min - v, v - after.v_max).clip(0) * real
    listed = np.flatnonzero((change >= _MOVED) | (excess > 1e-4))
    for i in listed[np.lexsort((-change[listed], -excess[listed]))].tolist():
        yield BusRow(
            network.bus_name(i), tables.bus_place(network, i), float(scene.before.v[i]),
            _at(scored[1].state.v if scored else None, i), float(v[i]), float(after.v_min[i]),
            float(after.v_max[i]), after.is_out_of_range(i), i,
        )  # fmt: skip


def _at(values: Any, index: int) -> float | None:
    """Return one entry of an array, or None if there is no array."""
    return None if values is None else float(values[index])
