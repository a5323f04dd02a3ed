"""A headroom study on the workers, a target at a time."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

from gridward.cluster.pool import Failure, Pool, Workspace
from gridward.events import Emit, Message, Progress, StageStarted
from gridward.network import Case, State
from gridward.security.assessor import Assessor
from gridward.security.finding import Finding
from gridward.studies.headroom.direction import Target
from gridward.studies.headroom.found import Headroom
from gridward.studies.headroom.search import Searches

_JOB = "headroom"
_SECONDS_FOR_ONE = 900
_FEW = 2e6  # buses squared times outages, up to which every bus gets a figure that is no estimate


@dataclass(frozen=True, eq=False)
class Job:
    case: Case
    base: State
    findings: Mapping[int, Finding]
    targets: list[Target]
    may_estimate: bool


def _headroom(workspace: Workspace, index: int) -> Headroom | None:
    """Return None if the search was cut short."""
    job: Job = workspace.shared[_JOB]
    if workspace.cache.get(_JOB, (None,))[0] is not job:
        workspace.cache.clear()
        searches = Searches(job.case, Assessor(job.case.network, job.base), job.findings)
        workspace.cache[_JOB] = job, searches
    size = len(job.targets) * len(job.base.v) * len(job.case.contingencies)
    found: Headroom = workspace.cache[_JOB][1].headroom(
        job.targets[index], workspace.should_stop, roughly=job.may_estimate and size > _FEW
    )
    return None if workspace.should_stop() else found


def headrooms(
    job: Job, known: Collection[int], pool: Pool, emit: Emit, should_stop: Callable[[], bool]
) -> Iterator[tuple[int, Headroom]]:
    """Yield the headroom of each target that is not `known`, with its place among the targets."""
    total, wanted = len(job.targets), [k for k in range(len(job.targets)) if k not in known]
    if not wanted or should_stop():
        return
    emit(StageStarted("sweep", "headroom"))
    emit(Progress("sweep", total - len(wanted), total))
    pool.share(_JOB, job)
    results = pool.map(
        _headroom,
        wanted,
        activity="headroom",
        should_stop=should_stop,
        item_timeout=_SECONDS_FOR_ONE,
    )
    for done, (place, found) in enumerate(results, start=total - len(wanted) + 1):
        if isinstance(found, Failure):
            emit(Message(f"the headroom of target {wanted[place] + 1}: {found.message}", "warning"))
        elif found:
            yield wanted[place], found
        emit(Progress("sweep", done, total))
