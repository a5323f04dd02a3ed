"""Under the operator's rules, phase II finds the physical state of every outage, and of pairs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from gridward.cluster.pool import Failure, Pool, Workspace
from gridward.events import Emit, Message, Progress, StageStarted
from gridward.network import Case, Network, State
from gridward.network.set_points import SetPoints
from gridward.phase1.ranking import ranking
from gridward.security.assessor import Assessor, in_groups
from gridward.security.corrective import corrected_finding
from gridward.security.finding import BASE, Finding
from gridward.security.pairs import Effect, PairScreen, Screened
from gridward.security.positions import outage_at, pair_position
from gridward.security.remedy import Remedy

if TYPE_CHECKING:
    from gridward.remedies.finder import Finder

Item = TypeVar("Item")
Result = TypeVar("Result")

_JOB = "assessment"
_SECONDS_FOR_ONE = 180
"""One item may take this many seconds, since the first may have to compile the kernels."""
_FEWEST_FOR_BATCHES = 200  # fewer outages are solved before the batches' kernels would have loaded


@dataclass(frozen=True, eq=False)
class Job:
    """A job holds what the workers need to assess outages.

    `case` is under the operator's rules, and has the set points that give the state `base`.
    """

    case: Case
    base: State
    as_read: Network
    set_points: SetPoints


class _Tools:
    """A process builds these solvers once for each job, and uses them for every outage."""

    def __init__(self, job: Job) -> None:
        self.job, self.outages = job, job.case.contingencies
        self.assessor = Assessor(job.case.network, job.base)

    @cached_property
    def pairs(self) -> PairScreen:
        """Return the screen that chooses which pairs of outages to solve."""
        return PairScreen(self.assessor)

    @cached_property
    def finder(self) -> "Finder":
        """Return the finder of remedies, which is built when it is first needed."""
        from gridward.remedies.finder import Finder  # a plain assessment need not load it

        return Finder(self.assessor, self.job.case, self.job.as_read, self.job.set_points)


def _tools(workspace: Workspace) -> _Tools:
    """Return the worker's solvers for the shared job, and rebuild them if the job has changed."""
    tools: _Tools | None = workspace.cache.get(_JOB)
    if tools is None or tools.job is not workspace.shared[_JOB]:
        workspace.cache.clear()
        tools = workspace.cache[_JOB] = _Tools(workspace.shared[_JOB])
    return tools


def _assess(workspace: Workspace, position: int) -> Finding:
    """Solve one outage on a worker, with any corrective moves, and return its finding."""
    tools = _tools(workspace)
    return corrected_finding(tools.assessor, position, outage_at(tools.outages, position))


def _assess_together(workspace: Workspace, positions: list[int]) -> list[Finding]:
    """Solve outages as a batch, and return the findings of those that need no work of their own."""
    tools = _tools(workspace)
    outages = [outage_at(tools.outages, k) for k in positions]
    found = tools.assessor.assess_together(positions, outages).values()
    is_corrected = tools.job.case.network.rules.corrective_mw > 0
    return [each for each in found if not is_corrected or each.result == "secure"]


def _find_remedies(workspace: Workspace, position: int) -> tuple[Remedy, ...] | None:
    """Search for one outage's remedies on a worker. Return None if the search was cut short."""
    tools = _tools(workspace)
    found = tools.finder.remedies(outage_at(tools.outages, position), workspace.should_stop)
    return None if workspace.should_stop() else found


def _single_outage_effect(workspace: Workspace, position: int) -> Effect:
    """Return the effect of one outage, from which the screen predicts the pairs that include it."""
    tools = _tools(workspace)
    return tools.pairs.effect(tools.outages[position])


class Pairs(NamedTuple):
    """The counts say how many pairs of outages exist, and how many the screen chose."""

    total: int
    chosen: int
    repeating: int
    """This many of the pairs left out are insecure, but only as one of their outages is alone."""


