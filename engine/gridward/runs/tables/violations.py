"""Priced violations in words."""

from gridward.grammar import counted
from gridward.network import Network
from gridward.phase2.outcome import Charges
from gridward.runs.tables.operator.names import branch_id, branch_place, bus_id, bus_place
from gridward.scoring import Kind, Violation

KIND_NAMES: dict[Kind, str] = {
    "p": "P imbalance",
    "q": "Q imbalance",
    "line": "line overload",
    "transformer": "transformer overload",
}
UNITS: dict[Kind, str] = {"p": "MW", "q": "Mvar", "line": "MVA", "transformer": "MVA"}
_MINOR = 0.02  # of the largest part of an imbalance


def element_name(network: Network, kind: Kind, element: int) -> str:
    return network.bus_name(element) if kind in ("p", "q") else network.branch_name(element)


def element_place(network: Network, kind: Kind, element: int) -> str:
    return (bus_place if kind in ("p", "q") else branch_place)(network, element)


def element_id(network: Network, kind: Kind, element: int) -> str:
    return (bus_id if kind in ("p", "q") else branch_id)(network, element)


def element_area(network: Network, kind: Kind, element: int) -> int:
    """A branch counts in the area of its origin."""
    bus = element if kind in ("p", "q") else network.branches.origin[element]
    return int(network.buses.area[bus])


def describe(network: Network, violation: Violation) -> str:
    kind, element, amount, _ = violation
    size, name = _size(amount), element_name(network, kind, element)
    if kind in ("p", "q"):
        return f"{size} {UNITS[kind]} {'surplus' if amount > 0 else 'short'} at {name}"
    return f"{size} MVA over on {name}"


def imbalance(network: Network, charges: Charges) -> str:
    """The whole of it, since one bus's share of an imbalance says nothing of its size."""
    listed = [each for each in charges.violations if each.kind in ("p", "q")]
    if len(listed) < 2:
        return describe(network, listed[0]) if listed else ""
    p, q = ([each.amount for each in listed if each.kind == kind] for kind in "pq")
    sums = {
        "MW short": -sum(mw for mw in p if mw < 0),
        "MW surplus": sum(mw for mw in p if mw > 0),
        "Mvar out of balance": sum(map(abs, q)),
    }
    least = _MINOR * max(sums.values())
    parts = ", ".join(
        f"{size:,.0f} {what}" if size >= 10 else f"{_size(size)} {what}"
        for what, size in sums.items()
        if size >= least
    )
    whole, buses = charges.by_kind["p"] + charges.by_kind["q"], {each.element for each in listed}
    is_partial = sum(each.penalty for each in listed) < (1 - _MINOR) * whole
    return f"{'at least ' * is_partial}{parts} across {counted(len(buses), 'bus')}"


def worst(network: Network, charges: Charges) -> str:
    """The costliest overload and the whole imbalance, the costlier kind first."""
    if charges.lost_load:
        return f"{charges.lost_load:,.2f} MW of load lost"
    overloads = (describe(network, v) for v in charges.violations if v.kind not in ("p", "q"))
    parts = [next(overloads, ""), imbalance(network, charges)]
    if 2 * (charges.by_kind["p"] + charges.by_kind["q"]) > charges.penalty:
        parts.reverse()
    return "; ".join(filter(None, parts))


def _size(amount: float) -> str:
    return f"{abs(amount):,.2f}" if abs(amount) >= 0.01 else f"{abs(amount):.1g}"
