"""Keeps a profile's jobs in Slurm's queue. It runs in the scheduler's process."""

import asyncio
import re
import secrets
import shlex
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dask_jobqueue.slurm import SLURMJob
from distributed import Scheduler, SchedulerPlugin

from gridward.cluster.errors import ClusterError
from gridward.cluster.launch.commands import run_command
from gridward.cluster.launch.node_spec import NODE_ARGUMENTS, SPEC_VARIABLE, NodeSpec
from gridward.cluster.profiles.kinds import SlurmProfile

LONGEST_PAUSE_SECONDS = 15
CANCEL_SECONDS = 10
ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}

# The compute node may not see our log folder, so its last output comes back as the job's comment.
_SCRIPT = """\
log={log_folder}/slurm-$SLURM_JOB_ID.log
touch "$log" || log=/dev/null
set -o pipefail
said=$({node} 2>&1 | tee -a "$log" | tail -n 3 | tr '\\n' ' ') && exit
echo "$said"
scontrol update JobId="$SLURM_JOB_ID" Comment="${{said:0:900}}"
exit 1"""


class _Job(SLURMJob):  # type: ignore[misc]
    """Runs our node in place of `dask worker`, which would need its keys in shared files."""

    def __init__(self, profile: SlurmProfile, name: str, spec: NodeSpec) -> None:
        super().__init__(
            scheduler=spec.scheduler,
            job_name=name,
            queue=profile.partition or None,
            account=profile.account or None,
            cores=profile.cores,
            processes=profile.cores,
            memory=profile.memory or f"{2 * profile.cores}GiB",
            walltime=profile.walltime,
            shebang="#!/usr/bin/env bash",
        )
        python = str(Path(profile.python or sys.executable).expanduser())
        node = shlex.join([python, *NODE_ARGUMENTS])
        self._command_template = _SCRIPT.format(log_folder=shlex.quote(spec.log_folder), node=node)
        self._options = [
            "--output=/dev/null",
            *profile.options,
            f"--job-name={name}",
            "--export=ALL",
        ]
        self._spec = spec

    async def _submit_job(self, script: str) -> str:
        return await _slurm("sbatch", "--parsable", *self._options, script, spec=self._spec)


class Jobs(SchedulerPlugin):
    def __init__(self, spec: NodeSpec, scheduler: Any, say: Callable[[str], None]) -> None:
        assert spec.slurm is not None
        self._profile = SlurmProfile(**spec.slurm)
        self._spec = replace(
            spec, scheduler=scheduler.address, workers=self._profile.cores, slurm=None
        )
        self._scheduler, self._say = scheduler, say
        self._name = f"gridward-{secrets.token_hex(4)}"
        self._states: dict[str, str] = {}
        self._have_worked: set[str] = set()
        self._submitting: asyncio.Task[None] | None = None
        scheduler.add_plugin(self)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        """Noted as it happens, since a job may come and go between two polls."""
        self._have_worked.update(re.findall(r"-job(\d+)$", str(scheduler.workers[worker].name)))

    async def submit(self) -> None:
        for _ in range(self._profile.jobs):
            await self._submit_one()
        self._say(f"Submitted to Slurm as {self._name}: job {', '.join(self._states)}.")

    async def maintain(self) -> None:
        """Replace the jobs that end after working. Slurm is asked only while one is missing."""
        pause = waited = 0.5
        while True:
            await asyncio.sleep(0.5)
            names = " ".join(str(worker.name) for worker in self._scheduler.workers.values())
            working = set(re.findall(r"-job(\d+)\b", names))
            waited += 0.5
            if self._states.keys() <= working:
                pause = 0.5
            elif waited >= pause:
                pause, waited = min(1.3 * pause, LONGEST_PAUSE_SECONDS), 0.0
                await self._review()

    async def cancel(self) -> None:
        if self._submitting:
            with suppress(ClusterError):
                await self._submitting
        with suppress(ClusterError, TimeoutError):
            await _slurm("scancel", f"--name={self._name}")
            async with asyncio.timeout(CANCEL_SECONDS):
                while any(state not in ENDED for state, _, _ in (await self._queue()).values()):
                    await asyncio.sleep(0.2)

    async def _submit_one(self) -> None:
        job = _Job(self._profile, self._name, self._spec)
        # A job that Slurm accepts just as we are stopped must still be cancelled.
        self._submitting = asyncio.create_task(job.start())
        await asyncio.shield(self._submitting)
        self._states[job.job_id] = ""

    async def _queue(self) -> dict[str, list[str]]:
        """Each job's state, the reason for it, and its comment."""
        listing = await _slurm("squeue", "-h", "-tall", f"--name={self._name}", "-o%i|%T|%r|%k")
        rows = [line.split("|", 3) for line in listing.splitlines()]
        return {row[0]: row[1:] for row in rows if len(row) == 4}

    async def _review(self) -> None:
        try:
            queue = await self._queue()
        except ClusterError as error:  # A busy controller is no reason to end a run.
            print(error, file=sys.stderr)
            return
        for job in list(self._states):
            state, reason, comment = queue.get(job, ("COMPLETED", "None", "(null)"))
            if state in ENDED:
                await self._on_end(job, state, "" if comment == "(null)" else comment.strip())
            elif state == "PENDING" and reason not in ("None", self._states[job]):
                self._states[job] = reason
                self._say(f"Slurm job {job} is waiting: {reason}.")

    async def _on_end(self, job: str, state: str, said: str) -> None:
        del self._states[job]
        message = f"Slurm job {job} ended ({state})"
        try:
            if job not in self._have_worked:
                raise ClusterError(
                    f"{message} before its workers came" + (f": {said}" if said else ".")
                )
            self._say(f"{message}; submitting another.")
            await self._submit_one()
        except ClusterError as error:
            if not self._states:
                raise
            self._say(str(error))


async def _slurm(*command: str, spec: NodeSpec | None = None) -> str:
    environment = {SPEC_VARIABLE: spec.to_json()} if spec else {}
    advice = "A slurm profile works on a login node."
    return await run_command(command, environment, f"{command[0]} refused", advice)
