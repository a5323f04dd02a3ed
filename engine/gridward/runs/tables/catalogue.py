"""Look up a run's tables by the names that users ask for."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gridward.errors import GridwardError
from gridward.runs.settings import Plan
from gridward.runs.store import Assessed, Results, Timeline
from gridward.runs.tables import contingencies, convergence, dispatch, penalties
from gridward.runs.tables.itemised import itemised_ledger
from gridward.runs.tables.operator import base_case, headroom, outages, remedies, securing
from gridward.runs.tables.table import Table

TABLES: dict[str, Callable[[Results, Timeline], Table[Any]]] = {
    "objective": lambda results, _: penalties.objective(results.ledger()),
    "contingencies": lambda results, _: contingencies.contingencies(results),
    "penalty-by-state": lambda results, _: penalties.by_state(itemised_ledger(results)),
    "penalty-by-kind": lambda results, _: penalties.by_kind(results.ledger()),
    "penalty-by-area": lambda results, _: penalties.by_area(itemised_ledger(results)),
    "penalty-by-element": lambda results, _: penalties.by_element(itemised_ledger(results)),
    "violations": lambda results, _: penalties.violation_table(itemised_ledger(results)),
    "dispatch": lambda results, _: dispatch.dispatch(results),
    "security-causes": lambda results, _: dispatch.security_causes(results),
    "loadings": lambda results, _: dispatch.loadings(results),
    "buses": lambda results, _: dispatch.buses(results),
    "convergence": lambda _, timeline: convergence.convergence(timeline),
    "rounds": lambda _, timeline: convergence.rounds(timeline),
    "admm": lambda _, timeline: convergence.admm(timeline),
}


_Maker = Callable[[Results, Timeline], Table[Any]]


def _from_assessed(table: Callable[[Assessed], Table[Any]]) -> _Maker:
    """Adapt a table's function so that it is called with the run's assessed dispatch."""
    return lambda results, _: table(results.require_assessed())


def _from_dispatch_before(table: Callable[[Assessed], Table[Any]]) -> _Maker:
    """Adapt a table's function so that it is called with the dispatch before securing."""
    return lambda results, _: table(results.before or results.require_assessed())


_ASSESS_TABLES: dict[str, _Maker] = {
    "outages": _from_assessed(outages.outages),
    "violations": _from_assessed(outages.every_violation),
    "violated-elements": _from_assessed(outages.violated_elements),
    "loadings": _from_assessed(base_case.loadings),
    "buses": _from_assessed(base_case.buses),
    "dispatch": _from_assessed(base_case.dispatch),
}
_REMEDY_TABLES: dict[str, _Maker] = {
    "remedies": _from_assessed(remedies.remedies),
    "remedy-plans": _from_assessed(partial(remedies.plans, alternatives=False)),
    "remedy-alternatives": _from_assessed(partial(remedies.plans, alternatives=True)),
    "common-actions": _from_assessed(remedies.common_actions),
}
_SECURE_TABLES: dict[str, _Maker] = _ASSESS_TABLES | {
    "moves": lambda results, _: securing.moves(results.before, results.require_assessed()),
    "binding": _from_assessed(securing.binding),
    "corrective-moves": _from_assessed(outages.corrective_moves),
    "outages-before": _from_dispatch_before(outages.outages),
    "violations-before": _from_dispatch_before(outages.every_violation),
    "convergence": TABLES["convergence"],
    "rounds": TABLES["rounds"],
}
_HEADROOM_TABLES: dict[str, _Maker] = {
    "headroom": lambda results, _: headroom.headroom(results),
    "headroom-limits": lambda results, _: headroom.limits_behind(results),
    "headroom-curve": lambda results, _: headroom.curves(results),
    **_ASSESS_TABLES,
}


def tables_of(plan: Plan) -> dict[str, _Maker]:
    """Return the functions that make the tables of a run with this plan, by table name."""
    own = {"assess": _ASSESS_TABLES, "secure": _SECURE_TABLES, "headroom": _HEADROOM_TABLES}.get(
        plan.command, TABLES
    )
    return own | _REMEDY_TABLES if plan.rules.remedies else own


def named_table(name: str, results: Results, timeline: Timeline | None = None) -> Table[Any]:
    """Make the run's table of this name, or raise an error that says why there is none."""
    if name not in (known := tables_of(results.record.plan)):
        if name in _REMEDY_TABLES and results.record.plan.is_operators:
            raise GridwardError(f"the table {name!r} needs a run with --remedies")
        raise GridwardError(f"no table is called {name!r}; there are: {', '.join(known)}")
    return known[name](results, timeline or Timeline())
