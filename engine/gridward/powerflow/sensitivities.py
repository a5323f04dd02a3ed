"""How injections would move the limits of a solved power flow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.blas import daxpy

from gridward.arrays import Bools, Complexes, Floats, Ints, sum_at
from gridward.network import Network
from gridward.powerflow.block_lu import solve, solve_transposed
from gridward.powerflow.flow import OutageFlow, Solved, branch_derivatives
from gridward.powerflow.limits import (
    BROKEN,
    FLOW,
    HIGH,
    LOW,
    SHORT,
    kind_and_element,
    near_limits,
    reserve,
)
from gridward.powerflow.system import AT_SET_POINT, BIG_NUMBER, excess_flows, holds_voltage

_WORTH_EXACTNESS = 1e4  # $/h
_DRIFT = 0.03  # radians or p.u.: sensitivities from factors this far off err by about as much


@dataclass(frozen=True, eq=False)
class Limits:
    """Some limits, linearised at a solved power flow."""

    keys: Ints
    excess: Floats
    effect: Floats
    """d excess / d (P, Q) injected, with shape (limits, buses, 2), the response balancing it."""
    breadth: Floats
    """Over how many elements each excess is priced."""
    own_gradient: Floats
    """d excess / d (theta_o - theta_e, v_o, v_e) of a branch, or d excess / d v of a bus."""


def _held(flow: OutageFlow, solved: Solved) -> Bools:
    """The buses whose voltage is pinned by an imbalance, not by their generators."""
    mode = solved.point.mode
    held: Bools = (holds_voltage(mode)) & ((mode != AT_SET_POINT) | (solved.held != 0))
    return held


def _marginal_supply(flow: OutageFlow, delta: float) -> Floats:
    """Per bus: its share of one more unit of power that its island needs."""
    spec = flow.spec
    room = spec.room_up if delta >= 0 else spec.room_down
    moving = (spec.alpha * abs(delta) < room) & (spec.island[spec.unit_bus] == spec.lead)
    share: Floats = 1 / spec.island_size[spec.island]
    if moving.any():
        alpha = spec.alpha * moving
        share *= spec.island != spec.lead
        share += sum_at(spec.unit_bus, alpha / alpha.sum(), len(share))
    return share


def _ready_factors(flow: OutageFlow, solved: Solved) -> None:
    """Renew the factors, unless they are near enough to those at this solution."""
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
    """The limits that these actions would break, by one linear solve."""
    point = solved.point
    _ready_factors(flow, solved)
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
    """One adjoint solve for each limit. The generators free to move are those at `delta`."""
    point, spec, branches = solved.point, flow.spec, flow.network.branches
    kind, element = kind_and_element(keys)
    held = _held(flow, solved)
    at_bus = (kind == LOW) | (kind == HIGH)
    keep = np.ones(len(keys), bool)
    keep[at_bus] = (held | ~holds_voltage(point.mode))[element[at_bus]]
    keep[kind == FLOW] = np.isfinite(solved.excess[0, element[kind == FLOW]])
    keep[kind >= SHORT] = element[kind >= SHORT] < len(spec.reference)
    keys, kind, element = keys[keep], kind[keep], element[keep]

    _ready_factors(flow, solved)
    lu, balance = flow.jacobian.lu, flow.jacobian.balance
    excess, breadth = np.zeros(len(keys)), np.ones(len(keys))
    effect, own_gradient = np.zeros((len(keys), len(point.v), 2)), np.zeros((len(keys), 3))
    own_gradient[kind == FLOW] = flow_gradients(
        flow.network, point.v, point.phasor, element[kind == FLOW]
    )
    supply = _marginal_supply(flow, solved.delta if delta is None else delta)
    delivery = sum_at(spec.island, supply * balance[:, 0], len(spec.reference))

    for j, (what, i) in enumerate(zip(kind.tolist(), element.tolist(), strict=True)):
        adjoint, sign = effect[j], 1 if what in (LOW, SHORT) else -1
        if what == FLOW:
            by_angle, by_origin, by_end = own_gradient[j]
            adjoint[branches.origin[i]] += by_angle, by_origin
            adjoint[branches.end[i]] += -by_angle, by_end
            excess[j], island = solved.excess[:, i].max(), spec.island[branches.origin[i]]
            solve_transposed(lu, adjoint)
        elif what >= SHORT:
            excess[j], island = sign * point.needed[i] - reserve(flow, sign, i), i
            breadth[j] = spec.island_size[i]
        elif held[i]:
            excess[j], island = sign * solved.held[i], spec.island[i]
            adjoint[i, 1] = -sign * BIG_NUMBER
            solve_transposed(lu, adjoint)
        else:
            adjoint[i, 1], island = 1, spec.island[i]
            solve_transposed(lu, adjoint)
            own_gradient[j, 0] = -sign / max(abs(adjoint[i, 1]), 1e-6)
            adjoint *= own_gradient[j, 0]
            excess[j] = own_gradient[j, 0] * (point.v - (spec.v_min if sign > 0 else spec.v_max))[i]

        by_needed = sign if what >= SHORT else adjoint[:, 0] @ supply
        own_balance = balance if len(delivery) == 1 else balance * (spec.island == island)[:, None]
        daxpy(own_balance.ravel(), adjoint.ravel(), a=-by_needed / delivery[island])
    return Limits(keys, excess, effect, breadth, own_gradient)


def flow_gradients(network: Network, v: Floats, phasor: Complexes, at: Ints) -> Floats:
    """d excess / d (theta_o - theta_e, v_o, v_e) of these branches, each at its worse end."""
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
