"""Find which pairs of outages may matter, by a linear estimate from the single outages.

With a and b the two lost branches, d the AC change that each causes alone, and L the line outage
distribution factors, a flow after both is

    f + d_a + d_b + L_a x_a + L_b x_b,   where   x_a = d_b[a] + L_b[a] x_b,   and x_b likewise.

x_a is what a would have carried beyond its base flow. A voltage's change is scaled by the same
growth. Each estimate is widened in proportion to the interaction, which is where it errs.
Voltages stop being linear where a plant runs out of reactive power, so such a pair is solved too.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.jit import kernel
from gridward.network import Contingency
from gridward.powerflow.linear import LinearFlow
from gridward.powerflow.system import Point, Specification, update_drawn
from gridward.security.assessor import Assessor

_ROWS_AT_ONCE = 20
_MOST_REPEATS = 50_000
_SMALLEST_FLOW, _SMALLEST_FACTOR, _SMALLEST_VOLTAGE = 0.005, 0.02, 3e-4
"""An outage's effect keeps only the changes and distribution factors above these sizes."""
_FLOW_MARGIN, _VOLTAGE_MARGIN = 0.02, 0.003
"""The margin of a flow is a fraction of its rating, and that of a voltage is in p.u."""
_FLOW_ERROR, _VOLTAGE_ERROR = 0.5, 2.0
"""An estimate may err by this multiple of the interaction. Q limits make voltages less linear."""
_NEARLY_SPLIT = 0.4
"""A pair is solved if 1 - L_a[b] L_b[a], which is 0 where it splits the grid, is below this."""
_Q_DEFICIT, _SMALLEST_Q = 0.1, 0.01  # p.u.
_Q_OFFSET = 1e3
"""This offset is added to each reactive reserve, since quantities are compared by magnitude."""
_CLEAR, _MAY_MATTER, _REPEATS = range(3)


class Effect(NamedTuple):
    """An effect says how one outage changes branch flows, voltages and reactive reserves."""

    at: Ints
    change: Complexes
    factor: Floats
    branch: int
    """Of the lost branches, this one carried the most. It is -1 if no branch is lost."""
    reserve_used: float
    insecure: bool
    is_linear: bool
    """This flag is False where only an AC solution can judge the outage's pairs.

    That is so if the outage has no solution, opens several branches or closes one.
    """


class Screened(NamedTuple):
    """A screening lists the pairs of outages that have to be solved, and counts the rest."""

    pairs: Ints
    """Each pair that is to be solved has a row with the positions of its two outages."""
    total: int
    repeating: int
    """This many pairs are left out that are insecure only as one of their outages is alone."""


def _upward_reserve(spec: Specification) -> float:
    """Return how far the main island's responding units can raise their output, per unit."""
    return float(spec.room_up @ ((spec.alpha > 0) & (spec.island[spec.unit_bus] == spec.lead)))


