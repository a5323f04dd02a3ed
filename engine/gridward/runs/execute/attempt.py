"""An attempt is one start or resumption of a run, with its record, events, clocks and ending."""

import math
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, Literal, TypeVar

from gridward.cluster import ClusterError
from gridward.cluster.pool import Pool
from gridward.errors import RunFailed, explain
from gridward.events import ClockStarted, Emit, Event, Message, StageStarted
from gridward.files import digest
from gridward.jit import ensure_cache_folder, on_compiling
from gridward.network import Case
from gridward.phase1.result import BaseSolution
from gridward.runs import store
from gridward.runs.execute.caller import Caller
from gridward.runs.execute.cluster_session import ClusterSession, await_warm_up, working_time
from gridward.runs.store import Record, RunFolder, Summary, discard

Result = TypeVar("Result", Summary, store.Assessment)

_SPARE_BYTES = 2**16  # freed on a full disk, so that the record can still say what happened
_COMPILING = "compiling the solvers, which takes up to a minute once after an installation"


class Clock:
    """A clock measures a phase's time. It stands still while there is no worker."""

    def __init__(
        self, phase: Literal[1, 2], used: float, limit: float, pool: Pool, emit: Emit
    ) -> None:
        self._phase, self._limit, self._pool, self._emit = phase, limit, pool, emit
        self._zero, self._reported_wait = working_time(pool) - used, -math.inf

    @property
    def used(self) -> float:
        """Return the seconds that the phase has used, not counting waits for workers."""
        return working_time(self._pool) - self._zero

    @property
    def deadline(self) -> float:
        """Return the phase's deadline by `time.monotonic`, if no more time is spent waiting."""
        return time.monotonic() + self._limit - self.used

    def tell(self) -> None:
        """Emit the clock's reading: at first, and after each further second without workers."""
        if (waited := self._pool.seconds_without_workers) > self._reported_wait + 1:
            self._reported_wait = waited
            self._emit(ClockStarted(self._phase, self.used, self._limit))


