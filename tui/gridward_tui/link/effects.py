"""What one outage does, as the tables of its screen."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np

from gridward.runs import tables
from gridward.runs.store import Network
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
from gridward_tui.link.scene import Scene

_HEAVY, _FEWEST_BRANCHES = 80.0, 5  # %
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


def branches(scene: Scene, scored: tuple[Network, Detail] | None) -> Table[BranchRow]:
    """The most loaded, by the power flow or as scored."""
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
    return Table("Most loaded branches", BranchRow, rows)


def voltages(scene: Scene, scored: tuple[Network, Detail] | None) -> Table[BusRow]:
    """Those out of range, and then those that moved most."""
    return Table("Voltages out of range, or that moved", BusRow, _voltages(scene, scored))


def _voltages(scene: Scene, scored: tuple[Network, Detail] | None) -> Iterator[BusRow]:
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
    return None if values is None else float(values[index])
