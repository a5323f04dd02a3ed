"""This module interprets the commands within a CONTINGENCY block."""

from copy import copy
from typing import Literal, NamedTuple

from gridward.formats.problems import shown
from gridward.formats.study.effects import Effects, Injection, scaled_parts
from gridward.formats.study.words import Absent, Unusable, Words
from gridward.network.actions import Action, Element, ElementKind, Verb

BRANCH = ("BRANCH", "LINE", "TRANSFORMER", "BREAKER")
UNIT = ("UNIT", "MACHINE", "GENERATOR")

_LOSE = ("OPEN", "TRIP", "DISCONNECT", "REMOVE", "BLOCK")
_SIGNS = {"SET": 0, "CHANGE": 1, "ALTER": 1, "MODIFY": 1, "INCREASE": 1, "RAISE": 1}
_SIGNS |= {"DECREASE": -1, "REDUCE": -1, "LOWER": -1}
_INJECTIONS: dict[str, Injection] = {"LOAD": "load", "SHUNT": "shunt"}
_KINDS_BY_ID: dict[str, tuple[ElementKind, ...]] = {
    **dict.fromkeys(("BRANCH", "LINE"), ("branch", "dc line", "switch")),
    **dict.fromkeys(("TRANSFORMER", "THREEWINDING"), ("branch",)),
    **dict.fromkeys(("BREAKER", "SWITCH"), ("switch", "branch")),
    **dict.fromkeys(UNIT, ("unit",)),
    **dict.fromkeys(("SHUNT", "SWSHUNT"), ("shunt", "switched shunt")),
    "LOAD": ("load",),
}
_SETTINGS: dict[str, tuple[Verb, tuple[ElementKind, ...]]] = {
    "VOLTAGE": ("voltage", ("unit", "switched shunt")),
    "TAP": ("tap", ("branch",)),
    "SWSHUNT": ("shunt", ("switched shunt",)),
}


class _Amount(NamedTuple):
    value: float
    """The value is in per unit, or is a fraction if the unit is PERCENT."""
    unit: str

    def of(self, present: float) -> float:
        """Return the amount in per unit, taking a percentage as a share of the `present` value."""
        return self.value * present if self.unit == "PERCENT" else self.value


class _Target(NamedTuple):
    kind: Injection | Literal["generation"]
    bus: int
    name: str | None = None


def apply_command(words: Words, effects: Effects) -> None:
    """Parse one command of a CONTINGENCY block, and add what it does to `effects`."""
    if words.accept(*_LOSE):
        _apply_switching(words, effects, on=False)
    elif words.accept("CLOSE", "ADD", "CONNECT"):
        _apply_switching(words, effects, on=True)
    elif words.sees("SET") and words.means_after(*_SETTINGS):
        words.accept("SET")
        _apply_setting(words, effects)
    elif words.accept("SHED"):
        _apply_shedding(words, effects)
    elif verb := words.accept(*_SIGNS):
        _apply_power_change(words, effects, _SIGNS[verb])
    elif words.accept("MOVE"):
        _apply_move(words, effects)
    else:
        verbs = "OPEN, CLOSE, DISCONNECT, REMOVE, ADD, SET, INCREASE, DECREASE"
        verbs += ", SHED, MOVE, BLOCK or END"
        raise Unusable(f"unsupported command {shown(words.text)}: expected {verbs}")
    words.accept("DISPATCH")
    words.finish()


def redispatch(lines: list[Words], effects: Effects, shortfall: float) -> None:
    """Apply a DISPATCH block, whose buses make up a command's change of power in their shares."""
    shares = []
    for words in lines:
        words.expect("BUS")
        shares.append((effects.elements.bus(words), words.number()))
        words.finish()
    if not (total := sum(share for _, share in shares)) > 1e-9:
        raise Unusable("expected buses with positive shares after DISPATCH")
    for bus, share in shares:
        _inject(effects, bus, shortfall * share / total)


