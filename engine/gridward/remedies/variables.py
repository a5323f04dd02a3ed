"""A remedy's variables are what it may adjust: the controls of `secure`, and each load.

A variable's value is its change in per unit. The controls come first, and then the loads to be
shed.
"""

import math
from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.network import Case, Network, State
from gridward.network.actions import Action, Element
from gridward.network.selectors import allowed, are_exchanges
from gridward.network.set_points import SetPoints
from gridward.phase1.controls import ControlVector
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.undoing import reactive_room, reactive_slopes
from gridward.remedies.linearised import Linearised
from gridward.remedies.trials import Steps
from gridward.rules import Control, RemedyKind
from gridward.security.remedy import Step

_KIND_OF: dict[Control, RemedyKind] = {
    "generators": "redispatch", "voltages": "voltages", "shunts": "shunts", "taps": "taps",
    "phase-shifters": "taps",
}  # fmt: skip
_LARGEST_VOLTAGE_MOVE = 0.05
"""A voltage set point may move by this many p.u., unless the rules give another limit."""
_STRONGEST_PLANTS = 16
_SHEDDING_STEP = 0.1  # MW


class RemedyVariables:
    """A remedy may move these variables: outputs, set points, shunts, taps and loads."""

    def __init__(self, case: Case, as_read: Network, set_points: SetPoints, state: State) -> None:
        network, rules = case.network, case.network.rules
        most = _LARGEST_VOLTAGE_MOVE if rules.max_voltage_move is None else rules.max_voltage_move
        names = tuple(name for name, kind in _KIND_OF.items() if kind in rules.remedies)
        rules = replace(rules, controls=names, max_voltage_move=most, offers=())
        self.controls = controls = ControlVector(
            replace(case, network=replace(network, rules=rules)), as_read, set_points, state,
            is_least_cost=False, as_remedy=True,
        )  # fmt: skip
        self._network, self._count = network, len(controls.own)
        self._places = [(kind, k) for kind in controls.kinds for k in range(len(kind.element))]
        loads, free = network.described.loads, allowed(network).loads & ~are_exchanges(network)
        drawn = loads.nominal
        free = free & loads.on & (drawn.real > 0) & ("shedding" in rules.remedies)
        self._loads, self._drawn = np.flatnonzero(free), drawn[free]
        kinds: list[RemedyKind] = [_KIND_OF[kind.name] for kind, _ in self._places]
        self.kinds = np.array(kinds + ["shedding"] * len(self._loads), str)
        self.is_unit, self.is_load = self.kinds == "redispatch", self.kinds == "shedding"
        self.is_stepped = np.r_[controls.is_stepped, np.zeros(len(self._loads), bool)]
        self.mw = np.r_[controls.mw, np.full(len(self._loads), network.base_mva)]
        self.prices = np.where(self.is_load, rules.shedding_price, OPTIONS.move_price)
        """Each variable's price is in $/h for each MW that its move counts as."""
        self._is_usable = np.concatenate([each.is_actionable for each in controls.kinds])

    def of_kinds(self, kinds: set[RemedyKind]) -> Bools:
        """Mark the variables that belong to these kinds of remedy."""
        return np.isin(self.kinds, [*kinds])

    def gradients(self, model: Linearised) -> Floats:
        """Differentiate each limit's excess by each variable, in worsenings for each p.u."""
        bus = model.flow.network.described.loads.bus[self._loads]
        by_p, by_q = np.moveaxis(model.by_injections()[:, bus], 2, 0)
        of_loads = by_p + by_q * self._drawn.imag / self._drawn.real
        return np.hstack([model.by_set_points(self.controls.feature), of_loads])

    def bounds(self, model: Linearised, gradients: Floats, x: Floats) -> tuple[Floats, Floats]:
        """Return how far each variable can go with effect, seen from the trial with values `x`."""
        controls, flow, point = self.controls, model.flow, model.solved.point
        low, high = np.array([controls.low, controls.high]) - controls.own
        outputs, units = controls.outputs, controls.units
        responded = flow.outputs(point)[units] - controls.own[outputs] - x[outputs]
        in_main = flow.spec.island == flow.spec.lead
        runs = flow.outage.running[units] & in_main[flow.network.generators.bus[units]]
        runs &= ~np.isin(units, flow.effect.fixed_units)
        mw = self._network.rules.remedy_mw
        most = np.where(runs, np.inf if mw is None else mw / self._network.base_mva, 0)
        low[outputs] = (low[outputs] - responded).clip(-most, 0)
        high[outputs] = (high[outputs] - responded).clip(0, most)
        self._keep_to_reactive_room(model, gradients, x, low, high)
        is_fed = ~flow.dead[flow.network.described.loads.bus[self._loads]]
        is_fed &= ~np.isin(self._loads, flow.effect.lost_loads)
        return (
            np.r_[low * self._is_usable, np.zeros(len(self._loads))],
            np.r_[high * self._is_usable, self._drawn.real * is_fed],
        )

    def _keep_to_reactive_room(
        self, model: Linearised, gradients: Floats, x: Floats, low: Floats, high: Floats
    ) -> None:
        """Narrow each voltage set point's bounds to the move at which its plant meets a Q limit.

        A set point has no effect beyond that. Set points with only a weak effect stay where they
        are.
        """
        feature, v = self.controls.feature, self.controls.features.v
        at = np.flatnonzero((feature < v.stop) & self._is_usable)
        strength = abs(gradients[:, at]).max(axis=0, initial=0)
        strong = np.argsort(-strength)[:_STRONGEST_PLANTS]
        strong, reach = strong[strength[strong] > 1e-6], np.zeros((2, len(at)))
        solution, buses = (model.flow, model.solved.point), feature[at[strong]] - v.start
        reach[:, strong] = reactive_room(*solution, buses) / reactive_slopes(*solution, buses)
        low[at] = np.minimum(np.maximum(low[at], x[at] + reach[0]), x[at].clip(max=0))
        high[at] = np.maximum(np.minimum(high[at], x[at] + reach[1]), x[at].clip(0))

    def steps(self, x: Floats) -> tuple[Steps, Floats]:
        """Convert the variables' values to the nearest steps that an operator can take.

        Return the steps, and the values that they really give.
        """
        steps, given = [], np.zeros(len(x))
        for variable in np.flatnonzero(x).tolist():
            actions, given[variable] = self._actions(variable, float(x[variable]))
            if given[variable]:
                steps.append(Step(self.kinds[variable].item(), tuple(actions)))
        return tuple(steps), given

    def _actions(self, variable: int, change: float) -> tuple[list[Action], float]:
        """Return the actions that change one variable by about `change`, and the real change."""
        if variable < self._count:
            control, k = self._places[variable]
            return control.actions(k, change)
        k, step = variable - self._count, _SHEDDING_STEP / self._network.base_mva
        shed = min(math.ceil(change / step - 1e-3) * step, float(self._drawn[k].real))
        return [Action("shed", Element("load", int(self._loads[k])), shed)], shed
