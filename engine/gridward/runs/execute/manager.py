"""The manager: takes a run from wherever its folder stands to complete solution files."""

import math
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from gridward import phase1
from gridward.cluster import ClusterError
from gridward.cluster.pool import Pool
from gridward.errors import GridwardError, RunFailed, explain
from gridward.events import ClockStarted, Emit, Event, Message, StageStarted
from gridward.files import digest
from gridward.formats.solution import Solution2Layout, write_solution1
from gridward.jit import ensure_cache_folder
from gridward.network import Case
from gridward.phase1.result import BaseSolution
from gridward.phase2.sweep import Sweep
from gridward.runs import store
from gridward.runs.execute.caller import Caller
from gridward.runs.execute.cluster_session import ClusterSession, await_warm_up, working_time
from gridward.runs.execute.recovery import recover_base
from gridward.runs.execute.writer import Writer
from gridward.runs.inputs import own_dispatch
from gridward.runs.store import Record, RunFolder, Summary, discard, snapshot
from gridward.runs.store.follower import warnings_of
from gridward.scoring import generation_cost

_SPARE_BYTES = 2**16  # given up on a full disk, so that the record can still say what happened


class _Clock:
    """A phase's time. It stands still while there is no worker, and tells readers when it has."""

    def __init__(
        self, phase: Literal[1, 2], used: float, limit: float, pool: Pool, emit: Emit
    ) -> None:
        self._phase, self._limit, self._pool, self._emit = phase, limit, pool, emit
        self._zero, self._told_of_wait = working_time(pool) - used, -math.inf

    @property
    def used(self) -> float:
        return working_time(self._pool) - self._zero

    @property
    def deadline(self) -> float:
        """By time.monotonic, if no more time is spent waiting."""
        return time.monotonic() + self._limit - self.used

    def tell(self) -> None:
        if (waited := self._pool.seconds_without_workers) > self._told_of_wait + 1:
            self._told_of_wait = waited
            self._emit(ClockStarted(self._phase, self.used, self._limit))


