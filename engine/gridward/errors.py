"""Gridward reports the errors in this module to its user without a traceback."""

import errno


class GridwardError(Exception):
    """An operation failed, and the message names the cause in words fit for the user."""


class SolverError(GridwardError):
    """A solver cannot start, whatever program it is given. This error fails the whole run."""


class RunFailed(GridwardError):
    """A run failed. Its folder keeps the work that was done, and `resume` goes on from there."""


def explain(error: BaseException) -> str:
    """Return a short message that tells the user the cause of an exception."""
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
