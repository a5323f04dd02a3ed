"""Name elements and describe violations in an engineer's words."""

from typing import Any

from gridward.network import Contingency, Element, Network
from gridward.network.equipment.limits import QUANTITIES, amperes
from gridward.network.ids import describe, id_of, owners_name
from gridward.security.finding import Finding, LimitKind, Violation
from gridward.security.margins import UP


def given_name(network: Network, bus: int) -> str:
    """Return the file's name for a bus, or "" if that only repeats the bus number."""
    name = " ".join(network.buses.name[bus].split())
    return "" if name == str(network.buses.number[bus]) else name


def bus_place(network: Network, bus: int) -> str:
    """Return a bus's name and voltage level, as far as the file gives them."""
    name, kv = given_name(network, bus), network.buses.base_kv[bus]
    return " ".join(filter(None, [name, f"{kv:g} kV" if kv else ""]))


def branch_place(network: Network, branch: int) -> str:
    """Return the names and voltage levels of a branch's ends, as far as the file gives them."""
    buses, ends = network.buses, [network.branches.origin[branch], network.branches.end[branch]]
    if network.controls:
        ends = [bus for bus in ends if not network.controls.is_star[bus]] or ends
    names = " to ".join(filter(None, (given_name(network, bus) for bus in ends)))
    levels = "/".join(dict.fromkeys(f"{kv:g}" for kv in buses.base_kv[ends] if kv))
    return " ".join(filter(None, [names, levels and f"{levels} kV"]))


def measure(network: Network, branch: int) -> str:
    """Return the quantity that a branch's tightest limit is on: "current", "MVA" or "MW"."""
    if network.weights is None:
        return "current" if network.limits_current[branch] else "MVA"
    return QUANTITIES[network.weights.normal[branch].max(axis=0).argmax()]


def branch_id(network: Network, branch: int) -> str:
    return id_of(network, Element("branch", branch))


def bus_id(network: Network, bus: int) -> str:
    return id_of(network, Element("bus", bus))


def unit_id(network: Network, generator: int) -> str:
    return id_of(network, Element("unit", generator))


def describe_outage(network: Network, lost: Contingency) -> str:
    return describe(network, lost)


def flow_words(network: Network, mva: float, quantity: str, kv: float) -> str:
    """Format a flow limit in the file's own unit.

    `mva` is in MVA or MW. A current is given as its MVA at 1 p.u.
    """
    if quantity == "current" and network.described.in_amperes and (current := amperes(mva, kv)):
        return f"{current:,.0f} A" if current >= 10 else f"{current:.3g} A"
    return f"{mva:,.5g} {'MW' if quantity == 'MW' else 'MVA'}"


def voltage_words(network: Network, bus: int, v: float) -> str:
    """Format a voltage in the file's own unit, which is kV or p.u."""
    if network.described.in_kilovolts:
        return f"{v * network.buses.base_kv[bus]:,.4g} kV"
    return f"{v:.4f} p.u."


def limit_words(network: Network, violation: Violation) -> str:
    """Format the value of a violated limit in the file's own unit."""
    if not violation.is_flow:
        return voltage_words(network, violation.element, violation.limit)
    kv = (violation.amperes and amperes(violation.after, violation.amperes)) or 0
    return flow_words(network, violation.limit, limited_quantity(network, violation), kv)


def limited_quantity(network: Network, violation: Violation) -> str:
    """Return what a violated flow limit is on: "current", "MVA" or "MW". A voltage gives ""."""
    if violation.kind == "overload":
        return violation.quantity or measure(network, violation.element)
    return "MW" * violation.is_flow


def unit_place(network: Network, generator: int) -> str:
    """Return the name and voltage level of a unit's bus."""
    return bus_place(network, network.generators.bus[generator])


def element_place(network: Network, element: Element) -> str:
    """Return where an element that a remedy can act on is, as far as the file says."""
    (kind, k), equipment = element, network.described
    if kind == "branch":
        return branch_place(network, k)
    if kind == "switch":
        gear = equipment.switchgear
        assert gear
        bus = int(gear.node_bus[gear.switch_nodes[:, k]].max())
        return bus_place(network, bus) if bus >= 0 else ""
    tables = {"unit": network.generators, "load": equipment.loads, "shunt": equipment.shunts}
    table: Any = tables.get(kind, network.operation.shunts)
    return bus_place(network, table.bus[k])


