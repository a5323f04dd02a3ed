"""This module gives elements their ids and names, and finds an element from its id or its name."""

import difflib
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import get_args

import numpy as np

from gridward.errors import GridwardError
from gridward.network.actions import Action, Contingency, Element, ElementKind
from gridward.network.grid import Network

_KINDS: tuple[ElementKind, ...] = get_args(ElementKind)


def id_of(network: Network, element: Element) -> str:
    """Return an element's id: the file's own, or else one made from bus numbers and identifiers."""
    (kind, k), equipment, number = element, network.described, network.buses.number
    if kind in ("switch", "busbar"):
        assert equipment.switchgear
        ids = equipment.switchgear.switch_id if kind == "switch" else equipment.switchgear.busbar_id
        return ids[k]
    if equipment.ids:
        return str(getattr(equipment.ids, kind.replace(" ", "_"))[k])
    if kind == "bus":
        return str(number[k])
    if kind == "branch":
        return numbered_branch_id(network, k)
    if kind == "unit":
        letter = "G" if k < network.unit_count else "C"
        return f"{letter}_{number[network.generators.bus[k]]}_{network.generators.unit[k]}"
    if kind == "dc line":
        lines = equipment.dc_lines
        buses = "_".join(str(number[lines.bus[each]]) for each in lines.terminals(k))
        return f"DC_{buses}_{'_'.join(lines.name[k].split())}"
    if kind == "switched shunt":
        shunts = network.operation.shunts
        return f"SS_{number[shunts.bus[k]]}_{shunts.name[k]}"
    letter, table = ("D", equipment.loads) if kind == "load" else ("S", equipment.shunts)
    return f"{letter}_{number[table.bus[k]]}_{table.name[k]}"


def numbered_branch_id(network: Network, branch: int) -> str:
    """Return a branch's id made from its bus numbers and its circuit, such as "L_1_2_1".

    The three windings of a three-winding transformer share one id.
    """
    branches, number = network.branches, network.buses.number
    if windings := network.windings.get(branch):
        buses = "_".join(str(number[branches.origin[each]]) for each in windings)
        return f"T3_{buses}_{branches.circuit[branch]}"
    ends = f"{number[branches.origin[branch]]}_{number[branches.end[branch]]}"
    return f"{'L' if branches.is_line[branch] else 'T'}_{ends}_{branches.circuit[branch]}"


def name_of(network: Network, element: Element) -> str:
    """Return the element's name in the tables, such as "line 1-2 (1)"."""
    kind, k = element
    if kind == "bus":
        return network.bus_name(k)
    if kind == "unit":
        return network.generator_name(k)
    if kind == "branch":
        return network.branch_name(k)
    if kind == "switched shunt":
        return f"switched shunt at {network.bus_name(network.operation.shunts.bus[k])}"
    return f"{'DC line' if kind == 'dc line' else kind} {id_of(network, element)}"


def owners_name(network: Network, element: Element) -> str:
    """Return the name by which the grid's owner knows an element.

    In a case that was converted from another format, this differs from the name in the tables.
    """
    (kind, k), ids = element, network.described.ids
    if ids is None or kind not in ("bus", "unit", "branch", "switched shunt"):
        return name_of(network, element)
    if kind == "bus":
        word, own = "bus", network.buses.name[k] or ids.bus[k]
    elif kind == "unit":
        word, own = "unit", ids.unit_name[k]
    elif kind == "branch":
        word, own = "line" if network.branches.is_line[k] else "transformer", ids.branch_name[k]
    else:
        word, own = "shunt", ids.switched_shunt[k]
    starts_with_its_table = ":" in id_of(network, element) and own.startswith(
        id_of(network, element).replace(":", " ")
    )
    return own if starts_with_its_table else f"{word} {own}"


def outage_id(network: Network, contingency: Contingency) -> str:
    """Return the id of the element that a contingency acts on, or the ids of several."""
    return ", ".join(dict.fromkeys(id_of(network, each.element) for each in contingency.actions))


def describe(network: Network, contingency: Contingency, *, as_owner: bool = False) -> str:
    """Describe a contingency's actions in words. An element that is lost is simply named."""
    name = owners_name if as_owner else name_of
    phrases = (
        _action_phrase(network, each, name(network, each.element)) for each in contingency.actions
    )
    return ", ".join(dict.fromkeys(phrases))


