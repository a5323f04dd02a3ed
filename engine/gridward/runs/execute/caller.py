"""How the one who starts a run takes part in it."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

INTERRUPTED = 130  # the exit status of a stopped run, as shells report Ctrl-C


def never() -> bool:
    return False


@dataclass(frozen=True)
class Caller:
    should_stop: Callable[[], bool] = never
    on_start: Callable[[Path], None] = lambda folder: None
    """Called once the folder can be followed."""
    started: float = field(default_factory=time.monotonic)
    """When the run was asked for, by time.monotonic."""


@contextmanager
def stop_on_signals() -> Iterator[Callable[[], bool]]:
    """For a process that exists to run: a signal asks it to stop, and a second Ctrl-C ends it."""
    received: list[int] = []

    def handle(number: int, _frame: object) -> None:
        if received and number == signal.SIGINT:
            os._exit(INTERRUPTED)  # the folder is safe at any instant; workers end themselves
        received.append(number)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    earlier = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
