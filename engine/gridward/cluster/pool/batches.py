"""What travels between the manager and a worker."""

from dataclasses import dataclass, field

from gridward.cluster.pool import Failure

RUNNERS = "gridward-runners"
"""The Dask resource by which a node tells how many runners a run may have on it."""

Shares = dict[str, tuple[int, bytes]]
"""The version and the pickle of shared values, by name."""


@dataclass(frozen=True)
class Batch:
    """Some items of one map. Only the runner opens the pickles."""

    map_number: int
    activity: str
    work: bytes
    positions: list[int]
    items: bytes
    item_timeout: float
    max_seconds: float
    max_bytes: int
    """Past either limit no further item starts, and the rest are handed back."""


@dataclass(frozen=True)
class Reply:
    """What became of a batch. An item that it does not mention was not done."""

    results: dict[int, bytes] = field(default_factory=dict)
    seconds: float = 0.0
    fatal: tuple[int, Failure] | None = None
    """The item during which the runner died or was ended."""
    broken: str = ""
    """Why this worker can do no work at all."""


@dataclass(frozen=True)
class WorkerInfo:
    """A worker, as it is shown to the user."""

    name: str
    host: str
    activity: str
    cpu_percent: float
    memory_bytes: int
    pid: int = 0
    """Of the process that does the work, on its own host."""
