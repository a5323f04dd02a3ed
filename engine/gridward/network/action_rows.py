"""This module converts actions to and from rows of the `remedies` table.

The table gives its values in MW, in p.u. of voltage, and in steps.
"""

from typing import NamedTuple

from gridward.errors import GridwardError
from gridward.network.actions import Action, Contingency, ElementKind, Verb
from gridward.network.controls import LOCKED
from gridward.network.effect import effect_of
from gridward.network.grid import Network
from gridward.network.ids import Directory, owners_name
from gridward.network.steps import shunt_at_step, tap_at_step

_ROUNDING = 1e-7  # p.u.
_WITH_VALUES: dict[str, tuple[Verb, tuple[ElementKind, ...]]] = {
    "output": ("redispatch", ("unit",)),
    "shed": ("shed", ("load",)),
    "voltage": ("voltage", ("unit", "switched shunt")),
    "tap": ("tap", ("branch",)),
    "shunt": ("shunt", ("switched shunt",)),
}


class Stated(NamedTuple):
    """A row of the `remedies` table states an action by a word, a value and the value's unit."""

    action: str
    value: float | int | None
    unit: str


def stated(network: Network, action: Action) -> Stated:
    """Convert a remedy's action to the word, the value and the unit of a `remedies` table row."""
    verb, value = action.verb, action.value.real
    if verb in ("redispatch", "shed"):
        return Stated(
            verb.replace("redispatch", "output"), round(value * network.base_mva, 6), "MW"
        )
    if verb in ("tap", "shunt"):
        return Stated(verb, round(value), "step")
    return Stated(verb, value, "p.u.") if verb == "voltage" else Stated(verb, None, "")


def actions_of(
    network: Network, directory: Directory, action: str, name: str, value: float | None
) -> list[Action]:
    """Convert a row of the `remedies` table to actions, and refuse a row that cannot be carried
    out.

    A row usually gives one action, but a three-winding transformer is switched by three.
    """
    if action in ("open", "close"):
        found = directory.require(name)
        verb: Verb = "open" if action == "open" else "close"
        switching = [Action(verb, each) for each in found]
        effect_of(network, Contingency.of("", switching))  # This refuses an impossible closing.
        return switching
    if action not in _WITH_VALUES:
        known = ", ".join(["open", "close", *_WITH_VALUES])
        raise GridwardError(f"action: expected one of {known}; found {action!r}")
    if value is None:
        raise GridwardError(f"value: {action!r} needs one")
    verb, kinds = _WITH_VALUES[action]
    amount = value / network.base_mva if action in ("output", "shed") else value
    own = Action(verb, directory.require(name, *kinds)[0], amount)
    require_possible(network, own)
    return [own]


def instruction(network: Network, action: Action) -> str:
    """Word an action as an order to the operator, such as "open line 1-2 (1)"."""
    (verb, value, _), name = stated(network, action), owners_name(network, action.element)
    if (gear := network.described.switchgear) and action.element.kind == "switch":
        word = "breaker" if gear.is_breaker[action.element.position] else "disconnector"
        name = word + name.removeprefix("switch")
    if value is None:
        return f"{verb} {name}"
    if verb == "output":
        return f"{'raise' if value > 0 else 'lower'} {name} by {abs(value):,.1f} MW"
    if verb == "shed":
        return f"shed {value:,.1f} MW of {name}"
    if verb == "voltage":
        return f"set {name} to hold {value:.3f} p.u."
    return f"set {name} to step {value}"


def require_possible(network: Network, action: Action) -> None:
    """Raise an error if the element cannot take the action's setting, redispatch or shedding."""
    verb, (kind, k), value = action.verb, action.element, action.value.real
    name, controls, loads = (
        owners_name(network, action.element),
        network.operation,
        network.described.loads,
    )
    if verb in ("tap", "shunt"):
        if value != round(value):
            raise GridwardError(f"expected a whole step for {name}, found {value:g}")
        (tap_at_step if verb == "tap" else shunt_at_step)(network, k, round(value))
    elif verb == "voltage":
        if not 0.5 < value < 1.5:
            raise GridwardError(f"expected 0.5 to 1.5 p.u. for {name}, found {value:g}")
        if (
            controls.regulators.regulated[k] < 0
            if kind == "unit"
            else controls.shunts.mode[k] == LOCKED
        ):
            raise GridwardError(f"{name} holds no voltage")
    elif verb == "redispatch":
        if k >= len(network.generators) or not network.generators.on[k]:
            raise GridwardError(f"{name} is not running")
    elif verb == "shed":
        drawn = loads.nominal[k].real * loads.on[k]
        if not (0 <= value <= drawn + _ROUNDING and drawn > 0):
            mw = f"{drawn * network.base_mva:g} MW, so {value * network.base_mva:g}"
            raise GridwardError(f"{name} draws {mw} cannot be shed")
