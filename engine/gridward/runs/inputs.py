"""From what the user named to a case and a base case."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridward import formats, recourse
from gridward.errors import GridwardError
from gridward.files import digest
from gridward.formats.solution import read_solution1
from gridward.network import Case, State
from gridward.network.islands import dead_buses
from gridward.phase1.result import BaseSolution
from gridward.runs.samples import locate
from gridward.runs.settings import Inputs
from gridward.runs.store import Ledger, RunFolder, snapshot, solution1_at
from gridward.scoring import Objective, score_base

_MISMATCH = 1e-2  # p.u. at a bus: what the rounding in a saved solution can leave


def inspect_inputs(inputs: Inputs) -> formats.Inspection:
    """The case with its errors, warnings and notes. Bad input raises nothing."""
    max_kv = math.inf if inputs.max_kv is None else inputs.max_kv
    outages = formats.OutageFilter(inputs.min_kv, max_kv, inputs.areas, radial=inputs.radial)
    raw, rop, inl, con = (
        None if file is None else Path(file)
        for file in (inputs.raw, inputs.rop, inputs.inl, inputs.con)
    )
    if inputs.kinds:
        outages = replace(outages, kinds=inputs.kinds)
    path = locate(inputs.case)
    return formats.inspect_case(path, raw=raw, rop=rop, inl=inl, con=con, outages=outages)


def case_of(inspection: formats.Inspection) -> Case:
    if inspection.case is None:
        raise formats.InputError(inspection.errors)
    return inspection.case


def require_costs(case: Case) -> None:
    if case.network.costs is None:
        raise GridwardError(
            f"{case.name} has no generation costs, so it cannot be optimised. Give them with "
            "--rop FILE, or study its own dispatch with `gridward sweep`"
        )


def read_given_base(case: Case, path: Path) -> BaseSolution:
    """Anyone's solution1.txt. One that a run of this case wrote brings what phase I learnt."""
    file = solution1_at(path)
    state = read_solution1(file, case.network)
    folder = RunFolder(file.parent)
    with suppress(GridwardError):
        folder.read_record()
        found = snapshot.read_base(folder.base)
        same_outages = snapshot.read_case(folder.case).contingencies == case.contingencies
        if found and same_outages and _same(found.state, state):
            return replace(found, failed_solves=0)  # they were that run's
    return unoptimised(case, state)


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
    return BaseSolution(
        state=state,
        objective=Objective(score.cost, score.base_penalty, 0.0),
        checked=0,
        unsecured=state,
        prices=np.full(len(case.network.buses), np.nan),
        security_share=np.zeros(len(case.contingencies)),
        in_admm=np.zeros(0, np.int64),
    )


def _same(one: State, other: State) -> bool:
    pairs = zip(vars(one).values(), vars(other).values(), strict=True)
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