class Manager:
    """One attempt at a run, made under the folder's lock. `past` is the earlier attempts."""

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
        self._clock: _Clock | None = None
        self._best: BaseSolution | None = None
        # The summary and the journal are about to change, and the case has just been checked.
        settled = (folder.base.name, folder.solution1.name)
        checksums = {name: each for name, each in record.checksums.items() if name in settled}
        self._update(checksums=checksums | {folder.case.name: digest(folder.case)})
        store.remember(folder.path)

    def run(self) -> Summary:
        try:
            self._caller.on_start(self._folder.path)
            self._folder.spare.write_bytes(bytes(_SPARE_BYTES))
            summary = self._both_phases()
            store.write_json(self._folder.summary, summary)
            final = self._folder.summary, self._folder.outcomes
            self._update(status=summary.status, checksums=self._checksums(*final))
        except BaseException as error:
            self._fail(error)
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
        self._log.emit(event)
        if isinstance(event, Message):
            self._timeline.messages.append(store.Stamped(self._log.elapsed, event))

    def _both_phases(self) -> Summary:
        self._emit(StageStarted("cluster", self._settings.cluster))
        ensure_cache_folder()  # before the solution files' kernel is loaded
        base = self._saved_base()
        asked = time.monotonic()
        pool = self._session.pool(self._folder, self._emit, self._should_stop)
        if self._session.is_remote:
            self._started += time.monotonic() - asked

        if base is None or not self._record.base_done:
            base = self._phase1(pool, base)
        sweep = None if self._record.plan.command == "base" else self._phase2(pool, base)
        self._restore_changed(base)
        return self._summarise(base, sweep)

    def _saved_base(self) -> BaseSolution | None:
        """What earlier attempts left or a sweep was given, with a solution1.txt that agrees."""
        folder, case = self._folder, self._case
        base = recover_base(folder, self._record, case, self._emit)
        if base is None and self._record.plan.command == "sweep":
            self._save_base(base := own_dispatch(case))
        if base is None:
            self._used[1] = 0.0 if folder.solution1.exists() else self._used[1]  # its work is lost
            self._update(base_done=False)
            self._forget_outcomes()
            # A queue can hold the workers back for hours; a feasible file does not wait for them.
            write_solution1(
                folder.solution1, case.network, case.dispatch.within_bounds(case.network)
            )
            return None
        if not self._record.base_id or folder.has_changed(folder.solution1, self._record):
            write_solution1(folder.solution1, case.network, base.state)
        self._settle(base)
        return base

    def _phase1(self, pool: Pool, resume: BaseSolution | None) -> BaseSolution:
        used = self._used[1] + time.monotonic() - self._started
        self._clock = clock = _Clock(1, used, self._settings.time_limit, pool, self._emit)
        clock.tell()
        self._best = resume
        with self._unless_stopping():
            while True:
                best = phase1.solve_base_case(
                    self._case,
                    pool,
                    method=self._settings.method,
                    deadline=clock.deadline,
                    should_stop=self._should_stop,
                    emit=self._emit,
                    save=self._save_base,
                    resume=self._best,
                )
                self._save_base(best)
                if best.ending != "time limit" or clock.deadline <= time.monotonic():
                    break
                await_warm_up(pool, self._should_stop)  # the rest of its time went on waiting
        assert self._best, "phase I saves a base case before it asks anything of the pool"
        base = self._best
        if self._stopped and not base.converged:
            base = replace(base, ending="stopped")
        self._used, self._clock = {1: clock.used, 2: 0.0}, None
        self._raise_log_failure()
        self._settle(base, base_done=not self._stopped)
        return base

    def _save_base(self, base: BaseSolution) -> None:
        self._forget_outcomes()
        snapshot.write_base(self._folder.base, base)
        write_solution1(self._folder.solution1, self._case.network, base.state)
        self._best = base

    def _forget_outcomes(self) -> None:
        """The base case is about to change, and they answer the earlier one."""
        folder = self._folder
        for outdated in (folder.summary, folder.outcomes, folder.solution2):
            discard(outdated)
        if self._record.base_id:
            self._update(checksums={folder.case.name: self._record.checksums[folder.case.name]})

    def _settle(self, base: BaseSolution, **changes: Any) -> None:
        """Record the base case that outcomes will answer."""
        folder = self._folder
        if self._best:  # written again, so that no damage is vouched for
            snapshot.write_base(folder.base, base)
            write_solution1(folder.solution1, self._case.network, base.state)
        facts = {name: getattr(base, name) for name in ("ending", "found", "failed_solves")}
        checksums = self._checksums(folder.base, folder.solution1)
        self._update(checksums=checksums, base_facts=facts, **changes)

    def _checksums(self, *files: Path) -> dict[str, str]:
        return self._record.checksums | {each.name: digest(each) for each in files if each.exists()}

    def _restore_changed(self, base: BaseSolution) -> None:
        """Write again any of the settled files that was damaged while the run went on."""
        folder, case = self._folder, self._case
        if changed := folder.changed_files(self._record):
            self._emit(Message(f"damaged, and written again: {', '.join(changed)}", "warning"))
            if folder.solution1.name in changed:
                write_solution1(folder.solution1, case.network, base.state)
            snapshot.write_case(folder.case, case)
            snapshot.write_base(folder.base, base)
            self._update(checksums=self._checksums(folder.case, folder.base))
            if folder.changed_files(self._record):
                raise GridwardError(f"{folder.solution1} was damaged while the run went on")

    def _phase2(self, pool: Pool, base: BaseSolution) -> Sweep:
        case, settings, count = self._case, self._settings, len(self._case.contingencies)
        self._emit(StageStarted("sweep", "preparing the workers"))
        layout = Solution2Layout(case) if settings.solution2 else None
        if layout and count:
            layout.render(0, base.state.within_bounds(case.network))  # compiles it
        with self._unless_stopping():
            await_warm_up(pool, self._should_stop)
        clock = _Clock(2, self._used[2], settings.seconds_per_contingency * count, pool, self._emit)
        if not self._should_stop():
            self._clock = clock
            clock.tell()
        discard(self._folder.summary)
        here, base_id = not self._session.is_remote, self._record.base_id
        with Writer(self._folder, layout, count, base_id=base_id, workers_are_here=here) as writer:
            sweep = Sweep(case, base, writer, self._emit, writer.recovered)
            if not self._should_stop():
                with self._unless_stopping():
                    sweep.solve(
                        pool,
                        fast_path=settings.recourse == "auto",
                        deadline=clock.deadline,
                        should_stop=self._should_stop,
                    )
            self._raise_log_failure()
            sweep.close()
        self._used[2] = clock.used
        return sweep

    @contextmanager
    def _unless_stopping(self) -> Iterator[None]:
        """The signal that stops a run may end its cluster too; closing needs no cluster."""
        try:
            yield
        except ClusterError:
            if not self._should_stop():
                raise

    def _should_stop(self) -> bool:
        if not self._stopped and (self._caller.should_stop() or self._folder.stop_is_requested()):
            self._stopped = True
            self._emit(Message("stopping: writing the files from the best so far"))
        if self._clock:
            self._clock.tell()
        return self._stopped or self._log.failure is not None

    def _raise_log_failure(self) -> None:
        if self._log.failure:
            raise self._log.failure

    def _summarise(self, base: BaseSolution, sweep: Sweep | None) -> Summary:
        outcomes = sweep.outcomes if sweep else {}
        charges = {position: outcome.charges for position, outcome in outcomes.items()}
        flagged = Counter(outcome.flag for outcome in outcomes.values() if outcome.flag)
        had_phase1 = self._record.plan.command != "sweep"
        cut_short = "stopped" if self._stopped else "time limit"
        unsecured_cost = generation_cost(self._case.network, base.unsecured.p)
        return Summary(
            **vars(store.Ledger.of(self._case, base.state, charges).score()),
            status="stopped" if self._stopped else "finished",
            seconds=self._log.elapsed,
            phase1_seconds=self._used[1],
            phase2_seconds=self._used[2],
            converged=base.converged if had_phase1 else None,
            unsecured_cost=unsecured_cost if base.has_unsecured else None,
            solved_by=dict(Counter(outcome.solved_by for outcome in outcomes.values())),
            flagged={str(flag): count for flag, count in flagged.items()},
            base_found=base.found,
            phase1_ending=(base.ending or None) if had_phase1 else None,
            phase2_ending=("complete" if sweep.is_complete else cut_short) if sweep else None,
            failed_solves=base.failed_solves + flagged.total() - flagged["unsolved"],
            warnings=warnings_of(self._record, self._timeline),
        )

    def _update(self, **changes: Any) -> None:
        self._record = replace(self._record, **changes)
        self._folder.write_record(self._record)

    def _fail(self, error: BaseException) -> None:
        discard(self._folder.spare)
        self._emit(Message(explain(error), "error"))
        with suppress(OSError):
            self._update(status="failed", error=explain(error))
            self._folder.logs.mkdir(exist_ok=True)
            self._folder.failure.write_text(traceback.format_exc(), "utf-8")
