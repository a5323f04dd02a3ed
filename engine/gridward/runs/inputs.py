"""From what the user named to a case and a base case."""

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
from gridward.security.standing import standing

_MISMATCH = 1e-2  # p.u. at a bus: what the rounding in a saved solution can leave


def inspect_inputs(inputs: Inputs, *, operator: bool = False) -> formats.Inspection:
    """The case with its errors, warnings and notes. Bad input raises nothing."""
    return formats.inspect_case(locate(inputs.case), **_choices(inputs), operator=operator)


def check_inputs(inputs: Inputs) -> formats.Inspection:
    """The same, for whichever command may follow."""
    return formats.check_case(locate(inputs.case), **_choices(inputs))


def outage_filter(inputs: Inputs) -> formats.OutageFilter:
    max_kv = math.inf if inputs.max_kv is None else inputs.max_kv
    outages = formats.OutageFilter(inputs.min_kv, max_kv, inputs.areas, radial=inputs.radial)
    return replace(outages, kinds=inputs.kinds) if inputs.kinds else outages


def _choices(inputs: Inputs) -> dict[str, Any]:
    files = {role: getattr(inputs, role) for role in ("raw", *COMPANIONS)}
    return {"outages": outage_filter(inputs)} | files


def competition_case(inputs: Inputs) -> Case:
    formats.require_expressible(case := case_of(inspect_inputs(inputs)))
    return case


def case_of(inspection: formats.Inspection) -> Case:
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
    """Anyone's solution1.txt. One that a run of this case wrote brings what phase I learnt."""
    file = solution1_at(path)
    state = read_solution1(file, case.network)
    folder = RunFolder(file.parent)
    with suppress(GridwardError):
        is_operators = folder.read_record().plan.is_operators
        found = snapshot.read_base(folder.base)
        same_outages = snapshot.read_case(folder.case).contingencies == case.contingencies
        if found and same_outages and not is_operators and _same(found.state, state):
            return replace(found, failed_solves=0, solves={})  # they were that run's
    return unoptimised(case, state)


def held_dispatch(case: Case, rules: Rules, state: State) -> BaseSolution:
    """The set points that hold a state of the case as read. Their power flow is not solved yet."""
    operated, units = case.under(rules), len(state.p)
    network, stated = operated.network, operated.dispatch
    whole = replace(state, p=np.r_[state.p, stated.p[units:]], q=np.r_[state.q, stated.q[units:]])
    set_points = replace(SetPoints.of(case), p=state.p, q=state.q)
    b = settings_at(network, state.b, np.ones(len(set_points.b), bool))
    set_points = set_points.holding(network, whole, sparingly=False)
    set_points = set_points.with_shunts_at(case.network, b, state.v, sparingly=False)
    return replace(_bare(case, whole), set_points=set_points)


def read_given_dispatch(case: Case, rules: Rules, path: Path) -> BaseSolution:
    """From anyone's solution1.txt. A run of `assess` or `secure` brings its own set points."""
    file = solution1_at(path)
    state, folder = read_solution1(file, case.network), RunFolder(file.parent)
    given = held_dispatch(case, rules, state)
    with suppress(GridwardError):
        found = snapshot.read_base(folder.base) if folder.read_record().plan.is_operators else None
        if found and _same(replace(found.state, p=state.p, q=state.q), state):
            own, stated = (
                found.set_points or SetPoints.of(snapshot.read_case(folder.case)),
                SetPoints.of(case),
            )
            if [*map(np.shape, vars(own).values())] == [*map(np.shape, vars(stated).values())]:
                return replace(given, set_points=own)
    return given


def given_again(case: Case, record: Record) -> BaseSolution | None:
    if (given := record.plan.base) is None:
        return None
    if str(given) not in record.digests or not Path(given).is_file():
        raise GridwardError(
            f"cannot resume: {given} no longer holds the base case. Start a new run"
        )
    return read_given_dispatch(case, record.rules, Path(given))


def solved_dispatch(case: Case, rules: Rules, given: BaseSolution | None) -> BaseSolution:
    """The power flow of the given set points or else of the file's, under the operator's rules."""
    set_points = given.set_points if given else None
    operated = (set_points.applied_to(case) if set_points else case).under(rules)
    if given:
        start = replace(operated.dispatch, v=given.state.v, theta=given.state.theta)
        operated = replace(operated, dispatch=start)
    state, note = standing(operated)
    bare = _bare(case, state or operated.dispatch)
    return replace(bare, found=state is not None, note=note, set_points=set_points)


def own_dispatch(case: Case) -> BaseSolution:
    """The case's stated dispatch, balanced by a power flow if it has one."""
    state = recourse.balanced_dispatch(case)
    found = _balances(case, state)
    if not found:
        # A voltage held at its limit is priced as an imbalance, though the power flow has solved.
        buses = case.network.buses
        free = replace(buses, v_min=buses.v_min / 2, v_max=buses.v_max * 2)
        unlimited = replace(case, network=replace(case.network, buses=free))
        found = _balances(unlimited, recourse.balanced_dispatch(unlimited))
    return replace(unoptimised(case, state), found=found)


def _balances(case: Case, state: State) -> bool:
    """Wherever a generator can reach: the load of a dead island is reported as lost."""
    network = case.network
    live = ~dead_buses(network, network.branches.on, network.generators.on)
    return bool((abs(score_base(network, state).surplus[live]) <= _MISMATCH).all())


def unoptimised(case: Case, state: State) -> BaseSolution:
    """A base case that phase I did not find, and so has no prices."""
    score = Ledger.of(case, state, {}).score()
    return replace(_bare(case, state), objective=Objective(score.cost, score.base_penalty, 0.0))


def _bare(case: Case, state: State) -> BaseSolution:
    return BaseSolution(
        state=state,
        objective=Objective(0.0, 0.0, 0.0),
        checked=0,
        unsecured=state,
        prices=np.full(len(case.network.buses), np.nan),
        security_share=np.zeros(len(case.contingencies)),
        in_admm=np.zeros(0, np.int64),
    )


def _same(one: State, other: State) -> bool:
    pairs = ((getattr(one, name), getattr(other, name)) for name in ("v", "theta", "b", "p", "q"))
    return all(np.shape(a) == np.shape(b) and np.allclose(a, b, 0, 1e-12) for a, b in pairs)


def digests(files: list[Path]) -> dict[str, str]:
    """By absolute path. A member of a zip counts as the zip."""
    on_disk = (
        next((each for each in (file, *file.parents) if each.is_file()), None) for file in files
    )
    return {str(file.absolute()): _digest(file) for file in dict.fromkeys(on_disk) if file}


def refuse_changed(known: Mapping[str, str], created: float) -> None:
    """An input that has gone is no obstacle: the run has its own copy of the case."""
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
    try:
        return digest(path)
    except OSError as error:
        raise GridwardError(f"{path}: cannot be read: {error.strerror}") from error
