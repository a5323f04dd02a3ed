"""Beginning and resuming a run. Whatever can be refused is refused before anything is written."""

import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import gridward
from gridward.errors import GridwardError
from gridward.formats.solution import Solution2Layout
from gridward.runs.execute.caller import Caller
from gridward.runs.execute.cluster_session import ClusterSession
from gridward.runs.execute.manager import Manager
from gridward.runs.execute.writer import require_space
from gridward.runs.failures import explain
from gridward.runs.inputs import (
    case_of,
    digests,
    inspect_inputs,
    read_given_base,
    refuse_changed,
    require_costs,
)
from gridward.runs.samples import locate
from gridward.runs.settings import PathLike, Plan, Settings
from gridward.runs.store import snapshot
from gridward.runs.store.folder import Record, RunFolder
from gridward.runs.store.follower import Follower
from gridward.runs.store.ledger import solution1_at
from gridward.runs.store.summary import Summary
from gridward.runs.store.timeline import Timeline


def begin(
    plan: Plan,
    out: PathLike,
    caller: Caller,
    *,
    overwrite: bool = False,
    shared: ClusterSession | None = None,
) -> Summary:
    folder = RunFolder(out)
    inspection = inspect_inputs(plan.inputs)
    case, files = case_of(inspection), list(inspection.files.values())
    if plan.command != "sweep":
        require_costs(case)
    base = base_file = None
    if plan.base is not None:
        base_file = solution1_at(Path(plan.base)).absolute()
        base = read_given_base(case, base_file)
        if base_file.resolve() != folder.solution1.resolve():
            files.append(base_file)
    if plan.command != "base" and plan.settings.solution2:
        require_space(folder, Solution2Layout(case).size)

    inputs = replace(plan.inputs, case=locate(plan.inputs.case)).absolute()
    origin = time.time() - (time.monotonic() - caller.started)
    record = Record(
        gridward=gridward.__version__,
        id=uuid.uuid4().hex,
        name=case.name,
        contingencies=len(case.contingencies),
        plan=replace(plan, inputs=inputs, base=base_file),
        rules=case.network.rules,
        digests=digests(files),
        created=origin,
        origin=origin,
        base_done=plan.command == "sweep",
        warnings=[*map(str, inspection.warnings)],
        notes=list(inspection.notes),
    )
    with _session(plan.settings, folder, shared) as session, folder.claimed(overwrite=overwrite):
        with _writing_in(folder):
            snapshot.write_case(folder.case, case)
            if base:
                snapshot.write_base(folder.base, base)
            manager = Manager(folder, record, case, session, Timeline(), caller)
        return manager.run()


def resume(
    path: PathLike,
    caller: Caller,
    *,
    cluster: str | None = None,
    workers: int | None = None,
    shared: ClusterSession | None = None,
) -> Summary:
    """Go on with a run that was stopped, failed or died. A finished run is left as it is."""
    folder = RunFolder(path)
    folder.read_record()
    with folder.locked():
        follower = Follower(path)
        record, past = follower.record, follower.timeline
        if record.status == "finished" and follower.summary:
            return follower.summary
        refuse_changed(record.digests, record.created)
        case = snapshot.read_case(folder.case).under(record.rules)
        settings = record.plan.settings.on(cluster, workers)
        record = replace(
            record,
            plan=replace(record.plan, settings=settings),
            status="running",
            error="",
            origin=time.time() - (time.monotonic() - caller.started) - past.elapsed,
        )
        with _session(settings, folder, shared) as session:
            with _writing_in(folder):
                manager = Manager(folder, record, case, session, past, caller)
            return manager.run()


@contextmanager
def _session(
    settings: Settings, folder: RunFolder, shared: ClusterSession | None
) -> Iterator[ClusterSession]:
    if shared:
        yield shared
    else:
        with closing(ClusterSession(settings, folder.logs)) as own:
            yield own


@contextmanager
def _writing_in(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GridwardError(f"cannot write in {folder.path}: {explain(error)}") from error
