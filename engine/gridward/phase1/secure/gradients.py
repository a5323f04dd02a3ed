"""A physical limit after an outage is stated here as a linear function of the base case.

The formula is that of `cuts/linearisation.py`. Under the operator's rules an outage also inherits
the base case's taps, its shunt settings and the reactive output of units that hold no voltage.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Floats, Ints, sum_at
from gridward.phase1.cuts.features import Features
from gridward.phase1.cuts.linearisation import branch_gradient
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.undoing import Undoing
from gridward.powerflow.controls.flow import ControlledFlow
from gridward.powerflow.flow import branch_derivatives
from gridward.powerflow.system import AT_Q_MAX, AT_Q_MIN, Point
from gridward.security.corrective import room_to_move
from gridward.security.margins import UP, Margins, key_of, limit_of
from gridward.security.sensitivities import Sensitivities, Sensitivity, flow_gradient


class MovableUnits(NamedTuple):
    """The master problem may change these units' corrective moves, with these effects."""

    units: Ints
    moves: Floats
    effects: Floats


class Line(NamedTuple):
    """A line is an excess's gradient in MVA, by features or, without `terms`, by controls."""

    terms: Ints | None
    coefficients: Floats
    movable_units: MovableUnits | None = None
    if_undone: Floats | None = None
    """The excess would change by this much if each control were put back to the file's value. The
    array is None unless it has been asked for."""

    def at(self, point: Floats) -> float:
        """Return the gradient's product with a vector of features or controls."""
        return float(self.coefficients @ (point if self.terms is None else point[self.terms]))


