"""The elements of a network under the names that their owner knows, to show and choose from."""

from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from gridward.errors import GridwardError
from gridward.network import Contingency, Element, Network
from gridward.network.actions import ElementKind
from gridward.network.ids import Directory, describe, id_of, name_of, owners_name
from gridward.runs.tables.operator.names import bus_place, element_place, outage_place, placed
from gridward.runs.tables.table import Row, Shown, Table

_KINDS: tuple[ElementKind, ...] = (
    "branch", "unit", "bus", "load", "switched shunt", "shunt", "dc line", "busbar", "switch",
)  # fmt: skip
_NAME_FIELDS = "element", "branch", "bus", "unit", "lost", "holds"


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


def element_title(network: Network, kind: ElementKind, position: int) -> str:
    """Name an element as its owner would, with its place."""
    found = named_element(network, Element(kind, position))
    return placed(found.name, found.where)


def outage_title(network: Network, lost: Contingency) -> str:
    """Name what an outage loses as its owner would, with the place."""
    return placed(describe(network, lost, as_owner=True), outage_place(network, lost))


def owners_words(network: Network, names: str) -> str:
    """Replace a table's name of an element, or each of a list of such names, by the owner's."""
    if network.described.ids is None:
        return names
    return ", ".join(_owners_names(network).get(each, each) for each in names.split(", "))


def in_owners_names(network: Network, table: Table[Row]) -> Table[Row]:
    """Return a table for people to read, in which a converted case's elements have their own names.

    The tables that programs read name elements by bus numbers, which Gridward makes up for a case
    that has none, and they give the file's ids in a column of their own.
    """
    if network.described.ids is None or not table:
        return table
    rows: list[Any] = table.rows
    fields = [name for name in _NAME_FIELDS if isinstance(getattr(rows[0], name, None), str)]
    return table.with_rows(
        row._replace(**{name: owners_words(network, getattr(row, name)) for name in fields})
        for row in rows
    )


@lru_cache(maxsize=4)
def _owners_names(network: Network) -> dict[str, str]:
    """Map the table's name of each bus, unit, branch and switched shunt to its owner's name."""
    directory = Directory(network)
    kinds: tuple[ElementKind, ...] = "bus", "unit", "branch", "switched shunt"
    elements = (each for kind in kinds for each in directory.elements(kind))
    return {name_of(network, each): owners_name(network, each) for each in elements}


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
