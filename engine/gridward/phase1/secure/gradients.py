"""A physical limit after an outage, as a sparse linear function of the base case.

The formula is that of `cuts/linearisation.py`. Under the operator's rules an outage also inherits
the base case's taps, its shunt settings and the reactive output of units that hold no voltage.
"""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints, sum_at
from gridward.phase1.cuts.features import Features
from gridward.phase1.cuts.linearisation import Cut, branch_gradient
from gridward.phase1.cuts.piecewise import PiecewiseLinear
from gridward.phase1.secure.options import OPTIONS
from gridward.powerflow.flow import branch_derivatives
from gridward.security.corrective import room_to_move
from gridward.security.finding import BASE
from gridward.security.margins import UP, Margins, limit_of
from gridward.security.sensitivities import Sensitivities, Sensitivity, flow_gradient

_INSIDE_VOLTAGE = 0.05  # MVA of excess: cuts aim so far inside a voltage limit


class Movers(NamedTuple):
    """The units whose corrective moves the master problem may change, for one outage."""

    units: Ints
    moves: Floats
    effects: Floats
    """On each of the outage's cuts. Shape (cuts, units)."""


class Linearised(NamedTuple):
    cuts: list[Cut]
    movers: Movers | None = None
    by_controls: tuple[Floats, ...] = ()
    """For each cut: the effect of each set point with the others held, laid out as the features."""


