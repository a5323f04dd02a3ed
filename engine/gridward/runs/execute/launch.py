"""Beginning and resuming a run. Whatever can be refused is refused before anything is written."""

import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import gridward
from gridward.errors import GridwardError, explain
from gridward.formats.solution import Solution2Layout
from gridward.runs import inputs, store
from gridward.runs.execute import recovery
from gridward.runs.execute.caller import Caller
from gridward.runs.execute.cluster_session import ClusterSession
from gridward.runs.execute.manager import Manager
from gridward.runs.execute.writer import require_space
from gridward.runs.samples import locate
from gridward.runs.settings import PathLike, Plan, Settings
from gridward.runs.store import Record, RunFolder, Summary, snapshot
from gridward.runs.store.follower import read_summary
from gridward.runs.store.timeline import read_timeline

_Session = AbstractContextManager[ClusterSession]


def begin(
    plan: Plan,
    out: PathLike,
    caller: Caller,
    *,
    overwrite: bool = False,
    shared: ClusterSession | None = None,
) -> Summary:
    folder = RunFolder(out)
    inspection = inputs.inspect_inputs(plan.inputs)
    case, files = inputs.case_of(inspection), list(inspection.files.values())
    if plan.command != "sweep":
        inputs.require_costs(case)
    base = base_file = None
    if plan.base is not None:
        base_file = store.solution1_at(Path(plan.base)).absolute()
        base = inputs.read_given_base(case, base_file)
        if base_file.resolve() != folder.solution1.resolve():
            files.append(base_file)
    if plan.command != "base" and plan.settings.solution2:
        require_space(folder, Solution2Layout(case).size)

    located = replace(plan.inputs, case=locate(plan.inputs.case)).absolute()
    origin = time.time() - (time.monotonic() - caller.started)
    record = Record(
        gridward=gridward.__version__,
        id=uuid.uuid4().hex,
        name=case.name,
        contingencies=len(case.contingencies),
        plan=replace(plan, inputs=located, base=base_file),
        rules=case.network.rules,
        digests=inputs.digests(files),
        created=origin,
        origin=origin,
        base_done=plan.command == "sweep",
        warnings=[*map(str, inspection.warnings)],
        notes=list(inspection.notes),
    )
    with (
        _session(plan.settings, folder.logs, shared) as session,
        folder.claimed(overwrite=overwrite),
    ):
        with _writing_in(folder):
            snapshot.write_case(folder.case, case)
            if base:
                snapshot.write_base(folder.base, base)
            manager = Manager(folder, record, case, session, store.Timeline(), caller)
        return manager.run()


def resume(
    path: PathLike, caller: Caller, *, shared: ClusterSession | None = None, **changes: Any
) -> Summary:
    """Go on with a run. A finished one is left as it is, unless it is damaged or gets more time."""
    folder = RunFolder(path)
    folder.read_record()
    with folder.locked():
        record, past, summary = folder.read_record(), read_timeline(folder.events), None
        before, settings = record.plan.settings, record.plan.settings.changed(**changes)
        with suppress(GridwardError):
            summary = read_summary(folder, record)
        extends_phase1 = (
            record.plan.command != "sweep"
            and settings.time_limit > before.time_limit
            and not (summary and summary.converged)
            and record.base_facts.get("ending", "time limit") in ("time limit", "stopped")
        )
        extends_phase2 = settings.seconds_per_contingency > before.seconds_per_contingency
        if summary and record.status == "finished" and not folder.changed_files(record):
            is_done = not (
                extends_phase1 or (extends_phase2 and summary.phase2_ending != "complete")
            )
            case = recovery.recover_case(folder, record)
            if is_done and recovery.has_whole_slots(folder, record, case):
                return summary
        inputs.refuse_changed(record.digests, record.created)
        with _writing_in(folder):
            case = recovery.recover_case(folder, record)
        record = replace(
            record,
            plan=replace(record.plan, settings=settings),
            base_done=record.base_done and not extends_phase1,
            status="running",
            error="",
            origin=time.time() - (time.monotonic() - caller.started) - past.elapsed,
        )
        with _session(settings, folder.logs, shared) as session:
            with _writing_in(folder):
                manager = Manager(folder, record, case, session, past, caller)
            return manager.run()


def _session(settings: Settings, logs: Path, shared: ClusterSession | None) -> _Session:
    return nullcontext(shared) if shared else closing(ClusterSession(settings, logs))


@contextmanager
def _writing_in(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GridwardError(f"cannot write in {folder.path}: {explain(error)}") from error
