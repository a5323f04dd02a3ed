"""Results go to stdout; progress and complaints go to stderr."""

import sys

from gridward.runs.tables import printable

INFEASIBLE = 1
BAD_INPUT = 2
FAILED = 3
CLOSED_PIPE = 141  # as shells report SIGPIPE


def say(text: str) -> None:
    """Print a result on stdout, with any control characters spelt out."""
    print("\n".join(map(printable, text.split("\n"))), flush=True)


def complain(text: str, level: str = "error") -> None:
    """Print a message on stderr, with its level at the start of each line."""
    for line in text.splitlines():
        print(f"{level}: {printable(line)}", file=sys.stderr, flush=True)
