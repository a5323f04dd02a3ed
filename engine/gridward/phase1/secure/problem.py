"""The operator's problem says what a dispatch costs, and solves the controls' power flow."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from gridward.arrays import Floats
from gridward.model.generation_cost import required_costs
from gridward.network import Case, State
from gridward.network.set_points import DECIMALS, SetPoints
from gridward.phase1.controls import ControlVector
from gridward.phase1.result import BaseSolution
from gridward.phase1.secure.excesses import Excesses, Scales, lack_a_solution, position_of
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.screening import Trial
from gridward.powerflow.controls.base_case import solve_base, solve_from
from gridward.powerflow.controls.response import Response
from gridward.powerflow.topology import topology_of
from gridward.rules import Goal, Rules
from gridward.scoring import generation_cost
from gridward.security.assessor import Assessor

_LOSSES = 5.0
"""A unit at its limit may pass it by this many p.u., if no other can take the losses."""
_TYPICAL_VOLTAGE_MOVE = 0.05  # p.u.


def goal_of(case: Case, rules: Rules) -> Goal:
    """Return the rules' objective, or by default cost if the case has costs, else redispatch."""
    return rules.objective or ("cost" if case.network.costs else "redispatch")


@dataclass(eq=False)
class Dispatch:
    """A dispatch holds values of the controls, their power flow, and what screening has found."""

    x: Floats
    case: Case
    trial: Trial
    excesses: Excesses
    screened: set[int] = field(default_factory=set)

    @property
    def state(self) -> State:
        return self.trial.state

    @property
    def unsolvable(self) -> list[int]:
        """Return the positions of the screened outages that have no solution at this dispatch."""
        ids = self.excesses.ids
        return sorted(set(position_of(ids[lack_a_solution(ids)]).tolist()))


