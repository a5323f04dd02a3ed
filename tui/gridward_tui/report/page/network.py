"""This module draws the network, coloured by each branch's worst loading, for a template."""

from collections import defaultdict
from dataclasses import dataclass
from heapq import nlargest
from itertools import islice

import numpy as np

from gridward.runs import execute, tables
from gridward.runs.store import BASE, Assessed, Network
from gridward.runs.tables import counted, placed
from gridward_tui.report.page.layout import positions
from gridward_tui.report.wording import OVERLOADED

WIDTH, _MARGIN, _TALLEST = 1000, 70, 760
BANDS = {
    "b0": "under 70%",
    "b1": "70 to 90%",
    "b2": "90 to 100%",
    "b3": "100 to 120%",
    "b4": "over 120%",
}
_EDGES = 70, 90, OVERLOADED, 120
_BUS_OUTAGES = 1_000_000  # for each drawing: a few seconds of power flows
_NAMED, _DOTTED = 30, 600  # the most buses of a network whose buses are all named, or all drawn
_LABELS = 8
_MOST_STROKES, _MOST_TOOLTIPS = 40_000, 1500  # of each kind in one drawing, which bounds its size


@dataclass(frozen=True)
class Drawing:
    title: str
    extent: str
    """This says which outages the worst loadings are taken over."""
    paths: list[tuple[str, str, str]]
    """Each stroke has its CSS class, its SVG path and its tooltip. The faintest come first."""
    labels: list[tuple[str, float, float, str]]


