"""An XIIDM grid against PowSyBl: the time to read it, its overloads, and its secured file.

python benchmarks/powsybl_grid.py REMEDY_CHECK.py NETWORK.xiidm OUTAGES.con
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import pypowsybl

import gridward
from gridward.formats import read_case

SETTINGS = gridward.Settings(rating="A", shunts="locked", time_limit=120)
BUSBARS = 100


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def reading(network, con):
    turns = [
        (
            seconds(lambda: pypowsybl.network.load(network)),
            seconds(lambda: read_case(network, con=con, operator=True)),
        )
        for _ in range(9)
    ]
    theirs, ours = map(median, zip(*turns, strict=True))
    print(f"reading: {ours:.2f} s, {ours / theirs:.1f} times pypowsybl's {theirs:.2f} s")


def agreement(title, judge, network, run, outages):
    command = [sys.executable, judge, network, "--overloads", *outages]
    theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    ours = {(row.outage, row.id): row.loading for row in run.table("violations")}
    gaps = [
        abs(ours.get((outage, branch), 0) - loading)
        for outage, overloads in theirs.items()
        for branch, loading in (overloads or {}).items()
    ]
    agreed = sum(gap <= 0.5 for gap in gaps)
    print(f"{title}: {agreed} of {len(gaps)} overloads agree, to {max(gaps):.2f} points at worst")


def written_back(run):
    network = pypowsybl.network.load(run.path / run.summary.native_file)
    pypowsybl.loadflow.run_ac(network)
    kv = network.get_buses().query("connected_component == 0").v_mag.dropna()
    worst = max(
        abs(row.kv - kv[row.id]) / row.base_kv for row in run.table("buses") if row.id in kv
    )
    again = gridward.assess(run.path / run.summary.native_file, None, SETTINGS)
    counts = f"{again.insecure_contingencies} insecure, and {run.summary.insecure_contingencies}"
    print(f"secured file: PowSyBl's voltages are within {worst:.5f} p.u.; {counts} in the run")


def main():
    judge, network, con = map(Path, sys.argv[1:])
    reading(network, con)
    with tempfile.TemporaryDirectory() as scratch:
        listed, busbars, secured = (Path(scratch, name) for name in "abc")
        gridward.assess(gridward.Inputs(network, con=con), listed, SETTINGS)
        run = gridward.Run(listed)
        agreement("listed", judge, network, run, [row.label for row in run.table("outages")][1:])
        gridward.assess(gridward.Inputs(network, kinds="busbar"), busbars, SETTINGS)
        run = gridward.Run(busbars)
        overloading = sorted(
            {row.outage for row in run.table("violations") if row.loading} - {"base"}
        )
        agreement("busbars", judge, network, run, random.Random(0).sample(overloading, BUSBARS))
        gridward.secure(gridward.Inputs(network, con=con), secured, SETTINGS)
        written_back(gridward.Run(secured))


if __name__ == "__main__":
    main()
