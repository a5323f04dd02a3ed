"""Turn the files that the user named into a case and a base case."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridward import formats, recourse
from gridward.errors import GridwardError
from gridward.files import digest
from gridward.formats.solution import read_solution1
from gridward.network import Case, State
from gridward.network.islands import dead_buses
from gridward.network.set_points import SetPoints
from gridward.network.steps import settings_at
from gridward.phase1.result import BaseSolution
from gridward.rules import Rules
from gridward.runs.samples import locate
from gridward.runs.settings import COMPANIONS, Inputs
from gridward.runs.store import Ledger, Record, RunFolder, snapshot, solution1_at
from gridward.scoring import Objective, score_base
from gridward.security.base_case import solve_stated_base

_MISMATCH = 1e-2  # in p.u. at a bus; the rounding in a saved solution can leave this much


def inspect_inputs(inputs: Inputs, *, operator: bool = False) -> formats.Inspection:
    """Read the case, and return it with its errors, warnings and notes. Bad input never raises."""
    return formats.inspect_case(locate(inputs.case), **_reading_options(inputs), operator=operator)


def check_inputs(inputs: Inputs) -> formats.Inspection:
    """Inspect the inputs under both sets of rules, so as to cover whichever command may follow."""
    return formats.check_case(locate(inputs.case), **_reading_options(inputs))


def outage_filter(inputs: Inputs) -> formats.OutageFilter:
    """Return the filter that selects outages by the inputs' voltages, areas and kinds."""
    max_kv = math.inf if inputs.max_kv is None else inputs.max_kv
    outages = formats.OutageFilter(inputs.min_kv, max_kv, inputs.areas, radial=inputs.radial)
    return replace(outages, kinds=inputs.kinds) if inputs.kinds else outages


def _reading_options(inputs: Inputs) -> dict[str, Any]:
    """Return the chosen files and the outage filter, as keyword arguments for reading a case."""
    files = {role: getattr(inputs, role) for role in ("raw", *COMPANIONS)}
    return {"outages": outage_filter(inputs)} | files


def competition_case(inputs: Inputs) -> Case:
    """Read the case, and refuse it if the competition's problem cannot express it."""
    formats.require_expressible(case := case_of(inspect_inputs(inputs)))
    return case


def case_of(inspection: formats.Inspection) -> Case:
    """Return the inspected case, or raise the errors that kept it from being read."""
    if inspection.case is None:
        raise formats.InputError(inspection.errors)
    return inspection.case


def require_costs(case: Case) -> None:
    if case.network.costs is None:
        raise GridwardError(
            f"{case.name} has no generation costs, so it cannot be optimised. Give them with "
            "--rop FILE, or study its own dispatch with `gridward sweep`, `assess` or `secure`"
        )


def read_given_base(case: Case, path: Path) -> BaseSolution:
    """Read a base case from a solution1.txt, which any program may have written.

    If a run of this case wrote the file, what its phase I learnt is returned with it.
    """
    file = solution1_at(path)
    state = read_solution1(file, case.network)
    folder = RunFolder(file.parent)
    with suppress(GridwardError):
        is_operators = folder.read_record().plan.is_operators
        found = snapshot.read_base(folder.base)
        same_outages = snapshot.read_case(folder.case).contingencies == case.contingencies
        if found and same_outages and not is_operators and _is_same_state(found.state, state):
            return replace(found, failed_solves=0, solves={})  # they counted the other run's work
    return unoptimised(case, state)


def held_dispatch(case: Case, rules: Rules, state: State) -> BaseSolution:
    """Return a state of the case as read, with the set points that would hold that state.

    The power flow of those set points is not solved yet.
    """
    operated, units = case.under(rules), len(state.p)
    network, stated = operated.network, operated.dispatch
    whole = replace(state, p=np.r_[state.p, stated.p[units:]], q=np.r_[state.q, stated.q[units:]])
    set_points = replace(SetPoints.of(case), p=state.p, q=state.q)
    b = settings_at(network, state.b, np.ones(len(set_points.b), bool))
    set_points = set_points.holding(network, whole, sparingly=False)
    set_points = set_points.with_shunts_at(case.network, b, state.v, sparingly=False)
    return replace(_unscored_solution(case, whole), set_points=set_points)


def read_given_dispatch(case: Case, rules: Rules, path: Path) -> BaseSolution:
    """Read a dispatch from a solution1.txt, which any program may have written.

    If a run of `assess` or `secure` wrote the file, that run's own set points are used.
    """
    file = solution1_at(path)
    state, folder = read_solution1(file, case.network), RunFolder(file.parent)
    given = held_dispatch(case, rules, state)
    with suppress(GridwardError):
        found = snapshot.read_base(folder.base) if folder.read_record().plan.is_operators else None
        if found and _is_same_state(replace(found.state, p=state.p, q=state.q), state):
            own, stated = (
                found.set_points or SetPoints.of(snapshot.read_case(folder.case)),
                SetPoints.of(case),
            )
            if [*map(np.shape, vars(own).values())] == [*map(np.shape, vars(stated).values())]:
                return replace(given, set_points=own)
    return given


