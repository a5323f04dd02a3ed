"""Compute how injections would move the limits of a solved power flow."""

from dataclasses import dataclass, replace

import numpy as np

from gridward.arrays import Complexes, Floats, Ints, sum_at
from gridward.network import Network
from gridward.powerflow.adjoint import Adjoint
from gridward.powerflow.block_lu import solve
from gridward.powerflow.flow import OutageFlow, Solved, branch_derivatives
from gridward.powerflow.limits import (
    BROKEN,
    FLOW,
    HIGH,
    KIND_COUNT,
    LONG,
    LOW,
    SHORT,
    kind_and_element,
    near_limits,
    reserve,
)
from gridward.powerflow.system import (
    AT_SET_POINT,
    AT_V_MAX,
    AT_V_MIN,
    BIG_NUMBER,
    excess_flows,
    holds_voltage,
)

_SIGN = {FLOW: 1, LOW: 1, HIGH: -1, SHORT: 1, LONG: -1}
_WORTH_EXACTNESS = 1e4
"""From this penalty on, in $/h, sensitivities are always taken from exact factors."""
_DRIFT = 0.03
"""Factors serve up to this far off, in radians or p.u. Sensitivities then err by about as much."""


@dataclass(frozen=True, eq=False)
class Limits:
    """Each row of this table is one limit, linearised at a solved power flow."""

    keys: Ints
    excess: Floats
    effect: Floats
    """The effect is d excess / d (P, Q) injected, with the response balancing the injection.

    Its shape is (limits, buses, 2).
    """
    breadth: Floats
    """Each excess is priced as if it were spread over this many elements."""
    own_gradient: Floats
    """The direct gradient is by a branch's (theta_o - theta_e, v_o, v_e), or by a bus's v."""

    def joined(self, other: "Limits") -> "Limits":
        """Return these limits followed by those of `other`."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Limits(*map(np.concatenate, pairs))


def _is_held(solved: Solved, bus: int) -> bool:
    """Say whether a bus's voltage is held by a reactive imbalance, and not by its generators."""
    mode = solved.point.mode[bus]
    return bool(mode in (AT_V_MIN, AT_V_MAX) or (mode == AT_SET_POINT and solved.held[bus]))


def _can_move(flow: OutageFlow, solved: Solved, key: int) -> bool:
    """Say whether a limit exists after this outage, and injections have an effect on it."""
    element, kind = divmod(key, KIND_COUNT)
    if kind == FLOW:
        return bool(solved.excess[0, element] > -np.inf)
    if kind >= SHORT:
        return element < len(flow.spec.reference)
    return bool(solved.point.mode[element] != AT_SET_POINT or solved.held[element])


def _marginal_supply(flow: OutageFlow, delta: float) -> Floats:
    """Return each bus's share of one more unit of the power that its island needs."""
    spec = flow.spec
    room = spec.room_up if delta >= 0 else spec.room_down
    moving = (spec.alpha * abs(delta) < room) & (spec.island[spec.unit_bus] == spec.lead)
    share: Floats = 1 / spec.island_size[spec.island]
    if moving.any():
        alpha = spec.alpha * moving
        share *= spec.island != spec.lead
        share += sum_at(spec.unit_bus, alpha / alpha.sum(), len(share))
    return share


def _renew_stale_factors(flow: OutageFlow, solved: Solved) -> None:
    """Refactorise the Jacobian at a solution, unless the present factors are near enough."""
    point, old, branches = solved.point, flow.factorised_at, flow.network.branches
    if flow.last_solved is point and old is point:
        return
    if flow.last_solved is point and solved.penalty < _WORTH_EXACTNESS:
        turn = point.theta - old.theta
        across = abs(turn[branches.origin] - turn[branches.end])[flow.outage.in_service]
        if max(across.max(initial=0), abs(point.v - old.v).max()) < _DRIFT:
            return
    flow.refactorise(point)


def predicted_limits(flow: OutageFlow, solved: Solved, slack: Complexes, b: Floats) -> Ints:
    """Predict, by one linear solve, which limits a new balance slack and new shunts would break."""
    point = solved.point
    _renew_stale_factors(flow, solved)
    injected = slack - point.slack + 1j * (b - point.b) * point.v**2
    step, balance = injected.view(float).reshape(-1, 2), flow.jacobian.balance
    supply = _marginal_supply(flow, solved.delta) * (flow.spec.island == flow.spec.lead)
    step[:, 0] -= supply * np.vdot(balance, step) / (supply @ balance[:, 0])
    solve(flow.jacobian.lu, step)
    turned = point.phasor * np.exp(1j * step[:, 0])
    ahead = point._replace(v=point.v + step[:, 1] * ~holds_voltage(point.mode), phasor=turned)
    excess = excess_flows(*flow.base.topology.branch_data, flow.rating, ahead)
    return near_limits(flow, replace(solved, point=ahead, excess=excess), BROKEN)