class PairScreen:
    """A pair screen estimates each pair of outages from the AC effects of its two outages."""

    def __init__(self, assessor: Assessor) -> None:
        self._assessor, network = assessor, assessor.network
        update_drawn(assessor.base.topology.grid, assessor.base.point)
        self._linear, self._count = LinearFlow(network), len(network.branches)
        self._base = self._quantities(assessor.base.spec, assessor.base.point, network.branches.on)
        self._rating = assessor.bounds.emergency["overload"].limit
        scale = np.minimum(self._rating, abs(self._base[: self._count]).clip(0.1))
        self._smallest = np.r_[
            _SMALLEST_FLOW * scale, np.repeat([_SMALLEST_VOLTAGE, _SMALLEST_Q], len(network.buses))
        ]

    def _quantities(self, spec: Specification, point: Point, in_service: Bools) -> Complexes:
        """Return a state's branch flows, voltages and offset reactive reserves, end to end."""
        branches = self._assessor.network.branches
        power = branches.flows(point.v * point.phasor)[0] * in_service
        per_volt = np.where(self._assessor.network.limits_current, point.v[branches.origin], 1)
        most = spec.q_max + spec.control.b_up * point.v**2
        reserve = (most - point.drawn.imag).clip(0, _Q_OFFSET / 10) * spec.regulates
        return np.concatenate([power / per_volt, point.v, _Q_OFFSET + reserve])

    def effect(self, lost: Contingency) -> Effect:
        """Solve one outage in AC, and record what it changes, for estimating its pairs."""
        assessor, reached = self._assessor, self._assessor.solve(lost)
        flow, finding = reached.flow, assessor.finding(0, reached)
        if flow.base is not assessor.base:  # its quantities are those of another network
            return self.unknown._replace(insecure=finding.result != "secure")
        change, factor, branch = np.zeros_like(self._base), np.zeros(len(self._base)), -1
        if reached.solved:
            live = flow.outage.in_service & ~flow.dead[flow.network.branches.origin]
            change = self._quantities(flow.spec, reached.solved.point, live) - self._base
        if len(flow.opened):
            branch = int(flow.opened[abs(self._base[flow.opened]).argmax()])
            if not flow.base.topology.is_bridge[branch]:
                factor[: self._count] = self._linear.outage_factors(branch)
        at = np.flatnonzero((abs(change) > self._smallest) | (abs(factor) > _SMALLEST_FACTOR))
        needed = reached.solved.point.needed[flow.spec.lead] if reached.solved else 0.0
        power = _upward_reserve(assessor.base.spec) - _upward_reserve(flow.spec) + needed
        is_linear = finding.result != "no solution" and len(flow.opened) < 2 and not flow.closed
        return Effect(
            at, change[at], factor[at], branch, power, finding.result != "secure", is_linear
        )

    @property
    def unknown(self) -> Effect:
        """Return the effect of an outage that could not be measured, whose pairs are all solved."""
        nothing = np.zeros(0, np.int64)
        return Effect(nothing, np.zeros(0, complex), np.zeros(0), -1, np.inf, False, False)

    def screen(
        self, effects: Sequence[Effect], should_stop: Callable[[], bool] = lambda: False
    ) -> Screened | None:
        """Choose the pairs of outages to solve in AC, or return None if asked to stop."""
        assessor, count = self._assessor, len(effects)
        if count < 2:
            return Screened(np.zeros((0, 2), np.int64), 0, 0)
        bounds = assessor.bounds.emergency.values()
        flows = assessor.bounds.emergency["overload"]
        voltages = [each for each in bounds if each.kind not in ("overload", "interface")]
        # The offset is by how much the flow at a branch's worse end exceeds that at its origin.
        offset = flows.before - abs(self._base[: self._count])
        low, high = (
            sign * np.min([sign * b.counts_beyond for b in voltages if b.sign == sign], axis=0)
            for sign in (-1, 1)
        )
        rated = np.where(np.isfinite(self._rating), self._rating, 0)
        at, change, factor, *figures = zip(*effects, strict=True)
        branch, reserve_used, insecure, is_linear = map(np.array, figures)
        size = len(low)
        arguments = (
            np.cumsum([0, *map(len, at)]), np.concatenate(at), np.concatenate(change),
            np.concatenate(factor), branch, reserve_used, insecure, is_linear,
            self._base, self._count,
            np.r_[np.full(self._count, -np.inf), low, np.full(size, _Q_OFFSET - _Q_DEFICIT)],
            np.r_[flows.counts_beyond - offset, high, np.full(size, np.inf)],
            np.r_[_FLOW_MARGIN * rated, np.full(size, _VOLTAGE_MARGIN), np.zeros(size)],
            _upward_reserve(assessor.base.spec),
        )  # fmt: skip
        parts = []
        for a in range(0, count, _ROWS_AT_ONCE):
            if should_stop():
                return None
            parts.append(_classify_pairs(a, min(a + _ROWS_AT_ONCE, count), *arguments))
        verdicts = np.concatenate(parts)
        repeating = int((verdicts == _REPEATS).sum())
        left_out = repeating if repeating > _MOST_REPEATS else 0
        chosen = np.flatnonzero(verdicts == _MAY_MATTER if left_out else verdicts != _CLEAR)
        starts = np.cumsum(np.r_[0, np.arange(count - 1, 0, -1)])
        first = np.searchsorted(starts, chosen, side="right") - 1
        pairs = np.column_stack([first, first + 1 + chosen - starts[first]])
        return Screened(pairs, len(verdicts), left_out)


