"""The errors that Gridward reports to its user without a traceback."""

import errno


class GridwardError(Exception):
    """A failure whose message names the cause and can be shown as it is."""


class SolverError(GridwardError):
    """A solver that cannot start, whatever the program. It fails the run."""


class RunFailed(GridwardError):
    """The run's folder keeps what was done, and `resume` goes on from there."""


def explain(error: BaseException) -> str:
    if isinstance(error, GridwardError):
        return str(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"the disk is full ({error.strerror})"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return "interrupted"
    return f"a fault in Gridward: {type(error).__name__}: {error}"
