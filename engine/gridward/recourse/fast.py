"""The fast path solves a power flow under the response rules, and corrects any penalty left."""

import math
from dataclasses import replace

from gridward.network import Contingency, Network, State
from gridward.powerflow.flow import BaseFlow, OutageFlow
from gridward.recourse.response import (
    OWN_TOLERANCE,
    Actions,
    Response,
    SolvedBy,
    fallback,
    worth_the_solver,
)
from gridward.recourse.search import Search, Termination
from gridward.recourse.start import second_start
from gridward.scoring import score_contingency

_TOLERANCE = 2e-7
"""A mismatch of this many p.u. is charged two cents an hour."""
_WORTH_A_SECOND_START, _WORTH_DOUBTING = 2e4, 1e4  # $/h
_DISAGREEMENT = 1.25
"""Two penalties disagree if one exceeds the other by this factor."""


class Responder:
    """A responder answers contingencies against one base case, which it factorises once."""

    def __init__(self, network: Network, base: State, seconds: float = math.inf) -> None:
        """Factorise the base case. A search that outlasts `seconds` ends with its best so far."""
        self._network, self._base = network, base
        # On a larger grid a step takes longer, and one contingency weighs less.
        size = len(network.buses) / 500
        steps, gain = max(round(30 / max(size, 1) ** 0.3), 10), min(1e-4 * size**2, 0.02)
        self._worth_the_solver = worth_the_solver(network)
        self._termination = Termination(
            _TOLERANCE, steps, gain, 0.1, self._worth_the_solver / 100, seconds
        )
        self._flow = BaseFlow(network, base)

    def respond(self, contingency: Contingency, start: Actions | None = None) -> Response:
        """Find a cheap, feasible response to a contingency without the nonlinear solver.

        `start` holds actions that served a similar base case.
        """
        network, base = self._network, self._base
        flow = OutageFlow(self._flow, contingency)
        search = Search(flow, self._termination, start)
        if search.best is None:
            return fallback(network, base, contingency)
        start_penalty = math.inf if start is None else search.best.penalty
        search.improve()
        search, is_doubtful = self._with_second_start(search, start_penalty)
        assert search.best is not None

        state, actions = flow.state(search.best), search.actions()
        score = score_contingency(network, base, contingency, state)
        # The linear programs leave alone the voltage of an island that has nothing to set it.
        unregulated = (flow.spec.v_min == flow.spec.v_max) & (abs(score.surplus) > 1e-6)
        attainable = (
            score.penalty if unregulated.any() else 0 if search.settled else search.predicted
        )
        settled = min(attainable, score.penalty) < self._worth_the_solver and not is_doubtful
        solved_by: SolvedBy = "corrected" if len(actions.position) else "power flow"
        found = Response(state, score, solved_by, settled, actions)
        if score.hard_violation <= OWN_TOLERANCE and score.penalty < 1:
            return found
        best = fallback(network, base, contingency).or_better(found)
        return best if best is found else replace(best, settled=best.score.penalty < 1)

    def _with_second_start(self, first: Search, start_penalty: float) -> tuple[Search, bool]:
        """Search again from a second start if the first search leaves a large penalty.

        Return the better search, and whether its penalty may still be far too high. A search that
        settles has found a local optimum, and two that disagree show that there are several. A
        large penalty is doubted anyway, unless the start came close to it.
        """
        assert first.best is not None
        searches = {first: first.best.penalty}
        if first.best.penalty > _WORTH_A_SECOND_START and (
            start := second_start(first.flow, _TOLERANCE)
        ):
            second = Search(first.flow, self._termination, start)
            second.improve()
            if second.best is not None:
                searches[second] = second.best.penalty
        least = min(searches.values())
        disagree = first.best.penalty > _DISAGREEMENT * least
        is_doubtful = (disagree and least > _WORTH_DOUBTING) or (
            least > self._worth_the_solver and start_penalty > _DISAGREEMENT * least
        )
        return min(searches, key=searches.__getitem__), is_doubtful
