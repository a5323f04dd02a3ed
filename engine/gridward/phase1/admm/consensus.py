"""ADMM alternates between the base block in the manager and the outages' blocks on the workers."""

import time
from collections.abc import Callable, Collection, Mapping
from itertools import count
from typing import Protocol

import numpy as np

from gridward.arrays import Floats
from gridward.cluster.pool import Failure, Workspace
from gridward.events import AdmmIteration, Progress, StageStarted
from gridward.grammar import counted
from gridward.network import State
from gridward.nlp.names import Solves
from gridward.phase1.admm.contingency_block import (
    SOLVES,
    BlockStep,
    ResponseModel,
    release_block,
    solve_block,
)
from gridward.phase1.admm.two_level import Copy, disagreement, primal_residual, summed
from gridward.phase1.base_block import Proposal, ProximalTerm
from gridward.phase1.context import Context
from gridward.phase1.screening import History
from gridward.phase1.shared import BASE, START, map_solves

_SECONDS_FOR_ONE_BLOCK = 900
_SERIALS = count()


class BaseStep(Protocol):
    """A base step solves the competition's base block, or the master problem of `secure`."""

    def set_points(self, state: State) -> Floats: ...

    def solve(self, should_stop: Callable[[], bool], proximal: ProximalTerm | None) -> Proposal: ...


class Consensus:
    """The consensus holds ADMM's base case, and each block's copy of its set points.

    `copies` has a block's variables under its contingency's position. Blocks may be added to it and
    removed between passes, and the others stay warm on their workers.
    """

    def __init__(
        self,
        context: Context,
        block: BaseStep,
        start: State,
        response: ResponseModel,
        history: Mapping[int, History],
    ) -> None:
        self._context, self._block, self._history = context, block, history
        self.copies: dict[int, Copy] = {}
        self.failed: set[int] = set()
        """The latest pass could not solve these blocks, so they have agreed to nothing."""
        self._small: frozenset[int] = frozenset()
        self._linearised_at = start
        self._slots: list[int | None] = []
        self.restart(start, response)

    def restart(self, state: State, response: ResponseModel) -> None:
        """Have every block built anew at this base case. The copies and duals stay."""
        self.state, self._response = state, response
        self._serials: dict[int, int] = {}

    def linearise(self, small: Collection[int]) -> None:
        """Give the outages in `small` small blocks, made at the present base case.

        Every other outage's block holds the whole grid.
        """
        renewed, self._small = self._small | {*small}, frozenset(small)
        self._serials = {k: serial for k, serial in self._serials.items() if k not in renewed}
        self._linearised_at = self.state

    @property
    def x0(self) -> Floats:
        """Return the set points of the present base case, which every copy has to agree with."""
        return self._block.set_points(self.state)

    def scale(self, of_voltages: float) -> Floats:
        """Return each set point's scale, which is 1 for a power and `of_voltages` otherwise."""
        return np.where(np.arange(len(self.x0)) < len(self.state.p), 1.0, of_voltages)

    def announce(self) -> None:
        """Emit the event that starts an ADMM stage, if there are any blocks."""
        if self.copies:
            self._context.emit(StageStarted("admm", counted(len(self.copies), "contingency")))

    def update_base(self, *further: ProximalTerm) -> Proposal | None:
        """Solve the base block with ADMM's terms.

        Return None if the solve failed or was stopped.
        """
        term = summed([*(copy.base_term() for copy in self.copies.values()), *further])
        context = self._context
        proposal = context.while_screening(lambda: self._block.solve(context.should_stop, term))
        if proposal.failure:
            return None
        self.state = proposal.state
        return proposal

    def update_copies(self, outer: int, inner: int) -> AdmmIteration | None:
        """Solve the outages' blocks, update their z and y, and return the pass's residuals.

        The result is None if the pass was stopped, or if every block failed.
        """
        context, x0, steps, last_report = (
            self._context,
            self.x0,
            self._steps_by_slot(),
            time.monotonic(),
        )
        if self._small:
            context.share(BASE, self._linearised_at)
        if self.copies.keys() - self._small:
            context.share(START, self.state)
        results = map_solves(
            context.pool, _solve_or_release_block, steps, activity="ADMM block",
            should_stop=context.should_stop, item_timeout=_SECONDS_FOR_ONE_BLOCK, sticky=True,
        )  # fmt: skip
        self.failed = set()
        for done, (slot, result) in enumerate(results, start=1):
            if isinstance(step := steps[slot], int) or result is None or context.should_stop():
                continue
            if isinstance(result, Failure):
                self.failed.add(step.position)
                label = context.case.contingencies[step.position].label
                context.count_failure(f"the ADMM block of {label}", result.message)
                # This copy leaves the failed block's dual much as it is.
                x = x0 + self.copies[step.position].z
            else:
                x = result[0]
                context.solves.update(result[1])
            self.copies[step.position] = self.copies[step.position].after_inner(x0, x)
            if time.monotonic() > last_report + 0.5:
                last_report = time.monotonic()
                context.emit(Progress("admm", done, len(steps)))
        if context.should_stop() or not (solved := len(self.copies) - len(self.failed)):
            return None
        copies = self.copies.values()
        beta = float(np.median([copy.beta[: len(self.state.p)].max() for copy in copies]))
        iteration = AdmmIteration(
            outer, inner, primal_residual(x0, copies), disagreement(x0, copies), beta, solved
        )
        context.emit(iteration)
        return iteration

    def _steps_by_slot(self) -> list[BlockStep | int]:
        """Return the block step for each slot, or the slot's number if it is empty.

        A slot stays on its worker, so a block that keeps its slot keeps its warm start.
        """
        new = iter([k for k in self.copies if k not in self._slots])
        self._slots = [k if k in self.copies else next(new, None) for k in self._slots] + [*new]
        self._serials = {k: self._serials.get(k, next(_SERIALS)) for k in self.copies}
        x0, steps = self.x0, list[BlockStep | int](range(len(self._slots)))
        for slot, k in enumerate(self._slots):
            if k is not None:
                term = self.copies[k].block_term(x0)
                steps[slot] = BlockStep(
                    slot, self._serials[k], k, "small" if k in self._small else self._response,
                    self._history.get(k, History()),
                    term.centre - term.linear / term.curvature, term.curvature,
                )  # fmt: skip
        return steps

    def attribution(self, unsecured: State) -> Floats:
        """Return the weights by which the cost of security is shared among the contingencies.

        A weight is the block's dual, times how far the set points are from the unsecured ones.
        """
        moved = self._block.set_points(unsecured) - self.x0
        attribution = np.zeros(len(self._context.case.contingencies))
        attribution[list(self.copies)] = [copy.y @ moved for copy in self.copies.values()]
        return attribution.clip(0)


def _solve_or_release_block(
    workspace: Workspace, step: BlockStep | int
) -> tuple[Floats, Solves] | Failure | None:
    """Solve a block on a worker and return its copy and solve counts, or release an empty slot."""
    if isinstance(step, int):
        release_block(workspace, step)
        return None
    if isinstance(copy := solve_block(workspace, step), Failure):
        return copy
    solves = workspace.cache.get(SOLVES, Solves())
    since_last = solves.copy()
    solves.clear()
    return copy, since_last
