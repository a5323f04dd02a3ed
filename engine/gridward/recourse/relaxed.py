"""A better start for the search after an outage near voltage collapse on a very large grid.

The cheapest response there spreads small imbalances over thousands of buses. Linear steps from the
plain power flow overshoot by gigawatts, and end with a penalty hundreds of times too high. A rough
interior-point solve finds those imbalances in some twenty iterations if buses may leave their
voltage set points at a price. A power flow with those imbalances then applies the true rules.
"""

from functools import partial
from itertools import count

from gridward.model.grid_state import Scope
from gridward.model.lazy import LazyModel
from gridward.network import State
from gridward.recourse.optimal import Recourse
from gridward.recourse.response import Actions, Response
from gridward.recourse.search import Search
from gridward.scoring.prices import tiers

_BARRIER = 1e-2  # which leaves every limit some room, so that the power flow breaks none
_STIFFNESSES = (1.0, 5.0, 20.0)  # p.u. of reactive power for each p.u. of voltage, in turn
_CLOSE_ENOUGH = 1.5  # times the relaxed model's penalty
_MOST_ITERATIONS = 100
_SMALLEST_IMBALANCE = 1e-5  # p.u.


def restarted(search: Search, *, is_warm: bool) -> Search:
    """Return the cheapest of this search and those that start from the relaxed model's solutions.

    A warm search began from an earlier response, so its bus modes are nearly right already.
    """
    flow, best = search.flow, search
    assert search.best is not None
    network, base, least = flow.network, flow.base.base, search.best.penalty
    recourse = Recourse(network, base, flow.contingency)
    start = flow.state(search.best) if is_warm else base
    for stiffness in _STIFFNESSES[is_warm:]:
        relaxed = _relaxed_response(recourse, start, stiffness)
        actions = Actions.of(-relaxed.score.surplus, relaxed.state.b, base.b, _SMALLEST_IMBALANCE)
        again = Search(flow, search.termination, actions)
        if again.best is None:
            break
        start = flow.state(again.best)
        again.improve()
        if again.best.penalty < least:
            best, least = again, again.best.penalty
        if least < _CLOSE_ENOUGH * relaxed.score.penalty:
            break
    return best


def _relaxed_response(recourse: Recourse, start: State, stiffness: float) -> Response:
    """Solve the relaxed model roughly. Even an unfinished iterate may be a good start."""
    network, iterations = recourse.network, count()
    price = float(tiers(network)[1][0]) / 10
    lazy = LazyModel(partial(recourse.relaxed, start, stiffness), Scope.everything(network), price)
    solution = lazy.solve(_BARRIER, lambda: next(iterations) >= _MOST_ITERATIONS, rough=True)
    return recourse.response(lazy.model.state(solution), "smoothed")
