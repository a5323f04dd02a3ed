"""A scene is one outage's solved state, with all that the diagram needs to draw it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from gridward.runs import execute, tables
from gridward.runs.execute import OutageSolution, PhysicalState
from gridward.runs.store import BASE, Assessed, Contingency, Element, Remedy, Results, State

_ADVISED = 12  # overloads of one outage


@dataclass(frozen=True)
class Subject:
    """A subject names the state of a run that should be solved and shown."""

    outage: int | Contingency = BASE
    """This is an outage's position in the run's list, or an outage that the user made up."""
    before: bool = False
    """This says whether to start from the dispatch as it was before `secure`."""
    ratings: Mapping[int, float] = field(default_factory=dict)
    """These are the ratings that a what-if changes, in MVA by branch."""
    remedy: Remedy | None = None
    """This remedy is carried out after the outage."""


class Spot(NamedTuple):
    """A spot is a place in the grid. Its kind is "bus", "branch", "unit" or a kind of violation."""

    kind: str = ""
    element: int = -1


def spot_of(violation: Any) -> Spot:
    """Return the place in the grid of a table's row about a violation."""
    return Spot(violation.kind, violation.element_position)


class Picture:
    """A picture holds the voltages and the flows, in MW, before an outage or after it."""

    def __init__(self, solution: OutageSolution, state: State) -> None:
        network, self.is_after = solution.network, state is solution.after
        buses, branches, mva = network.buses, network.branches, network.base_mva
        self.v = state.v if self.is_after else state.v * solution.live_before
        self.live = (
            solution.in_service if self.is_after else branches.on & (self.v > 0)[branches.origin]
        )
        self.entering = np.array(branches.flows(state.voltage)) * mva * self.live
        """This is the power that enters each branch: one row for its origin, one for its end."""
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
    """A scene solves one outage, with any remedy, and keeps the pictures before and after it."""

    def __init__(self, results: Results, subject: Subject, *, with_advice: bool = True) -> None:
        assessed = _dispatch(results, subject)
        lost = subject.outage
        self.lost = lost = assessed.outage(lost) if isinstance(lost, int) else lost
        self.remedy = subject.remedy
        self.unremedied: Scene | None = None
        """A scene with a remedy keeps the scene of the outage alone, to compare with."""
        if self.remedy is not None:
            self.unremedied = Scene(results, replace(subject, remedy=None), with_advice=False)
            lost = Contingency.of(lost.label, [*lost.actions, *self.remedy.actions])
        self.physical: PhysicalState = execute.state_of(assessed, lost)
        self.solution = solution = self.physical.solution
        self.subject, self.network = subject, solution.network
        self.before = Picture(solution, solution.before)
        self.after = Picture(solution, solution.after) if solution.after else None
        """The picture after the outage is None if the outage has no solution."""
        self.hops = self._hops()
        """This counts the branches from each bus to the nearest element that is lost."""
        self.switched = self._switched_by_remedy()
        with_advice &= not (solution.finding.moves or self.remedy)
        overloads = [each for each in solution.finding.violations if each.kind == "overload"]
        self.reliefs = {
            each.element: execute.relief_of(assessed, lost, each.element, each.excess)
            for each in overloads[: _ADVISED * with_advice]
        }

    @property
    def title(self) -> str:
        """Name the scene's outage, with any changed rating and any remedy."""
        if self.unremedied:
            return f"{self.unremedied.title}, with a remedy"
        words = tables.outage_title(self.network, self.lost)
        words = (
            f"Loss of {words}" if any(each.verb == "open" for each in self.lost.actions) else words
        )
        rerated = (
            f"{tables.named_element(self.network, Element('branch', e)).name} rated {mva:,.5g} MVA"
            for e, mva in self.subject.ratings.items()
        )
        return ", ".join(filter(None, [words, *rerated])) or "Base case"

    @property
    def lost_spot(self) -> Spot | None:
        """Return the place of the first element that the outage loses or changes."""
        effect = (self.unremedied or self).solution.effect
        spots = [Spot("branch", e) for e in (*effect.opened, *effect.closed)]
        spots += (Spot("unit", g) for g in (*effect.lost_units, *effect.fixed_units))
        spots += (Spot("bus", bus) for bus in effect.drawn)
        return next(iter(spots), None)

    @property
    def remedy_spot(self) -> Spot:
        """Return the first branch that the remedy switches, or else the first that it adjusts."""
        assert self.unremedied
        assert self.remedy
        spots = [Spot("branch", e) for e in self.switched]
        adjusted = (each.element for each in self.remedy.actions)
        spots += (Spot(*each) for each in adjusted if each.kind in ("branch", "unit"))
        return next(iter(spots), self.unremedied.located(Spot()))

    def _switched_by_remedy(self) -> dict[int, str]:
        """Return, by branch, whether the remedy has it OPENED, CLOSED or MOVED to another bus.

        A bus that the remedy splits is drawn as two buses, with an opened coupler between them.
        """
        if self.unremedied is None:
            return {}
        now, was = self.solution.effect, self.unremedied.solution.effect
        new, old = self.network.branches, self.unremedied.network.branches
        size = min(len(new), len(old))
        moved = (new.origin[:size] != old.origin[:size]) | (new.end[:size] != old.end[:size])
        opened = [*range(size, len(new)), *(e for e in now.opened if e not in was.opened)]
        closed = [e for e in now.closed if e not in was.closed]
        closed += (e for e in was.opened if e not in now.opened)
        marks = dict.fromkeys(opened, "OPENED") | dict.fromkeys(closed, "CLOSED")
        return marks | {e: "MOVED" for e in np.flatnonzero(moved).tolist() if e not in marks}

    def located(self, spot: Spot) -> Spot:
        """Return the bus or branch to draw for a spot. An empty spot gives the worst place."""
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
        """Return a bus's branches, the lost and the most loaded first, with parallels together."""
        branches, loading = self.network.branches, (self.after or self.before).loading
        found: list[int] = np.flatnonzero((branches.origin == bus) | (branches.end == bus)).tolist()
        found.sort(
            key=lambda e: (e not in self.lost.branches and e not in self.switched, -loading[e])
        )
        ends = [self.far_end(e, bus) for e in found]
        return sorted(found, key=lambda e: ends.index(self.far_end(e, bus)))

    def far_end(self, branch: int, bus: int) -> int:
        """Return the bus at the other end of a branch."""
        return int(self.network.branches.origin[branch] + self.network.branches.end[branch] - bus)

    def _hops(self) -> np.ndarray:
        """Count the branches from each bus to the nearest element that is lost."""
        branches, size = self.network.branches, len(self.network.buses)
        effect = (self.unremedied or self).solution.effect
        opened, tripped = effect.opened, effect.lost_units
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
    """Return the dispatch that a subject starts from, with the limits that a what-if needs."""
    assessed, lost = execute.assessed_of(results, before=subject.before), subject.outage
    # A what-if that loses nothing is another base case, so the normal limits hold.
    is_intact = isinstance(lost, Contingency) and all(each.verb != "open" for each in lost.actions)
    if subject.ratings or is_intact:
        return execute.with_limits(assessed, subject.ratings, normal=is_intact)
    return assessed
