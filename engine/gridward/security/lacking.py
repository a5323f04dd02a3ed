"""Find the power that a state with no solution lacks. Each answer is confirmed by a power flow."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from gridward.arrays import Floats
from gridward.network import Network, State
from gridward.powerflow import system
from gridward.powerflow.block_lu import solve
from gridward.powerflow.controls.base_case import NoSolution, solve_base, solve_from
from gridward.powerflow.controls.flow import ControlledFlow
from gridward.security.finding import Lacking
from gridward.security.outage import Reached, solve_directly

_GROWTH, _MOST_GROWTHS, _MOST_SHRINKS, _BISECTIONS = 2.5, 4, 4, 2
_MARGIN = 1.05
"""This factor keeps the answer from leaving the grid at the very edge of collapse."""
_LEAST_GUESS = 1e-3  # p.u.

_Guess = tuple[int, complex]
"""A guess is a bus, and the active or the reactive power to inject there."""


def lacking_after(reached: Reached, tolerance: float) -> Lacking | None:
    """Find an injection at one bus that gives an outage a solution."""
    flow = reached.flow

    def solves(bus: int, power: complex) -> bool:
        """Say whether the outage has a solution with this power injected at the bus."""
        return solve_directly(flow.afresh(injected=(bus, power)), tolerance).solved is not None

    found = _smallest_injection(list(_outage_guesses(reached)), solves, flow.network.base_mva)
    return found and found._replace(bus=flow.base.original_bus(found.bus))


def lacking_in_base(network: Network, stated: State, failure: NoSolution) -> Lacking | None:
    """Find an injection at one bus that gives the base case a solution."""

    def with_injection(bus: int, power: complex) -> Network:
        """Return the network with this power injected at the bus."""
        load = network.buses.load.copy()
        load[bus] -= power
        return replace(network, buses=replace(network.buses, load=load))

    def solves(bus: int, power: complex) -> bool:
        """Say whether the base case has a solution with this power injected at the bus."""
        changed = with_injection(bus, power)
        is_near = solve_from(changed, failure.nearest) is not None
        return is_near and isinstance(solve_base(changed, stated), State)

    is_real = ~network.operation.is_star
    weakest = int(np.where(is_real, failure.nearest.v, np.inf).argmin())
    worst = int((abs(failure.mismatch) * is_real).argmax())
    size, there = max(float(abs(failure.mismatch).max()), 0.1), failure.mismatch[worst]
    guesses = [(weakest, 1j * size), (worst, 1j * math.copysign(size, there.imag))]
    guesses += [(weakest, size), (worst, math.copysign(size, there.real))]
    return _smallest_injection(dict.fromkeys(guesses), solves, network.base_mva)


def _outage_guesses(reached: Reached) -> Iterator[_Guess]:
    """Estimate the injections that would stop the weakest bus from moving any further."""
    flow, solved = reached.flow, reached.solved
    is_candidate = ~flow.network.operation.is_star & ~flow.dead
    if reached.shortfall:
        yield _where_power_was_lost(flow), reached.shortfall
    if solved is None:
        return
    point = solved.point.copy()._replace(slack=solved.point.slack * flow.dead)
    whole = flow.afresh()
    whole.start()
    system.update_drawn(whole.grid, point)
    left = (solved.point.drawn - point.drawn) * ~flow.dead
    whole.refactorise(point)
    drift = _linear_response(whole, np.c_[left.real, left.imag])
    weakest = int((abs(drift[:, 1]) * is_candidate).argmax())
    angles = drift[:, 0] - np.median(drift[is_candidate, 0])
    turned = int((abs(angles) * is_candidate).argmax())
    guesses = []
    for bus, component, moving in ((weakest, 1, 1), (weakest, 0, 1), (turned, 0, 0)):
        unit = np.zeros_like(drift)
        unit[bus, component] = 1
        if effect := _linear_response(whole, unit)[bus, moving]:
            amount = -drift[bus, moving] / effect
            guesses.append((bus, amount * 1j if component else amount))
    yield from sorted(guesses, key=lambda each: _weighted_size(each[1]))
    if abs(left).max() > 0:
        bus = int((abs(left.real) * is_candidate).argmax())
        yield bus, -left[bus].real


def _linear_response(flow: ControlledFlow, injected: Floats) -> Floats:
    """Return the first-order change in angles and voltages for `injected`, which is overwritten."""
    solve(flow.jacobian.lu, injected)
    return np.nan_to_num(injected)


def _where_power_was_lost(flow: ControlledFlow) -> int:
    """Return the bus at which the outage upsets the balance of active power most."""
    lost = flow.lost_power(flow.afresh().start()).real
    return int((abs(lost) * ~flow.network.operation.is_star).argmax())


def _smallest_injection(
    guesses: Iterable[_Guess], solves: Callable[[int, complex], bool], base_mva: float
) -> Lacking | None:
    """Scale each promising guess to nearly the least that gives a solution; return the smallest."""
    best, best_size = None, math.inf
    for bus, power in guesses:
        if not 0 < _GROWTH * _weighted_size(power) < best_size:
            continue
        direction = power / abs(power)

        def solves_with_amount(
            amount: float, bus: int = bus, direction: complex = direction
        ) -> bool:
            return solves(bus, direction * amount)

        if enough := _least_amount(max(abs(power) * _MARGIN, _LEAST_GUESS), solves_with_amount):
            stated = _rounded_up(enough * _MARGIN * base_mva)
            if not solves_with_amount(stated / base_mva):
                stated = enough * base_mva
            if (size := _weighted_size(direction * enough)) < best_size:
                best = Lacking(bus, stated * direction.real + 0.0, stated * direction.imag + 0.0)
                best_size = size
    return best


def _weighted_size(power: complex) -> float:
    """Return the size by which injections are compared, in which active power counts double.

    Reactive power is the cheaper to find, so it is preferred unless much more is needed.
    """
    return abs(power.imag) + 2 * abs(power.real)


def _least_amount(guess: float, solves_with_amount: Callable[[float], bool]) -> float | None:
    """Bracket and bisect, from a guess, for nearly the least amount that gives a solution.

    Return None if even a much larger amount fails.
    """
    if solves_with_amount(guess):
        enough = guess
        for _ in range(_MOST_SHRINKS):
            if not solves_with_amount(enough / _GROWTH):
                break
            enough /= _GROWTH
    else:
        larger = (guess * _GROWTH**k for k in range(1, _MOST_GROWTHS + 1))
        if not (enough := next(filter(solves_with_amount, larger), 0.0)):
            return None
    too_little = enough / _GROWTH
    for _ in range(_BISECTIONS):
        middle = math.sqrt(too_little * enough)
        too_little, enough = (
            (too_little, middle) if solves_with_amount(middle) else (middle, enough)
        )
    return enough


def _rounded_up(amount: float) -> float:
    """Round up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(amount)) - 1)
    return round(math.ceil(amount / unit) * unit, 9)
