"""Find the least moves of units that keep an outage's limits, by successive linear programs."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.network import Contingency
from gridward.nlp.piecewise_program import Hinges, PiecewiseProgram, linear_optimum
from gridward.security.assessor import Assessor
from gridward.security.finding import Finding, Move
from gridward.security.margins import Margins
from gridward.security.sensitivities import Sensitivities

_MOST_STEPS = 8
_MOST_LIMITS = 60
_MOVE_PRICE = 1e-4
"""Each MW moved counts as this many MVA of excess, enough to choose the least moves that work."""
_IMBALANCE_PRICE = 1e4
_WORTH_MOVING = 0.005
"""Moves that leave a violation must relieve this many MVA for each MW."""
_SMALLEST_MOVE = 1e-3  # MW


def corrected_finding(assessor: Assessor, position: int, lost: Contingency) -> Finding:
    """Assess an outage after the corrective moves of units that it needs and the rules allow."""
    finding = assessor.assess(position, lost)
    if finding.result == "secure" or not assessor.network.rules.corrective_mw:
        return finding
    margins = corrected(assessor, lost)
    if (moves := margins.flow.moves) is None:
        return finding
    mw = moves * margins.mva
    listed = (Move(g, float(mw[g])) for g in np.argsort(-abs(mw)).tolist() if mw[g])
    return replace(assessor.finding(position, margins.reached), moves=tuple(listed))


def corrected(assessor: Assessor, lost: Contingency) -> Margins:
    """Search for an outage's corrective moves of units, and return its margins after them.

    The moves are in the result's `flow.moves`, which is None if no move is made.
    """
    first = best = here = Margins(assessor, lost)
    keys = np.zeros(0, np.int64)
    for _ in range(_MOST_STEPS if assessor.network.rules.corrective_mw else 0):
        if not here.near.total or here.solved is None:
            break
        keys = np.union1d(keys, here.near.keys[np.argsort(-here.near.excess)[:_MOST_LIMITS]])
        moves = _solve_for_moves(here, keys)
        if (
            moves is None
            or abs(moves - _present_moves(here)).max() * here.mva < 10 * _SMALLEST_MOVE
        ):
            break
        here = Margins(assessor, lost, moves)
        relief, moved = first.near.total - here.near.total, abs(moves).sum() * here.mva
        if here.near.total < best.near.total and (
            not here.near.total or relief > _WORTH_MOVING * moved
        ):
            best = here
    return best


def room_to_move(margins: Margins) -> tuple[Floats, Floats]:
    """Return each unit's lowest and highest corrective move, per unit.

    Only the units of the main island may move.
    """
    flow, units = margins.flow, margins.flow.network.generators
    free = flow.outage.running & (flow.spec.island[units.bus] == flow.spec.lead)
    free[flow.effect.fixed_units] = False
    most, p = flow.network.rules.corrective_mw / margins.mva * free, flow.base.base.p
    return (units.p_min - p).clip(-most, 0), (units.p_max - p).clip(0, most)


def _present_moves(margins: Margins) -> Floats:
    """Return the corrective move of each unit in a state, which is zero if none was made."""
    return np.zeros(len(margins.flow.p0)) if margins.flow.moves is None else margins.flow.moves


def _solve_for_moves(margins: Margins, keys: Ints) -> Floats | None:
    """Solve a linear program for the units' moves that minimise the excesses of the limits `keys`.

    The moves sum to zero, and the least that work are chosen. The program is in MW, and the result
    is per unit, or None if the program fails.
    """
    assert margins.solved
    mva, at = margins.mva, margins.flow.network.generators.bus
    excess = np.array([margins.excess(key) for key in keys.tolist()])
    keys, excess = keys[np.isfinite(excess)], excess[np.isfinite(excess)]
    sensitivities = Sensitivities(margins, margins.solved)
    effect = np.array([sensitivities.of(key).effect[at, 0] for key in keys.tolist()])
    low, high = room_to_move(margins)
    balance, zero = np.outer([1, -1], np.ones(len(at))), np.zeros(len(at))
    prices = np.r_[np.ones(len(keys)), [_IMBALANCE_PRICE] * 2][:, None]
    program = PiecewiseProgram(
        np.r_[effect.reshape(-1, len(at)), balance],
        np.r_[excess - effect.reshape(-1, len(at)) @ _present_moves(margins) * mva, 0, 0],
        Hinges(0 * prices, prices), np.c_[low, zero, high] * mva,
        np.tile([-_MOVE_PRICE, _MOVE_PRICE], (len(at), 1)),
    )  # fmt: skip
    if (found := linear_optimum(program)) is None:
        return None
    mw = found.x
    return np.where(abs(mw) < _SMALLEST_MOVE, 0, mw) / mva
