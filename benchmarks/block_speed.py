"""The CPU time of ADMM's contingency blocks, in a run of phase I in this process.

python benchmarks/block_speed.py CASE [--method admm|paper] [--passes N]
"""

import argparse
import time
from statistics import mean, median

from threadpoolctl import threadpool_limits

from gridward.cluster.pool import InlinePool
from gridward.formats import read_case
from gridward.phase1 import solve_base_case
from gridward.phase1.admm.contingency_block import BlockStep
from measuring import heading, row


class TimingPool(InlinePool):
    def __init__(self):
        super().__init__()
        self.passes, self.seconds = 0, {}

    def map(self, work, items, **options):
        def timed(workspace, item):
            started, result = time.process_time(), work(workspace, item)
            if isinstance(item, BlockStep):
                self.seconds.setdefault(item.serial, []).append(time.process_time() - started)
            return result

        yield from super().map(timed, items, **options)
        self.passes += options.get("sticky", False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case")
    parser.add_argument("--method", choices=("admm", "paper"), default="admm")
    parser.add_argument("--passes", type=int, default=40)
    options, pool = parser.parse_args(), TimingPool()
    with threadpool_limits(1):
        solve_base_case(
            read_case(options.case), pool, method=options.method, deadline=float("inf"),
            should_stop=lambda: pool.passes >= options.passes, emit=lambda _: None,
            save=lambda _: None,
        )  # fmt: skip
    heading("block", "solves", "median, ms", "mean, ms")
    for name, part in (("built and solved", slice(1)), ("warm", slice(1, None))):
        if times := [1e3 * each for block in pool.seconds.values() for each in block[part]]:
            row(name, len(times), f"{median(times):.1f}", f"{mean(times):.1f}")
