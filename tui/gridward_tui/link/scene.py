"""One outage's solved state, made ready for the diagram."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from gridward.runs import execute, tables
from gridward.runs.execute import OutageSolution, PhysicalState
from gridward.runs.store import BASE, Assessed, Contingency, Results, State

_ADVISED = 12  # overloads of one outage


@dataclass(frozen=True)
class Subject:
    """Which state of a run to solve."""

    outage: int | Contingency = BASE
    """A position in the run, or a what-if."""
    before: bool = False
    """From the dispatch as it was before `secure`."""
    ratings: Mapping[int, float] = field(default_factory=dict)
    """In MVA, by branch: those that a what-if changes."""


class Spot(NamedTuple):
    """A place in the grid. Its kind is "bus", "branch", "unit" or a kind of violation."""

    kind: str = ""
    element: int = -1


def spot_of(violation: Any) -> Spot:
    return Spot(violation.kind, violation.element_position)


class Picture:
    """What the diagram shows of the state before the outage, or after it. Power is in MW."""

    def __init__(self, solution: OutageSolution, state: State) -> None:
        network, self.is_after = solution.network, state is solution.after
        buses, branches, mva = network.buses, network.branches, network.base_mva
        self.v = state.v if self.is_after else state.v * solution.live_before
        self.live = (
            solution.in_service if self.is_after else branches.on & (self.v > 0)[branches.origin]
        )
        self.entering = np.array(branches.flows(state.voltage)) * mva * self.live
        """At each branch's origin, and at its end."""
        self.loading = solution.loading(state)
        self.p, self.q, self.shunt = state.p * mva, state.q * mva, state.b * self.v**2 * mva
        self.load = (buses.load + buses.current_load * state.v) * mva
        for bus, (power, current, _) in solution.effect.drawn.items() if self.is_after else ():
            self.load[bus] += (power + current) * mva
        self.v_min, self.v_max = buses.v_min, buses.v_max
        if self.is_after and solution.finding.position != BASE:
            self.v_min, self.v_max = buses.v_min_emergency, buses.v_max_emergency

    def is_out_of_range(self, bus: int) -> bool:
        v = self.v[bus]
        return bool(v and not self.v_min[bus] - 1e-4 <= v <= self.v_max[bus] + 1e-4)


class Scene:
    def __init__(self, results: Results, subject: Subject) -> None:
        assessed = _dispatch(results, subject)
        lost = subject.outage
        self.lost = lost = assessed.outage(lost) if isinstance(lost, int) else lost
        self.physical: PhysicalState = execute.state_of(assessed, lost)
        self.solution = solution = self.physical.solution
        self.subject, self.network = subject, solution.network
        self.before = Picture(solution, solution.before)
        self.after = Picture(solution, solution.after) if solution.after else None
        """None if there is no solution."""
        self.hops = self._hops()
        """From each bus to the nearest thing lost, in branches."""
        overloads = [each for each in solution.finding.violations if each.kind == "overload"]
        self.reliefs = {
            each.element: execute.relief_of(assessed, lost, each.element, each.excess)
            for each in overloads[: _ADVISED * (not solution.finding.moves)]
        }

    @property
    def title(self) -> str:
        place = tables.outage_place(self.network, self.lost)
        words = tables.placed(self.physical.lost, place)
        words = (
            f"Loss of {words}" if any(each.verb == "open" for each in self.lost.actions) else words
        )
        rerated = (
            f"{self.network.branch_name(e)} rated {mva:,.5g} MVA"
            for e, mva in self.subject.ratings.items()
        )
        return ", ".join(filter(None, [words, *rerated])) or "Base case"

    @property
    def lost_spot(self) -> Spot | None:
        effect = self.solution.effect
        spots = [Spot("branch", e) for e in (*effect.opened, *effect.closed)]
        spots += (Spot("unit", g) for g in (*effect.lost_units, *effect.fixed_units))
        spots += (Spot("bus", bus) for bus in effect.drawn)
        return next(iter(spots), None)

    def located(self, spot: Spot) -> Spot:
        """As a bus or a branch. With no kind: the worst place, or else the outage's."""
        network, finding = self.network, self.solution.finding
        if spot.kind in ("branch", "overload"):
            return Spot("branch", spot.element)
        if spot.kind == "bus" or "voltage" in spot.kind:
            return Spot("bus", spot.element)
        if spot.kind == "unit":
            return Spot("bus", int(network.generators.bus[spot.element]))
        if spot.kind == "interface" and network.monitoring:
            return Spot("branch", network.monitoring.interfaces[spot.element].branches[0])
        if finding.violations:
            return self.located(Spot(*finding.violations[0][:2]))
        if finding.weakest_bus is not None:
            return Spot("bus", finding.weakest_bus)
        return self.located(self.lost_spot or Spot("branch", int(self.before.loading.argmax())))

    def branches_at(self, bus: int) -> list[int]:
        """Those that are lost, and then the most loaded first. Parallels go together."""
        branches, loading = self.network.branches, (self.after or self.before).loading
        found: list[int] = np.flatnonzero((branches.origin == bus) | (branches.end == bus)).tolist()
        found.sort(key=lambda e: (e not in self.lost.branches, -loading[e]))
        ends = [self.far_end(e, bus) for e in found]
        return sorted(found, key=lambda e: ends.index(self.far_end(e, bus)))

    def far_end(self, branch: int, bus: int) -> int:
        return int(self.network.branches.origin[branch] + self.network.branches.end[branch] - bus)

    def _hops(self) -> np.ndarray:
        branches, size = self.network.branches, len(self.network.buses)
        opened, tripped = self.solution.effect.opened, self.solution.effect.lost_units
        sources = [
            *branches.origin[opened],
            *branches.end[opened],
            *self.network.generators.bus[tripped],
        ]
        if not sources:
            return np.full(size, np.inf)
        ends = branches.origin[branches.on], branches.end[branches.on]
        graph = coo_array((np.ones(len(ends[0])), ends), (size, size)).tocsr()
        return np.asarray(dijkstra(graph, False, sources, unweighted=True, min_only=True))


def _dispatch(results: Results, subject: Subject) -> Assessed:
    assessed, lost = execute.assessed_of(results, before=subject.before), subject.outage
    # A what-if that loses nothing is another base case, so the normal limits hold.
    is_intact = isinstance(lost, Contingency) and all(each.verb != "open" for each in lost.actions)
    if subject.ratings or is_intact:
        return execute.with_limits(assessed, subject.ratings, normal=is_intact)
    return assessed
