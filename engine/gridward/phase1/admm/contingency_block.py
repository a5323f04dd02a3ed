"""A worker's part of ADMM: one contingency's block, kept there with its warm start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Literal

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.cluster.pool import Failure, Workspace
from gridward.model.grid_state import GridState, Scope
from gridward.model.lazy import LazyModel
from gridward.model.modes import Modes
from gridward.model.response import ResponseRules, bus_modes, controlled_buses
from gridward.network import Case, Outage, State
from gridward.nlp.names import Solves
from gridward.nlp.program import Cost, Program
from gridward.phase1.options import Options
from gridward.phase1.shared import CASE, OPTIONS, START
from gridward.recourse.fast import Responder
from gridward.recourse.response import Actions
from gridward.scoring.prices import tiers

SOLVES = "phase1.block_solves"
_BLOCKS = "phase1.blocks"

ResponseModel = Literal["paper", "big-m", "exact"]
"""The paper's block has the big-M relaxation of the active rule, and holds every voltage. The
others switch between PV and PQ, and the exact one between following delta and a P limit too."""


@dataclass(frozen=True, eq=False)
class BlockStep:
    slot: int
    """Where the worker keeps the block."""
    serial: int
    """Tells the block from those that had the slot before."""
    position: int
    response: ResponseModel
    actions: Actions | None
    linear: Floats | float
    centre: Floats
    curvature: Floats | float


@dataclass(frozen=True)
class _Model:
    grid: GridState
    set_points: Ints
    modes: list[Modes]


class ContingencyBlock:
    """It starts from the fast path's response to `base`."""

    def __init__(
        self, case: Case, base: State, step: BlockStep, options: Options, solves: Solves
    ) -> None:
        network = self._network = case.network
        self.serial, self._base, self._options = step.serial, base, options.admm
        self._lost = lost = case.contingencies[step.position]
        self._weight = case.contingency_weight
        self._most_iterations = self._options.most_cold_iterations
        start = Responder(network, base).respond(lost, step.actions)
        scope = Scope.near(network, start.state, lost).with_imbalances_of(start.score)
        price = self._weight * float(tiers(network)[1][0])
        build = partial(self._build, start.state, step.response)
        self._lazy = LazyModel(build, scope, price, options.solver, solves)

    def _build(self, start: State, response: ResponseModel, scope: Scope) -> _Model:
        network, base, program = self._network, self._base, Program()
        at, units = controlled_buses(network), network.generators
        # The base block keeps the set points' bounds. A second pair would blur the duals.
        room = np.where(units.p_max > units.p_min, np.inf, 0)
        p0 = program.variables(
            "base_p", np.arange(len(units)), base.p - room, base.p + room, base.p
        )
        v0 = program.variables("base_v", at, start=base.v[at])
        grid = GridState(program, "lost", network, self._lost, start, scope, self._weight)
        rules, modes = ResponseRules(grid, p0, v0, start.delta), []
        if response == "exact":
            modes.append(rules.switched_active())
        else:
            rules.big_m_active()
        if response == "paper":
            rules.restrict_reactive()
        else:
            mode = bus_modes(Outage.of(network, self._lost), base.v, start, 1e-9)
            modes.append(rules.switched_reactive(mode))
        return _Model(grid, np.r_[p0, v0], modes)

    def solve(self, step: BlockStep, should_stop: Callable[[], bool]) -> Floats | Failure:
        """The copy of the set points. A mode that binds is switched for the next solve."""

        def adjust(model: _Model) -> None:
            model.grid.program.costs["consensus"] = Cost(
                model.set_points, step.linear, step.curvature, step.centre
            )

        options, most, iterations = self._options, self._most_iterations, count()
        # A solver asks once in each iteration whether to stop.
        solution = self._lazy.solve(
            options.barrier, lambda: next(iterations) >= most or should_stop(), adjust
        )
        if failure := solution.short_of(options.barrier):
            capped = next(iterations) > most
            return Failure("error", f"It took over {most} iterations." if capped else failure)
        self._most_iterations = options.most_warm_iterations
        for modes in self._lazy.model.modes:
            modes.switch(solution.x, options.switching_margin)
        return solution.x[self._lazy.model.set_points]


def solve_block(workspace: Workspace, step: BlockStep) -> Floats | Failure:
    """A block that is new to this worker, or whose warm solve fails, is built from the start."""
    shared, blocks = workspace.shared, workspace.cache.setdefault(_BLOCKS, {})
    block: ContingencyBlock | None = blocks.pop(step.slot, None)
    copy: Floats | Failure = Failure("error", "It was stopped.")
    if block is not None and block.serial == step.serial:
        copy = block.solve(step, workspace.should_stop)
    if isinstance(copy, Failure) and not workspace.should_stop():
        solves = workspace.cache.setdefault(SOLVES, Solves())
        block = ContingencyBlock(shared[CASE], shared[START], step, shared[OPTIONS], solves)
        copy = block.solve(step, workspace.should_stop)
    if not isinstance(copy, Failure):
        blocks[step.slot] = block
    return copy


def release_block(workspace: Workspace, slot: int) -> None:
    workspace.cache.get(_BLOCKS, {}).pop(slot, None)
