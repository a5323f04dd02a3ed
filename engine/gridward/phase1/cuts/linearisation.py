"""A security cut states a post-contingency limit as a sparse linear function of the base case.

Let mu be the effect of injections on a limit's excess g after an outage, and J0 and Jk the
Jacobians before and after. Any change dx of the base case that keeps it balanced gives

    dg = grad g . dx + mu' (J0 - Jk) dx - mu' (change in what the contingency does not inherit)

The last is the lost units' output, the reactive power of units at a limit, and shunt settings.
J0 - Jk is small except near the outage, so a few terms carry nearly all of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridward.arrays import Complexes, Floats, Ints, sum_at
from gridward.jit import kernel
from gridward.network import Network
from gridward.phase1.cuts.excess_cost import MeritOrder
from gridward.phase1.cuts.features import Features
from gridward.phase1.cuts.piecewise import PiecewiseLinear
from gridward.phase1.options import Options
from gridward.powerflow.flow import OutageFlow, Solved, branch_derivatives
from gridward.powerflow.limits import FLOW, SHORT, among, kind_and_element
from gridward.powerflow.sensitivities import Limits
from gridward.powerflow.system import holds_voltage
from gridward.recourse.correction import Correction


@dataclass(frozen=True, eq=False)
class Cut:
    """A cut prices t, the rise in MW of a limit's excess, by the piecewise-linear function `cost`.

    t = coefficients . features[terms] - anchor
    """

    limit: int
    contingencies: Ints
    shares: Floats
    """The shares say what part of the cost each of the cut's contingencies accounts for."""
    terms: Ints
    coefficients: Floats
    anchor: float
    cost: PiecewiseLinear

    def change(self, features: Floats) -> float:
        """Return the rise in MW of the limit's excess that the cut predicts at these features."""
        return float(self.coefficients @ features[self.terms]) - self.anchor

    def anchored_at(self, features: Floats) -> "Cut":
        """Return the same cut, with its change measured from the base case with `features`."""
        t = self.change(features)
        cost = PiecewiseLinear(self.cost.at - t, self.cost.rise)
        return replace(self, anchor=self.anchor + t, cost=cost)


def leading_terms(features: Features, dense: Floats, limit: int, options: Options) -> Ints:
    """Return the indices of the features that matter most in a limit's dense gradient."""
    importance, most = abs(dense) * features.typical_change, options.most_terms
    terms = np.flatnonzero(importance > options.smallest_term)
    kind, element = kind_and_element(np.array(limit))
    if kind >= SHORT:  # a reserve is a sum over all the units that respond
        return terms
    if len(terms) > most:
        terms = terms[np.argpartition(-importance[terms], most)[:most]]
    own = [features.angle.start, features.drop.start] if kind == FLOW else [features.v.start]
    return np.union1d(terms, element + own)


@kernel
def _weighted_branch_derivatives(
    origin: Ints, end: Ints, effect: Floats, derivatives: Complexes
) -> Floats:
    """Return the derivatives of each branch's power, weighted by its ends' effects on a limit."""
    weighted = np.zeros((3, len(origin)))
    for side, bus in enumerate((origin, end)):
        for by in range(3):
            for e in range(len(bus)):
                d = derivatives[side, by, e]
                weighted[by, e] += effect[bus[e], 0] * d.real + effect[bus[e], 1] * d.imag
    return weighted


class Gradients:
    """This class differentiates one solved outage's limits by the base case's features."""

    def __init__(self, flow: OutageFlow, solved: Solved, features: Features) -> None:
        self._flow, self._features = flow, features
        network, point, base = flow.network, solved.point, flow.base.point
        origin, end = self._ends = flow.base.topology.branch_data[:2]
        after = branch_derivatives(network, point.v, point.phasor, slice(None))
        after[:, :, ~flow.outage.in_service] = 0
        is_held = holds_voltage(point.mode) & (point.v != base.v)
        self._held = np.flatnonzero(is_held)
        self._at_held = np.flatnonzero(is_held[origin] | is_held[end])
        self._after = after.take(self._at_held, axis=2)
        self._change = np.subtract(flow.base.derivatives, after, out=after)
        self._change[:, :, ~network.branches.on] = 0
        shunt, current = network.buses.shunt, network.buses.current_load
        self._own_after = 2 * (shunt + 1j * point.b).conj() * point.v + current
        self._own_change = 2 * (shunt + 1j * base.b).conj() * base.v + current - self._own_after

    def of(self, limits: Limits, j: int) -> Floats:
        """Return the dense gradient of limit j's excess by the base case's features."""
        flow, features, network = self._flow, self._features, self._flow.network
        kind, element = kind_and_element(limits.keys[j])
        effect, unit_bus, held = limits.effect[j], network.generators.bus, self._held
        mu = effect.view(complex).ravel().conj()

        by_branch, by_v = (
            _weighted_branch_derivatives(*self._ends, effect, self._change),
            (mu * self._own_change).real,
        )
        if kind == FLOW:
            by_branch[:, element] += limits.own_gradient[j]
        elif kind < SHORT:
            by_v[element] += limits.own_gradient[j, 0]
        if len(held):  # these voltages do not follow the base case
            origin, end = (each[self._at_held] for each in self._ends)
            after = _weighted_branch_derivatives(origin, end, effect, self._after)
            if kind == FLOW:
                after[:, self._at_held == element] -= limits.own_gradient[j, :, None]
            at_ends = sum_at(np.concatenate([origin, end]), after[1:].ravel(), len(mu))
            by_v[held] += at_ends[held] + (mu[held] * self._own_after[held]).real

        dense = branch_gradient(network, features, by_branch)
        dense[features.v] += by_v
        dense[features.b] = -effect[:, 1] * flow.base.point.v**2
        dense[features.q] = -effect[unit_bus, 1]
        dense[features.p] = -effect[unit_bus, 0] * ~flow.outage.running
        if kind >= SHORT and element == flow.spec.lead:
            responds = (flow.outage.alpha > 0) & (flow.spec.island[unit_bus] == element)
            dense[features.p] += responds if kind == SHORT else -1.0 * responds
        return dense


def branch_gradient(network: Network, features: Features, by_branch: Floats) -> Floats:
    """Convert derivatives by each branch's (theta_o - theta_e, v_o, v_e) to the features."""
    branches, size = network.branches, len(network.buses)
    by_angle, by_origin, by_end = by_branch
    dense, common = np.zeros(features.size), (by_origin + by_end) / 2
    dense[features.angle], dense[features.drop] = by_angle, (by_origin - by_end) / 2
    dense[features.v] = sum_at(branches.origin, common, size) + sum_at(branches.end, common, size)
    return dense


def security_cuts(
    position: int, flow: OutageFlow, solved: Solved, limits: Limits, correction: Correction,
    wanted: Ints, features: Features, at_base: Floats, options: Options,
) -> list[Cut]:  # fmt: skip
    """Return a cut for each `wanted` limit of a solved outage.

    `at_base` has the base's features.
    """
    gradients, cuts = Gradients(flow, solved, features), []
    merit_order = MeritOrder(flow, limits, correction)
    for j in np.flatnonzero(among(limits.keys, wanted)).tolist():
        dense, limit = gradients.of(limits, j), int(limits.keys[j])
        terms, cost = leading_terms(features, dense, limit, options), merit_order.cost_of_excess(j)
        coefficients = dense[terms] * flow.network.base_mva
        anchor = float(coefficients @ at_base[terms])
        cuts.append(Cut(limit, np.array([position]), np.ones(1), terms, coefficients, anchor, cost))
    return cuts
