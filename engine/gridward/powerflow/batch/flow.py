"""Solve the power flows of a batch of outages, from the base case to a settled state."""

import numpy as np

from gridward.arrays import Floats
from gridward.jit import inner_kernel
from gridward.powerflow.batch.compensation import add_term, define_terms, solve
from gridward.powerflow.batch.lanes import WIDTH, in_any_lane, load, store
from gridward.powerflow.batch.model import MOST_OPENED, Batch, Losses, Model, members
from gridward.powerflow.batch.newton import newton
from gridward.powerflow.batch.plants import follow_mode, update_q_limits
from gridward.powerflow.controls.bands import (
    HISTORY_ROWS,
    MOST_REVERSALS,
    REVERSALS,
    out_of_band,
    take_step,
)
from gridward.powerflow.controls.loop import MOST_ROUNDS
from gridward.powerflow.system import AT_Q_MAX, AT_SET_POINT, branch_blocks


@inner_kernel
def settle(model: Model, batch: Batch, losses: Losses, offset: int, tolerance: float) -> None:
    """Solve the outages from `offset` on, one to a lane, and let the switched shunts act."""
    _start(model, batch, losses, offset)
    banks, history, moved = (
        model.banks,
        np.zeros((WIDTH, HISTORY_ROWS, len(model.banks.bus))),
        np.empty(WIDTH),
    )
    store(moved, 0, 1.0)
    for which in range(WIDTH):
        for s in range(len(banks.bus)):
            if batch.is_dead[banks.bus[s], which] or batch.is_dead[banks.regulated[s], which]:
                history[which, REVERSALS, s] = np.inf
    for _ in range(MOST_ROUNDS):
        newton(
            model, batch, losses, offset, load(moved, 0) * (1 - load(batch.failed, 0)), tolerance
        )
        _move_shunts(model, batch, history, moved)
        if not in_any_lane(load(moved, 0)):
            break
    for which in range(WIDTH):  # an outage whose shunts hunt is solved alone, which reports them
        for s in range(len(banks.bus)):
            if history[which, REVERSALS, s] == MOST_REVERSALS or moved[which]:
                batch.failed[which] = 1


@inner_kernel
def _start(model: Model, batch: Batch, losses: Losses, offset: int) -> None:
    """Put the base case in every lane, and then carry each lane's outage into it."""
    units, plants = model.units, model.plants
    voltage, v, running = batch.voltage, batch.v, batch.running
    for i, each in enumerate(model.buses.voltage):
        store(voltage, 2 * i, each.real)
        store(voltage, 2 * i + 1, each.imag)
        store(v, i, np.sqrt(each.real * each.real + each.imag * each.imag))
    batch.is_dead.fill(False)
    for g in range(len(units.bus)):
        store(running, g, units.plant[g] >= 0)
        store(batch.p, g, units.p0[g])
    for s, b in enumerate(model.banks.b):
        store(batch.shunt_b, s, b)
    batch.needed.fill(0.0)
    batch.switches.fill(0.0)
    batch.compensation.size.fill(0)
    count = min(WIDTH, len(losses.units.first) - 1 - offset)
    for which in range(WIDTH):
        batch.failed[which] = which >= count
    for which in range(count):
        for g in members(losses.units, offset + which):
            running[g, which] = 0
        for bus in members(losses.dead, offset + which):
            batch.is_dead[bus, which] = True
        _open_branches(model, batch, losses, offset + which, which)

    update_q_limits(units, model.curves, batch)
    limits, regulates, modes = batch.q_limits, batch.regulates, batch.mode
    for k in range(len(plants.bus)):
        has_range = load(limits, 2 * k + 1) - load(limits, 2 * k) > 1e-12
        store(regulates, k, max(has_range, plants.b_up[k] > plants.b_down[k]))
        store(modes, k, plants.mode[k])
    for which in range(count):
        if len(members(losses.units, offset + which)) + len(members(losses.dead, offset + which)):
            _release_plants(model, batch, which)


@inner_kernel
def _open_branches(model: Model, batch: Batch, losses: Losses, k: int, which: int) -> None:
    """Take each opened branch out of the equations of those of its ends that stay alive."""
    branches, term = model.branches, len(model.plants.bus) + 4 * MOST_OPENED * which
    for e in members(losses.branches, k):
        ends = branches.origin[e], branches.end[e]
        for side in range(2):
            if not batch.is_dead[ends[side], which]:
                own, mutual = branch_blocks(branches.derivatives, e, side)
                define_terms(
                    model.lu, batch.terms, term, term + 1, ends[side], own, ends[1 - side], mutual
                )
                for new in range(term, term + 2):
                    add_term(batch.terms, batch.compensation, which, new)
                term += 2


@inner_kernel
def _release_plants(model: Model, batch: Batch, which: int) -> None:
    """In one lane, stop the voltage control of each plant that is dead or has lost its units.

    The lane fails, so that its outage is solved alone, if a live plant would hold a dead bus or a
    shunt that holds a set point is dead.
    """
    plants, regulates, modes = model.plants, batch.regulates, batch.mode
    for k in range(len(plants.bus)):
        if batch.is_dead[plants.bus[k], which]:
            regulates[k, which] = 0
            batch.failed[which] += plants.b_up[k] > plants.b_down[k]
        elif batch.is_dead[plants.regulated[k], which]:
            batch.failed[which] = 1
        if not regulates[k, which] and modes[k, which] == AT_SET_POINT:
            modes[k, which] = AT_Q_MAX
            batch.failed[which] += not follow_mode(
                plants, model.lu, batch.terms, batch.compensation, k, which, float(AT_Q_MAX)
            )
    batch.failed[which] = min(batch.failed[which], 1)


@inner_kernel
def _move_shunts(model: Model, batch: Batch, history: Floats, moved: Floats) -> None:
    """Step the switched shunts that are out of band, as `ShuntLoop.adjust` does.

    Only the lanes marked in `moved` act. Afterwards it marks the lanes in which a shunt has moved.
    """
    banks, count, effect = model.banks, len(model.banks.bus), batch.steps[0]
    v, b, on_voltages = np.empty((WIDTH, count)), np.empty((WIDTH, count)), np.empty(count)
    queue, wanted = np.empty((count + 1, WIDTH)), np.empty(WIDTH)
    queue.fill(-1.0)
    for which in range(WIDTH):
        if moved[which] and not batch.failed[which]:
            for s in range(count):
                v[which, s], b[which, s] = (
                    batch.v[banks.regulated[s], which],
                    batch.shunt_b[s, which],
                )
            for turn, s in enumerate(out_of_band(banks.bands, v[which], b[which], history[which])):
                queue[turn, which] = s
        moved[which] = 0
    for turn in range(count):
        store(wanted, 0, load(queue, turn) > -1)
        if not in_any_lane(load(wanted, 0)):
            return
        effect.fill(0.0)
        for which in range(WIDTH):
            if wanted[which]:
                bus = banks.bus[int(queue[turn, which])]
                effect[2 * bus + 1, which] = batch.v[bus, which] * batch.v[bus, which]
        solve(model.lu, batch.terms, batch.compensation, wanted, effect)
        for which in range(WIDTH):
            if wanted[which]:
                for s in range(count):
                    on_voltages[s] = effect[2 * banks.regulated[s] + 1, which]
                s = int(queue[turn, which])
                if take_step(banks.bands, s, on_voltages, v[which], b[which], history[which]):
                    moved[which], batch.shunt_b[s, which] = 1, b[which, s]