class Gradients:
    def __init__(
        self, margins: Margins, sensitivities: Sensitivities | None, features: Features
    ) -> None:
        self._margins, self._sensitivities, self._features = margins, sensitivities, features
        self._flow = flow = margins.flow
        self._point = point = margins.solved.point if margins.solved else flow.base.point
        live = flow.outage.in_service & ~flow.dead[flow.network.branches.origin]
        self._after = branch_derivatives(flow.network, point.v, point.phasor, slice(None)) * live
        self._before = flow.base.derivatives * flow.network.branches.on

    def linearised(self, position: int, keys: list[int], *, by_controls: bool) -> Linearised:
        features, at_base = self._features, self._features.of(self._flow.base.base)
        found = [self._sensitivities.of(key) if self._sensitivities else None for key in keys]
        cuts = []
        for key, each in zip(keys, found, strict=True):
            dense = self._dense(key, each) if each else self._of_lost_power()
            terms, excess = self._leading(key, dense), self._margins.excess(key)
            excess += _INSIDE_VOLTAGE * ("voltage" in limit_of(key)[0])
            coefficients, cost = (
                dense[terms] * features.base_mva,
                PiecewiseLinear(np.array([-excess]), np.ones(1)),
            )
            anchor = float(coefficients @ at_base[terms])
            cuts.append(
                Cut(key, np.array([position]), np.ones(1), terms, coefficients, anchor, cost)
            )
        solved = [each for each in found if each]
        corrects = bool(solved and position != BASE and self._flow.network.rules.corrective_mw)
        pairs = zip(keys, found, strict=True) if by_controls else ()
        effects = tuple(self._by_controls(key, each) for key, each in pairs)
        return Linearised(cuts, self._movers(solved) if corrects else None, effects)

    def leverage(self, key: int) -> float:
        """The most that a shift of power between two units, or a phase shift, does to a limit."""
        assert self._sensitivities
        units, found = self._flow.network.generators, self._sensitivities.of(key)
        effect = found.effect[units.bus[self._flow.outage.running & (units.p_max > units.p_min)], 0]
        by_shift = self._by_controls(key, found)[self._features.shift] * 0.1
        shifts = "phase-shifters" in self._flow.network.rules.controls
        return max(np.ptp(effect) if len(effect) else 0.0, abs(by_shift).max(initial=0) * shifts)

    def _weighted(self, found: Sensitivity, derivatives: Complexes) -> Floats:
        branches, mu = self._flow.network.branches, found.effect.view(complex).ravel().conj()
        weighted: Floats = (
            mu[branches.origin] * derivatives[0] + mu[branches.end] * derivatives[1]
        ).real
        return weighted

    def _directly(self, found: Sensitivity) -> Floats:
        """By each branch's quantities after the outage, with the power flow making up for it."""
        by_branch = -self._weighted(found, self._after)
        by_branch[:, found.branches] += found.by_branch
        return by_branch

    def _add_taps(self, dense: Floats, by_branch: Floats, v: Floats) -> None:
        """A tap divides the origin's voltage, and turns its angle back."""
        features, branches = self._features, self._flow.network.branches
        at = features.tapped
        dense[features.shift] -= by_branch[0, at]
        dense[features.ratio] -= by_branch[1, at] * v[branches.origin[at]] / abs(branches.tap[at])

    def _dense(self, key: int, found: Sensitivity) -> Floats:
        flow, features, network, point = self._flow, self._features, self._flow.network, self._point
        base, control, units = flow.base.point, flow.spec.control, network.generators
        (by_p, by_q), (kind, element) = found.effect.T, limit_of(key)
        before, after = self._weighted(found, self._before), self._directly(found)
        dense = branch_gradient(network, features, before + after)
        self._add_taps(dense, before, base.v)
        self._add_taps(dense, after, point.v)

        shunt = network.buses.shunt
        drawn = 2 * (
            (shunt + 1j * base.b).conj() * base.v - (shunt + 1j * point.b).conj() * point.v
        )
        by_v = found.by_v + by_p * drawn.real + by_q * drawn.imag
        apart = abs(point.v - base.v)[control.regulated] > 1e-5  # held, but not where it was
        by_v -= sum_at(control.regulated, found.by_held * apart, len(by_v))
        if kind in ("voltage drop", "voltage rise"):
            by_v -= found.by_v
        dense[features.v] += by_v
        inherits_b = control.b_up == control.b_down
        dense[features.b] = -by_q * (base.v**2 - inherits_b * point.v**2)
        inherits_q = flow.outage.running & (network.operation.regulators.regulated < 0)
        dense[features.q] = -by_q[units.bus] * ~inherits_q
        dense[features.p] = -by_p[units.bus] * ~self._inherits_p()
        if kind == "reserve":
            dense[features.p] += self._margins.responding() * (1 if element == UP else -1)
        return dense

    def _inherits_p(self) -> Bools:
        inherits = self._flow.outage.running.copy()
        inherits[[g for kind, g, _ in self._flow.contingency.changes if kind == "output"]] = False
        return inherits

    def _of_lost_power(self) -> Floats:
        """Of what the lost elements carry in the base case."""
        flow, features, network = self._flow, self._features, self._flow.network
        by_branch = np.zeros((3, len(network.branches)))
        by_branch[:, flow.opened] = flow_gradient(network, flow.base.point, flow.opened)
        dense, lost = (
            branch_gradient(network, features, by_branch),
            list(flow.contingency.generators),
        )
        self._add_taps(dense, by_branch, flow.base.point.v)
        dense[features.p][lost] = np.sign(flow.base.base.p[lost])
        return dense

    def _leading(self, key: int, dense: Floats) -> Ints:
        importance, most = abs(dense) * self._features.typical_change, OPTIONS.most_terms
        importance[self._features.q] = np.maximum(importance, 0.1 * abs(dense))[self._features.q]
        terms = np.flatnonzero(importance > OPTIONS.smallest_term)
        if len(terms) <= most or limit_of(key)[0] == "reserve":  # a sum over all that respond
            return terms
        return np.sort(terms[np.argpartition(-importance[terms], most)[:most]])

    def _by_controls(self, key: int, found: Sensitivity | None) -> Floats:
        flow, features, at = self._flow, self._features, self._flow.network.generators.bus
        dense = np.zeros(features.size)
        if found is None or limit_of(key)[0] == "reserve":
            dense[features.p] = (self._dense(key, found) if found else self._of_lost_power())[
                features.p
            ]
            return dense
        dense[features.p] = found.effect[at, 0] * self._inherits_p()
        dense[features.q] = found.effect[at, 1] * flow.outage.running
        dense[features.v] = sum_at(flow.spec.control.regulated, found.by_held, len(flow.dead))
        dense[features.b] = found.effect[:, 1] * self._point.v**2
        self._add_taps(dense, self._directly(found), self._point.v)
        return dense

    def _movers(self, found: list[Sensitivity]) -> Movers:
        flow, most = self._flow, OPTIONS.movers
        effects = np.array([each.effect[flow.network.generators.bus, 0] for each in found])
        low, high = room_to_move(self._margins)
        moves = np.zeros(len(low)) if flow.moves is None else flow.moves
        units = np.flatnonzero(high > low)
        if len(units) > 3 * most:
            strength = abs(effects - np.median(effects[:, units], axis=1)[:, None]).max(axis=0)
            summed = effects.sum(axis=0)
            ranked = (
                (-summed, moves < high - 1e-6),
                (summed, moves > low + 1e-6),
                (strength, moves != 0),
            )
            chosen = (np.flatnonzero(able)[np.argsort(-gain[able])[:most]] for gain, able in ranked)
            units = np.unique(np.concatenate([*chosen]))
        return Movers(units, moves[units], effects[:, units])
