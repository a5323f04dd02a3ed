"""Answer questions about a run's base case: what happens in this contingency, and what if?"""

import difflib
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial

from gridward import recourse
from gridward.errors import GridwardError
from gridward.formats.solution import read_solution2_entry
from gridward.network import Contingency, Network
from gridward.network.actions import Action, Element, ElementKind
from gridward.network.ids import Directory, outage_id
from gridward.recourse.response import Actions, Response, fallback
from gridward.runs.store import BaseCase, Results
from gridward.runs.tables.detail import Detail, detail_of

_IPOPT_SECONDS = 30.0
_SOLVER = threading.Lock()  # neither a Responder nor MUMPS may be entered twice


def positions_of(names: Iterable[str], known: Iterable[str], what: str) -> list[int]:
    """Return the index of each name among the known names. An error suggests the nearest names."""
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
    """Describe the state after one contingency of a competition run.

    The state is read from solution2.txt if there is one. Otherwise it is solved again.
    """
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
        response = _best_response(results, lost, start, good_enough, should_stop)
    return describe(response.state, solved_by=response.solved_by, solved_again=True)


def contingency_called(text: str, network: Network, known: Sequence[Contingency]) -> int:
    """Return the position of the contingency that has this label, or else that loses this id."""
    labels = [each.label for each in known]
    if text not in labels and text in (ids := [outage_id(network, each) for each in known]):
        return ids.index(text)
    return positions_of([text], labels, "contingency")[0]


def loss_of(network: Network, names: Iterable[str], *kinds: ElementKind) -> Contingency:
    """Return the simultaneous loss of the elements that have these ids or names."""
    directory, actions = Directory(network), list[Action]()
    for name in names:
        found = [
            each for each in directory.require(str(name), *kinds) if _is_in_service(network, each)
        ]
        if not found:
            raise GridwardError(f"no element in service is called {name!r}")
        actions += (Action("open", each) for each in found)
    if not actions:
        raise GridwardError("choose at least one element to lose")
    return Contingency.of("what if", actions)


def _is_in_service(network: Network, element: Element) -> bool:
    table = {"unit": network.generators, "branch": network.branches}.get(element.kind)
    return table is None or bool(table.on[element.position])  # type: ignore[attr-defined]


def scored_loss(
    results: Results, outage: Contingency, should_stop: Callable[[], bool] = lambda: False
) -> Detail:
    """Solve any outage from a competition run's base case, and describe its state and penalty."""
    base = results.require_base()
    response = _best_response(results, outage, None, None, should_stop)
    network, before, how = base.case.network, base.solution.state, response.solved_by
    return detail_of(network, before, outage, response.state, solved_by=how, solved_again=True)


def _best_response(
    results: Results,
    lost: Contingency,
    start: Actions | None,
    good_enough: float | None,
    should_stop: Callable[[], bool],
) -> Response:
    """Find the response to an outage by the fast path, and optimise it further if need be.

    The fast answer is kept if its penalty is at most `good_enough`, or, where that is None, if the
    answer is settled.
    """
    base = results.require_base()
    with _SOLVER:
        response = _cached_responder(base).respond(lost, start)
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
def _cached_responder(base: BaseCase) -> "recourse.Responder":
    return recourse.Responder(base.case.network, base.solution.state)
