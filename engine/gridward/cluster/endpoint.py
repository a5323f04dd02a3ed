"""The user of a cluster sends a request to its provider, and gets an endpoint back."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gridward.cluster.keys import Keys

CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Request:
    """A request says what the user of a cluster needs, and where messages and logs should go."""

    workers: int | None
    """At most this many workers will be used. None means all that the profile gives."""
    log_folder: Path
    say: Callable[[str], None]
    fail: Callable[[str], None]
    """The provider calls this function, at any later time, to say why the cluster is lost."""
    idle_seconds: float | None = None
    """The scheduler ends after this long without work."""


@dataclass(frozen=True)
class Endpoint:
    """An endpoint says how to reach a running scheduler."""

    address: str
    """The address is as seen from this machine, and so may be the near end of a tunnel."""
    keys: Keys | None
    attached: bool = False
    """An attached cluster may have other users, and goes on running after this run."""
    expected: int = 0
    """This many workers were asked for. The number is 0 where it is not known."""
