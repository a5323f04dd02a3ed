"""Estimate to first order what rearranging a substation would do to the broken limits.

Splitting a bus is the same as turning the angle of the part that leaves, until no power crosses
the coupler. Joining two buses sends the power between them that closes their angles.
"""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.network.equipment.switchgear import END, LOAD, ORIGIN, UNIT
from gridward.powerflow.block_lu import solve
from gridward.remedies.branches import BranchFlows
from gridward.remedies.linearised import Linearised
from gridward.remedies.substations import NEW_BUS, Arrangement

_LEAST_COUPLING = 0.01
"""A part is cut off if it stays coupled by less than this share of its branches' susceptance."""


class SplitEffects:
    """This class estimates how splitting or joining buses changes the linearised limits."""

    def __init__(self, model: Linearised, flows: BranchFlows, effects: Floats) -> None:
        self._model, self._flows, self._by_p = model, flows, effects[..., 0]
        self._theta, self._angles = model.solved.point.theta, dict[int, Floats]()
        loads = model.flow.network.described.loads
        self._drawn = {
            LOAD: loads.parts.sum(axis=0).real * loads.on,
            UNIT: -model.flow.outputs(model.solved.point),
        }
        self._by_own_angle = np.zeros((len(model.rows), flows.ends.shape[1]))
        for row, (each, scale) in enumerate(zip(model.rows, model.scale, strict=True)):
            self._by_own_angle[row, each.branches] = scale * each.by_branch[0]

    def of(self, arrangements: list[Arrangement]) -> Floats:
        """Estimate the change in each limit's excess, with a column for each arrangement."""
        columns = [*self._excess_changes(arrangements)]
        return np.nan_to_num(np.reshape(columns, (len(columns), len(self._by_p))).T)

    def _excess_changes(self, arrangements: list[Arrangement]) -> Iterator[Floats]:
        """Yield, for each arrangement in turn, the estimated change in each limit's excess."""
        by_p, theta, flow = self._by_p, self._theta, self._model.flow
        for each in arrangements:
            source, target = each.source, each.target
            ends = [source] if target == NEW_BUS else [source, target]
            if flow.dead[ends].any() or len(set(flow.spec.island[ends])) > 1:
                yield np.zeros(len(by_p))
            elif each.joins:
                sent = (theta[source] - theta[target]) / self._reactance(
                    np.array(ends), np.r_[1, -1]
                )
                yield sent * (by_p[:, target] - by_p[:, source])
            else:
                yield self._effect_of_moving_terminals(each)

    def _effect_of_moving_terminals(self, each: Arrangement) -> Floats:
        """Estimate the change in each limit's excess when terminals move to a different bus."""
        flows, by_p, source = self._flows, self._by_p, each.source
        live = [t for t in each.terminals if t[0] in (ORIGIN, END) and flows.in_service[t[1]]]
        side, branch = np.array(live, np.int64).reshape(-1, 2).T
        drawn = flows.power[side, branch].real.sum()
        drawn += sum(self._drawn[kind][k] for kind, k in each.terminals if kind in self._drawn)
        b, far = flows.susceptance[branch], flows.ends[1 - side, branch]
        buses, injected = np.r_[source, far], np.r_[-b.sum(), b]
        by_turn = by_p[:, buses] @ injected + self._by_own_angle[:, branch] @ (1 - 2 * side)
        if each.target != NEW_BUS:
            turn = self._theta[each.target] - self._theta[source]
            return np.asarray(by_turn * turn + drawn * (by_p[:, source] - by_p[:, each.target]))
        coupling = b.sum() - self._reactance(buses, injected)
        if not coupling > _LEAST_COUPLING * abs(b).sum():
            return np.zeros(len(by_p))
        return np.asarray(by_turn * -drawn / coupling)

    def _reactance(self, buses: Ints, injected: Floats) -> float:
        """Return u' X u, for injections u at these buses and the inverse Jacobian's angles X."""
        for bus in set(buses.tolist()) - self._angles.keys():
            column = np.zeros((len(self._theta), 2))
            column[bus, 0] = 1
            solve(self._model.flow.jacobian.lu, column)
            self._angles[bus] = column[:, 0]
        angles = np.array([self._angles[bus][buses] for bus in buses.tolist()])
        return float(injected @ angles @ injected)
