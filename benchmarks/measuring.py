"""What the benchmarks share: running the command, watching its memory, and printing tables."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
from threadpoolctl import threadpool_limits

OWN_COMMAND = Path(sys.executable).with_name("gridward")


def gridward(*arguments):
    """Run a command with `--json`. Adds its `wall` time, and any one process's `peak_bytes`."""
    command = [OWN_COMMAND, *map(str, arguments), "--json"]
    started, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, *(each.memory_info().rss for each in family))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25)
        printed = process.stdout.read()
    if not printed:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return json.loads(printed) | {"wall": time.perf_counter() - started, "peak_bytes": peak}


def cpu_seconds(work, items):
    """The results of `work` on each item, and the mean CPU time of one."""
    with threadpool_limits(1):  # as in a worker; idle BLAS threads spin, and would be counted
        started = time.process_time()
        results = [work(item) for item in items]
        return results, (time.process_time() - started) / len(results)


def heading(*titles):
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
