"""Contingencies as the statements of a CON file."""

from collections.abc import Iterable, Iterator
from itertools import chain

from gridward.formats.export.raw import cell
from gridward.network import Case, Contingency, Network
from gridward.network.actions import Action
from gridward.network.effect import effect_of
from gridward.network.ids import id_of

_KEYWORDS = {
    "unit": "UNIT", "branch": "BRANCH", "load": "LOAD", "shunt": "SHUNT", "switch": "SWITCH",
    "switched shunt": "SWSHUNT", "dc line": "DCLINE", "busbar": "BUSBAR", "bus": "BUSBAR",
}  # fmt: skip
_SETTINGS = {"voltage": "VOLTAGE", "tap": "TAP", "shunt": "SWSHUNT"}


def con_text(case: Case) -> str:
    """State each contingency by bus numbers, for a RAW file of the case.

    One that splits a bus keeps the ids of its switches, so that a study of the RAW file skips it
    and says so.
    """
    network = case.network
    return _text(
        (each.label, _commands(network, each, by_id=effect_of(network, each).rearranges))
        for each in case.contingencies
    )


def own_con_text(network: Network, contingencies: Iterable[Contingency]) -> str:
    """State contingencies for the case's own file: by ids if it has any, and else by buses."""
    by_id = network.described.ids is not None
    return _text(
        (each.label, _commands(network, each, by_id=by_id or bool(effect_of(network, each).moves)))
        for each in contingencies
    )


def _text(blocks: Iterable[tuple[str, Iterable[str]]]) -> str:
    lines = ([f'CONTINGENCY "{label}"', *commands, "END"] for label, commands in blocks)
    return "\n".join([*chain(*lines), "END\n"])


def _commands(network: Network, contingency: Contingency, *, by_id: bool) -> Iterator[str]:
    """Switching comes first, then the changes of power at buses, and then settings and shedding."""
    actions = contingency.actions
    switched = [each for each in actions if by_id and each.verb in ("open", "close")]
    later = [each for each in actions if each.verb in (*_SETTINGS, "shed")]
    later += (each for each in actions if by_id and each.verb == "output")
    rest = Contingency.of("", (each for each in actions if each not in switched + later))
    yield from dict.fromkeys(_by_id(network, each) for each in switched)
    yield from _by_buses(network, rest)
    for each in later:
        is_plain_shedding = each.verb == "shed" and not by_id
        yield _shedding(network, each) if is_plain_shedding else _by_id(network, each)


def _by_id(network: Network, action: Action) -> str:
    verb, value, own = action.verb, action.value.real, id_of(network, action.element)
    own, keyword = f'"{own}"' if "'" in own else f"'{own}'", _KEYWORDS[action.element.kind]
    if verb == "shed":
        return f"SHED {cell(value * network.base_mva)} MW FROM LOAD {own}"
    if verb == "output":
        return f"SET UNIT {own} TO {cell(value * network.base_mva)} MW"
    if verb in _SETTINGS:
        setting = f"{cell(value)} PU" if verb == "voltage" else f"STEP {value:.0f}"
        return f"SET {_SETTINGS[verb]} {own} TO {setting}"
    return f"{verb.upper()} {keyword} {own}"


def _shedding(network: Network, action: Action) -> str:
    loads, k = network.described.loads, action.element.position
    load = f"LOAD {loads.name[k]} AT BUS {network.buses.number[loads.bus[k]]}"
    return f"DECREASE {load} BY {cell(action.value.real * network.base_mva)} MW"


def _by_buses(network: Network, contingency: Contingency) -> Iterator[str]:
    effect, units, number = (
        effect_of(network, contingency),
        network.generators,
        network.buses.number,
    )
    yield from _branch_commands(network, "OPEN", effect.opened)
    yield from _branch_commands(network, "CLOSE", effect.closed)
    for g in effect.lost_units:
        yield f"REMOVE UNIT {units.unit[g]} FROM BUS {number[units.bus[g]]}"
    for form, outputs in (
        ("SET {} TO", effect.set_outputs),
        ("CHANGE {} BY", effect.output_changes),
    ):
        for g, p in outputs.items():
            unit = f"UNIT {units.unit[g]} AT BUS {number[units.bus[g]]}"
            yield f"{form.format(unit)} {cell(p * network.base_mva)} MW"
    for s in effect.lost_shunts:
        shunts = network.operation.shunts
        yield f"REMOVE SWSHUNT {shunts.name[s]} FROM BUS {number[shunts.bus[s]]}"
    loads, dc = network.described.loads, network.described.dc_lines
    for bus, (power, current, admittance) in effect.drawn.items():
        if power or current:
            parts = loads.parts[:, loads.on & (loads.bus == bus)].sum(axis=1)
            left = (
                parts[0]
                + parts[1]
                + parts[2].conjugate()
                + dc.drawn[dc.bus == bus].sum()
                + power
                + current
            )
            yield f"SET BUS {number[bus]} LOAD TO {cell(left.real * network.base_mva)} MW"
            yield f"SET BUS {number[bus]} LOAD TO {cell(left.imag * network.base_mva)} MVAR"
        for amount, unit in ((admittance.real, "MW"), (admittance.imag, "MVAR")):
            if amount:
                yield f"CHANGE BUS {number[bus]} SHUNT BY {cell(amount * network.base_mva)} {unit}"


def _branch_commands(network: Network, verb: str, which: list[int]) -> Iterator[str]:
    branches, number, commands = network.branches, network.buses.number, dict[str, None]()
    for e in (each for each in which if branches.origin[each] != branches.end[each]):
        kind, buses = "BRANCH", [branches.origin[e], branches.end[e]]
        if windings := network.windings.get(e):
            is_whole = set(windings) <= set(which)
            order = windings if is_whole else sorted(windings, key=lambda each: each != e)
            kind, buses = "BRANCH" if is_whole else "THREEWINDING", [*branches.origin[list(order)]]
        ends = " TO ".join(f"BUS {number[bus]}" for bus in buses)
        commands[f"{verb} {kind} FROM {ends} CIRCUIT {branches.circuit[e]}"] = None
    return iter(commands)
