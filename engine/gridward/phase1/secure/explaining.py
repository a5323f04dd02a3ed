"""The binding limits of the best dispatch, the cause of each move, and of each violation left."""

from collections.abc import Iterator

import numpy as np

from gridward.arrays import Floats
from gridward.network import State
from gridward.phase1.context import Context
from gridward.phase1.secure.explanation import Binding, Cause, Explanation, Left, Reason, Setting
from gridward.phase1.secure.freedom import Stage
from gridward.phase1.secure.master import CLEARED, Master
from gridward.phase1.secure.move_limits import MoveLimits
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.phase1.secure.program import Limit
from gridward.phase1.secure.selection import Selection
from gridward.security.finding import BASE
from gridward.security.margins import are_of, limit_of

_LEAST_PRICE = 0.005  # $/h for each MVA
_MOST_BINDING = 500
_LEAST_BENEFIT = 0.02  # of a move's price, for a limit to count as its cause


def explain(
    problem: Problem,
    context: Context,
    master: Master,
    selection: Selection,
    best: Dispatch,
    unsecured: State | None,
) -> tuple[Explanation, Floats | None]:
    """And the price of load at each bus, unless the master problem fails."""
    stage, selection.abandoned = Stage(frozenset(problem.rules.controls)), set(best.unsolvable)
    selection.margins.clear()
    found = selection.cuts(best)
    proposal = master.solve(best, stage, found, OPTIONS.weight, MoveLimits(problem).radius)
    if proposal.failure:
        return Explanation(), None
    prices = sorted(proposal.limit_prices.items(), key=lambda item: -item[1])
    binding = {limit: price for limit, price in prices[:_MOST_BINDING] if price > _LEAST_PRICE}
    reference = unsecured if problem.goal == "cost" else problem.own_state
    causes = list(_causes(problem, selection, best, binding, reference or problem.case.dispatch))
    if problem.goal == "redispatch" and not best.base_penalty:
        # A set point that stays at a limit has a multiplier too, though it forces nothing.
        forcing = {limit for _, _, limit in causes}
        binding = {
            each: price for each, price in binding.items() if each[0] != BASE or each in forcing
        }
    places = {limit: place for place, limit in enumerate(binding)}

    excess = {}
    if best.objective.contingency_penalty:
        selection.abandoned = set()
        excess = Master(problem, context, at_any_cost=True).excess_left(
            best, Stage(stage.controls, relaxed=True), selection.cuts(best)
        )
    explanation = Explanation(
        tuple(Binding(k, *limit_of(key), price) for (k, key), price in binding.items()),
        tuple(Cause(setting, element, places[limit]) for setting, element, limit in causes),
        tuple(dict.fromkeys(_left(best, proposal.excess, excess))),
    )  # fmt: skip
    return explanation, proposal.prices


def _causes(
    problem: Problem, selection: Selection, best: Dispatch, binding: dict[Limit, float],
    reference: State,
) -> Iterator[tuple[Setting, int, Limit]]:  # fmt: skip
    """The limit whose shadow price, times the move's effect on it, is largest."""
    features, places = problem.features, {limit: place for place, limit in enumerate(binding)}
    change = features.of(best.state) - features.of(reference)
    change[abs(change) < np.where(features.typical_change > 0.05, 1e-3, 1e-5)] = 0
    moved, most = abs(change[features.p]), np.zeros(features.size)
    cause = np.full(features.size, -1)
    for position, (cuts, _, by_controls) in selection.linearised(
        best, binding, by_controls=True
    ).items():
        for cut, effect in zip(cuts, by_controls, strict=True):
            # One unit's move means something only against those that make up for it.
            effect[features.p] -= effect[features.p] @ moved / max(moved.sum(), 1e-9)
            benefit = -binding[position, cut.limit] * effect * np.sign(change)
            cause[benefit > most], most = places[position, cut.limit], np.maximum(most, benefit)
    limits = list(binding)
    cause[most < _LEAST_BENEFIT] = -1
    parts: dict[Setting, slice] = {
        "output": features.p, "voltage": features.v, "reactive output": features.q,
        "shunt": features.b, "tap": features.ratio, "phase shift": features.shift,
    }  # fmt: skip
    for setting, part in parts.items():
        for place in np.flatnonzero(cause[part] >= 0).tolist():
            element = int(features.tapped[place]) if setting in ("tap", "phase shift") else place
            yield setting, element, limits[cause[part][place]]


def _left(
    best: Dispatch, at_the_price: dict[Limit, float], excess: dict[Limit, float]
) -> Iterator[Left]:
    """The two are what the master problem leaves at the violation price, and at any cost.

    A limit that it would keep even at that price has no reason: the search did not get there.
    """
    remaining: dict[int, float] = {}
    for (position, key), amount in excess.items():
        if key in best.discounted.get(position, ()):
            remaining[key] = np.inf
        elif at_the_price.get((position, key), 0) > CLEARED:
            remaining[key] = max(remaining.get(key, 0), amount)
    hopeless = {key for each in best.screened.values() for key in each.hopeless}
    yield from (Left(*limit_of(key), "beyond any dispatch") for key in sorted(hopeless))
    for position, each in best.screened.items():
        if position in best.unsolvable:
            keys = each.keys[are_of("no solution", each.keys) | are_of("reserve", each.keys)]
            if amounts := [
                excess[position, key] for key in keys.tolist() if (position, key) in excess
            ]:
                yield Left("no solution", position, _reason(max(amounts)))
        else:
            broken = (key for key in each.keys[each.excess > 0].tolist() if key in remaining)
            yield from (
                Left(*limit_of(key), _reason(remaining[key]))
                for key in broken
                if key not in hopeless
            )


def _reason(excess_at_any_cost: float) -> Reason:
    return "beyond any dispatch" if excess_at_any_cost > CLEARED else "too costly to remove"
