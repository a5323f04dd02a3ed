"""The base case's program minimises cost, base penalty, security cuts and a proximal term."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.model.generation_cost import add_generation_cost
from gridward.model.grid_state import GridState, Scope
from gridward.model.lazy import LazyModel
from gridward.network import Case, State
from gridward.nlp.names import SolverChoice, Solves
from gridward.nlp.program import Cost, Program
from gridward.phase1.bundle.cut_model import Cuts, Name
from gridward.phase1.cuts.constraints import add_cuts
from gridward.phase1.cuts.features import Features
from gridward.phase1.options import BackOff

TYPICAL_PRICE = 10.0  # $/MWh


@dataclass(frozen=True, eq=False)
class ProximalTerm:
    """The term adds `linear . x + curvature / 2 |x - centre|**2` over the set points x."""

    centre: Floats
    curvature: Floats | float
    linear: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Proposal:
    """A proposal is the base case that one solve of the base block found, with its prices."""

    state: State
    failure: str
    """The failure says why `state` is only the solver's last iterate. It is "" at an optimum."""
    prices: Floats
    """The price of load at each bus is in $/MWh."""
    cut_prices: dict[Name, float] = field(default_factory=dict)
    """The shadow price of each security cut is in $/h per MW."""


@dataclass(frozen=True)
class _Model:
    grid: GridState
    security: Ints


class BaseBlock:
    """The block solves the base case, and keeps its warm start from one set of cuts to the next."""

    def __init__(
        self,
        case: Case,
        start: State,
        on_failure: Callable[[str, str], None] = lambda *_: None,
        solver: SolverChoice = "auto",
        solves: Solves | None = None,
    ) -> None:
        self._on_failure = on_failure
        self._network = network = case.network
        self.features = Features(network)
        self._controlled = network.controlled_buses
        self.cut_weight = case.contingency_weight * network.rules.tier_prices[0]
        self._cut_keys: dict[Name, int] = {}
        self._cuts: Cuts = {}
        self._generation = 0
        self.back_off = BackOff()
        build = partial(self._build_program, start, self._cuts)
        self._lazy = LazyModel(
            build, Scope.near(network, start), TYPICAL_PRICE * network.base_mva, solver, solves
        )

    def set_points(self, state: State) -> Floats:
        """Return what an outage inherits: each generator's output, then each controlled voltage."""
        return np.concatenate([state.p, state.v[self._controlled]])

    def set_cuts(self, cuts: Cuts, start: State) -> None:
        """Replace the security cuts, and rebuild the program with the limits near `start`."""
        self._cuts = cuts
        self._generation += 1
        self._lazy.rebuild(
            partial(self._build_program, self._lazy.inner_point or start, cuts), near=start
        )

    def _build_program(self, start: State, cuts: Cuts, scope: Scope) -> _Model:
        """Build the base case's AC program with these cuts and the back-off's voltage margin."""
        buses, margin = self._network.buses, self.back_off.voltage_margin
        v_min, v_max, middle = buses.v_min, buses.v_max, (buses.v_min + buses.v_max) / 2
        if margin:
            v_min = (buses.v_min_emergency + margin).clip(v_min, middle)
            v_max = (buses.v_max_emergency - margin).clip(middle, v_max)
        network = replace(self._network, buses=replace(buses, v_min=v_min, v_max=v_max))
        grid = GridState(Program(), "base", network, None, start, scope, network.rules.base_weight)
        add_generation_cost(grid, start)
        keys = [self._cut_keys.setdefault(name, len(self._cut_keys)) for name in cuts]
        keyed = dict(zip(keys, cuts.values(), strict=True))
        return _Model(
            grid, add_cuts(grid, self.features, keyed, self.cut_weight, start, self._generation)
        )

    def solve(
        self, should_stop: Callable[[], bool], proximal: ProximalTerm | None = None
    ) -> Proposal:
        """Solve the base case with the present cuts, and with a proximal term if one is given."""

        def set_proximal_term(model: _Model) -> None:
            grid = model.grid
            grid.program.costs.pop("proximal", None)
            if proximal is not None:
                set_points = np.r_[grid.p, grid.v[self._controlled]]
                grid.program.costs["proximal"] = Cost(
                    set_points, proximal.linear, proximal.curvature, proximal.centre
                )

        solution = self._lazy.solve(self.back_off.barrier, should_stop, set_proximal_term)
        model, prices = self._lazy.model, solution.multipliers / self._network.base_mva
        stopped = should_stop()
        failure = (
            "It was stopped." if stopped else solution.why_not_converged_at(self.back_off.barrier)
        )
        if failure and not stopped:
            self._on_failure("the base case", failure)
        return Proposal(
            model.grid.state(solution.x), failure, prices[model.grid.balance[0]],
            dict(zip(self._cuts, prices[model.security].tolist(), strict=True)),
        )  # fmt: skip
