"""A selector names elements: by an id or a name, or as area=N, zone=N, owner=N or fuel=NAME."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools
from gridward.errors import GridwardError
from gridward.network.grid import Network
from gridward.network.ids import Directory


class Selected(NamedTuple):
    """A selection has a mask for each kind of element.

    Selecting a bus selects everything at that bus, including each branch with an end there.
    """

    buses: Bools
    units: Bools
    shunts: Bools
    branches: Bools
    loads: Bools
    switches: Bools


def selected(network: Network, selectors: Iterable[str], option: str) -> Selected:
    """Return all the elements that any of the selectors names.

    A selector that names nothing raises an error, whose message begins with `option`.
    """
    found, directory = (
        _elements_at_buses(network, np.zeros(len(network.buses), bool)),
        Directory(network),
    )
    for text in selectors:
        try:
            own = _elements_of_selector(network, directory, text)
            if not any(each.any() for each in own):
                raise GridwardError("it matches nothing")
        except GridwardError as error:
            raise GridwardError(f"{option} {text}: {error}") from None
        found = Selected._make(a | b for a, b in zip(found, own, strict=True))
    return found


def are_exchanges(network: Network) -> Bools:
    """Find the loads that stand for what a boundary line carries to a neighbouring grid."""
    if (ids := network.described.ids) is None:
        return np.zeros(len(network.described.loads.bus), bool)
    return np.isin(ids.load, [f"{branch} load" for branch in ids.branch])


def allowed(network: Network) -> Selected:
    """Return the elements that the rules' `hold` and `move_only` leave free."""
    rules, chosen = network.rules, _elements_at_buses(network, np.ones(len(network.buses), bool))
    if rules.move_only:
        chosen = selected(network, rules.move_only, "--move-only")
    held = selected(network, rules.hold, "--hold")
    return Selected._make(a & ~b for a, b in zip(chosen, held, strict=True))


def _elements_at_buses(network: Network, buses: Bools) -> Selected:
    """Select the marked buses, and every unit, shunt, branch, load and switch at them."""
    branches, equipment = network.branches, network.described
    gear = equipment.switchgear
    return Selected(
        buses, buses[network.generators.bus], buses[network.operation.shunts.bus],
        buses[branches.origin] | buses[branches.end], buses[equipment.loads.bus],
        np.r_[buses, False][gear.node_bus[gear.switch_nodes]].any(axis=0)
        if gear else np.zeros(0, bool),
    )  # fmt: skip


def _elements_of_selector(network: Network, directory: Directory, text: str) -> Selected:
    """Return the elements that one selector names."""
    word, is_group, value = (each.strip() for each in text.partition("="))
    word, equipment, buses = word.lower(), network.described, np.zeros(len(network.buses), bool)
    if not is_group or word not in ("area", "zone", "owner", "fuel") or directory.find(text):
        elements = directory.require(text)
        buses[[each.position for each in elements if each.kind == "bus"]] = True
        found = _elements_at_buses(network, buses)
        masks = {
            "unit": found.units, "switched shunt": found.shunts, "branch": found.branches,
            "load": found.loads, "switch": found.switches,
        }  # fmt: skip
        for kind, position in elements:
            if kind in masks:
                masks[kind][position] = True
        return found
    if word == "fuel":
        fuels, found = equipment.fuel or (), _elements_at_buses(network, buses)
        if value.lower() not in fuels or not value:
            known = ", ".join(sorted({*fuels} - {""}))
            raise GridwardError(
                f"the fuels here are {known}" if known else "the file names no fuels"
            )
        found.units[: len(fuels)] = np.equal(fuels, value.lower())
        return found
    if not value.lstrip("-").isdecimal():
        raise GridwardError(f"expected a whole number after {word}=")
    numbers = {"area": network.buses.area, "zone": equipment.zone, "owner": equipment.owner}[word]
    found = _elements_at_buses(network, (numbers == int(value)) & ~network.operation.is_star)
    if word == "owner" and (owners := equipment.unit_owners) is not None:
        stated = np.flatnonzero(owners.any(axis=0))
        found.units[stated] = (owners[:, stated] == int(value)).any(axis=0)
    return found
