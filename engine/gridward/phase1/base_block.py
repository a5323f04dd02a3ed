"""The base case's program: generation cost, base penalty, security cuts, and a proximal term."""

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
    """Adds `linear . x + curvature / 2 |x - centre|**2` over the set points x of `set_points`."""

    centre: Floats
    curvature: Floats | float
    linear: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Proposal:
    state: State
    failure: str
    """Why `state` is only the solver's last iterate, or "" if it is the optimum."""
    prices: Floats
    """Of load at each bus, in $/MWh."""
    cut_prices: dict[Name, float] = field(default_factory=dict)
    """Of each security cut, in $/h per MW."""


@dataclass(frozen=True)
class _Model:
    grid: GridState
    security: Ints


class BaseBlock:
    """The base case's program, which keeps its warm start from one set of cuts to the next."""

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
        build = partial(self._build, start, self._cuts)
        self._lazy = LazyModel(
            build, Scope.near(network, start), TYPICAL_PRICE * network.base_mva, solver, solves
        )

    def set_points(self, state: State) -> Floats:
        """All that a contingency inherits: each generator's p, and each controlled voltage."""
        return np.concatenate([state.p, state.v[self._controlled]])

    def set_cuts(self, cuts: Cuts, start: State) -> None:
        self._cuts = cuts
        self._generation += 1
        self._lazy.rebuild(partial(self._build, self._lazy.inner_point or start, cuts), near=start)

    def _build(self, start: State, cuts: Cuts, scope: Scope) -> _Model:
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
        def adjust(model: _Model) -> None:
            grid = model.grid
            grid.program.costs.pop("proximal", None)
            if proximal is not None:
                set_points = np.r_[grid.p, grid.v[self._controlled]]
                grid.program.costs["proximal"] = Cost(
                    set_points, proximal.linear, proximal.curvature, proximal.centre
                )

        solution = self._lazy.solve(self.back_off.barrier, should_stop, adjust)
        model, prices = self._lazy.model, solution.multipliers / self._network.base_mva
        stopped = should_stop()
        failure = "It was stopped." if stopped else solution.short_of(self.back_off.barrier)
        if failure and not stopped:
            self._on_failure("the base case", failure)
        return Proposal(
            model.grid.state(solution.x), failure, prices[model.grid.balance[0]],
            dict(zip(self._cuts, prices[model.security].tolist(), strict=True)),
        )  # fmt: skip
