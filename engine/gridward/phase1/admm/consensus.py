"""ADMM's two steps on the real blocks: the base block here, the contingencies on the workers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridward.arrays import Floats
from gridward.cluster.pool import Failure
from gridward.events import AdmmIteration, Progress, StageStarted
from gridward.grammar import counted
from gridward.network import State
from gridward.phase1.admm.contingency_block import BlockStep, solve_block
from gridward.phase1.admm.two_level import Schedule, two_level_admm
from gridward.phase1.base_block import BaseBlock, Proposal, ProximalTerm
from gridward.phase1.context import Context
from gridward.phase1.shared import START, map_solves
from gridward.recourse.response import Actions

_SECONDS_FOR_ONE_BLOCK = 900


class Consensus:
    """ADMM runs on the set points times `scale`. `proposal` is the base block's latest answer."""

    def __init__(
        self,
        context: Context,
        block: BaseBlock,
        positions: Sequence[int],
        actions: Mapping[int, Actions],
        *,
        relaxed: bool,
        scale: Floats | float = 1.0,
    ) -> None:
        self._context, self._block, self._positions = context, block, positions
        self._actions, self._relaxed, self._scale = actions, relaxed, scale
        self.failed = 0
        """How many blocks the latest pass left out. They have agreed to nothing."""
        self.proposal: Proposal | None = None
        self.duals = np.zeros((len(positions), 1))

    def iterate(self, start: State, schedule: Schedule) -> Iterator[AdmmIteration]:
        context, count = self._context, len(self._positions)
        context.emit(StageStarted("admm", counted(count, "contingency")))
        context.share(START, start)
        x0 = self._block.set_points(start) * self._scale
        for iteration in two_level_admm(
            x0, count, self._base_step, self._contingency_step, schedule
        ):
            context.emit(replace(iteration, contingencies=count - self.failed))
            yield iteration

    def _unscaled(
        self, linear: Floats, centre: Floats, rho: float
    ) -> tuple[Floats, Floats, Floats]:
        scale = self._scale * np.ones(centre.shape[-1])
        return linear * scale, centre / scale, rho * scale**2

    def _base_step(self, linear: Floats, centre: Floats, rho: float) -> Floats | None:
        linear, centre, curvature = self._unscaled(linear, centre, rho)
        proposal = self._block.solve(
            self._context.should_stop, ProximalTerm(centre, curvature, linear)
        )
        if proposal.failure:
            return None
        self.proposal = proposal
        return self._block.set_points(proposal.state) * self._scale

    def _contingency_step(self, linear: Floats, centre: Floats, rho: float) -> Floats | None:
        context, self.duals = self._context, -linear * self._scale
        linear, centre, curvature = self._unscaled(linear, centre, rho)
        steps = [
            BlockStep(k, self._relaxed, self._actions.get(k), linear[i], centre[i], curvature)
            for i, k in enumerate(self._positions)
        ]
        # A block that cannot be solved is left out: this is its answer when f = 0.
        copies: Floats = centre - linear / curvature
        self.failed = 0
        results = map_solves(
            context.pool, solve_block, steps, activity="ADMM block",
            should_stop=context.should_stop, item_timeout=_SECONDS_FOR_ONE_BLOCK, sticky=True,
        )  # fmt: skip
        for done, (i, result) in enumerate(results, start=1):
            context.emit(Progress("admm", done, len(steps)))
            if not isinstance(result, Failure):
                copies[i] = result
            elif not context.should_stop():
                self.failed += 1
                label = context.case.contingencies[self._positions[i]].label
                context.count_failure(f"the ADMM block of {label}", result.message)
        return None if context.should_stop() or self.failed == len(steps) else copies * self._scale