def _action_phrase(network: Network, action: Action, name: str) -> str:
    """Describe one action in words, beginning with its element. An opening is the name alone."""
    verb, value, power = action.verb, action.value.real, action.value * network.base_mva
    if verb in ("load", "current load", "admittance"):
        parts = (f"{x:+,.1f} {unit}" for x, unit in ((power.real, "MW"), (power.imag, "Mvar")) if x)
        subject = f"{verb.replace('admittance', 'shunt')} at " * (action.element.kind == "bus")
        return " ".join([subject + name, *parts])
    endings = {
        "open": "",
        "close": " closed",
        "output": f" set to {power.real:,.1f} MW",
        "generation": f" {power.real:+,.1f} MW",
        "redispatch": f" {power.real:+,.1f} MW",
        "shed": f" less {power.real:,.1f} MW",
        "voltage": f" set to hold {value:.4f} p.u.",
        "tap": f" set to step {value:.0f}",
        "shunt": f" set to step {value:.0f}",
    }
    return name + endings[verb]


class Directory:
    """A directory finds elements by id, by their name in the tables, or by their owner's name."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._by_id, self._by_any_name = cache(self._index_by_id), cache(self._index_by_name)

    def find(self, text: str, *kinds: ElementKind) -> list[Element]:
        """Return the elements that an id or a name refers to, or an empty list if there are none.

        The given kinds are tried in order, and with no kinds every kind is tried. An exact id comes
        first. Letter case and runs of blanks count only where they tell two ids apart.
        """
        for index, key in ((self._by_id, text), (self._by_any_name, _normalised(text))):
            for kind in kinds or _KINDS:
                if found := index(kind).get(key):
                    if len(ids := {id_of(self._network, each) for each in found}) > 1:
                        some = ", ".join(map(repr, sorted(ids)[:5]))
                        raise GridwardError(
                            f"{text!r} names several elements: give one id of {some}"
                        )
                    return found
        return []

    def require(self, text: str, *kinds: ElementKind) -> list[Element]:
        """Return the elements that an id or a name refers to, or raise with the near matches."""
        if found := self.find(text, *kinds):
            return found
        known: dict[str, object] = {}
        for kind in kinds or _KINDS:
            known |= self._by_id(kind)
            known |= {name_of(self._network, each[0]): each for each in self._by_id(kind).values()}
        near = " or ".join(map(repr, difflib.get_close_matches(text, known, 2)))
        raise GridwardError(
            f"no element in service is called {text!r}" + (near and f"; is it {near}?")
        )

    def elements(self, kind: ElementKind) -> list[Element]:
        """Return one element for each id of this kind, whether or not it is in service."""
        return [found[0] for found in self._by_id(kind).values()]

    def _index_by_id(self, kind: ElementKind) -> dict[str, list[Element]]:
        """Map each id to the elements of this kind that have it."""
        found = defaultdict(list)
        for position in self._positions(kind):
            element = Element(kind, position)
            found[id_of(self._network, element)].append(element)
        found.pop("", None)
        return dict(found)

    def _index_by_name(self, kind: ElementKind) -> dict[str, list[Element]]:
        """Map each normalised id and name to the elements of this kind that have it."""
        network, ids = self._network, self._network.described.ids
        found: dict[str, list[Element]] = defaultdict(list)
        for own_id, elements in self._by_id(kind).items():
            for each in elements:
                names = [own_id, name_of(network, each), owners_name(network, each)]
                if ids and kind in ("unit", "branch"):
                    names.append(getattr(ids, f"{kind}_name")[each.position])
                for name in set(map(_normalised, names)):
                    found[name].append(each)
        return dict(found)

    def _positions(self, kind: ElementKind) -> Iterable[int]:
        """Return the positions of all elements of one kind, except transformers' star points."""
        network, equipment = self._network, self._network.described
        gear, controls = equipment.switchgear, network.controls
        if kind == "bus" and controls:
            return map(int, np.flatnonzero(~controls.is_star))
        counts = {
            "unit": len(network.generators),
            "branch": len(network.branches),
            "load": len(equipment.loads.bus),
            "shunt": len(equipment.shunts.bus),
            "switched shunt": len(controls.shunts.bus) if controls else 0,
            "dc line": len(equipment.dc_lines.name),
            "switch": len(gear.switch_id) if gear else 0,
            "busbar": len(gear.busbar_id) if gear else 0,
            "bus": len(network.buses),
        }
        return range(counts[kind])


def _normalised(text: str) -> str:
    """Return a name in upper case with single blanks, so that names can be compared loosely."""
    return " ".join(unicodedata.normalize("NFC", text.upper()).split())
