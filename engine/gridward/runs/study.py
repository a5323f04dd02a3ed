"""Questions asked of a run's base case: what happens in this contingency, and what if?"""

import difflib
import threading
import time
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gridward import recourse
from gridward.errors import GridwardError
from gridward.formats.solution import read_solution2_entry
from gridward.network import Contingency, Network
from gridward.recourse.response import Actions, Response, fallback
from gridward.runs.store import BaseCase, Results
from gridward.runs.tables.detail import Detail, detail_of

_IPOPT_SECONDS = 30.0
_SOLVER = threading.Lock()  # neither a Responder nor MUMPS may be entered twice


class Element(NamedTuple):
    """Something that can be lost."""

    name: str
    is_generator: bool
    position: int


def elements(network: Network) -> list[Element]:
    """Every running generator and every branch in service."""
    units, circuits = (
        np.flatnonzero(t.on).tolist() for t in (network.generators, network.branches)
    )
    return [
        *(Element(network.generator_name(g), True, g) for g in units),
        *(Element(network.branch_name(e), False, e) for e in circuits),
    ]


def positions_of(names: Iterable[str], known: Iterable[str], what: str) -> list[int]:
    """Where each name stands among the known ones; an error suggests the nearest."""
    index = {name: position for position, name in enumerate(known)}
    positions = []
    for name in names:
        if not isinstance(name, str) or name not in index:
            near = " or ".join(map(repr, difflib.get_close_matches(str(name), index, 2)))
            raise GridwardError(f"no {what} is called {name!r}" + (near and f"; is it {near}?"))
        positions.append(index[name])
    return positions


def contingency_detail(
    results: Results, position: int, should_stop: Callable[[], bool] = lambda: False
) -> Detail:
    """From solution2.txt where there is one; otherwise the contingency is solved again."""
    base, case, outcome = results.require_base(), results.case, results.outcomes.get(position)
    network, lost, before = case.network, case.contingencies[position], base.solution.state
    describe = partial(detail_of, network, before, lost, note=outcome.note if outcome else "")
    if outcome and results.folder.solution2.exists():
        state = read_solution2_entry(results.folder.solution2, case, position)
        return describe(state, solved_by=outcome.solved_by, solved_again=False)

    if outcome and outcome.solved_by == "fallback":
        response = fallback(network, before, lost)
    else:
        start = (outcome and outcome.actions) or base.solution.actions.get(position)
        good_enough = outcome.charges.penalty * (1 + 1e-6) + 0.01 if outcome else None
        response = _solve(results, lost, start, good_enough, should_stop)
    return describe(response.state, solved_by=response.solved_by, solved_again=True)


def loss_of(lost: Iterable[Element]) -> Contingency:
    if not (chosen := dict.fromkeys(lost)):
        raise GridwardError("choose at least one element to lose")
    return Contingency(
        "what if",
        generators=tuple(each.position for each in chosen if each.is_generator),
        branches=tuple(each.position for each in chosen if not each.is_generator),
    )


def what_if(results: Results, lost: Iterable[Element]) -> Detail:
    """Solve the simultaneous loss of some elements against the run's current base case."""
    return scored_loss(results, loss_of(lost))


def scored_loss(
    results: Results, outage: Contingency, should_stop: Callable[[], bool] = lambda: False
) -> Detail:
    base = results.require_base()
    response = _solve(results, outage, None, None, should_stop)
    network, before, how = base.case.network, base.solution.state, response.solved_by
    return detail_of(network, before, outage, response.state, solved_by=how, solved_again=True)


def _solve(
    results: Results,
    lost: Contingency,
    start: Actions | None,
    good_enough: float | None,
    should_stop: Callable[[], bool],
) -> Response:
    base = results.require_base()
    with _SOLVER:
        response = _responder(base).respond(lost, start)
        if response.settled if good_enough is None else response.score.penalty <= good_enough:
            return response
        give_up = time.monotonic() + _IPOPT_SECONDS
        return recourse.optimise(
            base.case.network,
            base.solution.state,
            lost,
            response,
            lambda: should_stop() or time.monotonic() > give_up,
            results.record.plan.settings.solver,
        )


@lru_cache(maxsize=1)
def _responder(base: BaseCase) -> "recourse.Responder":
    return recourse.Responder(base.case.network, base.solution.state)
