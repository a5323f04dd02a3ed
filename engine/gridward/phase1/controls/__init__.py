"""One vector holds all that `secure` may set. Each kind of control has a file of its own."""

from collections.abc import Callable, Iterator

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.network import Case, Network, State
from gridward.network.selectors import allowed
from gridward.network.set_points import DECIMALS, SetPoints
from gridward.phase1.controls.control import Control, Start
from gridward.phase1.controls.outputs import Outputs, ReactiveOutputs
from gridward.phase1.controls.shunts import ShuntSetPoints, ShuntSettings
from gridward.phase1.controls.taps import PhaseShifts, Ratios, free_changers
from gridward.phase1.controls.voltages import Voltages
from gridward.phase1.cuts.features import Features
from gridward.powerflow.controls.flow import ControlledBase

_KINDS = (Outputs, Voltages, ReactiveOutputs, ShuntSettings, ShuntSetPoints, Ratios, PhaseShifts)
SMALLEST_MOVE = 0.01
"""A move of less than this many MW, or of what counts as that much, is a solver's noise."""


class ControlVector:
    """The vector joins the arrays of every kind of control end to end. The outputs come first."""

    def __init__(
        self,
        case: Case,
        as_read: Network,
        set_points: SetPoints,
        state: State,
        *,
        is_least_cost: bool,
        as_remedy: bool = False,
    ) -> None:
        network, base = case.network, ControlledBase(case.network, state)
        free = allowed(network)
        tapped = np.unique(network.operation.taps.branch[free_changers(network, free)])
        self.features, self._set_points = Features(network, tapped), set_points
        is_swing = base.specify(base.parts, base.running, state.p, base.running, None).alpha > 0
        start = Start(
            case, as_read, set_points, state, self.features, free, is_least_cost, base.running,
            is_swing, base.spec.island, ~base.dead, base.regulation.shunt_holds, as_remedy,
        )  # fmt: skip
        self.kinds: list[Control] = [kind(start) for kind in _KINDS]
        ends = np.cumsum([0, *(len(each.element) for each in self.kinds)]).tolist()
        self._parts = [slice(*ends[k : k + 2]) for k in range(len(_KINDS))]
        self.outputs, self.units = self._parts[0], self.kinds[0].element
        self.feature: Ints = self._joined(lambda each: each.feature)
        self.own, self.low, self.high, self.radius, self.rows = (
            np.concatenate([getattr(each, name) for each in self.kinds])
            for name in ("own", "low", "high", "radius", "rows")
        )
        self.mw: Floats = self._joined(lambda each: np.full(len(each.own), each.mw))
        self.step: Floats = self._joined(lambda each: each.step)
        self.is_stepped = self.step > 0

    def _joined(self, column: Callable[[Control], np.ndarray]) -> np.ndarray:
        """Concatenate one array from each kind of control, in the vector's order."""
        return np.concatenate([column(each) for each in self.kinds], axis=-1)

    def parts(self) -> Iterator[tuple[Control, slice]]:
        """Return each kind of control with the slice of the vector that holds its variables."""
        return zip(self.kinds, self._parts, strict=True)

    def named(self, *names: str) -> Bools:
        """Return which variables belong to the kinds that these words of `--controls` name."""
        return self._joined(lambda each: np.full(len(each.own), each.name in names))

    def prices(self, per_mw: float) -> Floats:
        """Return two rows of prices, in $/h per p.u., for moving each variable up and down."""
        return self._joined(lambda each: each.prices(per_mw))

    def cleaned(self, x: Floats) -> Floats:
        """Undo each move that is only a solver's noise, and round the others for the file."""
        x = np.where(self.is_stepped, x, x.round(DECIMALS))
        return np.where(abs(x - self.own) * self.mw < SMALLEST_MOVE, self.own, x)

    def rounded(self, x: Floats) -> Floats:
        """Return `x` with each stepped control on its nearest step."""
        return np.concatenate([each.rounded(x[part]) for each, part in self.parts()])

    def holding(self, network: Network, state: State, centre: Floats) -> Floats:
        """Return the values of the controls at which the power flow gives the proposed `state`."""
        return np.concatenate(
            [each.holding(network, state, centre[part]) for each, part in self.parts()]
        )

    def of(self, set_points: SetPoints, state: State) -> Floats:
        """Return the value of every control under these set points, whose power flow is `state`."""
        return np.concatenate([each.of(set_points, state) for each in self.kinds])

    def set_points(self, x: Floats) -> SetPoints:
        """Return the file's set points with the controls at the values `x`."""
        found = self._set_points
        for each, part in self.parts():
            found = each.applied(found, x[part])
        return found

    def settled(self, set_points: SetPoints, x: Floats, state: State) -> SetPoints:
        """Complete the set points from their power flow, as with the bands of moved shunts."""
        for each, part in self.parts():
            set_points = each.settled(set_points, x[part], state)
        return set_points
