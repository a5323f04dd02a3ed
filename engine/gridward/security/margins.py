"""Measure how far an outage's state is from each limit, in one unit that can be optimised.

Every excess is in MVA. That of a voltage is scaled by `MVA_PER_VOLT`, and that of the reserve is
the power that the responding units lack. An outage with no solution is relaxed: buses are held at
their lowest voltage, and the reactive power that this takes is its excess. A relaxed state only
guides an optimisation, and is never shown as the grid's.
"""

from typing import NamedTuple, get_args

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.network import Contingency
from gridward.powerflow.flow import Solved
from gridward.rules import MVA_PER_VOLT
from gridward.security.assessor import Assessor
from gridward.security.finding import Kind, LimitKind
from gridward.security.outage import Reached, loses_power

KINDS: tuple[LimitKind, ...] = (*get_args(Kind), "reserve", "no solution")
UP, DOWN = 0, 1
"""A limit of the kind "reserve" has one of these two directions as its element."""
HELD, LOST = 0, 1
"""A limit of the kind "no solution" has one of these as its element.

`HELD` measures the relaxed state's excess and, if there is no such state, `LOST` the lost power.
"""

NO_SOLUTION_MVA = 1e5
"""Having no solution counts as this much, which outweighs the violations of any solved state."""
_NEAR_FLOW, _NEAR_VOLTAGE, _NEAR_RESERVE = 0.04, 0.004, 0.1
"""One step of an optimisation can break a limit that is this near."""
_SPARE_MVA = 0.2
"""The aim is to be this far beyond the point where a solution begins to exist."""
# An excess counts as broken above these fractions of the assessment's tolerance. Using up the rest
# of a flow's tolerance would be a saving that is not real.
_FLOW_COUNTS, _VOLTAGE_COUNTS = 0.3, 0.8
LOWEST_HELD = 0.8
"""A relaxed state holds a bus at no less than this many p.u., unless it was already lower."""


def key_of(kind: LimitKind, element: Ints | int) -> Ints:
    """Encode a kind of limit and its element as one integer key."""
    return np.asarray(len(KINDS) * element + KINDS.index(kind))


def limit_of(key: int) -> tuple[LimitKind, int]:
    """Decode a limit's key into its kind and its element."""
    return KINDS[key % len(KINDS)], key // len(KINDS)


def are_of(kind: LimitKind, keys: Ints) -> Bools:
    """Mark the keys that belong to limits of this kind."""
    found: Bools = keys % len(KINDS) == KINDS.index(kind)
    return found


class Near(NamedTuple):
    """This table lists the limits that a state breaks, or that its outage has brought near."""

    keys: Ints
    excess: Floats
    broken: Bools

    @property
    def total(self) -> float:
        """Return the sum of the violations in MVA, or a huge amount if there is no solution."""
        if are_of("no solution", self.keys).any():
            return NO_SOLUTION_MVA
        return float(self.excess[self.broken].sum())


