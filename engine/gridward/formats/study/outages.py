"""This module lists the contingencies of a case that names none, and filters any list."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from gridward.arrays import Bools, Ints
from gridward.errors import GridwardError
from gridward.formats.problems import shown
from gridward.grammar import counted
from gridward.network import Case, Contingency, Network
from gridward.network.actions import BASE_LABEL, Element, opening
from gridward.network.effect import terminal_buses
from gridward.network.equipment import switchgear
from gridward.network.ids import id_of, numbered_branch_id

OutageKind = Literal["generator", "line", "transformer", "dc", "busbar"]
USUAL_KINDS: tuple[OutageKind, ...] = ("generator", "line", "transformer", "dc")


@dataclass(frozen=True)
class OutageFilter:
    """A filter chooses the outages to study. The default keeps them all, and adds no busbar."""

    min_kv: float = 0.0
    max_kv: float = float("inf")
    """An element's voltage is the highest base voltage of the buses that it joins."""
    areas: tuple[int, ...] = ()
    """An element is kept if it has a bus in one of these areas. An empty tuple keeps all areas."""
    kinds: tuple[OutageKind, ...] = USUAL_KINDS
    radial: bool = True
    """If this is False, the outage of a branch whose loss alone splits the grid is left out."""

    def __post_init__(self) -> None:
        if unknown := set(self.kinds) - set(get_args(OutageKind)):
            raise ValueError(f"kinds must be among {get_args(OutageKind)}, not {sorted(unknown)}")


def single_outages(network: Network, *, operator: bool, busbars: bool) -> list[Contingency]:
    """List the loss of each running generator, and of each line and transformer in service.

    The operator's rules add the DC lines and, if asked, the busbars.
    """
    equipment, on, windings = network.described, network.branches.on, network.windings
    units = network.generators.on & (equipment.roles.is_generator if equipment.roles else True)
    if operator and (source := sole_source(network)) is not None:
        units[source] = False
    groups: list[tuple[int, ...]] = [(k,) for k in np.flatnonzero(on).tolist() if k not in windings]
    groups += (each for each in dict.fromkeys(windings.values()) if on[list(each)].any())
    found = [unit_outage(network, g) for g in np.flatnonzero(units).tolist()]
    found += (branch_outage(network, group) for group in groups)
    if ids := equipment.ids:
        names = (
            ids.unit_name[e.generators[0]] if e.generators else ids.branch_name[e.branches[0]]
            for e in found
        )
        found = [replace(each, label=name) for each, name in zip(found, names, strict=True)]
    found += dc_outages(network) if operator else ()
    if operator and busbars:
        found += busbar_outages(network, set(range(len(network.buses))))
    return _with_distinct_labels(found) if ids or operator else found


def with_requested_kinds(
    listed: list[Contingency], network: Network, kinds: tuple[OutageKind, ...]
) -> list[Contingency]:
    """Add the DC line or busbar outages to a file's list, if they are asked for and it has none."""
    present = {each.element.kind for lost in listed for each in lost.others if each.verb == "open"}
    added = []
    if "dc" in kinds and kinds != USUAL_KINDS and "dc line" not in present:
        added += dc_outages(network)
    if "busbar" in kinds and present.isdisjoint(("bus", "busbar")):
        added += busbar_outages(network, set(range(len(network.buses))))
    return _with_distinct_labels(listed + added) if added else listed


def outages_of_closed(before: Network, after: Network, wanted: OutageFilter) -> list[Contingency]:
    """List the loss of each branch that a change to the case has put in service."""
    is_new = after.branches.on & ~before.branches.on
    if not is_new.any():
        return []
    every = single_outages(after, operator=True, busbars=False)
    return filtered_contingencies(
        (each for each in every if is_new[list(each.branches)].any()), after, wanted
    )


def dc_outages(network: Network) -> list[Contingency]:
    """List the loss of each DC line."""
    names = network.described.dc_lines.name
    if network.described.ids is None:
        names = tuple(id_of(network, Element("dc line", k)) for k in range(len(names)))
    return [Contingency(name, others=(opening("dc line", k),)) for k, name in enumerate(names)]


def sole_source(network: Network) -> int | None:
    """Return the main island's only running unit, or None if it has several or none.

    No dispatch could survive the loss of such a unit.
    """
    from gridward.network.islands import islands  # SciPy is slow to import

    units, roles = network.generators, network.described.roles
    sources = units.on & (roles.is_generator if roles else True)
    sources &= islands(network, network.branches.on)[units.bus] == 0
    return int(sources.argmax()) if sources.sum() == 1 else None


