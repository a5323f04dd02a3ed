"""Batches and their replies travel between the manager and a worker."""

from dataclasses import dataclass, field

from gridward.cluster.pool import Failure

RUNNERS = "gridward-runners"
"""A node uses this Dask resource to tell how many runners a run may have on it."""

Shares = dict[str, tuple[int, bytes]]
"""This mapping holds the version and the pickle of each shared value, by its name."""


@dataclass(frozen=True)
class Batch:
    """A batch holds some items of one map. Only the runner opens the pickles."""

    map_number: int
    activity: str
    work: bytes
    positions: list[int]
    items: bytes
    item_timeout: float
    max_seconds: float
    max_bytes: int
    """Past `max_seconds` or `max_bytes` no further item starts, and the rest are handed back."""


@dataclass(frozen=True)
class Reply:
    """A reply says what became of a batch. An item that it does not mention was not done."""

    results: dict[int, bytes] = field(default_factory=dict)
    seconds: float = 0.0
    fatal: tuple[int, Failure] | None = None
    """If the runner died or was ended during an item, this pair is its position and its failure."""
    broken: str = ""
    """If the worker can do no work at all, this text says why."""


@dataclass(frozen=True)
class WorkerInfo:
    """This record describes a worker as it is shown to the user."""

    name: str
    host: str
    activity: str
    cpu_percent: float
    memory_bytes: int
    pid: int = 0
    """The process that does the work has this id on its own host."""
