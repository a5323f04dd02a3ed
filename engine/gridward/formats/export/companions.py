"""The CON, INL and ROP files that go with an exported RAW file."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from gridward.formats.export.raw import cell
from gridward.network import Case, Contingency, Network
from gridward.network.effect import effect_of
from gridward.network.ids import id_of


def con_text(case: Case) -> str:
    """State each contingency by bus numbers.

    One that splits a bus keeps the ids of its switches, so that a study of the RAW file skips it
    and says so.
    """
    blocks = (
        [f'CONTINGENCY "{each.label}"', *_commands(case.network, each), "END"]
        for each in case.contingencies
    )
    return "\n".join([*chain(*blocks), "END\n"])


def _commands(network: Network, contingency: Contingency) -> Iterator[str]:
    effect, units, number = (
        effect_of(network, contingency),
        network.generators,
        network.buses.number,
    )
    if effect.rearranges:
        for verb, element, _ in contingency.actions:
            yield f"{'CLOSE' if verb == 'close' else 'OPEN'} {cell(id_of(network, element))}"
        return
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


def inl_text(network: Network) -> str:
    """State each running unit's participation factor in the field R."""
    units, number = network.generators, network.buses.number
    lines = [
        f"{number[units.bus[g]]},{cell(units.unit[g])},0,0,0,{cell(units.alpha[g])},0"
        for g in np.flatnonzero(units.on).tolist()
    ]
    return "\n".join([*lines, "0\n"])


def rop_text(network: Network) -> str | None:
    if (costs := network.costs) is None:
        return None
    units, number, mva = network.generators, network.buses.number, network.base_mva
    dispatch, tables, piecewise, polynomial = [], [], [], []
    for g in range(len(units)):
        own = slice(costs.first[g], costs.first[g + 1])
        mw, money, is_polynomial = costs.p[own] * mva, costs.cost[own], own.stop - own.start == 2
        dispatch.append(f"{number[units.bus[g]]},{cell(units.unit[g])},1,{g + 1}")
        tables.append(f"{g + 1},0,0,1,{1 if is_polynomial else 2},1,{g + 1}")
        if is_polynomial:
            price = (money[1] - money[0]) / (mw[1] - mw[0])
            terms = money[0] - price * mw[0], price, costs.quadratic[g] / mva**2
            polynomial.append(",".join(map(cell, (g + 1, "", *terms))))
        else:
            piecewise.append(f"{g + 1},'',{len(mw)}")
            piecewise += (f"{cell(x)},{cell(y)}" for x, y in zip(mw, money, strict=True))
    sections = [*[[]] * 5, dispatch, tables, *[[]] * 3, piecewise, [], polynomial]
    return "\n".join(chain(*([*section, "0"] for section in sections), [""]))
