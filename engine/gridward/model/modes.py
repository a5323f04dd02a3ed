"""An exact penalty holds a response rule in its modes, so that a switch changes only costs.

Both response rules say that a target is missed only by a source that is at a limit:

    target - actual = above - below,   above > 0 only at the upper limit, below > 0 at the lower

In mode 0 both amounts are priced. In mode +1, `above` is free and the distance from the upper limit
is priced. Mode -1 is the mirror image of mode +1.
"""

import numpy as np

from gridward.arrays import Floats, Ints, sum_at
from gridward.model.grid_state import GridState
from gridward.nlp.program import Cost
from gridward.scoring.prices import tiers

_PRICE = 20.0  # This multiple of the first tier's price makes an imbalance cheaper than a miss.


class Modes:
    """The modes say whether each row of a response rule is on its target or at a limit.

    The constraints `rows` hold target - actual, which starts at `missed`. The variable `outputs[i]`
    serves the row `row_of[i]`, and lies between `limits[1, i]` and `limits[0, i]`. Missing a target
    by 1 is priced like `output_per_miss` of output.
    """

    def __init__(
        self, state: GridState, name: str, rows: Ints, keys: Ints, outputs: Ints, row_of: Ints,
        limits: Floats, missed: Floats, mode: Ints, output_per_miss: float,
    ) -> None:  # fmt: skip
        self._program, self._name = program, name = state.program, f"{state.name}_{name}"
        self._outputs, self._row_of, self._limits = outputs, row_of, limits
        self._price = _PRICE * state.weight * float(tiers(state.network)[1][0])
        self._output_per_miss = output_per_miss
        self._missed = np.array([
            program.variables(f"{name}_above", keys, 0, np.inf, missed),
            program.variables(f"{name}_below", keys, 0, np.inf, -missed),
        ])  # fmt: skip
        program.add_linear(rows, self._missed, [[-1], [1]])
        self._set_mode_costs(mode)

    def _set_mode_costs(self, mode: Ints) -> None:
        """Set the penalty costs that hold each row in the given mode."""
        self._mode, costs = mode, self._program.costs
        forbidden = self._missed[np.array([mode <= 0, mode >= 0])]
        costs[f"{self._name}_on_target"] = Cost(forbidden, self._price * self._output_per_miss)
        side = mode[self._row_of].astype(float)
        costs[f"{self._name}_at_limit"] = Cost(self._outputs, -self._price * side)

    def switch(self, x: Floats, margin: float) -> int:
        """Switch the mode of each row that `x` puts within `margin` of another, and count them."""
        at_upper, at_lower = (
            sum_at(self._row_of, abs(limit - x[self._outputs]), len(self._mode)) < margin
            for limit in self._limits
        )
        on_target = x[self._missed].sum(axis=0) * self._output_per_miss < margin
        mode = np.where(self._mode == 0, 1 * at_upper - 1 * at_lower, self._mode * ~on_target)
        switched = int((mode != self._mode).sum())
        self._set_mode_costs(mode)
        return switched
