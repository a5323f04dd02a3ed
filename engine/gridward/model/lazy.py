"""Solve a state's model by giving Ipopt only the part that turns out to matter."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from gridward.model.grid_state import GridState, Scope
from gridward.network import State
from gridward.nlp.ipopt import Ipopt
from gridward.nlp.solution import Solution, Solver

# The scope is checked at each of these on the way down, so that little is solved twice.
_BARRIERS = (1e-2, 1e-4)
_MOST_SOLVES = 25


class HasState(Protocol):
    @property
    def grid(self) -> GridState: ...


Model = TypeVar("Model", bound=HasState)


class LazyModel(Generic[Model]):
    """A model that is rebuilt with a wider scope until its solution holds for the full one.

    It keeps its scope, its compiled program, and warm starts for the next solve.
    """

    def __init__(self, build: Callable[[Scope], Model], scope: Scope, price: float) -> None:
        self._build, self._price = build, price
        self.inner_point: State | None = None
        """Where a changed model will be started from."""
        self._starts: list[Solution] = []
        self._rebuild(scope)

    def rebuild(self, build: Callable[[Scope], Model], near: State) -> None:
        """Go on with another model of the same state, whose solution is expected `near`."""
        self._build = build
        self._starts = self._starts[:1]  # a changed model needs a start far from its bounds
        grid = self.model.grid
        limited = Scope.near(grid.network, near, grid.lost).limited
        self._rebuild(Scope(grid.scope.limited | limited, grid.scope.unbalanced))

    def _rebuild(self, scope: Scope) -> None:
        self.model = self._build(scope)
        self._solver: Solver = Ipopt(
            self.model.grid.program, self._price, not scope.unbalanced.all()
        )

    def solve(
        self,
        final_barrier: float,
        should_stop: Callable[[], bool],
        adjust: Callable[[Model], None] = lambda _: None,
    ) -> Solution:
        """`adjust` may change the model's costs before each solve."""
        barriers = [*(each for each in _BARRIERS if each > final_barrier), final_barrier]
        last = len(barriers) - 1
        del self._starts[last:]
        level, start = (len(self._starts) - 1, self._starts[-1]) if self._starts else (0, None)
        for _ in range(_MOST_SOLVES):
            adjust(self.model)
            solution = self._solver.solve(barriers[level], should_stop, start, rough=level < last)
            scope = self.model.grid.scope
            if should_stop():
                break
            if not solution.converged:
                if level == last or (start is None and scope.unbalanced.all()):
                    break
                if start is None:
                    self._rebuild(scope.with_every_imbalance())
                level, start = 0, None
                continue
            if level == 0:
                self.inner_point = self.model.grid.state(solution.x)
            if level < last:
                start, self._starts[level:] = solution, [solution]
            if (wider := self.model.grid.wider_scope(solution, trust_prices=level > 0)) is not None:
                self._rebuild(wider)
                level = min(level, last - 1)
            elif level == last:
                break
            else:
                level += 1
        return solution
