"""The code that starts a run uses these hooks to follow it and to stop it."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

INTERRUPTED = 130  # the exit status of a stopped run, as shells report Ctrl-C


def never() -> bool:
    """Return False, as the `should_stop` of a run that nobody will stop."""
    return False


@dataclass(frozen=True)
class Caller:
    """A caller holds the callbacks and the start time of whoever asked for a run."""

    should_stop: Callable[[], bool] = never
    on_start: Callable[[Path], None] = lambda folder: None
    """The run calls `on_start` with its folder, once that can be followed."""
    started: float = field(default_factory=time.monotonic)
    """The run was asked for at this time, by `time.monotonic`."""


@contextmanager
def stop_on_signals() -> Iterator[Callable[[], bool]]:
    """Catch SIGINT, SIGTERM and SIGHUP, and yield a function that says whether one has arrived.

    This suits a process that exists only for the run. A second Ctrl-C ends the process at once.
    """
    received: list[int] = []

    def handle_signal(number: int, _frame: object) -> None:
        if received and number == signal.SIGINT:
            os._exit(INTERRUPTED)  # the folder is safe at any instant; workers end themselves
        received.append(number)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    earlier = {number: signal.signal(number, handle_signal) for number in numbers}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
