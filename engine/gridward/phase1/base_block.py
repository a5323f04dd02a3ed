"""The base case's program: generation cost, base penalty, security cuts, and a proximal term."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from gridward.arrays import Floats, Ints
from gridward.model.generation_cost import add_generation_cost
from gridward.model.grid_state import GridState, Scope
from gridward.model.lazy import LazyModel
from gridward.model.response import controlled_buses
from gridward.network import Case, State
from gridward.nlp.choice import SolverChoice
from gridward.nlp.program import Cost, Program
from gridward.phase1.bundle.cut_model import Cuts, Name
from gridward.phase1.cuts.features import Features
from gridward.phase1.options import BackOff

_TYPICAL_PRICE = 10.0  # $/MWh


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
    """It keeps its scope and its warm start from one set of cuts to the next."""

    def __init__(
        self,
        case: Case,
        start: State,
        on_failure: Callable[[str, str], None] = lambda *_: None,
        solver: SolverChoice = "ipopt",
    ) -> None:
        self._on_failure = on_failure
        self._network = network = case.network
        self.features = Features(network)
        self._controlled = controlled_buses(network)
        self.cut_weight = case.contingency_weight * network.rules.tier_prices[0]
        self._cut_keys: dict[Name, int] = {}
        self._cuts: Cuts = {}
        self._generation = 0
        self.back_off = BackOff()
        build = partial(self._build, start, self._cuts)
        self._lazy = LazyModel(
            build, Scope.near(network, start), _TYPICAL_PRICE * network.base_mva, solver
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
        return _Model(grid, self._add_cuts(grid, cuts, start) if cuts else np.zeros(0, np.int64))

    def _add_cuts(self, grid: GridState, named: Cuts, start: State) -> Ints:
        """change <= first breakpoint + the pieces beyond it, each at its price. All in per unit."""
        program, mva, cuts = grid.program, self._network.base_mva, list(named.values())
        keys = np.array([self._cut_keys.setdefault(name, len(self._cut_keys)) for name in named])
        upper = np.array([cut.anchor + cut.cost.at[0] for cut in cuts]) / mva
        constraints = program.constraints("security", keys, upper=upper)

        b = np.full(len(grid.v), -1)
        b[grid.switched] = grid.b
        in_variables = self.features.in_variables(
            grid.theta, grid.v, b, grid.p, grid.q, program.variable_blocks.size
        )
        first = np.cumsum([0, *(len(cut.terms) for cut in cuts)])
        terms, coefficients = (
            np.concatenate([getattr(r, n) for r in cuts]) for n in ("terms", "coefficients")
        )
        forms = csr_array((coefficients / mva, terms, first), shape=(len(cuts), self.features.size))
        linear = (forms @ in_variables).tocoo()
        program.add_linear(constraints[linear.row], linear.col, linear.data)

        at_start = self.features.of(start)
        owner = np.repeat(np.arange(len(cuts)), [len(cut.cost.at) for cut in cuts])
        width = np.concatenate([np.diff(cut.cost.at, append=np.inf) for cut in cuts])
        price = np.concatenate([np.cumsum(cut.cost.rise) for cut in cuts]) * self.cut_weight
        filled = np.concatenate([cut.change(at_start) - cut.cost.at for cut in cuts])
        wide = width > 1e-2
        # Under a name of their own, for those of earlier cuts would be a poor start.
        name, new = f"security_excess_{self._generation}", np.flatnonzero(wide)
        pieces = program.variables(name, new, 0, width[wide] / mva, filled[wide] / mva)
        program.add_linear(constraints[owner[wide]], pieces, -1)
        program.costs["security"] = Cost(pieces, price[wide] * mva)
        return constraints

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
