"""The manager: takes a run from wherever its folder stands to complete solution files."""

import time
import traceback
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from gridward import phase1, recourse
from gridward.cluster import ClusterError
from gridward.cluster.pool import Pool
from gridward.errors import RunFailed, explain
from gridward.events import ClockStarted, Message, StageStarted
from gridward.formats.solution import Solution2Layout, write_solution1
from gridward.jit import ensure_cache_folder
from gridward.network import Case
from gridward.phase1.result import BaseSolution
from gridward.phase2.outcome import Outcome
from gridward.phase2.sweep import Sweep
from gridward.runs import store
from gridward.runs.execute.caller import Caller
from gridward.runs.execute.cluster_session import ClusterSession, await_warm_up
from gridward.runs.execute.writer import Writer
from gridward.runs.inputs import unoptimised
from gridward.runs.store import Record, RunFolder, Summary, discard, snapshot
from gridward.scoring import generation_cost

_SPARE_BYTES = 2**16  # given up on a full disk, so that the record can still say what happened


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
        self._emit = self._log.emit
        self._stopped = False
        folder.write_record(record)
        store.remember(folder.path)

    def run(self) -> Summary:
        try:
            self._caller.on_start(self._folder.path)
            self._folder.spare.write_bytes(bytes(_SPARE_BYTES))
            summary = self._both_phases()
            store.write_json(self._folder.summary, summary)
            self._update(status=summary.status)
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

    def _both_phases(self) -> Summary:
        command = self._record.plan.command
        ensure_cache_folder()  # before the solution files' kernel is loaded
        self._emit(StageStarted("cluster", self._settings.cluster))
        base = snapshot.read_base(self._folder.base)
        if command == "sweep":
            base = base or self._own_dispatch()
        if base or not self._folder.solution1.exists():
            # A queue can hold the workers back for hours; a feasible file does not wait for them.
            state = base.state if base else self._case.dispatch.within_bounds(self._case.network)
            write_solution1(self._folder.solution1, self._case.network, state)

        asked = time.monotonic()
        pool = self._session.pool(self._folder, self._emit, self._should_stop)
        if self._session.is_remote:
            self._started += time.monotonic() - asked

        if base is None or not self._record.base_done:
            base = self._phase1(pool, base)
        outcomes = {} if command == "base" else self._phase2(pool, base)
        return self._summarise(base, outcomes)

    def _own_dispatch(self) -> BaseSolution:
        base = unoptimised(self._case, recourse.balanced_dispatch(self._case))
        snapshot.write_base(self._folder.base, base)
        return base

    def _phase1(self, pool: Pool, resume: BaseSolution | None) -> BaseSolution:
        limit, zero = self._settings.time_limit, self._started - self._used[1]
        self._emit(ClockStarted(1, time.monotonic() - zero, limit))
        with self._unless_stopping():
            best = phase1.solve_base_case(
                self._case,
                pool,
                method=self._settings.method,
                deadline=zero + limit,
                should_stop=self._should_stop,
                emit=self._emit,
                save=self._save_base,
                resume=resume,
            )
            self._save_base(best)
        base = snapshot.read_base(self._folder.base)
        assert base, "phase I saves a base case before it asks anything of the pool"
        self._used = {1: time.monotonic() - zero, 2: 0.0}
        self._raise_log_failure()
        self._update(base_done=not self._stopped)
        return base

    def _save_base(self, base: BaseSolution) -> None:
        folder = self._folder
        for outdated in (folder.summary, folder.outcomes, folder.solution2):
            discard(outdated)  # left by a stop: they answer an earlier base case
        snapshot.write_base(folder.base, base)
        write_solution1(folder.solution1, self._case.network, base.state)

    def _phase2(self, pool: Pool, base: BaseSolution) -> Mapping[int, Outcome]:
        case, settings, count = self._case, self._settings, len(self._case.contingencies)
        self._emit(StageStarted("sweep", "preparing the workers"))
        layout = Solution2Layout(case) if settings.solution2 else None
        if layout and count:
            layout.render(0, base.state.within_bounds(case.network))  # compiles it
        with self._unless_stopping():
            await_warm_up(pool, self._should_stop)
        budget, zero = settings.seconds_per_contingency * count, time.monotonic() - self._used[2]
        if not self._should_stop():
            self._emit(ClockStarted(2, self._used[2], budget))
        discard(self._folder.summary)
        here = not self._session.is_remote
        with Writer(self._folder, layout, count, workers_are_here=here) as writer:
            sweep = Sweep(case, base, writer, self._emit, writer.recovered)
            if not self._should_stop():
                with self._unless_stopping():
                    sweep.solve(
                        pool,
                        fast_path=settings.recourse == "auto",
                        deadline=zero + budget,
                        should_stop=self._should_stop,
                    )
            self._raise_log_failure()
            sweep.close()
        self._used[2] = time.monotonic() - zero
        return sweep.outcomes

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
            self._emit(Message("stopping: writing the files from the best so far", "warning"))
        return self._stopped or self._log.failure is not None

    def _raise_log_failure(self) -> None:
        if self._log.failure:
            raise self._log.failure

    def _summarise(self, base: BaseSolution, outcomes: Mapping[int, Outcome]) -> Summary:
        charges = {position: outcome.charges for position, outcome in outcomes.items()}
        unsecured_cost = generation_cost(self._case.network, base.unsecured.p)
        return Summary(
            **vars(store.Ledger.of(self._case, base.state, charges).score()),
            status="stopped" if self._stopped else "finished",
            seconds=self._log.elapsed,
            phase1_seconds=self._used[1],
            phase2_seconds=self._used[2],
            converged=None if self._record.plan.command == "sweep" else bool(base.converged),
            unsecured_cost=unsecured_cost if base.has_unsecured else None,
            solved_by=dict(Counter(outcome.solved_by for outcome in outcomes.values())),
            flagged=dict(Counter(outcome.flag for outcome in outcomes.values() if outcome.flag)),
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
            (self._folder.logs / "failure.txt").write_text(traceback.format_exc(), "utf-8")
