"""This module builds the script, the options and the environment that `sbatch` gets for a job."""

import math
import os
import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path

from dask.utils import parse_bytes
from dask_jobqueue.slurm import SLURMJob

from gridward.cluster.launch.node_spec import NODE_ARGUMENTS, SPEC_VARIABLE, NodeSpec
from gridward.cluster.profiles.kinds import SlurmProfile

# These SBATCH_ variables would override the script's directives, or make a job we cannot follow.
_IGNORED_VARIABLES = (
    "TIMELIMIT", "MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU", "ARRAY_INX", "WAIT", "ERROR",
)  # fmt: skip

# This shell code comes before the prologue, which may fail or change PATH. The compute node may not
# see our log folder, so the first and last lines of a failed job's output come back as its comment.
_CAPTURE_OUTPUT = """\
gridward_log={log_folder}/slurm-$SLURM_JOB_ID.log gridward_scratch= gridward_path=$PATH
touch "$gridward_log" || {{ gridward_scratch=$(mktemp); gridward_log=$gridward_scratch; }}
exec 3>&1 >>"$gridward_log" 2>&1
gridward_end() {{
    gridward_status=$? PATH=$gridward_path
    set +e
    if [ "$gridward_status" -ne 0 ]; then
        said=$({{
            grep . "$gridward_log" | head -n 3 | cut -b 1-300 | head -c 450
            grep . "$gridward_log" | tail -n +4 | tail -n 3 | tail -c 450
        }} | tr '\\n' ' ')
        printf '%s\\n' "$said" >&3
        scontrol update JobId="$SLURM_JOB_ID" Comment="$said"
    fi
    [ -z "$gridward_scratch" ] || rm -f "$gridward_scratch"
    exit "$gridward_status"
}}
trap gridward_end EXIT
trap exit TERM"""


def job_script(profile: SlurmProfile, spec: NodeSpec, say: Callable[[str], None]) -> str:
    """Return the batch script of a Slurm job that runs one node of workers.

    The script has dask-jobqueue's directives and prologue, but runs Gridward's node in place of
    `dask worker`, which would need its keys in shared files.
    """
    job = SLURMJob(
        scheduler=spec.scheduler,
        queue=profile.partition or None,
        account=profile.account or None,
        cores=profile.cores,
        processes=profile.cores,
        memory=f"{2 * profile.cores}GiB",
        job_mem=_mebibytes(profile.memory) if profile.memory else None,
        walltime=profile.walltime,
    )
    directives = job.job_header.splitlines()
    if not profile.memory and "--mem-per-" in " ".join([*profile.options, *directives]):
        directives = [line for line in directives if not line.startswith("#SBATCH --mem=")]
    prologue = list(filter(None, job._job_script_prologue))
    directives += [line for line in prologue if line.startswith("#SBATCH")]
    shebang = job.shebang
    if re.search(r"\b(t?csh|fish)\b", shebang):
        say(f"Slurm jobs run under bash, since {shebang} is not a POSIX shell.")
        shebang = "#!/usr/bin/env bash"
    capture = _CAPTURE_OUTPUT.format(log_folder=shlex.quote(spec.log_folder))
    node = shlex.join([str(Path(profile.python or sys.executable).expanduser()), *NODE_ARGUMENTS])
    return "\n".join([shebang, *directives, capture, *prologue, node, ""])


def sbatch_options(profile: SlurmProfile, name: str) -> list[str]:
    """Return the command-line options for `sbatch`, with the profile's own among them.

    A later option overrides an earlier one, and any option overrides the script's directives.
    """
    ours = f"--job-name={name}", "--export=ALL", "--parsable"
    return ["--output=/dev/null", *profile.options, *ours]


def sbatch_environment(profile: SlurmProfile, spec: NodeSpec) -> dict[str, str]:
    """Return the environment for `sbatch`, which carries the node's specification.

    The user's `SBATCH_*` variables apply only where the profile is silent.
    """
    stated = [name.upper() for name in ("account", "partition") if getattr(profile, name)]
    ignored = {f"SBATCH_{name}" for name in (*_IGNORED_VARIABLES, *stated)}
    kept = {name: value for name, value in os.environ.items() if name not in ignored}
    return kept | {SPEC_VARIABLE: spec.to_json()}


def _mebibytes(size: str) -> str:
    """Convert a memory size such as "16G" to whole mebibytes, written as Slurm takes them.

    A bare M, G or T is read as binary, as in Slurm, although Dask reads it as decimal.
    """
    binary = f"{size}iB" if size[-1] != "B" else size
    return f"{math.ceil(parse_bytes(binary) / 2**20)}M"