class Problem:
    """The problem holds the case, its controls, and the price of moving each.

    After the outages at the positions `remedied`, only the short-term limits have to hold.
    """

    def __init__(
        self, as_read: Case, rules: Rules, own: BaseSolution, remedied: Sequence[int] = ()
    ) -> None:
        self.remedied = remedied
        self.as_read, self.rules, self.goal = as_read, rules, goal_of(as_read, rules)
        self.own, self.own_state = (
            own.set_points or SetPoints.of(as_read),
            own.state if own.found else None,
        )
        if own.found and replace(as_read.network, rules=rules).shares_imbalance:
            self.own = replace(self.own, p=own.state.p[: len(self.own.p)].round(DECIMALS))
        self._given = own
        self.case = self.own.applied_to(as_read).under(rules)
        self.network = self.case.network
        self.start = self.own_state or self.case.dispatch
        self.controls = controls = ControlVector(
            self.case, as_read.network, self.own, self.start, is_least_cost=self.goal == "cost"
        )
        self._island = topology_of(self.network).island[self.network.generators.bus[controls.units]]
        self.islands: list[int] = np.unique(self._island).tolist()
        self.reference, self.prices = controls.own, controls.prices(OPTIONS.move_price)
        """A move from `reference` costs the first row of `prices` if it is up, else the second."""
        room = np.array([controls.high - controls.own, controls.own - controls.low])
        self.fee, self._scale = 0.0, OPTIONS.fee_scale * room.clip(1e-6, controls.radius)
        """A move costs this many $/h, whatever its size. The fee sets in smoothly, so that it has a
        slope."""
        self.near = np.where(
            controls.feature < controls.features.v.stop, OPTIONS.near_voltage, np.inf
        )
        """A move up to this size pays only the plain price."""
        if self.goal == "cost":
            cost = abs(
                float(required_costs(self.network)(self.start.p) @ self.network.generators.on)
            )
            is_voltage = (controls.feature < controls.features.v.stop) & bool(as_read.contingencies)
            every_move = _TYPICAL_VOLTAGE_MOVE * max(is_voltage.sum(), 1)
            self.prices = np.tile(is_voltage * OPTIONS.set_point_share * cost / every_move, (2, 1))

    def under(self, rules: Rules) -> "Problem":
        """Return the same problem under other rules."""
        return Problem(self.as_read, rules, self._given, self.remedied)

    def starting_from(self, dispatch: Dispatch) -> "Problem":
        """Return the problem that a file with this dispatch would pose."""
        given = replace(
            self._given, state=dispatch.state, set_points=dispatch.trial.set_points, found=True
        )
        return Problem(self.as_read, self.rules, given, self.remedied)

    @contextmanager
    def at_least_change(self) -> Iterator[None]:
        """Make the least redispatch the goal for the duration of a `with` block."""
        goal, prices = self.goal, self.prices
        self.goal, self.prices = "redispatch", self.controls.prices(OPTIONS.move_price)
        try:
            yield
        finally:
            self.goal, self.prices = goal, prices

    def costs(self, x: Floats, centre: Floats) -> Floats:
        """Return what each control costs at these values, with the fee's tangent at the centre."""
        moved = (np.array([[1], [-1]]) * (centre - self.reference)).clip(0)
        up, down = self.prices + self.fee * self._scale / (moved + self._scale) ** 2
        costs: Floats = np.maximum(up * (x - self.reference), down * (self.reference - x))
        costs += self._far_costs(x)
        if self.goal == "cost":
            costs[self.controls.outputs] += required_costs(self.network)(self._outputs(x))[
                self.controls.units
            ]
        return costs

    def cost(self, x: Floats) -> float:
        """Return the objective without its penalties. At least cost, it has every unit's cost."""
        moved = (np.array([[1], [-1]]) * (x - self.reference)).clip(0)
        change = self.prices * moved + self.fee * moved / (moved + self._scale)
        if self.goal != "cost":
            return float(change.sum() + self._far_costs(x).sum())
        return generation_cost(self.network, self._outputs(x)) + float(change.sum())

    def _far_costs(self, x: Floats) -> Floats:
        """Return the extra price of each voltage set point that is far from the file's value.

        At least change, a set point should go far only for a limit, and not to save MW. A search
        with fees does without this price, which would only spread the moves more thinly.
        """
        beyond: Floats = (abs(x - self.controls.own) - self.near).clip(0)
        beyond *= self.prices[0] * OPTIONS.far_price * (self.goal != "cost" and not self.fee)
        return beyond

    def _outputs(self, x: Floats) -> Floats:
        """Return every generator's active output, taking the controlled ones from `x`."""
        p = self.start.p.copy()
        p[self.controls.units] = x[self.controls.outputs]
        return p

    def move_count(self, x: Floats) -> int:
        """Count the moves from the file's dispatch to `x`, as rows of the table `moves`."""
        return int(self.controls.rows @ (x != self.controls.own))

    def solved(self, set_points: SetPoints, state: State) -> Dispatch:
        """Return the dispatch of set points whose power flow, `state`, is already known."""
        x = self.controls.of(set_points, state)
        return self._dispatch_with_state(
            x, set_points, set_points.applied_to(self.as_read).under(self.rules), state
        )

    def dispatch(self, x: Floats, near: State) -> Dispatch | None:
        """Solve the power flow of the controls' values `x`, and return its dispatch or else None.

        The units that have moved take up the unforeseen losses, so that no other has to.
        """
        controls, x = self.controls, self.controls.cleaned(x)
        if self.own_state and (x == controls.own).all():
            return self.solved(self.own, self.own_state)
        set_points = controls.set_points(x)
        case = set_points.applied_to(self.as_read).under(self.rules)
        p = np.where(self.network.generators.on, self.start.p, 0)
        p[controls.units] = x[controls.outputs]
        start = replace(
            case.dispatch, v=near.v, theta=near.theta, p=p, q=near.q, unsolved=self.start.unsolved
        )
        state = solve_from(
            case.network, start, self._sharing_of_losses(x, units_beyond_p_limits=False)
        )
        if state and state.delta:
            state = solve_from(
                case.network, start, self._sharing_of_losses(x, units_beyond_p_limits=True)
            )
        if state is None or state.delta:
            found = solve_base(case.network, start)
            if not isinstance(found, State):
                return None
            state = found
        x = x.copy()
        x[controls.outputs] = state.p[controls.units]
        x = controls.cleaned(x)
        set_points = controls.settled(controls.set_points(x), x, state)
        return self._dispatch_with_state(
            x, set_points, set_points.applied_to(self.as_read).under(self.rules), state
        )

    def _sharing_of_losses(self, x: Floats, *, units_beyond_p_limits: bool) -> Response:
        """Return the response by which the units that have moved share the unforeseen losses.

        In an island where nothing has moved, the unit with the most room takes the losses.
        """
        controls, units = self.controls, self.network.generators
        p, own, low, high = (
            each[controls.outputs] for each in (x, controls.own, controls.low, controls.high)
        )
        down, up = (p - low).clip(0), (high - p).clip(0)
        is_inside = np.minimum(down, up) > 1e-4
        weight = abs(p - own) * is_inside
        for island in self.islands:
            here = self._island == island
            if not weight[here].any():
                weight[here] = abs(p - own)[here] * (not units_beyond_p_limits)
            if not weight[here].any():
                weight[np.where(here, np.minimum(down, up) + 1e-3 * (down + up), -1).argmax()] = 1
        response = np.zeros((3, len(units)))
        more = _LOSSES * units_beyond_p_limits
        response[:, controls.units] = weight, down + more, up + more
        return Response(*response)

    def _dispatch_with_state(
        self, x: Floats, set_points: SetPoints, case: Case, state: State
    ) -> Dispatch:
        """Build the dispatch of a solved state, with only its base case's excesses so far."""
        state = replace(state, tap=set_points.tap if state.tap is None else state.tap)
        trial = Trial(
            self.rules,
            set_points,
            state,
            self.controls.features.tapped,
            self.controls.feature,
            self.controls.own,
            x,
        )
        return Dispatch(x, case, trial, Scales(Assessor(case.network, state)).in_base_case())
