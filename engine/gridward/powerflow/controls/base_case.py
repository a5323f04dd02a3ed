"""Solve the base case's power flow at the stated dispatch, with some units taking the mismatch."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridward.arrays import Complexes, Floats, sum_at
from gridward.network import Contingency, Network, State
from gridward.powerflow import system
from gridward.powerflow.controls.angles import swing_angles
from gridward.powerflow.controls.flow import ControlledBase
from gridward.powerflow.controls.response import Response
from gridward.powerflow.controls.voltage import held_locally
from gridward.powerflow.flow import Solved
from gridward.powerflow.linear import LinearFlow
from gridward.powerflow.system import AT_Q_MAX, AT_Q_MIN, AT_SET_POINT, Point, Specification
from gridward.powerflow.topology import topology_of

_TOLERANCE = 1e-7
"""The tolerance is in p.u., and bounds the mismatches summed over the buses."""
_ROUGH = 1e-3
_PLAUSIBLE_VOLTAGE = 0.5
"""With a voltage below this, another start may find the solution that the grid is really at."""
_SHORTEST_STEP = 1 / 128
_MOST_PASSES, _MOST_SWITCHES = 30, 3
_NORMAL_VOLTAGE = 0.9
"""With a voltage below this, a plant that cannot be released is a sign of collapse."""


@dataclass(frozen=True)
class NoSolution:
    """A failed base case keeps the state in which Newton's method came nearest to a solution."""

    nearest: State
    mismatch: Complexes
    """Each bus lacks this power, per unit, in the nearest state."""
    solves_without_q_limits: bool


def solve_base(network: Network, stated: State, *, flat: bool = False) -> State | NoSolution:
    """Solve the base case from the stated voltages, unless `flat`, and then from a flat start.

    A lesser island that has no solution is marked as `unsolved`, and does not stop the others.
    """
    found = _solve_balanced(network, stated, flat=flat)
    if isinstance(found, State):
        return found
    parts = ControlledBase(network, found.nearest).parts
    live = np.flatnonzero(~parts.dead)
    main, *lesser = (
        live[np.argsort(-np.bincount(parts.island)[live], kind="stable")] if len(live) else [0]
    )

    def solve_island_alone(island: int) -> State | NoSolution:
        return _solve_balanced(network, replace(stated, unsolved=parts.island != island), flat=flat)

    if not lesser or isinstance(found := solve_island_alone(main), NoSolution):
        return found
    unsolved = np.isin(
        parts.island, [k for k in lesser if isinstance(solve_island_alone(k), NoSolution)]
    )
    if stated.unsolved is not None:
        unsolved |= stated.unsolved
    return _solve_balanced(network, replace(stated, unsolved=unsolved), flat=flat)


def solve_from(network: Network, start: State, balancing: Response | None = None) -> State | None:
    """Solve the base case by one run of Newton's method from a nearby state, or return None.

    None of the slower ways to a solution is tried. `balancing` names the units that take the
    mismatch, in place of those that the rules name.
    """
    by_swing = not (network.shares_imbalance or balancing)
    attempt = _Attempt(network, start, start, by_swing=by_swing)
    solved = attempt.solve_directly(balancing)
    return attempt.state(solved, start) if solved else None


def _solve_balanced(network: Network, stated: State, *, flat: bool) -> State | NoSolution:
    """Solve the base case, with the imbalance taken by the units that the rules name.

    Where the units share the imbalance, the swing bus takes only what they cannot.
    """
    if network.shares_imbalance:
        spread = _solve_from_each_start(network, stated, flat=flat, by_swing=False)
        if isinstance(spread, NoSolution) or spread.delta == 0:
            return spread
        stated, flat = spread, False
    return _solve_from_each_start(network, stated, flat=flat, by_swing=True)


def _solve_from_each_start(
    network: Network, stated: State, *, flat: bool, by_swing: bool
) -> State | NoSolution:
    """Solve the base case from each start in turn, until a solution has plausible voltages.

    Failing that, return the solution with the highest lowest voltage, or else the nearest failure.
    The state's `delta` is the power that the responding units could not make up.
    """
    found: list[State] = []
    attempts = []
    for start in _starts(network, stated, flat):
        attempts.append(attempt := _Attempt(network, start, stated, by_swing=by_swing))
        for solved in attempt.solutions(directly=start.theta is stated.theta):
            found.append(attempt.state(solved, stated))
            if solved.point.v.min() > _PLAUSIBLE_VOLTAGE:
                return found[-1]
    if found:
        return max(found, key=lambda state: state.v[state.v > 0].min())
    return min((each.failure() for each in attempts), key=lambda each: abs(each.mismatch).max())


