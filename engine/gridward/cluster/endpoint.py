"""What passes between whoever provides a cluster and whoever uses it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gridward.cluster.keys import Keys

CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Request:
    workers: int | None
    """The most that will be used; None for all that the profile gives."""
    log_folder: Path
    say: Callable[[str], None]
    fail: Callable[[str], None]
    """Tells, at any later time, why the cluster is of no more use."""
    idle_seconds: float | None = None
    """The scheduler ends after this long without work."""


@dataclass(frozen=True)
class Endpoint:
    """A running scheduler."""

    address: str
    """As reached from here, which may be the near end of a tunnel."""
    keys: Keys | None
    attached: bool = False
    """Others use it too, and it goes on after us."""
    expected: int = 0
    """How many workers were asked for; 0 where that is not known."""
