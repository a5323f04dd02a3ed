"""Describe the competition's priced violations in words."""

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
_MINOR = 0.02  # a part of an imbalance is left out below this fraction of the largest part


def element_name(network: Network, kind: Kind, element: int) -> str:
    """Return the name of the bus or branch at which a violation of this kind lies."""
    return network.bus_name(element) if kind in ("p", "q") else network.branch_name(element)


def element_place(network: Network, kind: Kind, element: int) -> str:
    """Return the bus names and voltage levels that locate a violation's bus or branch."""
    return (bus_place if kind in ("p", "q") else branch_place)(network, element)


def element_id(network: Network, kind: Kind, element: int) -> str:
    """Return the id of the bus or branch at which a violation of this kind lies."""
    return (bus_id if kind in ("p", "q") else branch_id)(network, element)


def element_area(network: Network, kind: Kind, element: int) -> int:
    """Return the area of a violation's bus or branch. A branch counts in its origin's area."""
    bus = element if kind in ("p", "q") else network.branches.origin[element]
    return int(network.buses.area[bus])


def describe(network: Network, violation: Violation) -> str:
    """Describe one imbalance or overload in words, with its size and its element."""
    kind, element, amount, _ = violation
    size, name = _format_magnitude(amount), element_name(network, kind, element)
    if kind in ("p", "q"):
        return f"{size} {UNITS[kind]} {'surplus' if amount > 0 else 'short'} at {name}"
    return f"{size} MVA over on {name}"


def imbalance(network: Network, charges: Charges) -> str:
    """Describe a state's whole imbalance in words, summed over its buses.

    One bus's share of an imbalance would say nothing of its size.
    """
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
        f"{size:,.0f} {what}" if size >= 10 else f"{_format_magnitude(size)} {what}"
        for what, size in sums.items()
        if size >= least
    )
    whole, buses = charges.by_kind["p"] + charges.by_kind["q"], {each.element for each in listed}
    is_partial = sum(each.penalty for each in listed) < (1 - _MINOR) * whole
    return f"{'at least ' * is_partial}{parts} across {counted(len(buses), 'bus')}"


def worst(network: Network, charges: Charges) -> str:
    """Describe a state's costliest overload and its whole imbalance, the costlier kind first.

    If the state loses load, describe only that.
    """
    if charges.lost_load:
        return f"{charges.lost_load:,.2f} MW of load lost"
    overloads = (describe(network, v) for v in charges.violations if v.kind not in ("p", "q"))
    parts = [next(overloads, ""), imbalance(network, charges)]
    if 2 * (charges.by_kind["p"] + charges.by_kind["q"]) > charges.penalty:
        parts.reverse()
    return "; ".join(filter(None, parts))


def _format_magnitude(amount: float) -> str:
    """Format an amount without its sign: to two decimals, or to one digit if it is below 0.01."""
    return f"{abs(amount):,.2f}" if abs(amount) >= 0.01 else f"{abs(amount):.1g}"
