"""The command line. The engine loads as it is used, which keeps `--help` quick."""

import atexit
import gc
import os
import sys
import traceback
from collections.abc import Sequence

from gridward import GridwardError, RunFailed
from gridward.runs.execute import explain
from gridward_tui.cli.app import app
from gridward_tui.cli.output import BAD_INPUT, CLOSED_PIPE, FAILED, complain


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and turn each kind of error into its message and exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # names may hold any character
    # Python would search the solvers' modules for garbage as they load, and again as it ends.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        _run(arguments)
    except RunFailed as error:
        complain(str(error))
        sys.exit(FAILED)
    except GridwardError as error:
        complain(str(error))
        sys.exit(BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(CLOSED_PIPE)
    except OSError as error:
        complain(explain(error))
        sys.exit(BAD_INPUT)
    except Exception as error:  # Python's own status for it, 1, means infeasible here
        traceback.print_exc()
        complain(explain(error))
        sys.exit(FAILED)


def _run(arguments: Sequence[str] | None) -> None:
    """Run one command, and report a closed pipe as such and not as a failure."""
    try:
        app(args=arguments, prog_name="gridward")
    except SystemExit as ending:
        if isinstance(ending.__context__, BrokenPipeError):  # Typer makes that status 1
            raise ending.__context__ from None
        sys.stdout.flush()
        raise
