"""A check connects to a profile's cluster, and has every worker solve a tiny problem."""

import pickle
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from gridward.cluster.connection import Connection
from gridward.cluster.errors import ClusterError, StartStopped
from gridward.cluster.pool import Failure
from gridward.cluster.pool.batches import Batch, Reply
from gridward.cluster.probe import load_kernels, probe
from gridward.cluster.profiles.kinds import Profile

if TYPE_CHECKING:
    from gridward.cluster.pool.link import Link, Slot

STRAGGLER_SECONDS = 20
"""Once the first worker has joined, the others get this long to join."""


@dataclass(frozen=True)
class WorkerCheck:
    """This record holds one worker's result in a check. `problem` is empty if the worker passed."""

    name: str
    host: str
    versions: dict[str, str] = field(default_factory=dict)
    solve_seconds: float = 0.0
    problem: str = ""


@dataclass(frozen=True)
class CheckReport:
    """The report holds the result of checking a cluster and each of its workers."""

    workers: tuple[WorkerCheck, ...]
    seconds: float
    problem: str = ""
    """This text says what is wrong with the cluster as a whole, and is empty if nothing is."""

    @property
    def ok(self) -> bool:
        """Say whether the cluster has workers, and neither it nor any worker has a problem."""
        solved = [not worker.problem for worker in self.workers]
        return not self.problem and bool(solved) and all(solved)


def check_profile(
    profile: Profile,
    *,
    timeout: float = 120.0,
    should_stop: Callable[[], bool] = lambda: False,
    on_message: Callable[[str], None] = lambda _: None,
    warm_up: Callable[[], None] | None = load_kernels,
) -> CheckReport:
    """Connect to a profile's cluster, have each worker solve a tiny problem, and return a report.

    Whatever goes wrong with the cluster is put in the report, and is not raised. Each worker also
    runs `warm_up`, as it would for a run.
    """
    start, problem = time.monotonic(), ""
    workers: tuple[WorkerCheck, ...] = ()

    batch = Batch(1, "check", pickle.dumps(probe), [0], pickle.dumps([warm_up]), timeout, 0.0, 0)

    def give_up() -> bool:
        """Say whether the check was asked to stop or has run out of time."""
        return should_stop() or time.monotonic() > start + timeout

    with tempfile.TemporaryDirectory(prefix="gridward-check-", ignore_cleanup_errors=True) as logs:
        try:
            with Connection(profile, None, Path(logs), on_message).opened(give_up) as link:
                workers = _check_workers(link, batch, give_up)
                if len(workers) < link.offered:
                    on_message(f"Only {len(workers)} of {link.offered} workers were free in time.")
        except StartStopped:
            problem = "Stopped." if should_stop() else f"No worker came within {timeout:g} s."
        except ClusterError as error:
            problem = str(error)
    return CheckReport(workers, time.monotonic() - start, problem)


def _check_workers(
    link: "Link", batch: Batch, give_up: Callable[[], bool]
) -> tuple[WorkerCheck, ...]:
    """Send the test batch to each worker as it joins, and return every worker's result."""
    replies: dict[Slot, Future[Reply | None]] = {}
    deadline = time.monotonic() + STRAGGLER_SECONDS
    while True:
        link.raise_if_lost()
        replies |= {slot: link.send(slot, batch) for slot in link.slots if slot not in replies}
        seen = len(replies) + sum(member.runners for member, _ in list(link.excluded.values()))
        complete = seen >= link.offered or time.monotonic() > deadline
        if give_up() or (complete and all(reply.done() for reply in replies.values())):
            break
        time.sleep(0.02)
    checks = [_worker_check_from_reply(slot, reply) for slot, reply in replies.items()]
    checks += [
        WorkerCheck(member.name, member.host, problem=reason)
        for member, reason in list(link.excluded.values())
        if not member.slots
    ]
    return tuple(sorted(checks, key=lambda check: (check.host, len(check.name), check.name)))


def _worker_check_from_reply(slot: "Slot", future: Future[Reply | None]) -> WorkerCheck:
    """Turn a worker's reply to the test batch, or the lack of a reply, into its check result."""
    reply = future.result() if future.done() and not future.cancelled() else None
    if reply is None or not reply.results:
        cause = reply and (reply.fatal[1].message if reply.fatal else reply.broken)
        return WorkerCheck(
            slot.name, slot.member.host, problem=cause or "it did not answer in time"
        )
    outcome = pickle.loads(reply.results[0])
    if isinstance(outcome, Failure):
        return WorkerCheck(slot.name, slot.member.host, problem=outcome.message)
    return WorkerCheck(slot.name, *outcome)
