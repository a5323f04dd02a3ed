"""How jobs are submitted to a real Slurm and kept there, with the scheduler in this process."""

import asyncio
import os
import shutil
from contextlib import asynccontextmanager
from dataclasses import asdict

import dask
import pytest
from distributed import Scheduler, Worker

from cluster_servers import program
from gridward.cluster import ClusterError, SlurmProfile
from gridward.cluster.launch import slurm as launcher
from gridward.cluster.launch.node_spec import NodeSpec

ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
AT_THE_LIMIT = """sbatch: error: QOSMaxSubmitJobPerUserLimit
sbatch: error: Batch job submission failed: Job violates accounting/QOS policy \
(job submit limit, user's size and/or time limits)"""


class Site:
    """A Slurm, a user's environment, and what Gridward has told that user."""

    def __init__(self, slurm, scheduler, folder):
        self.slurm, self.scheduler, self.folder = slurm, scheduler, folder
        self.messages = []

    def script(self, name, text):
        (self.folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (self.folder / name).chmod(0o755)
        return str(self.folder / name)

    def sbatch_does(self, *calls):
        """Shell commands for the first calls, which fail. Later ones are the real `sbatch`."""
        real = f'{program("sbatch")} "$@"'
        cases = "".join(
            f'{number}) {real if accepted else ":"} >/dev/null; echo "{error}" >&2; exit 1;;\n'
            for number, (accepted, error) in enumerate(calls, 1)
            if error
        )
        count = self.folder / "calls"
        self.script("sbatch", f"echo >>{count}\ncase $(wc -l <{count}) in\n{cases}esac\n{real}")

    @asynccontextmanager
    async def keeping(self, log_folder=None, **settings):
        """By default a job only sleeps. It yields the task that keeps the jobs."""
        profile = SlurmProfile(**{"python": self.script("sleeper", "exec sleep 600")} | settings)
        spec = NodeSpec(None, slurm=asdict(profile), log_folder=str(log_folder or self.folder))
        jobs = launcher.Jobs(spec, self.scheduler, self.messages.append)

        async def keep():
            await jobs.submit()
            await jobs.maintain()

        self._keeping = asyncio.create_task(keep())
        try:
            yield self._keeping
        finally:
            self._keeping.cancel()
            await jobs.cancel()

    async def until(self, condition):
        async with asyncio.timeout(90):
            while not (found := condition()):
                if self._keeping.done():
                    self._keeping.result()
                await asyncio.sleep(0.05)
        return found

    async def told(self, text):
        await self.until(lambda: any(text in message for message in self.messages))

    def running(self):
        return self.slurm.run("squeue", "-h", "-tR", "-o%i").split()


@pytest.fixture
async def site(slurm, tmp_path, monkeypatch):
    monkeypatch.setattr(launcher, "TICK_SECONDS", 0.05)
    monkeypatch.setattr(launcher, "FIRST_RETRY_SECONDS", 0.01)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    async with Scheduler(port=0, dashboard=False, **ON_LOOPBACK) as scheduler:
        yield Site(slurm, scheduler, tmp_path)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"partition": "closed", "account": "grid", "walltime": "7"}, "closed grid 7:00 2G"),
        ({}, "hidden other 1:00:00 2G"),
        ({"memory": "12G"}, "hidden other 1:00:00 12G"),
        ({"memory": "1500MiB"}, "hidden other 1:00:00 1500M"),
        ({"options": ("--mem-per-cpu=300M",)}, "hidden other 1:00:00 300M"),
    ],
)
async def test_the_profile_outranks_the_environment(site, monkeypatch, settings, expected):
    variables = {"ACCOUNT": "other", "PARTITION": "hidden", "TIMELIMIT": "9", "MEM_PER_CPU": "5M"}
    for name, value in (variables | {"ARRAY_INX": "1-3", "WAIT": "1"}).items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    async with site.keeping(**settings):
        await site.told("Submitted")
        assert site.slurm.run("squeue", "-ahr", "-o%P %a %l %m").splitlines() == [expected]