class Margins:
    """The margins of one outage say how far its state is beyond each limit, in MVA.

    An empty contingency stands for the base case, under its normal limits. `reached` is the
    outage's power flow, if that has been solved already.
    """

    def __init__(
        self, assessor: Assessor, lost: Contingency, moves: Floats | None = None,
        reached: Reached | None = None,
    ) -> None:  # fmt: skip
        self.is_base = lost.is_empty
        self.assessor, self.reached = assessor, reached or assessor.solve(lost, moves)
        self.flow, self.mva = self.reached.flow, assessor.network.base_mva
        self.has_solution = self.reached.solved is not None and self.reached.solved_fraction == 1
        self.solved = self.reached.solved if self.has_solution else self._solve_relaxed()
        self._excess: dict[LimitKind, Floats] = {}
        self._near: list[Near] = []
        if self.solved:
            self._measure_excesses(self.solved, is_base=lost.is_empty)
        else:
            share = max(1.05 - self.reached.solved_fraction, 0.05)
            self._record_excesses(
                "no solution", np.array([-np.inf, share * self.lost_power()]), 0, 0
            )
        self.near = Near(*map(np.concatenate, zip(*self._near, strict=True)))

    def excess(self, key: int) -> float:
        """Return how far the state is beyond a limit in MVA, or -inf if it has no such limit."""
        kind, element = limit_of(key)
        amount = self._excess[kind][element] if kind in self._excess else np.nan
        return -np.inf if np.isnan(amount) else float(amount)

    def lost_power(self) -> float:
        """Return the base case's flow on the lost branches plus the lost units' output, in MVA."""
        flow, before = self.flow, self.assessor.bounds.normal["overload"].before
        through = before[flow.opened[flow.opened < len(before)]].sum()
        return float(through + abs(flow.base.base.p[flow.effect.lost_units]).sum()) * self.mva

    def worst_part(self, bus: int, sign: int) -> int:
        """Return the part of a split bus that has the highest voltage (sign 1) or the lowest."""
        if self.solved is None or (parent := self.flow.base.parent) is None:
            return bus
        parts = np.flatnonzero((parent == bus) & ~self.flow.dead)
        return int(parts[(sign * self.solved.point.v[parts]).argmax()])

    def _solve_relaxed(self) -> Solved | None:
        """Solve the outage again, with sagging buses held up by reactive power from nowhere.

        Return None if that fails, or if it does not show what the outage lacks.
        """
        self.flow = flow = self.flow.afresh()
        spec, lowest = flow.spec, flow.network.buses.v_min_emergency.clip(LOWEST_HELD)
        can_be_held = ~flow.dead & (spec.control.share == 0)
        lowest = np.minimum(lowest, np.where(spec.regulates, spec.v_set, flow.base.base.v) - 1e-3)
        flow.spec = spec._replace(v_min=np.where(can_be_held, lowest, spec.v_min))
        solved = flow.solve(flow.start(), self.assessor.tolerance)
        # Without an excess it would say nothing of why the outage has no solution.
        is_informative = solved and (solved.held[~flow.dead].any() or self.reached.shortfall)
        return solved if is_informative else None

    def _measure_excesses(self, solved: Solved, *, is_base: bool) -> None:
        """Record a solved state's excess over each limit, and the reserve or Q that it lacks."""
        assessor, flow = self.assessor, self.flow
        self.values = values = assessor.values(flow, solved.point, after_outage=not is_base)
        for kind, bound in (
            assessor.bounds.normal if is_base else assessor.bounds.emergency
        ).items():
            is_flow = kind in ("overload", "interface")
            scale, sign = self.mva if is_flow else MVA_PER_VOLT, bound.sign
            excess = scale * (sign * (values[kind] - bound.counts_beyond) + bound.tolerance)
            near = scale * (_NEAR_FLOW * bound.limit if is_flow else _NEAR_VOLTAGE)
            worsened = is_base | (sign * (values[kind] - bound.before) > bound.tolerance / 4)
            tolerance = (_FLOW_COUNTS if is_flow else _VOLTAGE_COUNTS) * scale * bound.tolerance
            self._record_excesses(kind, excess, np.where(worsened, near, 0.0), tolerance)
        if loses_power(flow) or not self.has_solution:
            spec, needed = flow.spec, solved.point.needed[flow.spec.lead]
            room = self.mva * np.array([spec.room_up, spec.room_down]) @ self.responding()
            excess = self.mva * np.array([needed, -needed]) - room + _SPARE_MVA
            self._record_excesses("reserve", excess, _NEAR_RESERVE * room, _SPARE_MVA + 0.05)
        if not self.has_solution:
            held = self.mva * abs(solved.held[~flow.dead]).sum()
            self._record_excesses("no solution", np.array([held + _SPARE_MVA, -np.inf]), 0, 0)

    def responding(self) -> Bools:
        """Mark the units that respond to an imbalance in the main island."""
        spec = self.flow.spec
        responding: Bools = (spec.alpha > 0) & (spec.island[spec.unit_bus] == spec.lead)
        return responding

    def _record_excesses(
        self, kind: LimitKind, excess: Floats, near: Floats | float, tolerance: Floats | float
    ) -> None:
        """Store the excesses of one kind of limit, and list the limits that are near or broken."""
        self._excess[kind] = excess
        at = np.flatnonzero(excess > -near)
        self._near.append(Near(key_of(kind, at), excess[at], (excess > tolerance)[at]))
