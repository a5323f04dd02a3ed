"""This module writes contingencies as the statements of a CON file."""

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
    """Return a CON file that states each contingency by bus numbers, for the exported RAW file.

    A contingency that splits a bus keeps the ids of its switches, so that a study of the RAW file
    skips it and says so.
    """
    network = case.network
    return _con_file(
        (each.label, _commands(network, each, by_id=effect_of(network, each).rearranges))
        for each in case.contingencies
    )


def own_con_text(network: Network, contingencies: Iterable[Contingency]) -> str:
    """Return a CON file for the case's own network file.

    Elements are named by id if the network has ids or the contingency moves them to another bus,
    and otherwise by bus numbers.
    """
    by_id = network.described.ids is not None
    return _con_file(
        (each.label, _commands(network, each, by_id=by_id or bool(effect_of(network, each).moves)))
        for each in contingencies
    )


def _con_file(blocks: Iterable[tuple[str, Iterable[str]]]) -> str:
    """Join pairs of a label and its commands into the text of a CON file."""
    lines = ([f'CONTINGENCY "{label}"', *commands, "END"] for label, commands in blocks)
    return "\n".join([*chain(*lines), "END\n"])


def _commands(network: Network, contingency: Contingency, *, by_id: bool) -> Iterator[str]:
    """Yield the CON commands of one contingency.

    Switching comes first, then the changes of power at buses, and then settings and shedding.
    """
    actions = contingency.actions
    switched = [each for each in actions if by_id and each.verb in ("open", "close")]
    later = [each for each in actions if each.verb in (*_SETTINGS, "shed")]
    later += (each for each in actions if by_id and each.verb == "output")
    rest = Contingency.of("", (each for each in actions if each not in switched + later))
    yield from dict.fromkeys(_command_by_id(network, each) for each in switched)
    yield from _commands_by_bus_number(network, rest)
    for each in later:
        is_plain_shedding = each.verb == "shed" and not by_id
        yield (
            _shedding_command(network, each) if is_plain_shedding else _command_by_id(network, each)
        )


def _command_by_id(network: Network, action: Action) -> str:
    """Return the CON command for one action, naming its element by id."""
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


def _shedding_command(network: Network, action: Action) -> str:
    """Return the DECREASE command that sheds part of a load, naming the load by its bus."""
    loads, k = network.described.loads, action.element.position
    load = f"LOAD {loads.name[k]} AT BUS {network.buses.number[loads.bus[k]]}"
    return f"DECREASE {load} BY {cell(action.value.real * network.base_mva)} MW"


def _commands_by_bus_number(network: Network, contingency: Contingency) -> Iterator[str]:
    """Yield the CON commands for a contingency's effect, naming each element by bus numbers."""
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
    """Return the commands that open or close these branches, one for each line or transformer."""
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
