"""The elements of a network as a table to choose from."""

from contextlib import suppress
from typing import Annotated, Any, NamedTuple

import numpy as np

from gridward.errors import GridwardError
from gridward.network import Contingency, Element, Network
from gridward.network.actions import ElementKind
from gridward.network.ids import Directory, describe, id_of, owners_name
from gridward.runs.tables.operator.names import bus_place, element_place, outage_place, placed
from gridward.runs.tables.table import Shown, Table

_KINDS: tuple[ElementKind, ...] = (
    "branch", "unit", "bus", "load", "switched shunt", "shunt", "dc line", "busbar", "switch",
)  # fmt: skip


class NamedElement(NamedTuple):
    kind: str
    name: str
    where: str
    id: str
    in_service: Annotated[bool, Shown(hidden=True)] = True


def named_element(network: Network, element: Element) -> NamedElement:
    """Return the name that the owner knows for an element, with its place and its id."""
    if element.kind == "bus":
        place = bus_place(network, element.position)
    else:
        place = "" if element.kind in ("dc line", "busbar") else element_place(network, element)
    name, own_id = owners_name(network, element), id_of(network, element)
    return NamedElement(element.kind, name, place, own_id, _is_in_service(network, element))


def _is_in_service(network: Network, element: Element) -> bool:
    """Say whether an element is connected, or for a switch, whether it is closed."""
    (kind, k), equipment = element, network.described
    if kind == "switch" and equipment.switchgear:
        return bool(equipment.switchgear.closed[k])
    switchable: dict[str, Any] = {
        "branch": network.branches, "unit": network.generators, "load": equipment.loads,
        "shunt": equipment.shunts,
    }  # fmt: skip
    return kind not in switchable or bool(switchable[kind].on[k])


def outage_title(network: Network, lost: Contingency) -> str:
    """Name what an outage loses as its owner would, with the place."""
    return placed(describe(network, lost, as_owner=True), outage_place(network, lost))


def elements_with_id(network: Network, own_id: str) -> list[Element]:
    """Return the element that has this id, or nothing if the id names none or several."""
    with suppress(GridwardError):
        return Directory(network).find(own_id)[:1] if own_id else []
    return []


def every_element(network: Network) -> Table[NamedElement]:
    """List each element that an option can name, whether or not it is in service."""
    directory = Directory(network)
    found = (each for kind in _KINDS for each in directory.elements(kind))
    return Table("Elements", NamedElement, (named_element(network, each) for each in found))


def every_selector(network: Network) -> Table[NamedElement]:
    """List each area, zone, owner and fuel as a row of the kind "group", and then each element."""
    equipment = network.described
    values = {
        "area": np.unique(network.buses.area).tolist(),
        "zone": np.unique(equipment.zone).tolist(),
        "owner": np.unique(equipment.owner).tolist(),
        "fuel": sorted({*(equipment.fuel or ())} - {""}),
    }
    groups = (
        NamedElement("group", f"all of {word} {value}", "", f"{word}={value}")
        for word, known in values.items()
        for value in known
        if len(known) > 1
    )
    elements = every_element(network)
    return elements.with_rows([*groups, *elements])
