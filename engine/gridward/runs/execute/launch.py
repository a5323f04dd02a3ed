"""Begin or resume a run. Whatever can be refused is refused before anything is written."""

import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any, get_args

import gridward
from gridward.errors import GridwardError, explain
from gridward.files import write_whole
from gridward.formats import require_expressible
from gridward.formats.offers import read_offers
from gridward.formats.solution import Solution2Layout
from gridward.network import Case
from gridward.network.operated import departures
from gridward.network.selectors import allowed
from gridward.runs import inputs, store
from gridward.runs.changes import studied
from gridward.runs.execute import recovery
from gridward.runs.execute.caller import Caller
from gridward.runs.execute.cluster_session import ClusterSession
from gridward.runs.execute.manager import Manager
from gridward.runs.execute.operator import OperatorManager
from gridward.runs.execute.secured_files import keep_companions
from gridward.runs.execute.writer import require_space
from gridward.runs.samples import locate
from gridward.runs.settings import CHANGES, PathLike, Plan, RemedyKind
from gridward.runs.store import Assessment, Record, RunFolder, Summary, snapshot
from gridward.runs.store.follower import read_summary
from gridward.runs.store.timeline import read_timeline
from gridward.runs.targets import targets_of
from gridward.security.positions import require_few_enough

_Session = AbstractContextManager[ClusterSession]


def begin(
    plan: Plan,
    out: PathLike,
    caller: Caller,
    *,
    overwrite: bool = False,
    shared: ClusterSession | None = None,
) -> Summary | Assessment:
    """Read and check the inputs, set up the run folder `out`, and carry out the run."""
    folder, rules = RunFolder(out), plan.rules
    inspection = inputs.inspect_inputs(plan.inputs, operator=plan.is_operators)
    case, changes, original, unwritten = studied(plan, inspection)
    files, warnings = list(inspection.files.values()), [*map(str, inspection.warnings)]
    if unwritten:
        warnings.append(f"{unwritten}, so the secured case is written as a new RAW file")
    if plan.command == "headroom":
        targets_of(case.under(rules), plan.settings)
    if plan.is_operators:
        files += (tables := [Path(each).absolute() for each in plan.settings.changes])
        plan = replace(plan, settings=replace(plan.settings, changes=tuple(tables)))
        warnings += departures(replace(case.network, rules=rules), case.dispatch)
    if plan.command == "secure" and plan.settings.offers is not None:
        files.append(offers := Path(plan.settings.offers).absolute())
        rules = replace(rules, offers=read_offers(offers, case.network), objective="redispatch")
        plan = replace(plan, settings=replace(plan.settings, offers=str(offers)))
    if rules.hold or rules.move_only:
        allowed(case.under(rules).network)
    if plan.is_operators:
        warnings += _warnings_of_unused_remedy_options(plan, case)
    _refuse_invalid_run(plan, case, folder, files)
    base = base_file = None
    if plan.base is not None:
        base_file = store.solution1_at(Path(plan.base)).absolute()
        if plan.is_operators:
            base = inputs.read_given_dispatch(case, rules, base_file)
        else:
            base = inputs.read_given_base(case, base_file)
        if base_file.resolve() != folder.solution1.resolve():
            files.append(base_file)

    companions = inspection.companions if original else {}
    located = replace(plan.inputs, case=locate(plan.inputs.case)).absolute()
    origin = time.time() - (time.monotonic() - caller.started)
    record = Record(
        gridward=gridward.__version__,
        id=uuid.uuid4().hex,
        name=case.name,
        contingencies=len(case.contingencies),
        plan=replace(plan, inputs=located, base=base_file),
        rules=rules,
        digests=inputs.digests(files),
        created=origin,
        origin=origin,
        base_done=plan.command == "sweep",
        warnings=warnings,
        changes=changes,
        changes_unwritten=bool(unwritten),
        notes=list(inspection.notes),
        network_file=original.name if original else "",
        companions={role: str(inspection.files[role].absolute()) for role in companions},
        lists_change_table="con" in inspection.files.keys() - inspection.companions.keys(),
        skipped=[[each.label, str(each.problem)] for each in inspection.skipped],
        checksums={folder.original.name: sha256(original.data).hexdigest()} if original else {},
    )
    with (
        _cluster_session(plan, folder.logs, shared) as session,
        folder.claimed(overwrite=overwrite),
    ):
        with _explaining_write_errors(folder):
            snapshot.write_case(folder.case, case)
            if original:
                write_whole(folder.original, original.data)
                keep_companions(folder, original, companions)
            if base and not plan.is_operators:
                snapshot.write_base(folder.base, base)
            manager = _make_manager(folder, record, case, session, store.Timeline(), caller)
            if isinstance(manager, OperatorManager):
                manager.given = base
        return manager.run()


