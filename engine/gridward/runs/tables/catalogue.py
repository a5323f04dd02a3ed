"""A run's tables by the names that users ask for them."""

from collections.abc import Callable
from typing import Any

from gridward.errors import GridwardError
from gridward.runs.store import Results, Timeline
from gridward.runs.tables import contingencies, convergence, dispatch, penalties
from gridward.runs.tables.table import Table

TABLES: dict[str, Callable[[Results, Timeline], Table[Any]]] = {
    "objective": lambda results, _: penalties.objective(results.ledger()),
    "contingencies": lambda results, _: contingencies.contingencies(results),
    "penalty-by-state": lambda results, _: penalties.by_state(results.ledger()),
    "penalty-by-kind": lambda results, _: penalties.by_kind(results.ledger()),
    "penalty-by-area": lambda results, _: penalties.by_area(results.ledger()),
    "penalty-by-element": lambda results, _: penalties.by_element(results.ledger()),
    "violations": lambda results, _: penalties.violation_table(results.ledger()),
    "dispatch": lambda results, _: dispatch.dispatch(results),
    "security-causes": lambda results, _: dispatch.security_causes(results),
    "loadings": lambda results, _: dispatch.loadings(results),
    "buses": lambda results, _: dispatch.buses(results),
    "convergence": lambda _, timeline: convergence.convergence(timeline),
    "rounds": lambda _, timeline: convergence.rounds(timeline),
    "admm": lambda _, timeline: convergence.admm(timeline),
}


def named_table(name: str, results: Results, timeline: Timeline | None = None) -> Table[Any]:
    if name not in TABLES:
        raise GridwardError(f"no table is called {name!r}; there are: {', '.join(TABLES)}")
    return TABLES[name](results, timeline or Timeline())