def linearise(flow: OutageFlow, solved: Solved, keys: Ints, delta: float | None = None) -> Limits:
    """Linearise the limits `keys` at a solved power flow, by one adjoint solve for each.

    The generators that count as free to move are those that are free at `delta`, which is the
    solution's own unless it is given.
    """
    point, spec, branches = solved.point, flow.spec, flow.network.branches
    keys = np.array([key for key in keys.tolist() if _can_move(flow, solved, key)], np.int64)
    kind, element = kind_and_element(keys)
    excess, breadth = np.zeros(len(keys)), np.ones(len(keys))
    effect, own_gradient = np.zeros((len(keys), len(point.v), 2)), np.zeros((len(keys), 3))
    if (is_flow := kind == FLOW).any():
        own_gradient[is_flow] = flow_gradients(
            flow.network, point.v, point.phasor, element[is_flow]
        )
    limits = list(enumerate(zip(kind.tolist(), element.tolist(), strict=True)))
    for j, (what, i) in limits:
        if what == FLOW:
            by_angle, by_origin, by_end = own_gradient[j]
            effect[j, branches.origin[i]] += by_angle, by_origin
            effect[j, branches.end[i]] += -by_angle, by_end
        elif what < SHORT:
            effect[j, i, 1] = -_SIGN[what] * BIG_NUMBER if _is_held(solved, i) else 1

    _renew_stale_factors(flow, solved)
    adjoint = Adjoint(flow, _marginal_supply(flow, solved.delta if delta is None else delta))
    adjoint.solve(effect)
    for j, (what, i) in limits:
        sign = _SIGN[what]
        if what == FLOW:
            excess[j] = max(solved.excess[:, i])
        elif what >= SHORT:
            excess[j] = sign * point.needed[i] - reserve(flow, sign, i)
            breadth[j] = spec.island_size[i]
        elif _is_held(solved, i):
            excess[j] = sign * solved.held[i]
        else:
            own_gradient[j, 0] = -sign / max(abs(effect[j, i, 1]), 1e-6)
            effect[j] *= own_gradient[j, 0]
            bound = spec.v_min if sign > 0 else spec.v_max
            excess[j] = own_gradient[j, 0] * (point.v[i] - bound[i])
        adjoint.add_response(effect[j], *((i, sign) if what >= SHORT else ()))
    return Limits(keys, excess, effect, breadth, own_gradient)


def set_point_gradients(flow: OutageFlow, solved: Solved, limits: Limits) -> tuple[Floats, Floats]:
    """Return the derivatives of each limit's excess by the base case's set points.

    The first array has a column for each unit's output, and the second for each bus's voltage. A
    unit that the response has taken to a limit counts as free, as it is after any sizeable move.
    """
    unit_bus, spec = flow.network.generators.bus, flow.spec
    by_output = limits.effect[:, unit_bus, 0] * flow.outage.running
    # The Jacobian holds a voltage by a large diagonal entry, so an injection moves its set point.
    by_voltage = limits.effect[:, :, 1].copy()
    kinds, elements = kind_and_element(limits.keys)
    for j, (kind, element) in enumerate(zip(kinds.tolist(), elements.tolist(), strict=True)):
        if kind in (LOW, HIGH) and _is_held(solved, element):
            by_voltage[j, element] += _SIGN[kind]
        elif kind >= SHORT and element == spec.lead:
            responds = (flow.outage.alpha > 0) & (spec.island[unit_bus] == element)
            by_output[j] += _SIGN[kind] * responds
    return by_output, by_voltage * (BIG_NUMBER * (solved.point.mode == AT_SET_POINT))


def flow_gradients(network: Network, v: Floats, phasor: Complexes, at: Ints) -> Floats:
    """Differentiate the overloads of the branches `at` by (theta_o - theta_e, v_o, v_e).

    Each branch is measured at its worse end.
    """
    branches, each = network.branches, np.arange(len(at))
    derivative = branch_derivatives(network, v, phasor, at)
    v_ends = np.array([v[branches.origin[at]], v[branches.end[at]]])
    power = (derivative[:, 1:] * v_ends).sum(axis=1) / 2  # S is of degree 2 in the voltages
    per_volt = branches.rating_emergency[at] * network.limits_current[at]
    worse = (abs(power) - per_volt * v_ends).argmax(axis=0)
    direction = np.exp(-1j * np.angle(power[worse, each]))
    gradient: Floats = (derivative[worse, :, each] * direction[:, None]).real
    gradient[each, 1 + worse] -= per_volt
    return gradient
