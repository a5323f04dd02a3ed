"""How many workers can the manager and the scheduler keep busy?

    python benchmarks/scheduler_ceiling.py [--workers 144]

The workers are real processes of a real local cluster, with TLS, but their items only sleep. So
a small machine can hold them all, and what is measured is the cost of moving work and results.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from gridward.cluster import LocalProfile, open_pool
from gridward.cluster.pool import Failure, Pool, Workspace, sizing


def nap(_workspace: Workspace, item: tuple[float, int]) -> tuple[float, float, bytes]:
    seconds, size = item
    start = time.monotonic()
    time.sleep(seconds)
    return start, time.monotonic(), bytes(size)


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    with (
        tempfile.TemporaryDirectory() as logs,
        open_pool(
            LocalProfile(),
            workers=workers,
            log_folder=Path(logs),
            should_stop=lambda: False,
            on_message=print,
            on_status=lambda _: None,
        ) as pool,
    ):
        timed_map(pool, workers, 0.0, 0, sticky=True)
        yield pool


def naps(
    pool: Pool, count: int, seconds: float, size: int, sticky: bool = False
) -> list[tuple[float, float]]:
    """When each item began and ended."""
    outcomes = pool.map(
        nap,
        [(seconds, size)] * count,
        activity="benchmark",
        should_stop=lambda: False,
        item_timeout=60,
        sticky=sticky,
    )
    spans = [result[:2] for _, result in outcomes if not isinstance(result, Failure)]
    assert len(spans) == count
    return spans


def timed_map(pool: Pool, count: int, seconds: float, size: int, sticky: bool = False) -> float:
    start = time.perf_counter()
    naps(pool, count, seconds, size, sticky)
    return time.perf_counter() - start


def mean_busy(spans: list[tuple[float, float]], start: float, end: float) -> float:
    return sum(max(0.0, min(b, end) - max(a, start)) for a, b in spans) / (end - start)


def cpu_seconds() -> dict[str, float]:
    manager = psutil.Process()
    processes = {"manager": manager, "scheduler and Dask worker": manager.children()[0]}
    return {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}


def show(label: str, figure: str) -> None:
    print(f"{label:<58}{figure}", flush=True)


def two_workers() -> None:
    start = time.perf_counter()
    with local_pool(2) as pool:
        show("2 workers: start, to the first results", f"{time.perf_counter() - start:.2f} s")
        latency = statistics.median(timed_map(pool, 10, 0.0, 0) for _ in range(100))
        show("2 workers: a map of ten empty items", f"{1000 * latency:.1f} ms")
        start = time.perf_counter()
    show("2 workers: shutdown", f"{time.perf_counter() - start:.2f} s")


def many_workers(workers: int) -> None:
    with local_pool(workers) as pool:
        # A sticky map of one item for each worker is exactly one batch for each.
        before = cpu_seconds()
        rounds = [timed_map(pool, workers, 0.0, 0, sticky=True) for _ in range(10)]
        batches = workers / statistics.median(rounds)
        target = sizing.target_seconds(workers)
        show(f"{workers} workers: batches a second", f"{batches:.0f}")
        show(f"  so workers kept busy by batches of {target:.2f} s", f"{batches * target:.0f}")

        for name, spent in cpu_seconds().items():
            each = (spent - before[name]) / (len(rounds) * workers)
            show(f"  CPU for a batch, {name}", f"{1000 * each:.1f} ms")

        for seconds in (0.01, 1.0):
            start = time.monotonic()
            spans = naps(pool, round(workers * 20 / seconds), seconds, 200)
            end = time.monotonic()
            quarter = (end - start) / 4
            middle = mean_busy(spans, start + quarter, end - quarter)
            show(
                f"  workers busy on {seconds:g} s items, in a map of {end - start:.0f} s",
                f"{middle:.0f} in its middle half, {mean_busy(spans, start, end):.0f} over all",
            )

        count, size = 30 * workers, 200_000  # a state of 10,000 buses
        rate = count / timed_map(pool, count, 0.0, size)
        show("  200 kB results", f"{rate:.0f} a second, {rate * size / 1e6:.0f} MB/s")
        show(f"  so the shortest such item that keeps {workers} busy", f"{workers / rate:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=144)
    arguments = parser.parse_args()
    two_workers()
    many_workers(arguments.workers)
