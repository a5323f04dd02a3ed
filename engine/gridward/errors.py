"""The errors that Gridward reports to its user without a traceback."""


class GridwardError(Exception):
    """A failure whose message names the cause and can be shown as it is."""


class SolverError(GridwardError):
    """A solver that cannot start, whatever the program. It fails the run."""