async def test_no_filter_hides_a_job(site, monkeypatch):
    # Root sees every partition, so `squeue` is run as an ordinary user.
    site.script("squeue", f'exec {program("setpriv")} --reuid=65534 {shutil.which("squeue")} "$@"')
    for name in ("SQUEUE_PARTITION", "SQUEUE_ACCOUNT", "SCANCEL_PARTITION", "SCANCEL_ACCOUNT"):
        monkeypatch.setenv(name, "main")
    async with site.keeping(partition="hidden"):
        await site.told("is waiting: PartitionDown")
        assert len(site.slurm.jobs()) == 1
        assert site.slurm.run("squeue", "-h") == ""
    assert site.slurm.jobs() == []


@pytest.mark.parametrize(
    "calls",
    [[(False, TIMED_OUT)] * 2, [(True, TIMED_OUT)], [(True, ""), *[(False, AT_THE_LIMIT)] * 4]],
    ids=["timed out", "timed out but accepted", "a limit on the second job"],
)
async def test_a_refused_submission_is_tried_again_and_no_job_is_lost(site, monkeypatch, calls):
    monkeypatch.setattr(launcher, "MAX_FAILURES", 3)
    site.sbatch_does(*calls)
    async with site.keeping(partition="closed", jobs=2):
        await site.until(lambda: sum("is waiting" in message for message in site.messages) == 2)
        assert len(site.slurm.jobs()) == 2
    assert sum("will be tried again" in message for message in site.messages) == 1
    assert not any("ended" in message for message in site.messages)


async def test_a_controller_that_stays_away_is_named(site, monkeypatch):
    monkeypatch.setattr(launcher, "MAX_FAILURES", 3)
    site.sbatch_does(*[(False, TIMED_OUT)] * 3)
    async with site.keeping() as keeping:
        with pytest.raises(ClusterError, match=r"sbatch refused: .*Socket timed out"):
            await keeping


async def test_a_job_that_is_preempted_before_it_works_is_replaced(site):
    async with site.keeping(cores=4):
        [first] = await site.until(site.running)
        site.slurm.run("sbatch", "-purgent", "-o/dev/null", "--wrap=true")
        await site.told(f"job {first} ended (PREEMPTED) before its workers came. It will be tried")
        await site.until(lambda: sum("Submitted" in message for message in site.messages) == 2)


async def test_a_job_whose_worker_came_and_went_between_polls_is_replaced(site, monkeypatch):
    monkeypatch.setattr(launcher, "MAX_FAILURES", 1)
    async with site.keeping(partition="closed"):
        [first] = await site.until(site.slurm.jobs)
        async with Worker(site.scheduler.address, name=f"node-job{first}", **ON_LOOPBACK):
            pass
        site.slurm.run("scancel", first)
        await site.told(f"job {first} ended (CANCELLED); submitting another")
        await site.until(lambda: set(site.slurm.jobs()) - {first})


@pytest.mark.parametrize(
    ("shebang", "prologue", "logs", "output"),
    [
        ("#!/bin/sh -e", ["PATH=/nowhere", "module load gcc"], ".", "module: (command )?not found"),
        ("#!/bin/bash", ["module load gcc", "seq 50"], "unseen", "module: command not.* 50 no go"),
    ],
)
async def test_a_failing_prologue_is_shown(site, shebang, prologue, logs, output):
    python = site.script("failing", "echo no go; exit 1")
    config = {"jobqueue.slurm.shebang": shebang, "jobqueue.slurm.job-script-prologue": prologue}
    with dask.config.set(config):
        async with site.keeping(site.folder / logs, python=python) as keeping:
            with pytest.raises(ClusterError, match=rf"\(FAILED\) before .*{output}$"):
                await keeping
    logged = ["module" in log.read_text() for log in site.folder.glob("slurm-*.log")]
    assert logged == ([True] if logs == "." else [])
