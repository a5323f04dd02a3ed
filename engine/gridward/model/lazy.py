"""Solve a state's model: whole by the interior-point solver, or in part by Ipopt."""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from gridward.arrays import Bools
from gridward.model.grid_state import GridState, Scope
from gridward.network import State
from gridward.nlp.choice import with_fallback
from gridward.nlp.interior_point.solver import InteriorPoint
from gridward.nlp.ipopt import Ipopt
from gridward.nlp.names import SolverChoice, Solves
from gridward.nlp.solution import Solution, Solver

# The scope is checked at each of these barrier parameters, so that little is solved twice.
_BARRIERS = (1e-2, 1e-4)
_MOST_SOLVES = 25
# From this size on, Ipopt does not finish a contingency in its time. At 30,000 buses it takes 2 GB
# and half a minute an iteration. The time is better spent on the next model.
_TOO_MANY_BUSES_FOR_IPOPT = 10_000


class HasState(Protocol):
    @property
    def grid(self) -> GridState: ...


Model = TypeVar("Model", bound=HasState)


class LazyModel(Generic[Model]):
    """A lazy model is solved again as it changes, each time from near its last solution.

    With the solver "auto", the interior-point solver is given the whole model. Ipopt takes over a
    solve that fails, except a contingency's on the largest grids. Ipopt starts from `scope`, and
    adds limits and imbalances as they prove to be needed. Each solve that converges is counted in
    `solves`.
    """

    def __init__(
        self,
        build: Callable[[Scope], Model],
        scope: Scope,
        price: float,
        solver: SolverChoice = "auto",
        solves: Solves | None = None,
    ) -> None:
        self.solves = Solves() if solves is None else solves
        self._scoped = _Scoped(build, scope, price)
        self._whole = _Whole(build, scope, price) if solver == "auto" else None
        self._last: _Whole[Model] | _Scoped[Model] = self._whole or self._scoped

    @property
    def model(self) -> Model:
        """Return the model that the last solution belongs to."""
        return self._last.model

    @property
    def inner_point(self) -> State | None:
        """Return the interior state from which a changed model will be started, if there is any
        yet.
        """
        return self._last.inner_point

    def rebuild(self, build: Callable[[Scope], Model], near: State) -> None:
        """Replace the model by another of the same grid state, expected to be solved close to
        `near`.
        """
        grid = self.model.grid
        self._scoped.rebuild(build, Scope.near(grid.network, near, grid.lost).limited)
        if self._whole is not None:
            self._whole.rebuild(build)

    def solve(
        self,
        final_barrier: float,
        should_stop: Callable[[], bool],
        adjust: Callable[[Model], None] = lambda _: None,
        rough: bool = False,
    ) -> Solution:
        """Solve the model down to `final_barrier`, falling back on Ipopt where that is allowed.

        `adjust` may change the model's costs before each solve. A `rough` solution need only be
        good enough to start another solve.
        """

        def solve_with_ipopt() -> Solution:
            self._last = self._scoped
            return self._scoped.solve(final_barrier, should_stop, adjust)

        if self._whole is None:
            solution = solve_with_ipopt()
        else:
            self._last = self._whole
            solution = self._whole.solve(final_barrier, should_stop, adjust, rough)
            grid = self.model.grid
            if grid.lost is None or len(grid.network.buses) < _TOO_MANY_BUSES_FOR_IPOPT:
                solution = with_fallback(solution, should_stop, solve_with_ipopt)
        if solution.converged:
            self.solves[solution.route] += 1
        return solution


class _Whole(Generic[Model]):
    """This class solves the full model with the interior-point solver.

    Limits and imbalances cost that solver little, so it is given them all.
    """

    def __init__(self, build: Callable[[Scope], Model], scope: Scope, price: float) -> None:
        self._scope = replace(scope.with_every_imbalance(), limited=np.ones_like(scope.limited))
        self._price = price
        self._warm: Solution | None = None
        self.inner_point: State | None = None
        self.rebuild(build)

    def rebuild(self, build: Callable[[Scope], Model]) -> None:
        """Build a new full model, and keep the last solution as its warm start."""
        self.model = build(self._scope)
        self._solver: Solver | None = None

    def solve(
        self, barrier: float, should_stop: Callable[[], bool], adjust: Callable[[Model], None],
        rough: bool,
    ) -> Solution:  # fmt: skip
        """Solve the full model by the interior-point method, from the last converged solution."""
        adjust(self.model)
        self._solver = self._solver or InteriorPoint(self.model.grid.program, self._price)
        solution = self._solver.solve(barrier, should_stop, self._warm, rough)
        if solution.converged:
            self._warm, self.inner_point = solution, self.model.grid.state(solution.x)
        return solution


class _Scoped(Generic[Model]):
    """This class solves with Ipopt, widening the scope until the solution holds for the full model.

    It keeps its scope, its compiled program, and warm starts for the next solve.
    """

    def __init__(self, build: Callable[[Scope], Model], scope: Scope, price: float) -> None:
        self._build, self._scope, self._price = build, scope, price
        self.inner_point: State | None = None
        self._starts: list[Solution] = []
        self._built: tuple[Model, Solver] | None = None

    def rebuild(self, build: Callable[[Scope], Model], limited: Bools) -> None:
        """Switch to a new model, and add the `limited` branches' thermal limits to the scope."""
        self._build = build
        self._starts = self._starts[:1]  # a changed model needs a start far from its bounds
        self._set_scope(replace(self._scope, limited=self._scope.limited | limited))

    def _set_scope(self, scope: Scope) -> None:
        """Adopt a wider scope, and discard the model that was built for the old scope."""
        self._scope, self._built = scope, None

    def _model_and_solver(self) -> tuple[Model, Solver]:
        """Return the model for the present scope and its Ipopt solver, building them if need be."""
        if self._built is None:
            model, gives_up_early = self._build(self._scope), not self._scope.unbalanced.all()
            self._built = model, Ipopt(model.grid.program, self._price, gives_up_early)
        return self._built

    @property
    def model(self) -> Model:
        """Return the model for the present scope, building it if need be."""
        return self._model_and_solver()[0]

    def solve(
        self, final_barrier: float, should_stop: Callable[[], bool], adjust: Callable[[Model], None]
    ) -> Solution:
        """Solve with Ipopt at falling barrier parameters, widening the scope whenever it falls
        short.
        """
        barriers = [*(each for each in _BARRIERS if each > final_barrier), final_barrier]
        last = len(barriers) - 1
        del self._starts[last:]
        level, start = (len(self._starts) - 1, self._starts[-1]) if self._starts else (0, None)
        for _ in range(_MOST_SOLVES):
            model, solver = self._model_and_solver()
            adjust(model)
            solution = solver.solve(barriers[level], should_stop, start, rough=level < last)
            scope = model.grid.scope
            if should_stop():
                break
            if not solution.converged:
                if level == last or (start is None and scope.unbalanced.all()):
                    break
                if start is None:
                    self._set_scope(scope.with_every_imbalance())
                level, start = 0, None
                continue
            if level == 0:
                self.inner_point = model.grid.state(solution.x)
            if level < last:
                start, self._starts[level:] = solution, [solution]
            if (wider := model.grid.wider_scope(solution, trust_prices=level > 0)) is not None:
                self._set_scope(wider)
                level = min(level, last - 1)
            elif level == last:
                break
            else:
                level += 1
        return solution
