"""This module finds the limits that hold the best dispatch back, and the cause of each move."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridward.arrays import Floats
from gridward.phase1.secure.cuts import Model
from gridward.phase1.secure.excesses import keys_of, position_of
from gridward.phase1.secure.explanation import Binding, Cause
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.phase1.secure.sweep import Sweep
from gridward.security.finding import BASE
from gridward.security.margins import limit_of

_LEAST_PRICE = 0.005
"""A limit counts as binding only above this shadow price, in $/h for each MVA."""
_MOST_BINDING = 500
_LEAST_BENEFIT = 0.02
"""A limit is a move's cause only if the move saves it this many $/h for each MW that it counts
as."""


def shadow_prices(model: Model, duals: Floats) -> dict[int, float]:
    """Return each limit's shadow price by id, as the sum of the duals of its rows."""
    prices: dict[int, float] = {}
    for each, dual in zip(model.ids.tolist(), duals.tolist(), strict=True):
        prices[each] = prices.get(each, 0.0) + dual
    return prices


def as_binding(limit: int, price: float) -> Binding:
    """Decode a limit's id into its outage, kind and element, and attach its shadow price."""
    one = np.array(limit)
    return Binding(int(position_of(one)), *limit_of(int(keys_of(one))), price)


def binding_and_causes(
    problem: Problem, sweep: Sweep, best: Dispatch, prices: Mapping[int, float], reference: Floats
) -> tuple[tuple[Binding, ...], tuple[Cause, ...]]:
    """Return the limits that hold the best dispatch back, and the limit behind each move.

    `reference` has the values of the controls from which a move is for the sake of a limit.
    """
    dearest = sorted(prices.items(), key=lambda item: -item[1])[:_MOST_BINDING]
    binding = {limit: price for limit, price in dearest if price > _LEAST_PRICE}
    causes = list(_causes(problem, sweep, best, binding, best.x - reference))
    if problem.goal == "redispatch":
        # A set point that stays at a limit has a multiplier too, though it forces nothing.
        forcing = {limit for _, limit in causes}
        binding = {
            each: price
            for each, price in binding.items()
            if position_of(np.array(each)) != BASE
            or each in forcing
            or best.excesses.at(np.array([each]), 0)[0] > 0.1
        }
    places, named = {limit: place for place, limit in enumerate(binding)}, []
    shunt_bus = problem.network.operation.shunts.bus
    for kind, part in problem.controls.parts():
        for variable, limit in causes:
            if part.start <= variable < part.stop:
                element = kind.element[variable - part.start]
                element = shunt_bus[element] if kind.name == "shunts" else element
                named.append(Cause(kind.setting, int(element), places[limit]))
    return tuple(as_binding(*each) for each in binding.items()), tuple(named)


def _causes(
    problem: Problem, sweep: Sweep, best: Dispatch, binding: dict[int, float], change: Floats
) -> Iterator[tuple[int, int]]:
    """Yield each control that has moved, with the limit whose price times its effect is largest."""
    controls, lines = problem.controls, sweep.lines(best, binding, "by controls")
    if not lines:
        return
    change = np.where(abs(change) * controls.mw < 0.1, 0, change)
    effects, moved = (
        np.array([each.coefficients for each in lines.values()]),
        abs(change[controls.outputs]),
    )
    # One unit's move means something only against those that make up for it.
    effects[:, controls.outputs] -= (effects[:, controls.outputs] @ moved / max(moved.sum(), 1e-9))[
        :, None
    ]
    benefit = (
        -np.array([binding[each] for each in lines])[:, None]
        * effects
        * np.sign(change)
        / controls.mw
    )
    limits = [*lines]
    for variable in np.flatnonzero(benefit.max(axis=0) > _LEAST_BENEFIT).tolist():
        yield variable, limits[benefit[:, variable].argmax()]
