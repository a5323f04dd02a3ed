"""How many contingencies a second the manager can take in, and how long a stop takes.

    python benchmarks/writer_ceiling.py CASE [--folder DIR] [--gigabytes 2] [--worker-ms 20]

The manager's part is to render each state and hand it to the writer, whose part is the checksum,
the journal and the disk. Both are timed here with no solving in front of them, to the end of the
last sync. The outputs are deleted.
"""

import argparse
import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import psutil

from gridward.formats import read_case
from gridward.formats.solution import Solution2Layout
from gridward.phase2.fallbacks import Fallbacks
from gridward.phase2.sweep import Sweep
from gridward.runs.execute.writer import Writer
from gridward.runs.inputs import unoptimised
from gridward.runs.store.folder import RunFolder


def take_in(case, base, folder, layout):
    """Seconds to keep one ready-made result per contingency, and the most memory held."""
    fallbacks, count = Fallbacks(case, base.state), len(case.contingencies)
    outcomes = [fallbacks.outcome(position) for position in range(count)]
    state = fallbacks.state(0)
    if layout:
        layout.render(0, state)  # compiles it
    process, peak = psutil.Process(), 0
    started = time.perf_counter()
    with Writer(folder, layout, count) as writer:
        for outcome in outcomes:
            writer.put(outcome, layout and layout.render(outcome.position, state))
            if outcome.position % 100 == 0:
                peak = max(peak, process.memory_info().rss)
    return time.perf_counter() - started, peak


def stop(case, base, folder, layout):
    """Seconds to give every contingency its fallback."""
    started = time.perf_counter()
    with Writer(folder, layout, len(case.contingencies)) as writer:
        Sweep(case, base, writer, lambda event: None, {}).close()
    return time.perf_counter() - started


def disk_rate(path, size):
    """Bytes a second for a plain sequential write of the same size."""
    block = os.urandom(2**22)
    started = time.perf_counter()
    with path.open("wb") as file:
        for _ in range(size // len(block) + 1):
            file.write(block)
        file.flush()
        os.fsync(file.fileno())
        return file.tell() / (time.perf_counter() - started)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", type=Path)
    parser.add_argument("--folder", type=Path, help="on the disk to measure")
    parser.add_argument("--gigabytes", type=float, default=2, help="of solution2.txt, at most")
    parser.add_argument("--worker-ms", type=float, default=20, help="to solve one contingency")
    options = parser.parse_args()

    whole = read_case(options.case)
    base = unoptimised(whole, whole.dispatch.within_bounds(whole.network))
    slot = Solution2Layout(whole).offset(1)
    part = replace(whole, contingencies=whole.contingencies[: int(options.gigabytes * 1e9 / slot)])
    print(f"{whole.name}: {len(whole.network.buses):,} buses, {slot / 1e3:,.0f} kB a contingency")

    print(f"{'':16}{'count':>8}{'per s':>9}{'MB/s':>7}{'workers':>9}{'peak MB':>9}{'stop, s':>9}")
    for name, case, layout in (
        ("--no-solution2", whole, None),
        ("solution2.txt", part, Solution2Layout(part)),
    ):
        count, size = len(case.contingencies), layout.size if layout else 0
        with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
            seconds, peak = take_in(case, base, RunFolder(scratch), layout)
        with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
            stopping = stop(case, base, RunFolder(scratch), layout)
        rate = count / seconds
        print(
            f"{name:16}{count:8,}{rate:9,.0f}{size / seconds / 1e6:7,.0f}"
            f"{rate * options.worker_ms / 1e3:9,.0f}{peak / 1e6:9,.0f}{stopping:9.1f}"
        )
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        print(f"the disk alone: {disk_rate(Path(scratch, 'plain'), size) / 1e6:,.0f} MB/s")
    print(f"workers: an estimate of how many are kept busy at {options.worker_ms:g} ms each")


if __name__ == "__main__":
    main()
