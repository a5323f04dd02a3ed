"""Carry a run of `solve`, `base` or `sweep` from its folder's present state to solution files."""

from collections import Counter
from typing import Any

from gridward import phase1
from gridward.cluster.pool import Pool
from gridward.errors import GridwardError
from gridward.events import Message, StageStarted
from gridward.formats.solution import Solution2Layout, write_solution1
from gridward.phase1.options import Options
from gridward.phase1.result import BaseSolution
from gridward.phase2.sweep import Sweep
from gridward.runs import store
from gridward.runs.execute.attempt import Attempt, Clock
from gridward.runs.execute.cluster_session import await_warm_up
from gridward.runs.execute.recovery import recover_base
from gridward.runs.execute.writer import Writer
from gridward.runs.inputs import own_dispatch
from gridward.runs.store import Summary, discard, snapshot
from gridward.runs.store.follower import warnings_of
from gridward.scoring import generation_cost


class Manager(Attempt[Summary]):
    """The manager runs phase I and phase II under the competition's rules."""

    def _run_phases(self) -> Summary:
        """Find the base case unless it is final, sweep the contingencies, and summarise the run."""
        base = self._saved_base()
        pool = self._open_pool()
        if base is None or not self._record.base_done:
            base = self._phase1(pool, base)
        sweep = None if self._record.plan.command == "base" else self._phase2(pool, base)
        self._restore_damaged_files(base)
        return self._summarise(base, sweep)

    def _saved_base(self) -> BaseSolution | None:
        """Return the base case that earlier attempts left or that a sweep was given, or None.

        solution1.txt is made to agree with it. With no base case, that file gets the case's own
        dispatch, clipped to its bounds.
        """
        folder, case = self._folder, self._case
        base = recover_base(folder, self._record, case, self._emit)
        if base is None and self._record.plan.command == "sweep":
            self._save_base(base := own_dispatch(case))
        if base is None:
            # If an earlier attempt's work is lost, phase I gets its whole time again.
            self._used[1] = 0.0 if folder.solution1.exists() else self._used[1]
            self._update_record(base_done=False)
            self._forget_outcomes()
            # A queue can hold the workers back for hours; a feasible file does not wait for them.
            write_solution1(
                folder.solution1, case.network, case.dispatch.within_bounds(case.network)
            )
            return None
        if not self._record.base_id or folder.has_changed(folder.solution1, self._record):
            write_solution1(folder.solution1, case.network, base.state)
        self._record_base(base)
        return base

    def _phase1(self, pool: Pool, resume: BaseSolution | None) -> BaseSolution:
        """Optimise the base case, going on from `resume` if there is one, and record the result."""
        settings, self._best = self._settings, resume
        options = Options(solver=settings.solver, admm_contingencies=settings.admm_contingencies)
        base = self._run_phase1_on_clock(
            pool,
            lambda deadline: phase1.solve_base_case(
                self._case, pool, method=settings.method, deadline=deadline,
                should_stop=self._should_stop, emit=self._emit, save=self._save_base,
                resume=self._best, options=options,
            ),
        )  # fmt: skip
        self._record_base(base, base_done=not self._stopped)
        return base

    def _save_base(self, base: BaseSolution) -> None:
        """Write a new best base case to base.npz and solution1.txt, and drop the old outcomes."""
        self._forget_outcomes()
        snapshot.write_base(self._folder.base, base)
        write_solution1(self._folder.solution1, self._case.network, base.state)
        self._best = base

    def _forget_outcomes(self) -> None:
        """Delete the contingencies' results, because the base case they belong to is changing."""
        folder = self._folder
        for outdated in (folder.summary, folder.outcomes, folder.solution2):
            discard(outdated)
        if self._record.base_id:
            self._update_record(
                checksums={folder.case.name: self._record.checksums[folder.case.name]}
            )

    def _record_base(self, base: BaseSolution, **changes: Any) -> None:
        """Record the checksums and the ending of the base case that the outcomes will belong to."""
        folder = self._folder
        if self._best:  # write the files again, so that no checksum is taken of a damaged file
            snapshot.write_base(folder.base, base)
            write_solution1(folder.solution1, self._case.network, base.state)
        facts = {name: getattr(base, name) for name in ("ending", "found", "failed_solves")}
        checksums = self._checksums_with(folder.base, folder.solution1)
        self._update_record(checksums=checksums, base_facts=facts, **changes)

    def _restore_damaged_files(self, base: BaseSolution) -> None:
        """Write again any checksummed file that was damaged while the run went on."""
        folder, case = self._folder, self._case
        if changed := folder.changed_files(self._record):
            self._emit(Message(f"damaged, and written again: {', '.join(changed)}", "warning"))
            if folder.solution1.name in changed:
                write_solution1(folder.solution1, case.network, base.state)
            snapshot.write_case(folder.case, case)
            snapshot.write_base(folder.base, base)
            self._update_record(checksums=self._checksums_with(folder.case, folder.base))
            if folder.changed_files(self._record):
                raise GridwardError(f"{folder.solution1} was damaged while the run went on")

    def _phase2(self, pool: Pool, base: BaseSolution) -> Sweep:
        """Solve each contingency that has no outcome yet within the time limit, and write it."""
        case, settings, count = self._case, self._settings, len(self._case.contingencies)
        self._emit(StageStarted("sweep", "preparing the workers"))
        layout = Solution2Layout(case) if settings.solution2 else None
        if layout and count:
            layout.render(0, base.state.within_bounds(case.network))  # this compiles the renderer
        with self._ignoring_cluster_errors_on_stop():
            await_warm_up(pool, self._should_stop)
        clock = Clock(2, self._used[2], settings.seconds_per_contingency * count, pool, self._emit)
        if not self._should_stop():
            self._clock = clock
            clock.tell()
        discard(self._folder.summary)
        here, base_id = not self._session.is_remote, self._record.base_id
        with Writer(self._folder, layout, count, base_id=base_id, workers_are_here=here) as writer:
            sweep = Sweep(case, base, writer, self._emit, writer.recovered)
            if not self._should_stop():
                with self._ignoring_cluster_errors_on_stop():
                    sweep.solve(
                        pool,
                        fast_path=settings.recourse == "auto",
                        solver=settings.solver,
                        deadline=clock.deadline,
                        should_stop=self._should_stop,
                    )
            self._raise_log_failure()
            sweep.close()
        self._used[2] = clock.used
        return sweep

    def _summarise(self, base: BaseSolution, sweep: Sweep | None) -> Summary:
        """Build the run's summary from its base case and the outcomes of its sweep."""
        outcomes = sweep.outcomes if sweep else {}
        charges = {position: outcome.charges for position, outcome in outcomes.items()}
        flagged = Counter(outcome.flag for outcome in outcomes.values() if outcome.flag)
        solves = Counter(base.solves) + (sweep.solves if sweep else Counter())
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
            solvers={str(route): count for route, count in solves.items()},
            warnings=warnings_of(self._record, self._timeline),
        )