class Map:
    """A map gives each bus one position, which all the drawings of a page share."""

    def __init__(self, network: Network) -> None:
        self._network = network
        xy = positions(network)
        xy -= xy.min(axis=0)
        room = np.array([WIDTH, _TALLEST]) - 2 * _MARGIN
        xy *= (room / xy.max(axis=0).clip(1e-9)).min()
        self._xy = (xy + np.array([(WIDTH - xy[:, 0].max()) / 2, _MARGIN])).round(1).tolist()
        self.height = round(xy[:, 1].max() + 2 * _MARGIN)
        self.is_small = len(network.buses) <= _DOTTED / 4

    def place(self, kind: str, element: int) -> str:
        """Return the SVG path through a branch, a bus or a unit's bus, or "" for anything else."""
        if kind in ("overload", "branch"):
            branches = self._network.branches
            (x, y), (to_x, to_y) = (
                self._xy[branches.origin[element]],
                self._xy[branches.end[element]],
            )
            return f"M{x:g} {y:g}L{to_x:g} {to_y:g}"
        if kind == "unit":
            kind, element = "bus", self._network.generators.bus[element]
        if kind == "bus" or "voltage" in kind:
            x, y = self._xy[element]
            return f"M{x:g} {y:g}L{x:g} {y:g}"
        return ""

    def drawing(self, title: str, assessed: Assessed, notable: list[int]) -> Drawing:
        """Draw a dispatch, after solving as many outages as there is time for, `notable` first."""
        network, count = assessed.case.network, len(assessed.case.contingencies)
        by_severity = sorted(assessed.findings.values(), key=lambda each: -each.severity)
        every = dict.fromkeys([*notable, *(each.position for each in by_severity), *range(count)])
        every.pop(BASE, None)
        solved = [*islice(every, max(_BUS_OUTAGES // len(network.buses), 20))]
        worst = execute.worst_loadings(assessed, solved)
        extent = f"the base case and {counted(len(solved), 'outage')}"
        if len(solved) < len(every):
            extent = f"the base case, the worst {len(solved):,} outages, and every overload listed"
        if network.branches.on.sum() > _MOST_STROKES:
            extent += f". Only the {_MOST_STROKES:,} most loaded branches are drawn"
        paths = [*self._branches(network, worst), *self._buses(assessed)]
        return Drawing(title, extent, paths, self._labels(network, worst))

    def _branches(self, network: Network, worst: np.ndarray) -> list[tuple[str, str, str]]:
        """Return the strokes of the branches, styled by their worst loading."""
        branches, kv = network.branches, network.buses.base_kv
        rated = np.isfinite(branches.rating) | np.isfinite(branches.rating_emergency)
        is_high = np.minimum(kv[branches.origin], kv[branches.end]) >= 0.6 * kv.max()
        bands, merged, own = np.digitize(worst, _EDGES, right=True), defaultdict(list), []
        order = np.argsort(worst, kind="stable")
        drawn = order[branches.on[order]][-_MOST_STROKES:].tolist()
        for rank, e in enumerate(drawn, start=-len(drawn)):
            style = f"{f'b{bands[e]}' if rated[e] else 'unrated'}{' high' * bool(is_high[e])}"
            if (bands[e] or len(network.buses) <= _DOTTED) and rank >= -_MOST_TOOLTIPS:
                name = tables.element_title(network, "branch", e)
                loading = f"{worst[e]:,.1f}% of its {tables.measure(network, e)} limit"
                own.append(
                    (
                        style,
                        self.place("branch", e),
                        f"{name}: {loading if rated[e] else 'not monitored'}",
                    )
                )
            else:
                merged[style].append(self.place("branch", e))
        return [*((style, "".join(parts), "") for style, parts in merged.items()), *own]

    def _buses(self, assessed: Assessed) -> list[tuple[str, str, str]]:
        """Return the marks of the buses, the voltage violations and the unsolvable outages."""
        network, found = assessed.case.network, []
        real = np.flatnonzero(~network.operation.is_star).tolist()
        for bus in real if len(real) <= _DOTTED / 4 else ():
            found.append(("bus", self.place("bus", bus), tables.element_title(network, "bus", bus)))
        violated = tables.in_owners_names(network, tables.violated_elements(assessed))
        voltages = (row for row in violated if row.voltage is not None)
        for row in islice(voltages, _MOST_TOOLTIPS):
            words = f"{placed(row.element, row.where)}: {row.kind}, {row.voltage:.4f} p.u."
            found.append(("volts", self.place("bus", row.element_position), words))
        unsolvable = (each for each in assessed.findings.values() if each.result == "no solution")
        for finding in nlargest(_MOST_TOOLTIPS, unsolvable, key=lambda each: each.severity):
            lost = assessed.outage(finding.position)
            places = [self.place("branch", e) for e in lost.branches]
            places += (self.place("unit", g) for g in lost.generators)
            words = f"no solution after the loss of {tables.outage_title(network, lost)}"
            found.append(("fails", "".join(places), words))
        return found

    def _labels(self, network: Network, worst: np.ndarray) -> list[tuple[str, float, float, str]]:
        """Return the labels of the worst overloads, and the names of the buses worth naming."""
        labels: list[tuple[str, float, float, str]] = []
        for e in np.argsort(-worst, kind="stable")[:100].tolist():
            ends = self._xy[network.branches.origin[e]], self._xy[network.branches.end[e]]
            x, y = np.mean(ends, axis=0).round(1).tolist()
            is_clear = all(abs(x - at[1]) > 90 or abs(y - at[2]) > 36 for at in labels)
            if worst[e] > OVERLOADED and is_clear and len(labels) < _LABELS:
                labels.append(("over", x, y, f"{worst[e]:,.0f}%"))
        named = np.flatnonzero(~network.operation.is_star)
        if not self.is_small:
            both = np.array([network.branches.origin, network.branches.end])
            named = np.unique(both[:, np.argsort(-worst)[: min((worst > OVERLOADED).sum(), 200)]])
        style = "name" if len(network.buses) <= _NAMED else "name close"  # shown on zooming in
        for bus in named.tolist():
            name = tables.given_name(network, bus)
            if not (name and network.described.ids):
                name = f"{network.buses.number[bus]} {name}"
            labels.append((style, self._xy[bus][0], self._xy[bus][1], name))
        return labels