def outage_place(network: Network, lost: Contingency) -> str:
    """Return the bus names and voltage levels that locate what an outage takes out."""
    of_units = (unit_place(network, g) for g in lost.generators)
    places = [*of_units, *(branch_place(network, e) for e in lost.branches)]
    gear = network.described.switchgear
    for verb, (kind, k), _ in lost.others:
        if verb == "open" and kind in ("bus", "busbar"):
            bus = gear.node_bus[gear.busbar_node[k]] if gear and kind == "busbar" else k
            places += [bus_place(network, bus)] * int(bus >= 0)
    return ", ".join(dict.fromkeys(filter(None, places)))


def limited_element(network: Network, kind: LimitKind, element: int) -> tuple[str, str]:
    """Return the name and the place of the element that a limit of this kind belongs to."""
    if kind == "overload":
        return network.branch_name(element), branch_place(network, element)
    if kind == "interface":
        assert network.monitoring
        return f"interface {network.monitoring.interfaces[element].name}", ""
    if kind == "reserve":
        return f"the responding units' room to {'rise' if element == UP else 'fall'}", ""
    if kind == "no solution":
        return "the existence of a solution", ""
    return network.bus_name(element), bus_place(network, element)


def limited_id(network: Network, kind: LimitKind, element: int) -> str:
    """Return the id of what a limit belongs to. An interface's id is its name."""
    if kind == "interface":
        assert network.monitoring
        return network.monitoring.interfaces[element].name
    if kind in ("reserve", "no solution"):
        return ""
    return branch_id(network, element) if kind == "overload" else bus_id(network, element)


def owners_name_and_place(network: Network, kind: LimitKind, element: int) -> tuple[str, str]:
    """Return the name and the place of a limit's element, using its owner's name if it has one."""
    name, place = limited_element(network, kind, element)
    if network.described.ids and kind == "overload":
        return owners_name(network, Element("branch", element)), place
    if network.described.ids and "voltage" in kind:
        return owners_name(
            network, Element("bus", element)
        ), f"{network.buses.base_kv[element]:g} kV"
    return name, place


def placed(name: str, place: str) -> str:
    """Return a name followed by its place in brackets, if the place is known."""
    return f"{name} [{place}]" if place else name


def limit_name(network: Network, kind: LimitKind, element: int) -> str:
    """Name a limit for use in a sentence: by its element, and for a voltage by its kind too."""
    name = owners_name_and_place(network, kind, element)[0]
    return f"{kind} at {name}" if "voltage" in kind else name


def violation_words(network: Network, violation: Violation, *, with_place: bool = True) -> str:
    """Describe a violation in words: its element, its loading or voltage, and its limit."""
    kind, element = violation.kind, violation.element
    name, place = owners_name_and_place(network, kind, element)
    name, limit = placed(name, place * with_place), limit_words(network, violation)
    if violation.is_flow:
        return f"{name} at {violation.loading:,.1f}% of {limit}"
    voltage = voltage_words(network, element, violation.after)
    return f"{kind} at {name}: {voltage}, limit {limit.removesuffix(' p.u.')}"


def lacking_words(network: Network, finding: Finding) -> str:
    """Describe the added power that would give a state a solution, or return "" if unknown."""
    if (lacking := finding.lacking) is None:
        return ""
    bus = placed(*owners_name_and_place(network, "low voltage", lacking.bus))
    return f"{lacking.amount} near {bus}"


def no_solution_words(network: Network, finding: Finding) -> str:
    """Explain why a state has no solution, with the power it lacks or else its weakest bus."""
    if needs := lacking_words(network, finding):
        return f"{finding.note}; it needs {needs}"
    words = finding.note
    if (bus := finding.weakest_bus) is not None:
        name = placed(*owners_name_and_place(network, "low voltage", bus))
        words += f"; {name} is weakest"
    return words


def finding_words(network: Network, finding: Finding) -> str:
    """Describe a state's worst violation or its lack of a solution, or else return its note."""
    if finding.result == "no solution":
        return no_solution_words(network, finding)
    if finding.violations:
        return violation_words(network, finding.violations[0], with_place=False)
    return finding.note