def _starts(network: Network, stated: State, flat: bool) -> Iterator[State]:
    """Yield the stated voltages, if they are usable, and then a flat start with DC angles."""
    if not flat and np.ptp(stated.theta):
        yield replace(stated, v=np.where(stated.v > 0.1, stated.v, 1.0))
    yield replace(stated, v=np.ones(len(stated.v)), theta=_linear_angles(network, stated))


def _linear_angles(network: Network, stated: State) -> Floats:
    """Return the angles of a DC power flow with phase shifts.

    The loads draw the surplus of generation, as losses would.
    """
    buses, island = network.buses, topology_of(network).island
    load = (buses.load + buses.current_load + buses.shunt).real
    injected, weight = sum_at(network.generators.bus, stated.p, len(buses)) - load, abs(load) + 1e-9
    injected -= weight * (np.bincount(island, injected) / np.bincount(island, weight))[island]
    return LinearFlow(network).angles(injected)


class _Attempt:
    """An attempt tries ever more cautious ways from one start to the base case's solution."""

    def __init__(self, network: Network, start: State, stated: State, *, by_swing: bool) -> None:
        base = ControlledBase(network, start)
        self._flow, available = base.flow_after(Contingency("")), base.running
        if by_swing and (angles := swing_angles(network, stated, base.parts.island, base.running)):
            self._flow.held_angles = angles
            available = available & ~np.isin(network.generators.bus, [each.bus for each in angles])
        asked = None if by_swing else available
        self._spec = base.specify(base.parts, base.running, start.p, available, asked)
        self._nearest: Point | None = None
        self._solved_without_limits = False

    def solve_directly(self, balancing: Response | None = None) -> Solved | None:
        """Solve the base case from the start with all its limits and controls at once.

        `balancing` replaces the units that take the mismatch.
        """
        if balancing:
            self._spec = self._spec._replace(**balancing._asdict())
        return self._solve_stage(self._spec, self._flow.start(), final=True)

    def solutions(self, directly: bool) -> Iterator[Solved]:
        """Yield the direct solution if `directly`, and then a solution reached in easier stages."""
        flow, spec = self._flow, self._spec
        if directly and (solved := self.solve_directly()):
            yield solved

        # Solve first without reactive limits or remote control, and with the mismatch spread out.
        unlimited = np.where(spec.regulates & ~flow.dead, 1e6, 0)
        loose = spec._replace(q_min=spec.q_min - unlimited, q_max=spec.q_max + unlimited)
        local = loose._replace(control=held_locally(spec.control, np.ones(len(unlimited), bool)))
        if directly:
            local = local._replace(v_set=np.where(spec.control.share, flow.base.base.v, spec.v_set))
        spread = local._replace(alpha=0 * spec.alpha)
        point = flow.start()
        point.mode[:] = np.where(spec.regulates, AT_SET_POINT, AT_Q_MAX)
        for stage in (spread, local):
            if (
                solved := self._solve_stage(stage, point) or self._solve_by_homotopy(stage, point)
            ) is None:
                return
            point = solved.point
        self._solved_without_limits = True
        solved = self._solve_stage(spec, point, final=True) or self._solve_by_tightening_q_limits(
            point
        )
        if solved := solved or self._switched_between_solves(loose, point):
            yield solved

    def _switched_between_solves(self, unlimited: Specification, point: Point) -> Solved | None:
        """Switch plants between PV and PQ only at solutions, and only a few times each.

        Where resistance outweighs reactance, a plant can hunt between the two for ever. PowSyBl
        then leaves it at its limit too. Each island keeps one plant that holds a voltage.
        """
        spec = self._spec
        fixed, switches = np.zeros(len(point.v), bool), np.zeros(len(point.v), np.int64)
        for _ in range(_MOST_PASSES):
            beyond = self._mismatch(spec, point).imag * (spec.regulates & ~fixed)
            error = (spec.v_set - point.v[spec.control.regulated]) * point.mode
            limited = abs(beyond) > _ROUGH
            released = fixed & (error > 0) & (switches < _MOST_SWITCHES)
            if not (limited | released).any():
                final = spec._replace(regulates=spec.regulates & ~fixed)
                solved = self._solve_stage(final, point, final=True)
                return solved if solved and solved.point.v.min() > _NORMAL_VOLTAGE else None
            for island in np.unique(spec.island[limited]):
                holding = spec.regulates & ~fixed & (spec.island == island)
                if limited[holding].all():
                    limited[np.where(holding, spec.q_max - spec.q_min, -1).argmax()] = False
            if not (limited | released).any():
                break
            fixed, switches, point = (fixed | limited) & ~released, switches + limited, point.copy()
            point.mode[limited] = np.where(beyond > 0, AT_Q_MAX, AT_Q_MIN)[limited]
            point.mode[released] = AT_SET_POINT
            q_min, q_max = np.where(
                fixed, [spec.q_min, spec.q_max], [unlimited.q_min, unlimited.q_max]
            )
            stage = spec._replace(q_min=q_min, q_max=q_max, regulates=spec.regulates & ~fixed)
            if (solved := self._solve_stage(stage, point)) is None:
                break
            point = solved.point
        return None

    def _solve_stage(self, spec: Specification, start: Point, final: bool = False) -> Solved | None:
        """Solve one specification roughly or, if `final`, exactly and with the outer loops.

        A final solution is refused if a live bus needs reactive power beyond its range.
        """
        flow, point = self._flow, start.copy()
        flow.spec, flow.p0, flow.q_limits = spec, flow.base.base.p.copy(), flow.base.q_limits
        flow.move_taps(flow.base.network.branches.tap)
        flow.refactorise(point)
        if not final:
            return flow.solve(point, _ROUGH)
        # Rounding leaves a mismatch that grows with the admittances.
        tolerance = _TOLERANCE + 1e-14 * float(abs(flow.grid.admittance).sum())
        solved = flow.settle(point, tolerance)
        return solved if solved and not solved.held[~flow.dead].any() else None

    def _mismatch(self, spec: Specification, point: Point) -> Complexes:
        """Return the complex power that each live bus lacks at a point, within its Q limits."""
        supply = np.empty(len(point.v))
        system.update_drawn(self._flow.grid, point)
        system.respond(spec, point.needed, supply)
        square, q = point.v**2, point.drawn.imag
        within = q.clip(
            spec.q_min + spec.control.b_down * square, spec.q_max + spec.control.b_up * square
        )
        mismatch: Complexes = (point.drawn - supply - 1j * within) * ~self._flow.dead
        return mismatch

    def _solve_by_homotopy(self, spec: Specification, start: Point) -> Solved | None:
        """Solve by Newton's homotopy: inject the start's mismatch, and withdraw it in steps."""
        point = start.copy()._replace(needed=0 * start.needed)
        mismatch, at_dead = self._mismatch(spec, point), start.slack
        done, step = 0.0, 0.25
        while step >= _SHORTEST_STEP:
            part = min(done + step, 1)
            trial = point._replace(slack=at_dead + (1 - part) * mismatch)
            if (solved := self._solve_stage(spec, trial)) is None:
                step /= 2
            elif part == 1:
                return solved
            else:
                point, done, step = solved.point, part, 1.5 * step
        self._nearest = point._replace(slack=at_dead)
        return None

    def _solve_by_tightening_q_limits(self, point: Point) -> Solved | None:
        """Bring the reactive limits in by steps, from the outputs that were found without them."""
        spec, beyond = self._spec, self._mismatch(self._spec, point).imag
        done, step = 0.0, 0.25
        while step >= _SHORTEST_STEP:
            part = min(done + step, 1)
            left = (1 - part) * beyond
            wider = spec._replace(
                q_min=spec.q_min + left.clip(max=0), q_max=spec.q_max + left.clip(0)
            )
            solved = self._solve_stage(wider, point, final=part == 1)
            if solved is None or solved.held[~self._flow.dead].any():
                step /= 2
            elif part == 1:
                return solved
            else:
                point, done, step = solved.point, part, 1.5 * step
        self._nearest = point
        return None

    def failure(self) -> NoSolution:
        """Describe this attempt's failure by the nearest state that it reached."""
        point = self._flow.start() if self._nearest is None else self._nearest
        nearest = replace(self._flow.base.base, v=point.v, theta=point.theta)
        return NoSolution(nearest, self._mismatch(self._spec, point), self._solved_without_limits)

    def state(self, solved: Solved, stated: State) -> State:
        """Convert a solution to a `State` in which each swing bus keeps its stated angle.

        Dead buses are left at 1 p.u.
        """
        state, island = self._flow.state(solved), self._spec.island
        turn, swing = np.zeros(island.max() + 1), self._flow.network.operation.swing
        turn[island[swing]] = (stated.theta - state.theta)[swing]
        lacking = abs(self._flow.shortfall(solved)).max()
        return replace(
            state,
            v=np.where(self._flow.dead, 1.0, state.v),
            theta=state.theta + turn[island],
            tap=stated.tap if state.tap is None else state.tap,
            unsolved=stated.unsolved,
            delta=float(lacking) if lacking > _ROUGH / 100 else 0.0,
        )
