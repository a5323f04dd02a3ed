"""The command line. The engine loads as it is used, which keeps `--help` quick."""

import os
import sys
from collections.abc import Sequence

from gridward import GridwardError, RunFailed
from gridward.runs.execute import explain
from gridward_tui.cli.app import app
from gridward_tui.cli.output import BAD_INPUT, FAILED, complain


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # names may hold any character
    try:
        app(args=arguments, prog_name="gridward")
    except RunFailed as error:
        complain(str(error))
        sys.exit(FAILED)
    except GridwardError as error:
        complain(str(error))
        sys.exit(BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        complain(explain(error))
        sys.exit(BAD_INPUT)
