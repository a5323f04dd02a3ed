"""A what-if loses or changes some elements. This module lists them and builds the outage."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np

from gridward import GridwardError
from gridward.runs import tables
from gridward.runs.store import Action, Contingency, Element, Network, Results, State
from gridward.runs.tables import MaybePercent, Megawatts, Shown, Table
from gridward_tui.link.scene import Subject


class Item(NamedTuple):
    """An item is a branch, a unit or a bus's load, with the one figure that can be changed."""

    kind: Literal["branch", "unit", "load"]
    position: int
    name: str
    value: float
    """The value is a branch's outage rating in MVA, or a unit's output or a load in MW."""
    lowest: float = -math.inf
    highest: float = math.inf
    mvar: float = 0.0

    @property
    def key(self) -> tuple[str, int]:
        return self.kind, self.position

    @property
    def question(self) -> str:
        """Return the prompt that asks the user for this item's new figure."""
        if self.kind == "branch":
            return "Its rating, in MVA:"
        if self.kind == "load":
            return "The load in MW. Its power factor stays:"
        return f"Its output, from {self.lowest:,.5g} to {self.highest:,.5g} MW:"

    def read(self, text: str) -> float:
        """Parse the item's new figure. A sign makes it a change, which may be in percent."""
        try:
            value = float(text.removesuffix("%"))
        except ValueError:
            value = math.nan
        value *= self.value / 100 if text.endswith("%") else 1
        value += self.value if text.startswith(("+", "-")) else 0
        if not math.isfinite(value):
            raise GridwardError(f"found {text!r}, expected a number such as 120, +20 or -10%")
        if not self.lowest - 1e-6 <= value <= self.highest + 1e-6:
            span = f"{self.lowest:,.5g} to {self.highest:,.5g} MW"
            expected = "a rating above 0" if self.kind == "branch" else span
            raise GridwardError(f"found {value:,.5g}, expected {expected}")
        return value

    def changed(self, value: float | None) -> str:
        """Describe the item at a new figure, or its loss if the figure is None."""
        if value is None:
            return f"lose {self.name}"
        verb, unit = ("rated", "MVA") if self.kind == "branch" else ("at", "MW")
        return f"{self.name} {verb} {value:,.5g} {unit}"


class ItemRow(NamedTuple):
    element: str
    where: str
    area: int
    carries: Megawatts
    rating: Annotated[float | None, Shown("MVA", "Outage rating")]
    loading: MaybePercent
    item: Annotated[Item, Shown(hidden=True)]


def items(results: Results) -> Table[ItemRow]:
    """List every unit, branch and load that a what-if can lose or change."""
    if results.record.plan.is_operators:
        assessed = results.require_assessed()
        if not assessed.base.found:
            raise GridwardError(f"The base case has no solution: {assessed.base.note}.")
        network, state = assessed.case.network, assessed.base.state
    else:
        network, state = results.case.network, results.require_base().solution.state
    return Table("Units, branches and loads", ItemRow, _items(network, state))


def _items(network: Network, state: State) -> Iterator[ItemRow]:
    """Yield a row for each running unit, each branch in service and each bus's load."""
    buses, units, branches, mva = (
        network.buses,
        network.generators,
        network.branches,
        network.base_mva,
    )
    named = partial(tables.owners_words, network)
    for g in np.flatnonzero(units.on).tolist():
        p, low, high = (float(each[g] * mva) for each in (state.p, units.p_min, units.p_max))
        item, area = (
            Item("unit", g, named(network.generator_name(g)), p, low, high),
            buses.area[units.bus[g]],
        )
        yield ItemRow(item.name, tables.unit_place(network, g), int(area), p, None, None, item)
    flow, loaded = abs(branches.flows(state.voltage)[0].real), 100 * tables.loading(network, state)
    for e in np.flatnonzero(branches.on).tolist():
        rating = float(branches.rating_emergency[e] * mva)
        item = Item("branch", e, named(network.branch_name(e)), rating, 1e-3)
        yield ItemRow(
            item.name, tables.branch_place(network, e), int(buses.area[branches.origin[e]]),
            float(flow[e] * mva), rating if math.isfinite(rating) else None,
            float(loaded[e]) if np.isfinite(branches.rating[e]) else None, item,
        )  # fmt: skip
    load = (buses.load + buses.current_load * state.v) * mva
    is_star = network.controls.is_star if network.controls else np.zeros(len(buses), bool)
    for i in np.flatnonzero(~is_star).tolist():
        mw, mvar = float(load[i].real), float(load[i].imag)
        item = Item("load", i, f"load at {named(network.bus_name(i))}", mw, mvar=mvar)
        yield ItemRow(
            item.name, tables.bus_place(network, i), int(buses.area[i]), mw, None, None, item
        )


def subject_of(chosen: Mapping[Item, float | None], base_mva: float) -> Subject:
    """Return the state to solve for some items, each with a new figure or None if it is lost."""
    changes, ratings = [], {}
    for item, value in chosen.items():
        if item.kind == "load":
            added = (value or 0) - item.value
            share = added / item.value if item.value else -float(value is None)
            changes.append(
                Action(
                    "load",
                    Element("bus", item.position),
                    complex(added, share * item.mvar) / base_mva,
                )
            )
        elif value is not None and item.kind == "unit":
            changes.append(Action("output", Element("unit", item.position), value / base_mva))
        elif value is not None:
            ratings[item.position] = value
    units, branches = (
        tuple(
            item.position for item, value in chosen.items() if item.kind == kind and value is None
        )
        for kind in ("unit", "branch")
    )
    return Subject(Contingency("what if", units, branches, tuple(changes)), ratings=ratings)
