"""A worker's part of ADMM: one contingency's block, kept there with its warm start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.cluster.pool import Failure, Workspace
from gridward.model.grid_state import GridState, Scope
from gridward.model.lazy import LazyModel
from gridward.model.response import ResponseRules, bus_modes, controlled_buses
from gridward.network import Case, Outage, State
from gridward.nlp.program import Cost, Program
from gridward.phase1.shared import CASE, START
from gridward.recourse.fast import Responder
from gridward.recourse.response import Actions
from gridward.scoring.prices import tiers

_BLOCKS = "phase1.blocks"
_FINAL_BARRIER = 1e-8
_EPSILON = 1e-3


@dataclass(frozen=True, eq=False)
class BlockStep:
    position: int
    relaxed: bool
    """The paper's block: the big-M relaxation, and every voltage held. Otherwise the smoothed
    active response, and the PV/PQ modes that the fast path finds at the first base case."""
    actions: Actions | None
    linear: Floats
    centre: Floats
    curvature: Floats


@dataclass(frozen=True)
class _Model:
    grid: GridState
    set_points: Ints


class ContingencyBlock:
    def __init__(self, case: Case, base: State, step: BlockStep) -> None:
        network = self._network = case.network
        self._base = base
        self._lost = lost = case.contingencies[step.position]
        self._weight = case.contingency_weight
        response = Responder(network, base).respond(lost, step.actions)
        modes = None
        if not step.relaxed:
            modes = bus_modes(Outage.of(network, lost), base.v, response.state, 1e-9)
        scope = Scope.near(network, response.state, lost).with_imbalances_of(response.score)
        price = self._weight * float(tiers(network)[1][0])
        self._lazy = LazyModel(partial(self._build, response.state, modes), scope, price)

    def _build(self, start: State, modes: Ints | None, scope: Scope) -> _Model:
        network, base, program = self._network, self._base, Program()
        at, buses, units = controlled_buses(network), network.buses, network.generators
        p0 = program.variables("base_p", np.arange(len(units)), units.p_min, units.p_max, base.p)
        v0 = program.variables("base_v", at, buses.v_min[at], buses.v_max[at], base.v[at])
        grid = GridState(program, "lost", network, self._lost, start, scope, self._weight)
        rules = ResponseRules(grid, p0, v0, start.delta)
        if modes is None:
            rules.big_m_active()
            rules.restrict_reactive()
        else:
            rules.smooth_active(_EPSILON)
            rules.restrict_reactive(modes)
        return _Model(grid, np.r_[p0, v0])

    def solve(self, step: BlockStep, should_stop: Callable[[], bool]) -> Floats | Failure:
        def adjust(model: _Model) -> None:
            model.grid.program.costs["consensus"] = Cost(
                model.set_points, step.linear, step.curvature, step.centre
            )

        solution = self._lazy.solve(_FINAL_BARRIER, should_stop, adjust)
        if failure := solution.short_of(_FINAL_BARRIER):
            return Failure("error", failure)
        return solution.x[self._lazy.model.set_points]


def solve_block(workspace: Workspace, step: BlockStep) -> Floats | Failure:
    """The block's copy of the set points. A lost block is built anew."""
    case, base = workspace.shared[CASE], workspace.shared[START]
    owner, blocks = workspace.cache.get(_BLOCKS, (None, {}))
    if owner is not base:
        _, blocks = workspace.cache[_BLOCKS] = base, {}
    if step.position not in blocks:
        blocks[step.position] = ContingencyBlock(case, base, step)
    block: ContingencyBlock = blocks[step.position]
    return block.solve(step, workspace.should_stop)
