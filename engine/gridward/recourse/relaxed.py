"""Find a better start for the search after an outage near voltage collapse on a very large grid.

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

_BARRIER = 1e-2
"""This barrier leaves every limit some room, so that the power flow breaks none."""
_REACTIVE_PER_VOLT = (1.0, 5.0, 20.0)
"""In successive solves, each p.u. of voltage is priced as this many p.u. of reactive power."""
_CLOSE_ENOUGH = 1.5
"""The restarts end once the penalty is below this multiple of the relaxed model's."""
_MOST_ITERATIONS = 100
_SMALLEST_IMBALANCE = 1e-5  # p.u.


def restarted(search: Search, *, is_warm: bool) -> Search:
    """Restart a search from the relaxed model's solutions, and return the cheapest search.

    A warm search began from an earlier response, so its bus modes are nearly right already.
    """
    flow, best = search.flow, search
    assert search.best is not None
    network, base, least = flow.network, flow.base.base, search.best.penalty
    recourse = Recourse(network, base, flow.contingency)
    start = flow.state(search.best) if is_warm else base
    for reactive_per_volt in _REACTIVE_PER_VOLT[is_warm:]:
        relaxed = _relaxed_response(recourse, start, reactive_per_volt)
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


def _relaxed_response(recourse: Recourse, start: State, reactive_per_volt: float) -> Response:
    """Solve the relaxed model roughly. Even an unfinished iterate may be a good start."""
    network, iterations = recourse.network, count()
    price = float(tiers(network)[1][0]) / 10
    lazy = LazyModel(
        partial(recourse.relaxed, start, reactive_per_volt), Scope.everything(network), price
    )
    solution = lazy.solve(_BARRIER, lambda: next(iterations) >= _MOST_ITERATIONS, rough=True)
    return recourse.response(lazy.model.state(solution), "smoothed")