def _apply_switching(words: Words, effects: Effects, *, on: bool) -> None:
    """Parse the rest of a command that puts equipment in or out of service, and apply it."""
    elements = effects.elements
    if named := _named_by_id(words, effects):
        effects.operate(named, on=on)
    elif words.sees("SWITCHED") and words.means_after("SHUNT") and not on:
        words.accept("SWITCHED")
        words.accept("SHUNT")
        effects.remove_switched(*_parse_device(words, effects))
    elif kind := words.accept(*BRANCH, "SWITCH", "THREEWINDING"):
        words.accept("DEVICE" if kind == "SWITCH" else "WINDING")
        whole = words.accept("TRANSFORMER")
        buses, branches = elements.circuit(words)
        if kind == "THREEWINDING" and not whole:
            if len(buses) < 3:
                raise words.expected("a third bus")
            branches = tuple(each for each in branches if elements.origin[each] == buses[0])
        (effects.close if on else effects.open)(branches)
    elif kind := words.accept(*_INJECTIONS):
        bus, name = _parse_device(words, effects)
        effects.switch(_INJECTIONS[kind], bus, name, on=on)
    elif on:
        raise words.expected("a branch, a load or a shunt, as nothing else can be put in service")
    elif words.accept(*UNIT):
        for unit in _units_named(effects, *_parse_device(words, effects)):
            effects.remove_unit(unit)
    elif words.accept("SWSHUNT"):
        effects.remove_switched(*_parse_device(words, effects))
    elif words.sees("BUS"):
        effects.disconnect(elements.bus(words))
    elif words.accept("TWOTERMDC", "DCLINE"):
        if not effects.block(name := words.id()):
            if not (lines := elements.find(name, "dc line")):
                raise Absent(f"unknown or blocked DC line {shown(name)}")
            effects.operate(lines, on=False)
    else:
        raise words.expected("BRANCH, THREEWINDING, UNIT, BUS, LOAD, SHUNT, SWSHUNT or TWOTERMDC")


def _named_by_id(words: Words, effects: Effects) -> list[Element]:
    """Consume `[kind] 'id'` and return the elements named, if that is the rest of the command.

    Otherwise consume nothing, and return an empty list.
    """
    if len(words) > len(("kind", "id", "DISPATCH")):
        return []
    if words.peek().startswith(("'", '"')) and words.sees_id("DISPATCH"):
        return effects.elements.by_id(words)
    keyword = "BUSBAR" if words.peek() == "BUSBAR" else words.sees(*_KINDS_BY_ID)
    ahead = copy(words)
    if not (keyword and ahead.word("a kind") and ahead.sees_id("DISPATCH")):
        return []
    words.word("a kind")
    return effects.elements.by_id(words, *_KINDS_BY_ID.get(keyword, ("busbar", "bus")))


def _apply_setting(words: Words, effects: Effects) -> None:
    """Parse and apply the rest of a command that sets a voltage, a tap or a switched shunt.

    The forms are `VOLTAGE 'id' TO v PU`, `TAP 'id' TO STEP n` and `SWSHUNT 'id' TO STEP n`.
    """
    verb, kinds = _SETTINGS[words.expect(*_SETTINGS)]
    element, *others = effects.elements.by_id(words, *kinds)
    if others:
        raise Unusable(f"the taps of three windings cannot be set: {shown(words.text)}")
    words.expect("TO")
    words.accept("STEP")
    value = words.number()
    words.accept("PU")
    effects.act(Action(verb, element, value))


def _apply_shedding(words: Words, effects: Effects) -> None:
    """Parse and apply the rest of a SHED command, which is `r MW FROM LOAD 'id'`."""
    mw = words.number()
    for keyword in ("MW", "FROM", "LOAD"):
        words.expect(keyword)
    load = effects.elements.by_id(words, "load")[0]
    effects.act(Action("shed", load, mw / effects.elements.network.base_mva))


def _parse_device(words: Words, effects: Effects) -> tuple[int, str | None]:
    """Consume `[id] FROM BUS i`, and return the bus and the identifier, which may be None."""
    places = "FROM", "AT", "TO"
    name = None if words.sees(*places) and not words.follows(*places) else words.identifier()
    words.expect(*places)
    return effects.elements.bus(words), name


def _units_named(effects: Effects, bus: int, name: str | None) -> list[int]:
    """Return the unit of this name at a bus, or all the bus's running units if there is no name."""
    if name is not None:
        return [effects.elements.unit(bus, name)]
    if not (units := effects.running(bus)):
        raise Absent(f"no generator runs at bus {effects.elements.number[bus]}")
    return units


def _parse_amount(words: Words, effects: Effects) -> _Amount:
    """Consume a number and its unit, which is MW, MVAR or PERCENT."""
    value = words.number()
    if words.peek() == "MVA":  # MVA must not be taken for an abbreviation of MVAR
        raise words.expected("MW, MVAR or PERCENT")
    if words.accept("%") or (unit := words.expect("MW", "MVAR", "PERCENT")) == "PERCENT":
        return _Amount(value / 100, "PERCENT")
    return _Amount(value / effects.elements.network.base_mva, unit)


def _parse_quantity(words: Words) -> Injection | Literal["generation"]:
    """Consume the keyword that says whether a command changes load, shunt or generation."""
    return _INJECTIONS.get(
        words.expect("LOAD", "SHUNT", "GENERATION", "UNIT", "MACHINE"), "generation"
    )


