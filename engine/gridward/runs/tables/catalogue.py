"""A run's tables by the names that users ask for them."""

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


def _of(table: Callable[[Assessed], Table[Any]]) -> _Maker:
    return lambda results, _: table(results.require_assessed())


def _before(table: Callable[[Assessed], Table[Any]]) -> _Maker:
    return lambda results, _: table(results.before or results.require_assessed())


_OF_ASSESS: dict[str, _Maker] = {
    "outages": _of(outages.outages),
    "violations": _of(outages.every_violation),
    "violated-elements": _of(outages.violated_elements),
    "loadings": _of(base_case.loadings),
    "buses": _of(base_case.buses),
    "dispatch": _of(base_case.dispatch),
}
_OF_REMEDIES: dict[str, _Maker] = {
    "remedies": _of(remedies.remedies),
    "remedy-plans": _of(partial(remedies.plans, alternatives=False)),
    "remedy-alternatives": _of(partial(remedies.plans, alternatives=True)),
    "common-actions": _of(remedies.common_actions),
}
_OF_SECURE: dict[str, _Maker] = _OF_ASSESS | {
    "moves": lambda results, _: securing.moves(results.before, results.require_assessed()),
    "binding": _of(securing.binding),
    "corrective-moves": _of(outages.corrective_moves),
    "outages-before": _before(outages.outages),
    "violations-before": _before(outages.every_violation),
    "convergence": TABLES["convergence"],
    "rounds": TABLES["rounds"],
}
_OF_HEADROOM: dict[str, _Maker] = {
    "headroom": lambda results, _: headroom.headroom(results),
    "headroom-limits": lambda results, _: headroom.limits_behind(results),
    "headroom-curve": lambda results, _: headroom.curves(results),
    **_OF_ASSESS,
}


def tables_of(plan: Plan) -> dict[str, _Maker]:
    own = {"assess": _OF_ASSESS, "secure": _OF_SECURE, "headroom": _OF_HEADROOM}.get(
        plan.command, TABLES
    )
    return own | _OF_REMEDIES if plan.rules.remedies else own


def named_table(name: str, results: Results, timeline: Timeline | None = None) -> Table[Any]:
    if name not in (known := tables_of(results.record.plan)):
        if name in _OF_REMEDIES and results.record.plan.is_operators:
            raise GridwardError(f"the table {name!r} needs a run with --remedies")
        raise GridwardError(f"no table is called {name!r}; there are: {', '.join(known)}")
    return known[name](results, timeline or Timeline())
