"""This module writes the INL and ROP files that go with an exported RAW file."""

from itertools import chain

import numpy as np

from gridward.formats.export.raw import cell
from gridward.network import Network


def inl_text(network: Network) -> str:
    """Return an INL file that gives each running unit's participation factor in the field R."""
    units, number = network.generators, network.buses.number
    lines = [
        f"{number[units.bus[g]]},{cell(units.unit[g])},0,0,0,{cell(units.alpha[g])},0"
        for g in np.flatnonzero(units.on).tolist()
    ]
    return "\n".join([*lines, "0\n"])


def rop_text(network: Network) -> str | None:
    """Return a ROP file with each unit's cost curve, or None if the network has no costs."""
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