def _apply_power_change(words: Words, effects: Effects, sign: int) -> None:
    """Parse and apply the rest of a command that changes a load, a shunt or generation.

    The form is `BUS i LOAD` or `LOAD id AT BUS i`, and then `TO` or `BY` an amount. `sign` is 1 to
    increase, -1 to decrease and 0 to set.
    """
    if words.sees("BUS"):
        bus = effects.elements.bus(words)
        target = _Target(_parse_quantity(words), bus)
    else:
        target = _parse_target(words, effects)
        words.accept("ACTIVE")
    if words.expect(*("BY", "TO")[not sign :]) == "TO":
        sign = 0
    amount = _parse_amount(words, effects)

    def changed(present: float) -> float:
        """Return the value that the command makes of the present one."""
        if not sign:
            return amount.of(present)
        new = present + sign * amount.of(present)
        return max(new, 0.0) if sign < 0 <= present and amount.unit != "MVAR" else new

    if target.kind == "generation":
        units = _units_to_change(words, effects, target, amount)
        total = changed(sum(map(effects.output, units)))
        effects.generate(units, total, absolute=not sign)
        return
    now = effects.total(target.kind, target.bus, target.name)
    if amount.unit == "PERCENT":
        new = now * changed(1.0)
    elif amount.unit == "MVAR":  # a capacitor's Mvar are positive
        side = 1 if target.kind == "load" else -1
        new = complex(now.real, side * changed(side * now.imag))
    elif target.kind == "load" and now.real:  # the load keeps its power factor
        new = now * changed(now.real) / now.real
    else:
        new = complex(changed(now.real), now.imag)
    effects.draw(target.kind, target.bus, target.name, new)


def _parse_target(words: Words, effects: Effects) -> _Target:
    """Consume the name of the load, shunt or unit that a command changes.

    The form is `LOAD id AT BUS i`, or `LOAD 'id'` before TO or BY. Shunts and units are named
    alike.
    """
    kind, network = _parse_quantity(words), effects.elements.network
    if not (words.peek().startswith(("'", '"')) and words.sees_id("TO", "BY", "ACTIVE")):
        return _Target(kind, *_parse_device(words, effects))
    if kind == "generation":
        g = effects.elements.by_id(words, "unit")[0].position
        return _Target(kind, int(network.generators.bus[g]), network.generators.unit[g].upper())
    k = effects.elements.by_id(words, "load" if kind == "load" else "shunt")[0].position
    table = network.described.loads if kind == "load" else network.described.shunts
    return _Target(kind, int(table.bus[k]), table.name[k].upper())


def _apply_move(words: Words, effects: Effects) -> None:
    """Parse and apply the rest of a command that moves load, shunt or generation to another bus.

    The form is `r MW [ACTIVE | REACTIVE] LOAD FROM BUS i TO BUS j`, or `LOAD id [r MW] FROM ...`.
    """
    name, only = None, ""
    if words.sees_number():
        amount, only = _parse_amount(words, effects), words.accept("ACTIVE", "REACTIVE")
        kind = _parse_quantity(words)
    else:
        kind, name = _parse_quantity(words), None if words.sees("FROM") else words.identifier()
        amount = _parse_amount(words, effects) if words.sees_number() else _Amount(1.0, "PERCENT")
    words.expect("FROM")
    bus = effects.elements.bus(words)
    words.expect("TO")
    to = effects.elements.bus(words)

    if kind == "generation":
        units = _units_to_change(words, effects, _Target(kind, bus, name), amount)
        present = sum(map(effects.output, units))
        effects.generate(units, present - amount.of(present))
        _inject(effects, to, amount.of(present))
        return
    now = effects.total(kind, bus, name)
    only = "REACTIVE" if amount.unit == "MVAR" else only
    whole = (now.imag if kind == "load" else -now.imag) if only == "REACTIVE" else now.real
    if amount.unit != "PERCENT" and abs(whole) < 1e-12:
        raise Absent(f"bus {effects.elements.number[bus]} has no such {kind} to move")
    share = min(amount.value if amount.unit == "PERCENT" else amount.value / whole, 1.0)
    active, reactive = share * (only != "REACTIVE"), share * (only != "ACTIVE")
    for own, parts in effects.chosen(kind, bus, name).items():
        effects.injections(kind, bus)[own] = scaled_parts(parts, 1 - active, 1 - reactive)
        effects.add(kind, to, scaled_parts(parts, active, reactive))


def _units_to_change(words: Words, effects: Effects, target: _Target, amount: _Amount) -> list[int]:
    """Return the units whose output a command changes. Refuse Mvar, and units that do not run."""
    if amount.unit == "MVAR":
        raise Unusable(f"a unit's reactive output cannot be set: {shown(words.text)}")
    units = _units_named(effects, target.bus, target.name)
    if not set(units) <= set(effects.running(target.bus)):
        raise Absent(f"{effects.elements.network.generator_name(units[0])} does not run")
    return units


def _inject(effects: Effects, bus: int, p: float) -> None:
    """Inject `p` more active power at a bus: from its units, or as less load if none runs."""
    if units := effects.running(bus):
        effects.generate(units, sum(map(effects.output, units)) + p)
    else:
        effects.add("load", bus, (complex(-p), 0j, 0j))
