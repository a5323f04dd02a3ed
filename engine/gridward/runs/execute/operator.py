"""Carry a run of `assess`, `secure` or `headroom` from its folder's present state to a verdict."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridward.cluster.pool import Pool
from gridward.events import Message, StageStarted
from gridward.files import replacing, write_whole
from gridward.formats import NetworkFile
from gridward.formats.export import con_text
from gridward.formats.solution import write_solution1
from gridward.network.set_points import SetPoints
from gridward.phase1.result import BaseSolution
from gridward.phase2.assessment import Assessing, Job, Pairs
from gridward.rules import Rules
from gridward.runs import inputs
from gridward.runs.execute.attempt import Attempt
from gridward.runs.execute.outages_to_secure import OutagesToSecure
from gridward.runs.execute.recovery import recover_companions, recover_original
from gridward.runs.execute.remedy_files import write_remedied
from gridward.runs.execute.secured_files import Written, keep_companions, write_secured
from gridward.runs.store import Assessed, Assessment, discard, snapshot
from gridward.runs.store.findings import without_corrective_actions
from gridward.runs.store.follower import warnings_of
from gridward.runs.store.headrooms import headroom_line, read_headrooms
from gridward.runs.store.json_files import Tail, json_line, open_lines
from gridward.runs.tables.operator.headroom import left_out
from gridward.runs.tables.operator.verdict import assessment_of, conflicts
from gridward.runs.targets import targets_of
from gridward.security.base_case import differences, units_beyond_p_limits, unsolved_islands
from gridward.security.finding import Finding

if TYPE_CHECKING:
    from gridward.phase1.context import Context


class OperatorManager(Attempt[Assessment]):
    """The manager runs the operator's commands. It holds the case as read, with no rules applied.

    `given` is the dispatch of `--base`, whose power flow is not solved yet.
    """

    given: BaseSolution | None = None

    def _run_phases(self) -> Assessment:
        """Assess the given dispatch, secure it or find its headroom if asked, and write files."""
        folder, rules, before, pairs_before = self._folder, self._record.rules, None, None
        self._assessing_seconds = 0.0
        pool = self._open_pool()
        if self._record.plan.command != "secure":
            assessed = self._solve_given_dispatch(folder.base, rules)
            pairs = self._assess(pool, assessed, folder.outcomes, "outages")
        else:
            self._original = recover_original(folder, self._record)
            before = self._solve_given_dispatch(folder.before, without_corrective_actions(rules))
            pairs_before = self._assess(pool, before, folder.findings_before, "the file's dispatch")
            self._started += self._assessing_seconds
            assessed, pairs = self._secure(pool, before.base)
            assessed.before = before
        found = self._headrooms(pool, assessed) if self._record.plan.command == "headroom" else {}
        self._emit(StageStarted("writing"))
        files = self._write_files(assessed, before)
        return assessment_of(
            self._record, (assessed, pairs), (before, pairs_before) if before else None,
            status="stopped" if self._stopped else "finished", seconds=self._log.elapsed,
            phase1_seconds=self._used[1], phase2_seconds=self._assessing_seconds,
            warnings=warnings_of(self._record, self._timeline),
            secured_file=files.secured and files.secured.name,
            native_file=files.native and files.native.name, **found,
        )  # fmt: skip

    def _read_saved_base(self, file: Path) -> BaseSolution | None:
        """Read a base case that an earlier attempt saved. Return None if missing or damaged."""
        with suppress(Exception):  # NumPy and zipfile raise many kinds of error for a bad archive
            return (
                None if self._folder.has_changed(file, self._record) else snapshot.read_base(file)
            )
        return None

    def _solve_given_dispatch(self, file: Path, rules: Rules) -> Assessed:
        """Solve the power flow of the dispatch that the run was given, unless `file` has it.

        Warn of unsolved islands, of units beyond their limits, and of differences from the solution
        that the case states.
        """
        if (base := self._read_saved_base(file)) is None:
            self._emit(StageStarted("base", "power flow"))
            given = self.given or inputs.reread_given_dispatch(self._case, self._record)
            base = inputs.solved_dispatch(self._case, rules, given)
            snapshot.write_base(file, base)
        self._update_record(checksums=self._checksums_with(file))
        assessed = Assessed.of(self._case, rules, base)
        if base.found:
            warning_texts = unsolved_islands(assessed.case.network, base.state)
            warning_texts += units_beyond_p_limits(assessed.case.network, base.state)
            warning_texts += (
                []
                if base.set_points
                else differences(assessed.case, base.state, self._case.network.branches.tap)
            )
            for text in warning_texts:
                self._emit(
                    Message("before securing, " * (file == self._folder.before) + text, "warning")
                )
        return assessed

    def _assess(self, pool: Pool, assessed: Assessed, journal: Path, what: str) -> Pairs | None:
        """Assess the outages that the journal lacks, and add the findings to it and `assessed`.

        Remedies are sought too if the rules allow them. Return the result of screening the pairs of
        outages, or None if they were not screened.
        """
        known = {each.position: each for each in assessed.read(Tail(journal))}
        _write_journal(journal, assessed, known.values())
        if not assessed.base.found:
            return None
        started, pairs = time.monotonic(), None
        with open_lines(journal) as file, self._ignoring_cluster_errors_on_stop():

            def save_findings(findings: list[Finding]) -> None:
                file.write(b"".join(_journal_line(assessed, each) for each in findings))
                file.flush()
                assessed.findings.update((each.position, each) for each in findings)

            assessed.findings.update(known)
            set_points = assessed.base.set_points or SetPoints.of(self._case)
            job = Job(assessed.case, assessed.base.state, self._case.network, set_points)
            work = Assessing(job, pool, self._emit, self._should_stop, known, save_findings)
            work.singles(what)
            pairs = work.pairs() if self._settings.n_2 else None
            if assessed.case.network.rules.remedies:
                work.remedies()
            os.fsync(file.fileno())
        self._raise_log_failure()
        self._assessing_seconds += time.monotonic() - started
        return pairs

    def _headrooms(self, pool: Pool, assessed: Assessed) -> dict[str, Any]:
        """Find the headrooms that the journal lacks, and return the summary's fields on them."""
        from gridward.studies.headroom import work

        journal, targets = self._folder.headrooms, targets_of(assessed.case, self._settings)
        known = read_headrooms(journal, assessed.id)
        write_whole(journal, b"".join(headroom_line(assessed.id, *each) for each in known.items()))
        if assessed.base.found:
            job = work.Job(
                assessed.case,
                assessed.base.state,
                assessed.findings,
                targets,
                self._settings.all_buses,
            )
            with open_lines(journal) as file, self._ignoring_cluster_errors_on_stop():
                for target, found in work.headrooms(
                    job, {*known}, pool, self._emit, self._should_stop
                ):
                    file.write(headroom_line(assessed.id, target, found))
                    file.flush()
                    known[target] = found
        self._update_record(checksums=self._checksums_with(journal))
        return {"targets": len(targets), "targets_done": len(known), "left_out": left_out(assessed)}

    def _secure(self, pool: Pool, own: BaseSolution) -> tuple[Assessed, Pairs | None]:
        """Find a secure dispatch and assess it.

        Phase I is repeated for as long as the assessment of its answer gives it more to secure.
        """
        folder, rules = self._folder, self._record.rules
        saved = self._read_saved_base(folder.base)
        is_done = saved is not None and self._record.base_done
        self._best = base = saved or own
        to_secure = OutagesToSecure(
            len(self._case.contingencies), has_remedies=bool(rules.remedies)
        )
        while True:
            if not is_done:
                base = self._phase1(pool, own, to_secure)
            assessed = Assessed.of(self._case, rules, base)
            pairs = self._assess(pool, assessed, folder.outcomes, "the secured dispatch")
            if is_done or not base.ended_by_itself or self._should_stop():
                break
            if not to_secure.grow(assessed.findings.values()):
                break
        if not self._stopped:
            self._update_record(base_done=True)
        if rules.remedies and base.found and not (self._record.preventive or self._should_stop()):
            self._compare_with_prevention(pool, own, to_secure)
        if text := conflicts(assessed):
            self._emit(Message(text, "warning"))
        return assessed, pairs

    def _phase1_context(self, pool: Pool, deadline: float) -> "Context":
        from gridward.phase1.context import Context
        from gridward.phase1.options import Options

        case, options = self._case.under(self._record.rules), Options(solver=self._settings.solver)
        return Context(case, options, pool, deadline, self._should_stop, self._emit)

    def _phase1(self, pool: Pool, own: BaseSolution, to_secure: OutagesToSecure) -> BaseSolution:
        """Search for a dispatch that secures the outages of `to_secure`, and save the result."""
        from gridward.phase1.secure.solve import secure_base_case

        checksums = self._record.checksums
        kept = {name: each for name, each in checksums.items() if name != self._folder.base.name}
        self._update_record(checksums=kept, base_done=False)

        def solve(deadline: float) -> BaseSolution:
            """Run the search for a secure dispatch until the deadline, from the best so far."""
            context, resume = (
                self._phase1_context(pool, deadline),
                None if self._best is own else self._best,
            )
            if resume:
                context.failed_solves = resume.failed_solves
                context.solves.update(resume.solves)
            return secure_base_case(
                self._case,
                own,
                context,
                to_secure.positions,
                self._save_base,
                resume,
                to_secure.remedied,
            )

        self._save_base(base := self._run_phase1_on_clock(pool, solve))
        facts = {name: getattr(base, name) for name in ("ending", "found", "failed_solves")}
        self._update_record(checksums=self._checksums_with(self._folder.base), base_facts=facts)
        return base

    def _compare_with_prevention(
        self, pool: Pool, own: BaseSolution, to_secure: OutagesToSecure
    ) -> None:
        """Find what a dispatch without remedies would take, in the time that phase I has left."""
        from gridward.phase1.secure.solve import preventive_figures

        deadline = time.monotonic() + self._settings.time_limit - self._used[1]
        with self._ignoring_cluster_errors_on_stop():
            context = self._phase1_context(pool, deadline)
            self._update_record(
                preventive=preventive_figures(self._case, own, context, to_secure.positions)
            )

    def _save_base(self, base: BaseSolution) -> None:
        snapshot.write_base(self._folder.base, base)
        self._best = base

    def _write_files(self, assessed: Assessed, before: Assessed | None) -> Written:
        """Write the results, and rewrite any damaged file. Return the secured files' paths."""
        folder, base, units = self._folder, assessed.base, len(self._case.network.generators)
        if changed := folder.changed_files(self._record):
            self._emit(Message(f"damaged, and written again: {', '.join(changed)}", "warning"))
            snapshot.write_case(folder.case, self._case)
        written = [folder.case, folder.solution1]
        discard(folder.solution1)
        if base.found:
            state = replace(base.state, p=base.state.p[:units], q=base.state.q[:units])
            write_solution1(folder.solution1, self._case.network, state)
        for each, file, journal in (
            (assessed, folder.base, folder.outcomes),
            (before, folder.before, folder.findings_before),
        ):
            if each:
                snapshot.write_base(file, each.base)
                _write_journal(journal, each, each.findings.values())
                written += [file, journal]
        if self._record.rules.remedies and base.found:
            write_remedied(folder, assessed)
        files = self._write_secured(assessed) if before else Written(None, None)
        written += [folder.original, *filter(None, files)] if files.secured else []
        self._update_record(checksums=self._checksums_with(*written))
        return files

    def _write_secured(self, assessed: Assessed) -> Written:
        """Write the secured network file, its companions and the run's copy of the original."""
        folder, original = self._folder, NetworkFile(self._original, self._record.network_file)
        write_whole(folder.original, original.data)
        keep_companions(folder, original, recover_companions(folder, self._record, original))
        if self._record.lists_change_table:
            write_whole(folder.secured(".con"), con_text(assessed.case).encode())
        return write_secured(
            folder,
            original,
            self._case,
            assessed,
            lambda text: self._emit(Message(text, "warning")),
            is_stale=self._record.changes_unwritten,
        )


def _journal_line(assessed: Assessed, finding: Finding) -> bytes:
    """Encode a finding as a line of JSON, with the id of the base case that it belongs to."""
    return json_line(finding.to_json() | {"base": assessed.id})


def _write_journal(journal: Path, assessed: Assessed, findings: Iterable[Finding]) -> None:
    """Replace the journal with one that holds exactly these findings."""
    with replacing(journal) as file:
        file.writelines(_journal_line(assessed, each) for each in findings)
