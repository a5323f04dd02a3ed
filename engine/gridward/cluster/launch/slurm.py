"""This module keeps a profile's jobs in Slurm's queue. It runs in the scheduler's process."""

import asyncio
import os
import re
import secrets
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from distributed import Scheduler, SchedulerPlugin

from gridward.cluster.errors import ClusterError, SlurmError
from gridward.cluster.launch.commands import run_command
from gridward.cluster.launch.node_spec import NodeSpec
from gridward.cluster.launch.slurm_script import job_script, sbatch_environment, sbatch_options
from gridward.cluster.profiles.kinds import SlurmProfile

TICK_SECONDS = 0.5
LONGEST_POLL_SECONDS = 15
FIRST_RETRY_SECONDS = 1.0
LONGEST_RETRY_SECONDS = 120.0
MAX_FAILURES = 10
"""Submission stops after this many failures in a row. The delays double, to six minutes in all."""
CANCEL_SECONDS = 15

INTERRUPTED = {"BOOT_FAIL", "CANCELLED", "NODE_FAIL", "PREEMPTED"}
"""A job that ends in one of these states was not itself at fault."""
ENDED = INTERRUPTED | {"COMPLETED", "DEADLINE", "FAILED", "OUT_OF_MEMORY", "TIMEOUT"}
TRANSIENT = re.compile(
    "timed out|unable to contact|try again|temporarily|standby mode|zero bytes|(max|grp)submit",
    re.IGNORECASE,
)
"""`sbatch` uses these words for a busy or absent controller, and for a limit on submitted jobs."""