def _warnings_of_unused_remedy_options(plan: Plan, case: Case) -> list[str]:
    """Return a warning for options about remedies that can have no effect in this run."""
    rules = plan.rules
    if plan.command == "assess" and not rules.remedies:
        is_restricted = rules.hold or rules.move_only or rules.remedy_mw
        return ["--hold, --move-only and --corrective-mw have no effect without --remedies"] * bool(
            is_restricted
        )
    is_asked_for = "splits" in rules.remedies and len(rules.remedies) < len(get_args(RemedyKind))
    lacks_switches = is_asked_for and case.network.described.switchgear is None
    return ["no bus can be split, since the file has no switches"] * lacks_switches


def _refuse_invalid_run(plan: Plan, case: Case, folder: RunFolder, files: list[Path]) -> None:
    """Raise an error if the plan does not suit the case, or the folder cannot take the run."""
    folder.refuse_to_delete(files)
    if plan.rules.remedies:
        folder.refuse_foreign_remedies()
    if not plan.is_operators:
        if kinds := {"dc", "busbar"} & {*plan.inputs.kinds}:
            raise GridwardError(f"--kind {min(kinds)} is only for assess, secure and headroom")
        require_expressible(case)
    if plan.command in ("solve", "base") or plan.rules.objective == "cost":
        inputs.require_costs(case)
    if plan.base is not None and any(getattr(plan.settings, name) for name in CHANGES):
        raise GridwardError(
            "--base cannot be combined with changes: change the secured file of that run instead"
        )
    if plan.command == "secure":
        folder.refuse_to_secure_over(files)
    if plan.is_operators and plan.settings.n_2:
        require_few_enough(len(case.contingencies))
    if plan.command in ("solve", "sweep") and plan.settings.solution2:
        require_space(folder, Solution2Layout(case).size)


def _make_manager(
    folder: RunFolder, record: Record, case: Case, session: ClusterSession, past: store.Timeline,
    caller: Caller,
) -> Manager | OperatorManager:  # fmt: skip
    """Create the manager for the run's command: the operator's or the competition's."""
    if record.plan.is_operators:
        return OperatorManager(folder, record, case, session, past, caller)
    return Manager(folder, record, case.under(record.rules), session, past, caller)


def resume(
    path: PathLike, caller: Caller, *, shared: ClusterSession | None = None, **changes: Any
) -> Summary | Assessment:
    """Resume a run. A finished run is left as it is, unless it is damaged or gets more time."""
    folder = RunFolder(path)
    folder.read_record()
    with folder.locked():
        record, past, summary = folder.read_record(), read_timeline(folder.events), None
        before, settings = record.plan.settings, record.plan.settings.changed(**changes)
        with suppress(GridwardError):
            summary = read_summary(folder, record)
        extends_phase1 = (
            record.plan.command not in ("sweep", "assess", "headroom")
            and settings.time_limit > before.time_limit
            and not (summary and summary.converged)
            and record.base_facts.get("ending", "time limit") in ("time limit", "stopped")
        )
        extends_phase2 = settings.seconds_per_contingency > before.seconds_per_contingency
        if summary and record.status == "finished" and not folder.changed_files(record):
            is_done = not (
                extends_phase1
                or (extends_phase2 and summary.phase2_ending not in ("complete", None))
            )
            is_done &= not (
                isinstance(summary, Assessment)
                and summary.base_found
                and (
                    summary.not_solved
                    or _lacks_remedies(summary, folder)
                    or summary.targets_done != summary.targets
                )
            )
            case = recovery.recover_case(folder, record)
            if is_done and recovery.solution2_is_intact(folder, record, case):
                return summary
        inputs.refuse_changed(record.digests, record.created)
        with _explaining_write_errors(folder):
            case = recovery.recover_case(folder, record)
        record = replace(
            record,
            plan=replace(record.plan, settings=settings),
            base_done=record.base_done and not extends_phase1,
            status="running",
            error="",
            origin=time.time() - (time.monotonic() - caller.started) - past.elapsed,
        )
        with _cluster_session(record.plan, folder.logs, shared) as session:
            with _explaining_write_errors(folder):
                manager = _make_manager(folder, record, case, session, past, caller)
            return manager.run()


def _lacks_remedies(summary: Assessment, folder: RunFolder) -> bool:
    """Say whether a run with remedies still has outages to search, or lacks remedied.con."""
    if summary.remedies_not_searched is None:
        return False
    return bool(summary.remedies_not_searched) or not folder.remedied.is_file()


def _cluster_session(plan: Plan, logs: Path, shared: ClusterSession | None) -> _Session:
    """Return a context with the shared cluster session, or with a new one that closes on exit."""
    return nullcontext(shared) if shared else closing(ClusterSession(plan, logs))


@contextmanager
def _explaining_write_errors(folder: RunFolder) -> Iterator[None]:
    """Turn an `OSError` into an error which says that the run folder cannot be written."""
    try:
        yield
    except OSError as error:
        raise GridwardError(f"cannot write in {folder.path}: {explain(error)}") from error
