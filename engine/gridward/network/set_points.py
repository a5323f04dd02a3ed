"""Set points are all that an operator sets. A power flow then turns them into a state."""

from dataclasses import dataclass, replace

import numpy as np

from gridward.arrays import Complexes, Floats, sum_at
from gridward.network.case import Case
from gridward.network.controls import LOCKED
from gridward.network.grid import Network
from gridward.network.state import State

DECIMALS = 7  # in p.u.: more would only be the solver's noise in the user's file
_AT_LIMIT, _SAME_VOLTAGE = 1e-4, 2e-6  # p.u.


@dataclass(frozen=True, eq=False)
class SetPoints:
    p: Floats
    q: Floats
    """Each unit has this reactive output, which counts only if the unit holds no voltage."""
    v_set: Floats
    """Each regulator has this voltage set point."""
    b: Floats
    v_low: Floats
    v_high: Floats
    """Each switched shunt has the susceptance `b`, and a voltage band from `v_low` to `v_high`."""
    tap: Complexes
    """Each branch has this complex tap."""

    @classmethod
    def of(cls, case: Case) -> "SetPoints":
        """Return the set points that a case states."""
        controls, stated = case.network.operation, case.dispatch
        shunts = controls.shunts
        return cls(
            stated.p, stated.q, controls.regulators.v_set, shunts.b, shunts.v_low, shunts.v_high,
            case.network.branches.tap,
        )  # fmt: skip

    def holding(self, network: Network, state: State, *, sparingly: bool) -> "SetPoints":
        """Return a copy with the voltage set points at which the plants hold the given state.

        With `sparingly`, a plant at a reactive limit keeps its old set point if that set point
        leaves the plant at the limit.
        """
        units, regulated = network.generators, network.operation.regulators.regulated
        v, size = state.v[regulated], len(state.v)
        able = units.on & (units.q_max > units.q_min) & (regulated >= 0)
        q_min, q_max = network.reactive_limits(state.p, state.v)
        below_max, above_min = (
            sum_at(regulated[able], room[able], size)[regulated]
            for room in (q_max - state.q, state.q - q_min)
        )
        limited = np.where(v < self.v_set, below_max, above_min) < _AT_LIMIT
        keeps = ~able | (abs(v - self.v_set) < _SAME_VOLTAGE) | (limited & sparingly)
        return replace(self, v_set=np.where(keeps, self.v_set, v.round(DECIMALS)))

    def with_shunts_at(
        self, network: Network, b: Floats, v: Floats, *, sparingly: bool
    ) -> "SetPoints":
        """Return a copy with these shunt susceptances, and voltage bands that keep the shunts
        there.

        Each band is centred on its regulated bus's voltage in `v`. With `sparingly`, a band that
        already lets its shunt stay is kept.
        """
        shunts = network.operation.shunts
        v, half = v[shunts.regulated], (self.v_high - self.v_low) / 2
        error = v.clip(self.v_low, self.v_high) - v
        end = shunts.levels[np.where(error > 0, shunts.first[1:] - 1, shunts.first[:-1])]
        stays = (abs(error) < _SAME_VOLTAGE) | (abs(end - b) < _AT_LIMIT)
        keeps = (shunts.mode == LOCKED) | (stays & sparingly)
        low, high = np.where(
            keeps, [self.v_low, self.v_high], np.round([v - half, v + half], DECIMALS)
        )
        return replace(self, b=b, v_low=low, v_high=high)

    def applied_to(self, case: Case) -> Case:
        """Return a copy of a case that states these set points. The case must be as it was read."""
        network, controls, stated = case.network, case.network.operation, case.dispatch
        factor, shunts = controls.impedance_factor, controls.shunts
        if controls.impedance_tables and not np.array_equal(self.tap, network.branches.tap):
            factor = controls.impedance_tables.at(self.tap)
        controls = replace(
            controls,
            impedance_factor=factor,
            regulators=replace(controls.regulators, v_set=self.v_set),
            shunts=replace(shunts, b=self.b, v_low=self.v_low, v_high=self.v_high),
        )
        q = np.where(controls.regulators.regulated[: len(self.q)] < 0, self.q, stated.q)
        if curves := network.described.curves:
            tied = curves.unit[curves.has_no_range]
            q[tied] = network.reactive_limits(self.p, stated.v)[0, tied]
        b = stated.b + sum_at(shunts.bus, self.b - shunts.b, len(stated.b))
        network = replace(
            network, branches=replace(network.branches, tap=self.tap), controls=controls
        )
        return replace(case, network=network, dispatch=replace(stated, p=self.p, q=q, b=b))