class Attempt(ABC, Generic[Result]):
    """An attempt carries a run forward until it finishes, is stopped or fails.

    It must be made under the folder's lock. `past` is the timeline of the earlier attempts.
    """

    def __init__(
        self,
        folder: RunFolder,
        record: Record,
        case: Case,
        session: ClusterSession,
        past: store.Timeline,
        caller: Caller,
    ) -> None:
        self._folder, self._record, self._case, self._session = folder, record, case, session
        self._settings = record.plan.settings
        self._caller, self._started = caller, caller.started
        self._used = {phase: past.used(phase) for phase in (1, 2)}
        self._log = store.EventLog(folder.events, caller.started - past.elapsed)
        self._timeline = past
        self._stopped = False
        self._clock: Clock | None = None
        self._best: BaseSolution | None = None
        # The summary and the journal are about to change, and the case has just been checked.
        settled = [
            each.name for each in (folder.base, folder.solution1, folder.before, folder.original)
        ]
        checksums = {name: each for name, each in record.checksums.items() if name in settled}
        self._update_record(checksums=checksums | {folder.case.name: digest(folder.case)})
        store.remember(folder.path)

    def run(self) -> Result:
        """Run both phases, and write and return the summary. Record a failure before raising it."""
        try:
            self._caller.on_start(self._folder.path)
            self._folder.spare.write_bytes(bytes(_SPARE_BYTES))
            if self._session.starts_at_once():
                self._emit(StageStarted("cluster", self._settings.cluster))
            ensure_cache_folder()  # before any kernel is loaded
            with on_compiling(lambda: self._emit(Message(_COMPILING))):
                summary = self._run_phases()
            store.write_json(self._folder.summary, summary)
            final = self._folder.summary, self._folder.outcomes
            self._update_record(status=summary.status, checksums=self._checksums_with(*final))
        except BaseException as error:
            self._record_failure(error)
            if not isinstance(error, Exception):
                raise
            raise RunFailed(explain(error)) from error
        finally:
            self._session.release()
            self._log.close()
            folder = self._folder
            for transient in (folder.spare, folder.stop, folder.gate, folder.workers):
                discard(transient)
        return summary

    def _emit(self, event: Event) -> None:
        """Write an event to the log, and keep each message for the summary's warnings."""
        self._log.emit(event)
        if isinstance(event, Message):
            self._timeline.messages.append(store.Stamped(self._log.elapsed, event))

    @abstractmethod
    def _run_phases(self) -> Result:
        """Do the work that the folder still lacks, and return the run's summary."""

    @abstractmethod
    def _save_base(self, base: BaseSolution) -> None:
        """Save phase I's best base case so far, and note it in `_best`."""

    def _open_pool(self) -> Pool:
        """Return the pool of workers. The wait for a remote cluster is not charged to phase I."""
        asked = time.monotonic()
        pool = self._session.pool(self._folder, self._emit, self._should_stop)
        if self._session.is_remote:
            self._started += time.monotonic() - asked
        return pool

    def _run_phase1_on_clock(
        self, pool: Pool, solve: Callable[[float], BaseSolution]
    ) -> BaseSolution:
        """Run phase I within its time limit, and return the best base case.

        `solve` is given the deadline, and goes on from `_best`. It is called again if it ran out of
        time only because it had to wait for workers.
        """
        used = self._used[1] + time.monotonic() - self._started
        self._clock = clock = Clock(1, used, self._settings.time_limit, pool, self._emit)
        clock.tell()
        with self._ignoring_cluster_errors_on_stop():
            while True:
                waited = pool.seconds_without_workers
                self._save_base(best := solve(clock.deadline))
                has_waited = pool.seconds_without_workers > waited
                if (
                    best.ending != "time limit"
                    or not has_waited
                    or clock.deadline <= time.monotonic()
                ):
                    break
                await_warm_up(pool, self._should_stop)  # the rest of its time went on waiting
        assert self._best, "there is a base case before anything is asked of the pool"
        self._used, self._clock, self._started = {1: clock.used, 2: 0.0}, None, time.monotonic()
        self._raise_log_failure()
        is_cut_short = self._stopped and not self._best.ended_by_itself
        return replace(self._best, ending="stopped") if is_cut_short else self._best

    def _checksums_with(self, *files: Path) -> dict[str, str]:
        """Return the record's checksums, with fresh ones for those of these files that exist."""
        return self._record.checksums | {each.name: digest(each) for each in files if each.exists()}

    @contextmanager
    def _ignoring_cluster_errors_on_stop(self) -> Iterator[None]:
        """Suppress a cluster's error if the run is being stopped.

        The signal that stops a run may end its cluster too, and writing the last files needs no
        cluster.
        """
        try:
            yield
        except ClusterError:
            if not self._should_stop():
                raise

    def _should_stop(self) -> bool:
        """Say whether a stop was requested or the event log failed. Also report the clock."""
        if not self._stopped and (self._caller.should_stop() or self._folder.stop_is_requested()):
            self._stopped = True
            self._emit(Message("stopping: writing the files from the best so far"))
        if self._clock:
            self._clock.tell()
        return self._stopped or self._log.failure is not None

    def _raise_log_failure(self) -> None:
        if self._log.failure:
            raise self._log.failure

    def _update_record(self, **changes: Any) -> None:
        """Change these fields of the run's record, and write it to run.json."""
        self._record = replace(self._record, **changes)
        self._folder.write_record(self._record)

    def _record_failure(self, error: BaseException) -> None:
        """Report an error in the events and the record, and write its traceback to the logs."""
        discard(self._folder.spare)
        self._emit(Message(explain(error), "error"))
        with suppress(OSError):
            self._update_record(status="failed", error=explain(error))
            self._folder.logs.mkdir(exist_ok=True)
            self._folder.failure.write_text(traceback.format_exc(), "utf-8")
