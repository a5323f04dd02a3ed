"""Where phase I's time goes: the base steps, the workers' items, and what travels between them.

python benchmarks/phase1_rounds.py CASE [--method default|admm|paper] [--seconds 600] [--workers 2]
"""

import argparse
import pickle
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path
from statistics import mean

from threadpoolctl import threadpool_limits

from gridward.cluster import LocalProfile, open_pool
from gridward.cluster.pool import Failure
from gridward.formats import read_case
from gridward.phase1 import solve_base_case
from gridward.phase1.base_block import BaseBlock
from measuring import heading, row


def timed(work, workspace, item):
    started, result = time.monotonic(), work(workspace, item)
    return time.monotonic() - started, result


class TimingPool:
    """A pool that notes how long each item takes on its worker, and how large it is."""

    def __init__(self, pool):
        self._pool, self.share = pool, pool.share
        self.maps, self.bytes = defaultdict(list), defaultdict(list)

    def __getattr__(self, name):
        return getattr(self._pool, name)

    def map(self, work, items, *, activity, **options):
        self.maps[activity].append(seconds := [])
        for position, answer in self._pool.map(
            partial(timed, work), items, activity=activity, **options
        ):
            if isinstance(answer, Failure):
                yield position, answer
                continue
            seconds.append(answer[0])
            if position % 50 == 0:
                self.bytes[activity].append(len(pickle.dumps((items[position], answer))))
            yield position, answer[1]


def time_base_steps(seconds):
    def solve(self, *arguments, original=BaseBlock.solve):
        started, proposal = time.monotonic(), original(self, *arguments)
        seconds.append(time.monotonic() - started)
        return proposal

    BaseBlock.solve = solve


def ignore(_):
    pass


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case")
    parser.add_argument("--method", choices=("default", "admm", "paper"), default="default")
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--workers", type=int, default=2)
    options, base_steps = parser.parse_args(), []
    case = read_case(options.case)
    time_base_steps(base_steps)
    with (
        tempfile.TemporaryDirectory() as logs,
        open_pool(
            LocalProfile(), workers=options.workers, log_folder=Path(logs),
            should_stop=lambda: False, on_message=print, on_status=ignore,
        ) as cluster,
        threadpool_limits(1),
    ):  # fmt: skip
        pool, started = TimingPool(cluster), time.monotonic()
        base = solve_base_case(
            case, pool, method=options.method, deadline=started + options.seconds,
            should_stop=lambda: False, emit=ignore, save=ignore,
        )  # fmt: skip
        wall = time.monotonic() - started
    busy = sum(sum(each) for maps in pool.maps.values() for each in maps) / options.workers / wall
    print(
        f"{base.objective.total:,.2f} $/h, {base.ending} in {wall:.0f} s; workers busy {busy:.0%}"
    )
    heading("work", "times", "items each", "s in all", "longest item of each, s", "kB an item")
    row("base step", len(base_steps), 1, f"{sum(base_steps):.1f}", f"{mean(base_steps):.2f}", "")
    for activity, maps in pool.maps.items():
        row(
            activity, len(maps), f"{mean(map(len, maps)):.0f}", f"{sum(map(sum, maps)):.1f}",
            f"{mean(max(each, default=0) for each in maps):.2f}",
            f"{mean(pool.bytes[activity]) / 1e3:.0f}",
        )  # fmt: skip
