"""Run a dataset's scenarios on one cluster, each in a run folder of its own."""

import os
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from typing import Any

from gridward.errors import GridwardError, RunFailed, explain
from gridward.formats import find_scenarios
from gridward.runs.execute.caller import Caller
from gridward.runs.execute.cluster_session import ClusterSession
from gridward.runs.samples import locate
from gridward.runs.settings import Inputs, PathLike, Plan
from gridward.runs.store import Assessment, Summary, write_json
from gridward.runs.store.folder import FORMAT, RunFolder, discard, read_dataset
from gridward.runs.tables.scenarios import NOT_STARTED, DatasetSummary, ScenarioResult

Result = Summary | Assessment | DatasetSummary


def scenarios_of(inputs: Inputs) -> dict[str, str]:
    """Return each scenario's path by the name of its run folder, or nothing for a single case."""
    root = locate(inputs.case).absolute()
    found = [] if inputs.raw else [path.absolute() for path in find_scenarios(root)]
    if len(found) < 2:
        return {}
    return {path.relative_to(root).as_posix(): os.fspath(path) for path in found}


def begin_any(plan: Plan, out: PathLike, caller: Caller, *, overwrite: bool) -> Result:
    """Begin a run of a dataset or of a single case, and return its summary."""
    if not (scenarios := scenarios_of(plan.inputs)):
        return _begin_single_case(plan, RunFolder(out), caller, overwrite=overwrite)
    if plan.base is not None:
        raise GridwardError(f"{plan.inputs.case} holds several scenarios; --base fits only one")
    folder, plan = RunFolder(out), replace(plan, inputs=plan.inputs.absolute())
    members = [RunFolder(folder.path / name) for name in scenarios]
    session = ClusterSession(plan, folder.logs)
    for each in (folder, *members):
        each.refuse_to_replace(overwrite=overwrite)
    with folder.claimed(overwrite=overwrite), closing(session):
        for member in members:
            if member.path.exists():
                with member.claimed(overwrite=overwrite):
                    pass  # emptied now, so that a resume never takes an old run for this one's
        return _run_scenarios(folder, plan, scenarios, session, caller)


def _begin_single_case(plan: Plan, folder: RunFolder, caller: Caller, *, overwrite: bool) -> Result:
    """Begin the run of one case, starting a local cluster while the engine loads if possible."""
    with closing(ClusterSession(plan, folder.logs)) as session:
        is_needed = session.starts_at_once()
        if is_needed and (overwrite or not folder.logs.exists()):  # never into a kept run's logs
            session.open_ahead(caller.should_stop, _load_engine)
        from gridward.runs.execute import launch

        return launch.begin(plan, folder.path, caller, overwrite=overwrite, shared=session)


def _load_engine() -> None:
    """Import the modules that carry out a run, which takes seconds."""
    import_module("gridward.runs.execute.launch")


def resume_any(path: PathLike, caller: Caller, **changes: Any) -> Result:
    """Resume the run of a dataset or of a single case, with these of its settings changed."""
    from gridward.runs.execute import launch

    folder = RunFolder(path)
    if (dataset := read_dataset(folder)) is None:
        return launch.resume(path, caller, **changes)
    plan, scenarios = dataset
    plan = replace(plan, settings=plan.settings.changed(**changes))
    with folder.locked(), closing(ClusterSession(plan, folder.logs)) as session:
        return _run_scenarios(folder, plan, scenarios, session, caller, **changes)


def _run_scenarios(
    folder: RunFolder,
    plan: Plan,
    scenarios: Mapping[str, str],
    session: ClusterSession,
    caller: Caller,
    **changes: Any,
) -> DatasetSummary:
    """Begin or resume each scenario in turn, and write the dataset's summary.

    A scenario that fails is recorded, and the next one is run.
    """
    from gridward.runs.execute import launch

    write_json(folder.dataset, {"format": FORMAT, "plan": plan, "scenarios": dict(scenarios)})
    discard(folder.summary)
    results, asked = [], caller.should_stop
    caller = replace(caller, should_stop=lambda: asked() or folder.stop_is_requested())
    for name, path in scenarios.items():
        if caller.should_stop():
            results.append(ScenarioResult(name, None, NOT_STARTED))
            continue
        member, now = RunFolder(folder.path / name), replace(caller, started=time.monotonic())
        try:
            if member.record.exists():
                summary = launch.resume(member.path, now, shared=session, **changes)
            else:
                own = replace(plan, inputs=replace(plan.inputs, case=path))
                summary = launch.begin(own, member.path, now, overwrite=True, shared=session)
            results.append(ScenarioResult(name, summary))
        except GridwardError as error:
            results.append(ScenarioResult(name, None, str(error)))
            if isinstance(error, RunFailed):
                session.close()  # the cluster may be the cause; the next scenario reopens it

    whole = DatasetSummary.of(results, stopped=caller.should_stop())
    discard(folder.stop)
    try:
        write_json(folder.summary, whole)
    except OSError as error:
        raise RunFailed(explain(error)) from error
    return whole
