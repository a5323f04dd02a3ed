"""A response rule held in its modes by an exact penalty, so that a switch changes costs alone.

Both rules say that a target is missed only by a source that is at a limit:

    target - actual = above - below,   above > 0 only at the upper limit, below > 0 at the lower

In mode 0 both amounts are priced. In mode +1, `above` is free and the distance from the upper limit
is priced; mode -1 is its mirror.
"""

import numpy as np

from gridward.arrays import Floats, Ints, sum_at
from gridward.model.grid_state import GridState
from gridward.nlp.program import Cost
from gridward.scoring.prices import tiers

_PRICE = 20.0  # times the first tier's, so that an imbalance is cheaper than breaking the rule


class Modes:
    """`rows` hold target - actual, which starts at `missed`. `outputs[i]` serves `row_of[i]`,
    between `limits[1, i]` and `limits[0, i]`. Missing by 1 is worth `stiffness` of output."""

    def __init__(
        self, state: GridState, name: str, rows: Ints, keys: Ints, outputs: Ints, row_of: Ints,
        limits: Floats, missed: Floats, mode: Ints, stiffness: float,
    ) -> None:  # fmt: skip
        self._program, self._name = program, name = state.program, f"{state.name}_{name}"
        self._outputs, self._row_of, self._limits = outputs, row_of, limits
        self._price = _PRICE * state.weight * float(tiers(state.network)[1][0])
        self._stiffness = stiffness
        self._missed = np.array([
            program.variables(f"{name}_above", keys, 0, np.inf, missed),
            program.variables(f"{name}_below", keys, 0, np.inf, -missed),
        ])  # fmt: skip
        program.add_linear(rows, self._missed, [[-1], [1]])
        self._hold(mode)

    def _hold(self, mode: Ints) -> None:
        self._mode, costs = mode, self._program.costs
        forbidden = self._missed[np.array([mode <= 0, mode >= 0])]
        costs[f"{self._name}_on_target"] = Cost(forbidden, self._price * self._stiffness)
        side = mode[self._row_of].astype(float)
        costs[f"{self._name}_at_limit"] = Cost(self._outputs, -self._price * side)

    def switch(self, x: Floats, margin: float) -> int:
        """Switch the rows that `x` has within `margin` of another mode. Returns how many."""
        at_upper, at_lower = (
            sum_at(self._row_of, abs(limit - x[self._outputs]), len(self._mode)) < margin
            for limit in self._limits
        )
        on_target = x[self._missed].sum(axis=0) * self._stiffness < margin
        mode = np.where(self._mode == 0, 1 * at_upper - 1 * at_lower, self._mode * ~on_target)
        switched = int((mode != self._mode).sum())
        self._hold(mode)
        return switched
