"""Whole runs of `solve`, against another installation's.

    python benchmarks/against_release.py OTHER_GRIDWARD SCENARIO ... [--workers 2]

OTHER_GRIDWARD is that installation's command. A round is the mean wall time for which the workers
screened a base case after the first. For the other release that is against all outages. Here it is
against those that are not estimated, and the answer's check against all the rest is counted in.
"""

import argparse
import json
import tempfile
from itertools import pairwise
from pathlib import Path
from statistics import fmean, geometric_mean

from measuring import gridward, heading, row


def later_screenings(run, extents):
    events = map(json.loads, (run / "events.jsonl").read_text().splitlines())
    stages = [each for each in events if each["event"] == "StageStarted"]
    spans = [(a, b) for a, b in pairwise(stages) if a["stage"] == "screening"][1:]
    return [b["elapsed"] - a["elapsed"] for a, b in spans if a["detail"] in extents] or [0.0]


def measure(scenario, workers, extents, **command):
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch, "run")
        summary = gridward("solve", scenario, "--out", run, "--workers", workers, **command)
        return summary | {"round": fmean(later_screenings(run, extents))}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path)
    parser.add_argument("scenarios", type=Path, nargs="+")
    parser.add_argument("--workers", type=int, default=2)
    options, ratios = parser.parse_args(), []
    heading("scenario", "objective", "change", "s", "other", "ratio", "a round, s", "other")
    for scenario in options.scenarios:
        ours = measure(scenario, options.workers, ("working set", "full check"))
        theirs = measure(scenario, options.workers, ("full check",), program=options.other)
        ratios.append(theirs["wall"] / ours["wall"])
        row(
            scenario.name, f"{ours['objective']:,.2f}",
            f"{ours['objective'] / theirs['objective'] - 1:+.4%}",
            f"{ours['wall']:.1f}", f"{theirs['wall']:.1f}", f"{ratios[-1]:.1f}x",
            f"{ours['round']:.1f}", f"{theirs['round']:.1f}",
        )  # fmt: skip
    print(f"geometric mean: {geometric_mean(ratios):.1f}x")


if __name__ == "__main__":
    main()