def reread_given_dispatch(case: Case, record: Record) -> BaseSolution | None:
    """Read the dispatch of `--base` again for a resumed run. Return None if none was given."""
    if (given := record.plan.base) is None:
        return None
    if str(given) not in record.digests or not Path(given).is_file():
        raise GridwardError(
            f"cannot resume: {given} no longer holds the base case. Start a new run"
        )
    return read_given_dispatch(case, record.rules, Path(given))


def solved_dispatch(case: Case, rules: Rules, given: BaseSolution | None) -> BaseSolution:
    """Solve the base case's power flow under the operator's rules.

    The set points come from `given` if it has any, and otherwise from the case's file.
    """
    set_points = given.set_points if given else None
    operated = (set_points.applied_to(case) if set_points else case).under(rules)
    if given:
        start = replace(operated.dispatch, v=given.state.v, theta=given.state.theta)
        operated = replace(operated, dispatch=start)
    state, note = solve_stated_base(operated)
    bare = _unscored_solution(case, state or operated.dispatch)
    return replace(bare, found=state is not None, note=note, set_points=set_points)


def own_dispatch(case: Case) -> BaseSolution:
    """Return the case's stated dispatch, balanced by a power flow if that has a solution."""
    state = recourse.balanced_dispatch(case)
    found = _is_balanced(case, state)
    if not found:
        # A voltage held at its limit is priced as an imbalance, though the power flow has solved.
        buses = case.network.buses
        free = replace(buses, v_min=buses.v_min / 2, v_max=buses.v_max * 2)
        unlimited = replace(case, network=replace(case.network, buses=free))
        found = _is_balanced(unlimited, recourse.balanced_dispatch(unlimited))
    return replace(unoptimised(case, state), found=found)


def _is_balanced(case: Case, state: State) -> bool:
    """Say whether power balances at every bus that a running generator can reach.

    Dead islands are not checked, since their load is reported as lost.
    """
    network = case.network
    live = ~dead_buses(network, network.branches.on, network.generators.on)
    return bool((abs(score_base(network, state).surplus[live]) <= _MISMATCH).all())


def unoptimised(case: Case, state: State) -> BaseSolution:
    """Score a state that phase I did not find, and return it as a base solution with no prices."""
    score = Ledger.of(case, state, {}).score()
    return replace(
        _unscored_solution(case, state), objective=Objective(score.cost, score.base_penalty, 0.0)
    )


def _unscored_solution(case: Case, state: State) -> BaseSolution:
    """Wrap a state as a base solution with a zero objective and no prices."""
    return BaseSolution(
        state=state,
        objective=Objective(0.0, 0.0, 0.0),
        checked=0,
        unsecured=state,
        prices=np.full(len(case.network.buses), np.nan),
        security_share=np.zeros(len(case.contingencies)),
        in_admm=np.zeros(0, np.int64),
    )


def _is_same_state(one: State, other: State) -> bool:
    """Say whether two states have the same voltages, shunts and outputs, to within 1e-12."""
    pairs = ((getattr(one, name), getattr(other, name)) for name in ("v", "theta", "b", "p", "q"))
    return all(np.shape(a) == np.shape(b) and np.allclose(a, b, 0, 1e-12) for a, b in pairs)


def digests(files: list[Path]) -> dict[str, str]:
    """Return each file's SHA-256 by absolute path. A member of a zip file counts as the zip."""
    on_disk = (
        next((each for each in (file, *file.parents) if each.is_file()), None) for file in files
    )
    return {str(file.absolute()): _digest(file) for file in dict.fromkeys(on_disk) if file}


def refuse_changed(known: Mapping[str, str], created: float) -> None:
    """Refuse to resume a run if an input file has changed since the run began.

    An input that has gone is no obstacle, since the run has its own copy of the case.
    """
    changed = [
        name for name in known if Path(name).is_file() and _digest(Path(name)) != known[name]
    ]
    if changed:
        when = time.strftime("%Y-%m-%d %H:%M", time.localtime(created))
        raise GridwardError(
            f"cannot resume: changed since the run began on {when}: {', '.join(changed)}. "
            "Restore the input, or start a new run"
        )


def _digest(path: Path) -> str:
    """Return a file's SHA-256, or raise a `GridwardError` if the file cannot be read."""
    try:
        return digest(path)
    except OSError as error:
        raise GridwardError(f"{path}: cannot be read: {error.strerror}") from error
