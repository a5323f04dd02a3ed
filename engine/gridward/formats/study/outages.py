"""The contingencies of a case that lists none, and a filter for any list."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from gridward.arrays import Bools, Ints
from gridward.errors import GridwardError
from gridward.formats.equipment import Grid
from gridward.formats.problems import shown
from gridward.grammar import counted
from gridward.network import Case, Contingency, Network
from gridward.network.contingency import Change

OutageKind = Literal["generator", "line", "transformer"]


@dataclass(frozen=True)
class OutageFilter:
    """Which elements' outages to study. The default keeps them all."""

    min_kv: float = 0.0
    max_kv: float = float("inf")
    """An element's voltage is the highest base voltage of the buses that it joins."""
    areas: tuple[int, ...] = ()
    """Keep elements with a bus in one of these areas; empty means every area."""
    kinds: tuple[OutageKind, ...] = ("generator", "line", "transformer")
    radial: bool = True
    """False leaves out every outage of a branch whose loss alone splits the network."""

    def __post_init__(self) -> None:
        if unknown := set(self.kinds) - set(get_args(OutageKind)):
            raise ValueError(f"kinds must be among {get_args(OutageKind)}, not {sorted(unknown)}")


def single_outages(grid: Grid) -> list[Contingency]:
    """The loss of each running generator and of each line and transformer in service."""
    network, on = grid.network, grid.network.branches.on
    windings = {branch for group in grid.three_winding for branch in group}
    groups = [(k,) for k in np.flatnonzero(on).tolist() if k not in windings]
    return [
        *(unit_outage(network, g) for g in np.flatnonzero(network.generators.on).tolist()),
        *(branch_outage(network, group) for group in groups),
        *(branch_outage(network, group) for group in grid.three_winding if on[list(group)].any()),
    ]


def unit_outage(network: Network, unit: int) -> Contingency:
    bus = network.buses.number[network.generators.bus[unit]]
    return Contingency(f"G_{bus}_{network.generators.unit[unit]}", (unit,))


def branch_outage(network: Network, group: tuple[int, ...]) -> Contingency:
    """The loss of one branch, or of the three of a three-winding transformer."""
    branches, number, first = network.branches, network.buses.number, group[0]
    if len(group) > 1:
        name = "T3_" + "_".join(str(number[branches.origin[k]]) for k in group)
    else:
        kind = "L" if branches.is_line[first] else "T"
        name = f"{kind}_{number[branches.origin[first]]}_{number[branches.end[first]]}"
    return Contingency(f"{name}_{branches.circuit[first]}", branches=group)


def inexpressible(case: Case) -> list[str]:
    """The labels of the contingencies that the competition's solution files cannot express.

    Those files allow only the loss of units and branches.
    """
    return [each.label for each in case.contingencies if each.closed or each.changes]


def require_expressible(case: Case) -> None:
    if labels := inexpressible(case):
        named = ", ".join(map(shown, labels[:10])) + ", ..." * (len(labels) > 10)
        raise GridwardError(
            f"the competition's rules allow only the loss of units and branches, so they cannot "
            f"express {counted(len(labels), 'contingency')} of {case.name}: {named}. "
            "Remove those, or use `gridward assess` or `gridward secure`"
        )


def filtered(
    contingencies: Iterable[Contingency], network: Network, wanted: OutageFilter
) -> list[Contingency]:
    """The contingencies that lose or change at least one wanted element."""
    from gridward.network.islands import bridges  # SciPy is slow to import

    buses, branches = network.buses, network.branches

    def within(*ends: Ints) -> Bools:
        kv = np.max([buses.base_kv[bus] for bus in ends], axis=0)
        in_area = np.any([np.isin(buses.area[bus], wanted.areas) for bus in ends], axis=0)
        found: Bools = (
            (kv >= wanted.min_kv) & (kv <= wanted.max_kv) & (in_area | (not wanted.areas))
        )
        return found

    units = within(network.generators.bus) & ("generator" in wanted.kinds)
    of_kind = np.where(branches.is_line, "line" in wanted.kinds, "transformer" in wanted.kinds)
    circuits = within(branches.origin, branches.end) & of_kind
    barred = np.zeros(len(branches), bool) if wanted.radial else bridges(network)
    at_bus = within(np.arange(len(buses))) & (len(set(wanted.kinds)) == len(get_args(OutageKind)))

    def is_wanted(change: Change) -> bool:
        if change.kind == "switched shunt" and network.controls:
            return bool(at_bus[network.controls.shunts.bus[change.element]])
        return bool((units if change.kind in ("generation", "output") else at_bus)[change.element])

    return [
        each
        for each in contingencies
        if (
            any(units[g] for g in each.generators)
            or any(circuits[b] for b in each.branches + each.closed)
            or any(map(is_wanted, each.changes))
        )
        and not any(barred[b] for b in each.branches)
    ]
