"""Elements and violations in an engineer's words."""

from gridward.network import Contingency, Network
from gridward.security.finding import Finding, LimitKind, Violation
from gridward.security.margins import UP


def given_name(network: Network, bus: int) -> str:
    """The file's name for a bus, unless it only repeats the number."""
    name = " ".join(network.buses.name[bus].split())
    return "" if name == str(network.buses.number[bus]) else name


def bus_place(network: Network, bus: int) -> str:
    """Its name and its voltage level, as far as the file gives them."""
    name, kv = given_name(network, bus), network.buses.base_kv[bus]
    return " ".join(filter(None, [name, f"{kv:g} kV" if kv else ""]))


def branch_place(network: Network, branch: int) -> str:
    buses, ends = network.buses, [network.branches.origin[branch], network.branches.end[branch]]
    if network.controls:
        ends = [bus for bus in ends if not network.controls.is_star[bus]] or ends
    names = " to ".join(filter(None, (given_name(network, bus) for bus in ends)))
    levels = "/".join(dict.fromkeys(f"{kv:g}" for kv in buses.base_kv[ends] if kv))
    return " ".join(filter(None, [names, levels and f"{levels} kV"]))


def measure(network: Network, branch: int) -> str:
    """What a branch's rating limits."""
    return "current" if network.limits_current[branch] else "MVA"


def unit_place(network: Network, generator: int) -> str:
    return bus_place(network, network.generators.bus[generator])


def outage_place(network: Network, lost: Contingency) -> str:
    of_units = (unit_place(network, g) for g in lost.generators)
    places = [*of_units, *(branch_place(network, e) for e in lost.branches)]
    return ", ".join(dict.fromkeys(filter(None, places)))


def limited_element(network: Network, kind: LimitKind, element: int) -> tuple[str, str]:
    """The name and the place of what a limit of this kind belongs to."""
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


def placed(name: str, place: str) -> str:
    return f"{name} [{place}]" if place else name


def limit_name(network: Network, kind: LimitKind, element: int) -> str:
    name = limited_element(network, kind, element)[0]
    return f"{kind} at {name}" if "voltage" in kind else name


def violation_words(network: Network, violation: Violation, *, with_place: bool = True) -> str:
    kind, element, _, after, limit = violation
    name, place = limited_element(network, kind, element)
    name = placed(name, place * with_place)
    if violation.is_flow:
        unit = "MVA" if kind == "overload" else "MW"
        return f"{name} at {100 * after / limit:,.1f}% of {limit:,.5g} {unit}"
    return f"{kind} at {name}: {after:.4f} p.u., limit {limit:.4f}"


def no_solution_words(network: Network, finding: Finding) -> str:
    words = f"{finding.note}; {(finding.borne or 0):.0%} of the outage can be borne"
    if (bus := finding.weakest_bus) is not None:
        name = placed(network.bus_name(bus), bus_place(network, bus))
        words += f", and then {name} is weakest, at {finding.weakest_voltage:.4f} p.u."
    return words


def finding_words(network: Network, finding: Finding) -> str:
    """The worst of it, or "" if it is secure."""
    if finding.result == "no solution":
        return no_solution_words(network, finding)
    if finding.violations:
        return violation_words(network, finding.violations[0], with_place=False)
    return finding.note
