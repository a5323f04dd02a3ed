"""These errors say what went wrong with a cluster."""

import signal

from gridward.errors import GridwardError


class ClusterError(GridwardError):
    """A cluster could not be started or reached, or was lost."""


class StartStopped(ClusterError):
    """The caller asked to stop before the first worker had joined."""


class SlurmError(ClusterError):
    """Slurm holds no job for this cluster, and no more can be submitted."""


class ProfileError(ClusterError):
    """A cluster profile is unknown, or holds values that cannot be used."""


def describe_exit(status: int) -> str:
    """Describe a process's exit status in words, such as "ended with status 1"."""
    if status >= 0:
        return f"ended with status {status}"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"
