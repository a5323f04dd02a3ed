"""Both phases share these names of values on the pool, and this handling of solver errors."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from gridward.cluster.pool import Failure, Pool, Workspace
from gridward.errors import SolverError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Phase II finds the case under this name too, with the topology that a worker has analysed.
CASE = "case"
OPTIONS = "phase1.options"
BASE = "phase1.base"
START = "phase1.start"


def map_solves(
    pool: Pool, work: Callable[[Workspace, Item], Result], items: Sequence[Item], **options: Any
) -> Iterator[tuple[int, Result | Failure]]:
    """Map work as `Pool.map` does, but raise the error of a solver that cannot start."""
    for position, result in pool.map(partial(_returning_errors, work), items, **options):
        if isinstance(result, SolverError):
            raise result
        yield position, result


def _returning_errors(
    work: Callable[[Workspace, Item], Result], workspace: Workspace, item: Item
) -> Result | SolverError:
    """Do one item of work, and return a `SolverError` as the result instead of raising it."""
    try:
        return work(workspace, item)
    except SolverError as error:
        return error
