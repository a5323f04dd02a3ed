"""Run a headroom study on the workers, one target to a task."""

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
_SECONDS_PER_TARGET = 900
# Up to this product of targets, buses and outages, no figure is left as an estimate.
_FEW = 2e6


@dataclass(frozen=True, eq=False)
class Job:
    """A job holds what every worker needs for a headroom study."""

    case: Case
    base: State
    findings: Mapping[int, Finding]
    targets: list[Target]
    may_estimate: bool


def _headroom_on_worker(workspace: Workspace, index: int) -> Headroom | None:
    """Find the headroom of the target at `index`. Return None if the search was cut short."""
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
        _headroom_on_worker,
        wanted,
        activity="headroom",
        should_stop=should_stop,
        item_timeout=_SECONDS_PER_TARGET,
    )
    for done, (place, found) in enumerate(results, start=total - len(wanted) + 1):
        if isinstance(found, Failure):
            emit(Message(f"the headroom of target {wanted[place] + 1}: {found.message}", "warning"))
        elif found:
            yield wanted[place], found
        emit(Progress("sweep", done, total))