class Assessing:
    """This class runs an assessment on the workers: single outages, pairs, and remedies.

    `findings` starts from those of an earlier attempt, and `keep` gets the new ones.
    """

    def __init__(
        self, job: Job, pool: Pool, emit: Emit, should_stop: Callable[[], bool],
        known: Mapping[int, Finding], keep: Callable[[list[Finding]], None],
    ) -> None:  # fmt: skip
        self._job, self._pool, self._emit = job, pool, emit
        self._should_stop, self._keep = should_stop, keep
        self._own = _Tools(self._job)
        self.findings = {k: each for k, each in known.items() if each.result != "not solved"}
        if BASE not in self.findings:
            self._record_findings([self._own.assessor.base_finding()])

    def singles(self, what: str) -> None:
        """Solve every listed outage, the most severe first.

        `what` names the stage in the events.
        """
        case = self._job.case
        self._solve(ranking(case.network, self._job.base, case.contingencies).tolist(), what)

    def pairs(self) -> Pairs | None:
        """Screen the pairs of outages, solve the chosen ones, and return their counts.

        The result is None if the run was stopped before the screen had ended.
        """
        count = len(self._own.outages)
        if (screened := self._screen_pairs()) is None:
            return None
        positions = [pair_position(count, *pair) for pair in screened.pairs.tolist()]
        self._solve(positions, "pairs of outages")
        return Pairs(screened.total, len(positions), screened.repeating)

    def remedies(self) -> None:
        """Search for the remedies of each insecure outage that has none yet, worst first."""
        insecure = [each for each in self.findings.values() if each.needs_remedy]
        insecure.sort(key=lambda each: (-each.severity, each.position))
        if not (wanted := [each.position for each in insecure if each.remedies is None]):
            return
        self._begin_stage("remedies", done := len(insecure) - len(wanted), len(insecure))
        for position, found in self._map(_find_remedies, wanted, "remedies"):
            if isinstance(found, Failure):
                label = outage_at(self._own.outages, position).label
                self._emit(Message(f"the remedies of {label}: {found.message}", "warning"))
            elif found is not None:
                self._record_findings([replace(self.findings[position], remedies=found)])
            self._emit(Progress("sweep", done := done + 1, len(insecure)))

    def _screen_pairs(self) -> Screened | None:
        """Choose the pairs to solve from the single outages' effects, or return None if stopped."""
        count, screen = len(self._own.outages), self._own.pairs
        found = {}
        self._begin_stage(what := "screening pairs", 0, count)
        for position, effect in self._map(_single_outage_effect, range(count), what):
            found[position] = effect
            self._emit(Progress("sweep", len(found), count))
        if len(found) < count:
            return None
        effects = [found[k] for k in range(count)]
        return screen.screen(
            [screen.unknown if isinstance(each, Failure) else each for each in effects],
            self._should_stop,
        )

    def _solve(self, positions: list[int], what: str) -> None:
        """Solve the given outages that have no finding yet, in batches where possible."""
        wanted, total = [k for k in positions if k not in self.findings], len(positions)
        if not wanted or self._should_stop():
            return
        self._begin_stage(what, done := total - len(wanted), total)
        if total >= _FEWEST_FOR_BATCHES:
            groups = in_groups(wanted, len(self._job.base.v))
            for _, findings in self._map(_assess_together, groups, what):
                if not isinstance(findings, Failure):
                    self._record_findings(findings)
                    self._emit(Progress("sweep", done := done + len(findings), total))
        for position, found in self._map(
            _assess, [k for k in wanted if k not in self.findings], what
        ):
            if isinstance(found, Failure):
                label = outage_at(self._own.outages, position).label
                self._emit(Message(f"contingency {label}: {found.message}", "warning"))
                found = Finding(position=position, result="not solved", note=found.message)
            self._record_findings([found])
            self._emit(Progress("sweep", done := done + 1, total))

    def _record_findings(self, findings: list[Finding]) -> None:
        self._keep(findings)
        self.findings.update((each.position, each) for each in findings)

    def _begin_stage(self, what: str, done: int, total: int) -> None:
        """Announce a stage with its progress so far, and share the job with the workers."""
        self._emit(StageStarted("sweep", what))
        self._emit(Progress("sweep", done, total))
        self._pool.share(_JOB, self._job)

    def _map(
        self, work: Callable[[Workspace, Item], Result], items: Sequence[Item], what: str
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Run `work` on the workers, and yield each item with its result or failure."""
        if not items or self._should_stop():
            return
        for index, result in self._pool.map(
            work, items, activity=what, should_stop=self._should_stop, item_timeout=_SECONDS_FOR_ONE
        ):
            yield items[index], result
