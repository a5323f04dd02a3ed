"""A worker solves one contingency's ADMM block, and keeps it with its warm start."""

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
from gridward.model.response import ResponseRules, bus_modes
from gridward.network import Case, Outage, State
from gridward.nlp.names import Solves
from gridward.nlp.program import Cost, Program
from gridward.phase1.admm.small_block import NoPowerFlowError, SmallBlock
from gridward.phase1.options import Options
from gridward.phase1.screening import History, screener_of
from gridward.phase1.shared import CASE, OPTIONS, START
from gridward.recourse.fast import Responder
from gridward.scoring.prices import tiers

SOLVES = "phase1.block_solves"
_BLOCKS = "phase1.blocks"

ResponseModel = Literal["paper", "big-m", "exact", "small"]
"""The response model says how a block's units respond to the outage.

The paper's block has the big-M relaxation of the active rule, and holds every voltage. The big-M
and exact blocks switch between PV and PQ, and the exact one between following delta and a P limit
too. These three hold the whole grid. A small block holds only the limits that are near binding.
"""


@dataclass(frozen=True, eq=False)
class BlockStep:
    """A block step tells a worker which block to solve in one pass, and with which ADMM terms."""

    slot: int
    """The worker keeps the block under this slot number."""
    serial: int
    """The serial number tells the block from those that had the slot before."""
    position: int
    response: ResponseModel
    history: History
    """The history holds what the outage needed at earlier base cases."""
    centre: Floats
    curvature: Floats | float
    """ADMM's terms are `curvature / 2 |x - centre|**2`, up to a constant."""


@dataclass(frozen=True)
class _Model:
    grid: GridState
    set_points: Ints
    modes: list[Modes]


class ContingencyBlock:
    """The block is one outage's whole AC model, started from its corrected power flow at `base`."""

    def __init__(
        self, case: Case, base: State, step: BlockStep, options: Options, solves: Solves
    ) -> None:
        network = self._network = case.network
        self._base, self._options = base, options.admm
        self._lost = lost = case.contingencies[step.position]
        self._weight = case.contingency_weight
        self._most_iterations = self._options.most_cold_iterations
        start = Responder(network, base).respond(lost, step.history.actions)
        scope = Scope.near(network, start.state, lost).with_imbalances_of(start.score)
        price = self._weight * float(tiers(network)[1][0])
        build = partial(self._build_program, start.state, step.response)
        self._lazy = LazyModel(build, scope, price, options.solver, solves)

    def _build_program(self, start: State, response: ResponseModel, scope: Scope) -> _Model:
        """Build the outage's AC program, with copied set points and the response rules."""
        network, base, program = self._network, self._base, Program()
        at, units = network.controlled_buses, network.generators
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

    def solve(
        self, centre: Floats, curvature: Floats | float, should_stop: Callable[[], bool]
    ) -> Floats | Failure:
        """Solve the block with ADMM's terms, and return its copy of the set points.

        A unit's or a bus's mode that binds is switched for the next solve.
        """

        def set_consensus_term(model: _Model) -> None:
            model.grid.program.costs["consensus"] = Cost(model.set_points, 0.0, curvature, centre)

        options, most, iterations = self._options, self._most_iterations, count()
        # A solver asks once in each iteration whether to stop.
        solution = self._lazy.solve(
            options.barrier, lambda: next(iterations) >= most or should_stop(), set_consensus_term
        )
        if failure := solution.why_not_converged_at(options.barrier):
            capped = next(iterations) > most
            return Failure("error", f"It took over {most} iterations." if capped else failure)
        self._most_iterations = options.most_warm_iterations
        for modes in self._lazy.model.modes:
            modes.switch(solution.x, options.switching_margin)
        return solution.x[self._lazy.model.set_points]


def solve_block(workspace: Workspace, step: BlockStep) -> Floats | Failure:
    """Solve one outage's ADMM block on a worker, and return its copy of the set points.

    A block that is new to this worker, or whose warm solve fails, is built from the start.
    """
    blocks = workspace.cache.setdefault(_BLOCKS, {})
    serial, block = blocks.pop(step.slot, (None, None))
    copy: Floats | Failure = Failure("error", "It was stopped.")
    if serial == step.serial:
        copy = block.solve(step.centre, step.curvature, workspace.should_stop)
    if isinstance(copy, Failure) and not workspace.should_stop():
        del block  # so that two whole grids are never held for one slot
        try:
            block = _build_block(workspace, step)
        except NoPowerFlowError:
            return Failure("error", "Its power flow did not converge.")
        copy = block.solve(step.centre, step.curvature, workspace.should_stop)
    if not isinstance(copy, Failure) and (
        step.response == "small" or _may_keep_whole_block(workspace)
    ):
        blocks[step.slot] = step.serial, block
    return copy


def _may_keep_whole_block(workspace: Workspace) -> bool:
    """Say whether the worker may keep one more whole block, rather than rebuild it in each pass."""
    held = sum(
        isinstance(block, ContingencyBlock) for _, block in workspace.cache[_BLOCKS].values()
    )
    buses = len(workspace.shared[CASE].network.buses)
    return bool((held + 1) * buses <= workspace.shared[OPTIONS].admm.most_buses_held)


def _build_block(workspace: Workspace, step: BlockStep) -> ContingencyBlock | SmallBlock:
    """Build the small or whole-grid block that a step asks for."""
    if step.response == "small":
        return SmallBlock(screener_of(workspace), step.position, step.history)
    shared, solves = workspace.shared, workspace.cache.setdefault(SOLVES, Solves())
    return ContingencyBlock(shared[CASE], shared[START], step, shared[OPTIONS], solves)


def release_block(workspace: Workspace, slot: int) -> None:
    workspace.cache.get(_BLOCKS, {}).pop(slot, None)