def busbar_outages(network: Network, buses: set[int]) -> list[Contingency]:
    """List the loss of each live busbar section of these buses.

    A bus without sections counts as one busbar, unless the network has its own ids.
    """
    gear, branches, found = network.described.switchgear, network.branches, []
    live = buses & {*branches.origin[branches.on].tolist(), *branches.end[branches.on].tolist()}
    live -= set(np.flatnonzero(network.operation.is_star).tolist())
    if gear:
        for k, bus in enumerate(gear.node_bus[gear.busbar_node].tolist()):
            if bus in live:
                found.append(Contingency(gear.busbar_id[k], others=(opening("busbar", k),)))
    if not network.described.ids:
        whole = live - set(gear.node_bus[gear.busbar_node].tolist() if gear else ())
        for bus in sorted(whole):
            found.append(
                Contingency(f"B_{network.buses.number[bus]}", others=(opening("bus", bus),))
            )
    return found


def _with_distinct_labels(contingencies: list[Contingency]) -> list[Contingency]:
    """Relabel contingencies in place so that no label repeats another or the base case's."""
    taken, copies = {BASE_LABEL}, Counter[str]()
    for place, each in enumerate(contingencies):
        label = name = each.label.replace('"', "'").strip() or "unnamed"
        while label in taken:
            copies[name] += 1
            label = f"{name} ({copies[name] + 1})"
        taken.add(label)
        if label != each.label:
            contingencies[place] = replace(each, label=label)
    return contingencies


def unit_outage(network: Network, unit: int) -> Contingency:
    """Return the contingency in which one generator is lost."""
    bus = network.buses.number[network.generators.bus[unit]]
    return Contingency(f"G_{bus}_{network.generators.unit[unit]}", (unit,))


def branch_outage(network: Network, group: tuple[int, ...]) -> Contingency:
    """Return the loss of one branch, or of all three branches of a three-winding transformer."""
    return Contingency(numbered_branch_id(network, group[0]), branches=group)


def inexpressible(case: Case) -> list[str]:
    """List the labels of the contingencies that the competition's solution files cannot express.

    Those files allow only the loss of units and branches.
    """
    return [each.label for each in case.contingencies if each.others]


def require_expressible(case: Case) -> None:
    """Raise GridwardError if a contingency does more than the competition's rules allow."""
    if labels := inexpressible(case):
        named = ", ".join(map(shown, labels[:10])) + ", ..." * (len(labels) > 10)
        raise GridwardError(
            f"the competition's rules allow only the loss of units and branches, so they cannot "
            f"express {counted(len(labels), 'contingency')} of {case.name}: {named}. "
            "Remove those, or use `gridward assess` or `gridward secure`"
        )


def filtered_contingencies(
    contingencies: Iterable[Contingency], network: Network, wanted: OutageFilter
) -> list[Contingency]:
    """Keep the contingencies that lose or change at least one element that the filter wants."""
    from gridward.network.islands import bridges  # SciPy is slow to import

    buses, branches = network.buses, network.branches

    def within(*ends: Ints) -> Bools:
        """Say which elements, given by the buses at their ends, are in the wanted areas and kV."""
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
    near = within(np.arange(len(buses)))
    is_any_kind = set(wanted.kinds) >= {"generator", "line", "transformer"}
    gear, dc_lines = network.described.switchgear, network.described.dc_lines

    def is_wanted(verb: str, element: Element) -> bool:
        """Say whether the filter keeps an action, given its verb and its element."""
        kind, k = element
        if kind in ("unit", "branch"):
            return bool((units if kind == "unit" else circuits)[k])
        if kind == "dc line":
            return "dc" in wanted.kinds and bool(within(*dc_lines.bus[dc_lines.terminals(k), None]))
        if kind == "busbar" or (kind == "bus" and verb == "open"):
            bus = gear.node_bus[gear.busbar_node[k]] if gear and kind == "busbar" else k
            return ("busbar" in wanted.kinds or is_any_kind) and bool(near[bus])
        if gear and kind == "switch":
            sides = gear.node_bus[gear.switch_nodes[:, k]]
            return is_any_kind and bool(near[sides[sides >= 0]].any())
        bus = k if kind == "bus" else terminal_buses(network)[switchgear.KIND_OF_TERMINAL[kind]][k]
        return is_any_kind and bool(near[bus])

    return [
        each
        for each in contingencies
        if (
            any(units[g] for g in each.generators)
            or any(circuits[b] for b in each.branches)
            or any(is_wanted(verb, element) for verb, element, _ in each.others)
        )
        and not any(barred[b] for b in each.branches)
    ]