class Gradients:
    """This class differentiates the limits of one outage, or of the base case itself."""

    def __init__(self, margins: Margins, features: Features) -> None:
        self._margins, self._features = margins, features
        self._sensitivities = Sensitivities(margins, margins.solved) if margins.solved else None
        self._flow = flow = margins.flow
        self._point = point = margins.solved.point if margins.solved else flow.base.point
        self._parent = np.arange(len(point.v)) if flow.base.parent is None else flow.base.parent
        self._of_base = features
        if flow.base.parent is not None:  # gradients are found in its own network, and then folded
            self._features = Features(flow.network, features.tapped)

    @cached_property
    def _derivatives_after(self) -> Complexes:
        """Return the derivatives of each live branch's power after the outage."""
        flow, point = self._flow, self._point
        live = flow.outage.in_service & ~flow.dead[flow.network.branches.origin]
        return branch_derivatives(flow.network, point.v, point.phasor, slice(None)) * live

    @cached_property
    def _derivatives_before(self) -> Complexes:
        """Return the derivatives of each closed branch's power in the base case."""
        return self._flow.base.derivatives * self._flow.network.branches.on

    def has(self, key: int) -> bool:
        """Say whether this state has a finite excess for the limit with this key."""
        return bool(np.isfinite(self._margins.excess(key)))

    def sensitivity(self, key: int) -> Sensitivity:
        """Return the sensitivity of one limit in this state, which must have been solved."""
        assert self._sensitivities, "only a state that has been solved has any"
        return self._sensitivities.of(key)

    def sparse(self, keys: list[int], *, may_correct: bool) -> dict[int, Line]:
        """Return each limit's gradient by its leading features, for a base case that balances."""
        found = [self._sensitivities.of(key) if self._sensitivities else None for key in keys]
        solved, lines = [each for each in found if each], {}
        corrects = solved and may_correct and self._flow.network.rules.corrective_mw
        movable_units = self._choose_movable_units(solved) if corrects else None
        for row, (key, each) in enumerate(zip(keys, found, strict=True)):
            dense = self._merge_split_buses(
                self._dense_gradient(key, each) if each else self._lost_power_gradient()
            )
            terms, own = (
                self._leading_terms(key, dense),
                movable_units and movable_units._replace(effects=movable_units.effects[row]),
            )
            lines[key] = Line(terms, dense[terms] * self._of_base.base_mva, own)
        return lines

    def by_controls(self, key: int, base: "Gradients") -> Floats:
        """Return the MVA by which each set point changes an excess, laid out as the features."""
        flow, features, (kind, element) = self._flow, self._of_base, limit_of(key)
        if self._sensitivities is None:  # the excess is the power that the lost elements carried
            opened = flow.opened[flow.opened < len(base._flow.network.branches)]
            dense = sum(
                (base.by_controls(int(key_of("overload", e)), base) for e in opened),
                np.zeros(features.size),
            )
            lost = flow.effect.lost_units
            dense[features.p][lost] += np.sign(flow.base.base.p[lost]) * features.base_mva
            return dense
        dense = (
            self._merge_split_buses(self._by_set_points(self._sensitivities.of(key)))
            * features.base_mva
        )
        if kind == "reserve":
            dense[features.p] += (
                self._margins.responding() * (1 if element == UP else -1) * features.base_mva
            )
        if kind in ("voltage drop", "voltage rise") and base is not self:
            dense -= base.by_controls(key, base)
        return dense

    @property
    def solution(self) -> tuple[ControlledFlow, Point]:
        """Return the power flow model and the point at which the gradients are taken."""
        return self._flow, self._point

    def if_undone(self, key: int, undoing: Undoing) -> Floats | None:
        """Return the MVA by which undoing each moved voltage set point would change an excess."""
        return (
            undoing.effects(self._sensitivities.of(key)) * self._features.base_mva
            if self._sensitivities
            else None
        )

    def of_balance(self, island: int) -> Floats:
        """Return the MW by which each set point changes the power that an island needs."""
        assert self._sensitivities
        return self._by_set_points(self._sensitivities.of_balance(island)) * self._features.base_mva

    def _merge_split_buses(self, dense: Floats) -> Floats:
        """Convert a gradient in the outage's network to one by the base case's features.

        In the base case the parts of a split bus are one bus, with no coupler between them.
        """
        own, base = self._features, self._of_base
        if own is base:
            return dense
        count, size = len(dense[base.angle]), len(dense[base.v])
        of_buses = (sum_at(self._parent, dense[each], size) for each in (own.v, own.b))
        of_branches = (dense[each][:count] for each in (own.angle, own.drop))
        return np.concatenate([*of_branches, *of_buses, dense[own.p.start :]])

    def _weighted_by_effect(self, effect: Floats, derivatives: Complexes) -> Floats:
        """Return the derivatives of each branch's power, weighted by their effect on a limit."""
        branches, mu = self._flow.network.branches, effect.view(complex).ravel().conj()
        weighted: Floats = (
            mu[branches.origin] * derivatives[0] + mu[branches.end] * derivatives[1]
        ).real
        return weighted

    def _by_branch_after_outage(self, found: Sensitivity) -> Floats:
        """Return a limit's derivatives by each branch's angle and voltages after the outage.

        They include the way in which the power flow makes up for the change.
        """
        by_branch = -self._weighted_by_effect(found.effect, self._derivatives_after)
        by_branch[:, found.branches] += found.by_branch
        return by_branch

    def _add_taps(self, dense: Floats, by_branch: Floats, v: Floats) -> None:
        """Add the derivatives by the taps' ratios and shifts to the gradient `dense`.

        A tap divides the origin's voltage, and turns its angle back.
        """
        features, branches = self._features, self._flow.network.branches
        at = features.tapped
        dense[features.shift] -= by_branch[0, at]
        dense[features.ratio] -= by_branch[1, at] * v[branches.origin[at]] / abs(branches.tap[at])

    def _dense_gradient(self, key: int, found: Sensitivity) -> Floats:
        """Return the gradient of a limit's excess by every feature of a base case that balances."""
        flow, features, network, point = self._flow, self._features, self._flow.network, self._point
        base, control, units = flow.base.point, flow.spec.control, network.generators
        (by_p, by_q), (kind, element) = found.effect.T, limit_of(key)
        # The base case balances a split bus only as a whole, so its parts share one weight there.
        was_by_p, was_by_q = (in_base := found.effect[self._parent]).T
        before, after = (
            self._weighted_by_effect(in_base, self._derivatives_before),
            self._by_branch_after_outage(found),
        )
        dense = branch_gradient(network, features, before + after)
        self._add_taps(dense, before, base.v)
        self._add_taps(dense, after, point.v)

        shunt = network.buses.shunt
        was, now = (2 * (shunt + 1j * each.b).conj() * each.v for each in (base, point))
        by_v = found.by_v + was_by_p * was.real + was_by_q * was.imag
        by_v -= by_p * now.real + by_q * now.imag
        apart = abs(point.v - base.v)[control.regulated] > 1e-5  # held, but not where it was
        by_v -= sum_at(control.regulated, found.by_held * apart, len(by_v))
        if kind in ("voltage drop", "voltage rise"):
            by_v -= found.by_v
        dense[features.v] += by_v
        inherits_b = control.b_up == control.b_down
        dense[features.b] = by_q * inherits_b * point.v**2 - was_by_q * base.v**2
        inherits_q = flow.outage.running & (network.operation.regulators.regulated < 0)
        if curves := network.described.curves:
            inherits_q[curves.unit] = False
        dense[features.q] = by_q[units.bus] * inherits_q - was_by_q[units.bus]
        dense[features.p] = self._by_output(found) - was_by_p[units.bus]
        if kind == "reserve":
            dense[features.p] += self._margins.responding() * (1 if element == UP else -1)
        return dense

    def _by_output(self, found: Sensitivity) -> Floats:
        """Return the effect of each unit's base output on a limit.

        For a unit at a Q limit, it includes the way in which its capability curve moves that limit.
        """
        flow, bus = self._flow, self._flow.network.generators.bus
        effect: Floats = found.effect[bus, 0]
        if curves := flow.network.described.curves:
            p, mode = flow.outputs(self._point)[curves.unit], self._point.mode[bus[curves.unit]]
            low, high = curves.slopes(curves.segments_at(p))
            slope = low * (mode == AT_Q_MIN) + high * (mode == AT_Q_MAX)
            effect[curves.unit] += slope * found.effect[bus[curves.unit], 1]
        effect[~flow.outage.running] = effect[[*flow.effect.set_outputs]] = 0
        return effect

    def _lost_power_gradient(self) -> Floats:
        """Return the gradient of the power that the lost elements carry in the base case."""
        flow, features, network = self._flow, self._features, self._flow.network
        by_branch = np.zeros((3, len(network.branches)))
        by_branch[:, flow.opened] = flow_gradient(
            network, flow.base.point, flow.opened, after_outage=False
        )
        dense, lost = (branch_gradient(network, features, by_branch), flow.effect.lost_units)
        self._add_taps(dense, by_branch, flow.base.point.v)
        dense[features.p][lost] = np.sign(flow.base.base.p[lost])
        return dense

    def _leading_terms(self, key: int, dense: Floats) -> Ints:
        """Return the indices of the features that matter most in a limit's dense gradient."""
        importance, most = abs(dense) * self._of_base.typical_change, OPTIONS.most_terms
        importance[self._of_base.q] = np.maximum(importance, 0.1 * abs(dense))[self._of_base.q]
        terms = np.flatnonzero(importance > OPTIONS.smallest_term)
        if len(terms) <= most or limit_of(key)[0] == "reserve":  # a sum over all that respond
            return terms
        return np.sort(terms[np.argpartition(-importance[terms], most)[:most]])

    def _by_set_points(self, found: Sensitivity) -> Floats:
        """Return a sensitivity's gradient by the set points, laid out as the features."""
        flow, features, at = self._flow, self._features, self._flow.network.generators.bus
        dense = np.zeros(features.size)
        dense[features.p] = self._by_output(found)
        dense[features.q] = found.effect[at, 1] * flow.outage.running
        dense[features.v] = sum_at(flow.spec.control.regulated, found.by_held, len(flow.dead))
        dense[features.b] = found.effect[:, 1] * self._point.v**2
        if len(features.tapped):
            self._add_taps(dense, self._by_branch_after_outage(found), self._point.v)
        return dense

    def _choose_movable_units(self, found: list[Sensitivity]) -> MovableUnits:
        """Choose the units whose corrective moves could do most for these limits."""
        flow, most = self._flow, OPTIONS.movable_units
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
        return MovableUnits(units, moves[units], effects[:, units])