class Jobs(SchedulerPlugin):
    """This scheduler plugin submits a profile's Slurm jobs, and replaces the jobs that end."""

    def __init__(self, spec: NodeSpec, scheduler: Scheduler, say: Callable[[str], None]) -> None:
        assert spec.slurm is not None
        self._profile = profile = SlurmProfile(**spec.slurm)
        spec = replace(spec, scheduler=scheduler.address, workers=profile.cores, slurm=None)
        self._script = job_script(profile, spec, say)
        self._environment = sbatch_environment(profile, spec)
        self._say = say
        self._name = f"gridward-{secrets.token_hex(4)}"
        self._clusters: set[str] = set()
        """These Slurm clusters took a job, if `sbatch` was told to use others than the default."""
        self._live: dict[str, str] = {}
        """This maps each job that has not ended to the last reason shown for its wait."""
        self._working: dict[str, str] = {}
        """This maps the address of each connected worker to its job."""
        self._have_worked: set[str] = set()
        self._submitting: asyncio.Task[str] | None = None
        self._last_failure = ""
        self._reset_back_off()
        scheduler.add_plugin(self)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        """Record that a Slurm job's worker has joined the scheduler.

        The event is noted as it happens, since a job may come and go between two polls.
        """
        if match := re.search(r"-job(\d+)$", str(scheduler.workers[worker].name)):
            self._working[worker] = match[1]
            self._have_worked.add(match[1])
            self._reset_back_off()

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: object) -> None:
        """Record that a Slurm job's worker has left the scheduler."""
        self._working.pop(worker, None)

    async def submit(self) -> None:
        """Submit Slurm jobs until the profile's number is reached.

        Raise `SlurmError` if no job is left and no more may be submitted.
        """
        accepted = []
        while self._may_submit():
            try:
                accepted.append(await self._submit_one())
            except ClusterError as error:
                if TRANSIENT.search(str(error)):
                    self._back_off(str(error), counts=not self._live)
                else:
                    self._back_off(str(error), final=not self._have_worked)
        if accepted:
            self._say(f"Submitted to Slurm as {self._name}: job {', '.join(accepted)}.")
        if not self._live and self._failures >= MAX_FAILURES:
            raise SlurmError(self._last_failure)

    async def maintain(self) -> None:
        """Keep replacing the Slurm jobs that end, until cancelled.

        Slurm is asked only while a job or its worker is missing.
        """
        pause, next_poll = TICK_SECONDS, 0.0
        while True:
            await asyncio.sleep(TICK_SECONDS)
            if self._may_submit():
                await self._poll_queue()  # A submission that timed out may have been accepted.
                pause, next_poll = TICK_SECONDS, 0.0
                await self.submit()
            elif self._live.keys() <= set(self._working.values()):
                pause, next_poll = TICK_SECONDS, 0.0
            elif time.monotonic() >= next_poll:
                pause = min(1.3 * pause, LONGEST_POLL_SECONDS)
                next_poll = time.monotonic() + pause
                await self._poll_queue()
                await self.submit()

    async def cancel(self) -> None:
        """Cancel all of this cluster's Slurm jobs, trying for a limited time.

        A job that is missed ends by itself when it finds no scheduler.
        """
        if self._submitting:  # Slurm may accept a job just as we are stopped.
            await asyncio.wait([self._submitting], timeout=CANCEL_SECONDS / 5)
            self._submitting.cancel()
        with suppress(TimeoutError):
            async with asyncio.timeout(0.8 * CANCEL_SECONDS):
                while not await self._cancel_all():
                    await asyncio.sleep(TICK_SECONDS)

    async def _cancel_all(self) -> bool:
        """Cancel the Slurm jobs and wait for their end.

        Return False if another try is worthwhile.
        """
        try:
            await self._on_our_jobs("scancel")
            while any(state not in ENDED for state, _, _ in (await self._queue()).values()):
                await asyncio.sleep(0.2)
        except ClusterError as error:
            return not TRANSIENT.search(str(error))
        return True

    def _may_submit(self) -> bool:
        """Say whether a Slurm job is missing, and earlier failures allow a submission now."""
        missing = len(self._live) < self._profile.jobs
        return missing and self._failures < MAX_FAILURES and time.monotonic() >= self._retry_at

    def _reset_back_off(self) -> None:
        self._failures, self._delay, self._retry_at = 0, FIRST_RETRY_SECONDS, 0.0

    def _back_off(self, problem: str, *, counts: bool = True, final: bool = False) -> None:
        """Record a failed submission or job, and delay the next submission.

        After a `final` failure, or too many that count, submissions resume only once a job works.
        """
        if time.monotonic() >= self._retry_at:  # Jobs that fail together count once.
            self._failures += counts
            self._retry_at = time.monotonic() + self._delay
            self._delay = min(2 * self._delay, LONGEST_RETRY_SECONDS)
        if final:
            self._failures = MAX_FAILURES
        retrying = self._failures < MAX_FAILURES
        if problem != self._last_failure and (retrying or self._live):
            self._say(f"{problem.rstrip('.')}." + " It will be tried again." * retrying)
        self._last_failure = problem

    async def _submit_one(self) -> str:
        """Submit one Slurm job, record it as live, and return its number."""
        self._submitting = asyncio.create_task(self._sbatch())
        answer = await asyncio.shield(self._submitting)
        if not (found := re.findall(r"^(\d+)(?:;(\S+))?$", answer, re.MULTILINE)):
            raise ClusterError(f"sbatch gave no job number: {answer.strip()}")
        job: str = found[-1][0]
        self._live[job] = ""
        self._clusters |= {found[-1][1]} - {""}
        return job

    async def _sbatch(self) -> str:
        """Run `sbatch` on the job script, and return what it prints."""
        with tempfile.NamedTemporaryFile("w", prefix="gridward-", suffix=".sh") as script:
            script.write(self._script)
            script.flush()
            options = sbatch_options(self._profile, self._name)
            return await _run_slurm_command(["sbatch", *options, script.name], self._environment)

    async def _on_our_jobs(self, *command: str) -> str:
        """Run a Slurm command on this cluster's jobs alone, and return its output.

        The user's `SQUEUE_*` and `SCANCEL_*` variables are dropped, since they would hide some
        jobs.
        """
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
        clusters = [f"--clusters={','.join(self._clusters)}"] if self._clusters else []
        return await _run_slurm_command([*command, f"--name={self._name}", *clusters], kept)

    async def _queue(self) -> dict[str, list[str]]:
        """Return each Slurm job's state, reason and comment, even in hidden partitions."""
        listing = await self._on_our_jobs("squeue", "-h", "--all", "-tall", "-o%i|%T|%r|%k")
        rows = [line.split("|", 3) for line in listing.splitlines()]
        return {row[0]: row[1:] for row in rows if len(row) == 4}

    async def _poll_queue(self) -> None:
        """Read Slurm's queue, handle the jobs that have ended, and report why others wait."""
        try:
            queue = await self._queue()
        except ClusterError as error:  # A busy controller is no reason to end a run.
            print(error, file=sys.stderr)
            return
        for job, (state, _, _) in queue.items():
            if state not in ENDED:
                self._live.setdefault(job, "")
        for job in list(self._live):
            # Slurm forgets a job some minutes after its end.
            unlisted = "RUNNING" if job in self._working.values() else "COMPLETED"
            state, reason, comment = queue.get(job, (unlisted, "None", "(null)"))
            if state in ENDED:
                self._handle_ended_job(job, state, "" if comment == "(null)" else comment.strip())
            elif state == "PENDING" and reason not in ("None", self._live[job]):
                self._live[job] = reason
                self._say(f"Slurm job {job} is waiting: {reason}.")

    def _handle_ended_job(self, job: str, state: str, output: str) -> None:
        """Report that a Slurm job has ended, and count a failure if its workers never joined."""
        del self._live[job]
        ended = f"Slurm job {job} ended ({state})"
        if job in self._have_worked:
            self._say(f"{ended}; submitting another.")
            self._reset_back_off()
        else:
            self._back_off(
                f"{ended} before its workers came" + (f": {output}" if output else "."),
                counts=state != "PREEMPTED",
                final=state not in INTERRUPTED and not self._have_worked,
            )


async def _run_slurm_command(command: list[str], environment: Mapping[str, str]) -> str:
    advice = "A slurm profile works on a login node."
    return await run_command(command, environment, f"{command[0]} refused", advice)