@kernel
def _may_break_limit(
    base: complex, d_a: complex, d_b: complex, more: complex, is_flow: bool, low: float,
    high: float, margin: float,
) -> bool:  # fmt: skip
    """Say whether a pair of outages may break a limit, and by more than either outage alone."""
    both, alone_a, alone_b = abs(base + d_a + d_b + more), abs(base + d_a), abs(base + d_b)
    interaction = min(abs(d_a), abs(d_b)) + abs(more)
    error = (_FLOW_ERROR if is_flow else _VOLTAGE_ERROR) * interaction + min(margin, interaction)
    error *= margin > 0
    if both + error > max(
        high, alone_a + margin / 2 * (alone_a > high), alone_b + margin / 2 * (alone_b > high)
    ):
        return True
    return both - error < min(
        low, alone_a - margin * (alone_a < low), alone_b - margin * (alone_b < low)
    )


@kernel
def _classify_pairs(
    start: int, stop: int,
    first: Ints, at: Ints, change: Complexes, factor: Floats, branch: Ints, reserve_used: Floats,
    insecure: Bools, is_linear: Bools, base: Complexes, branches: int, low: Floats, high: Floats,
    margin: Floats, reserve: float,
) -> Ints:  # fmt: skip
    """Class each pair of outages as clear, as one that may matter, or as a repeat of one outage.

    The pairs are all a < b with a from `start` to `stop`, in that order.
    """
    count, pair = len(branch), 0
    verdicts = np.zeros((stop - start) * (2 * count - start - stop - 1) // 2, np.int8)
    # The extra last entry stays 0, for outages whose branch is -1.
    d_a, l_a = np.zeros(len(base) + 1, np.complex128), np.zeros(len(base) + 1)
    seen = np.full(len(base), -1)
    for a in range(start, stop):
        for j in range(first[a], first[a + 1]):
            d_a[at[j]], l_a[at[j]] = change[j], factor[j]
        for b in range(a + 1, count):
            x_a, l_ba, x_b, l_ab, overlap = 0j, 0.0, d_a[branch[b]], l_a[branch[b]], False
            for j in range(first[b], first[b + 1]):
                overlap |= (
                    abs(d_a[at[j]].real) > margin[at[j]] > 0 and abs(change[j]) > margin[at[j]]
                )
                if at[j] == branch[a]:
                    x_a, l_ba = change[j], factor[j]
            matters = (
                1 - l_ab * l_ba < _NEARLY_SPLIT or reserve_used[a] + reserve_used[b] > 0.9 * reserve
            )
            matters |= not (is_linear[a] and is_linear[b]) and (overlap or l_ab != 0 or l_ba != 0)
            if not matters:
                x_a, x_b = (
                    (x_a + l_ba * x_b) / (1 - l_ab * l_ba),
                    (x_b + l_ab * x_a) / (1 - l_ab * l_ba),
                )
                growth_a = (x_a / base[branch[a]]).real if abs(base[branch[a]]) > 0.01 else 0.0
                growth_b = (x_b / base[branch[b]]).real if abs(base[branch[b]]) > 0.01 else 0.0
                for j in range(first[b], first[b + 1]):
                    i = at[j]
                    seen[i] = pair
                    if i < branches:
                        more = l_a[i] * x_a + factor[j] * x_b
                    else:
                        more = d_a[i] * growth_a + change[j] * growth_b
                    if i != branch[a] and i != branch[b] and (more != 0 or d_a[i] != 0):
                        matters |= _may_break_limit(
                            base[i],
                            d_a[i],
                            change[j],
                            more,
                            i < branches,
                            low[i],
                            high[i],
                            margin[i],
                        )
                for j in range(first[a], first[a + 1] if x_a != 0 else first[a]):
                    i = at[j]
                    if seen[i] != pair and i != branch[a] and i != branch[b]:
                        more = factor[j] * x_a if i < branches else change[j] * growth_a
                        matters |= _may_break_limit(
                            base[i], change[j], 0j, more, i < branches, low[i], high[i], margin[i]
                        )
            verdicts[pair] = _MAY_MATTER if matters else _REPEATS * (insecure[a] or insecure[b])
            pair += 1
        for j in range(first[a], first[a + 1]):
            d_a[at[j]], l_a[at[j]] = 0, 0
    return verdicts  # type: ignore[return-value]
