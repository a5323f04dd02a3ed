"""What both phases' work on the pool has in common: the names of shared values, and its errors."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from gridward.cluster.pool import Failure, Pool, Workspace
from gridward.errors import SolverError

Item = TypeVar("Item")
Result = TypeVar("Result")

CASE = "case"  # phase II finds it there too, with the topology that a worker has analysed
OPTIONS = "phase1.options"
BASE = "phase1.base"
START = "phase1.start"


def map_solves(
    pool: Pool, work: Callable[[Workspace, Item], Result], items: Sequence[Item], **options: Any
) -> Iterator[tuple[int, Result | Failure]]:
    """`Pool.map`, but a solver that cannot start on a worker raises its error here."""
    for position, result in pool.map(partial(_returning_errors, work), items, **options):
        if isinstance(result, SolverError):
            raise result
        yield position, result


def _returning_errors(
    work: Callable[[Workspace, Item], Result], workspace: Workspace, item: Item
) -> Result | SolverError:
    try:
        return work(workspace, item)
    except SolverError as error:
        return error
