"""Scores, gaps to the references, time and memory for a folder of scenarios, with the ablation.

    python benchmarks/quality.py FOLDER [NAME ...] [--ablation] [--referee SCRIPT] [--keep DIR]

FOLDER holds one folder per scenario, and may hold a references.csv. With `--referee`, the scores
are that script's. Solution files are deleted as it goes; `--keep` keeps the rest of each run.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gridward.cluster import open_pool, resolve_profile
from gridward.formats import read_case
from gridward.formats.solution import write_solution1
from gridward.phase1 import solve_base_case
from gridward.phase1.admm.options import AdmmOptions
from gridward.phase1.options import Options
from measuring import gridward, heading, row

VARIANTS = ("acopf", "paper", "admm", "no-admm", "default")
REFERENCES = ("unsecured_cost", "record", "winner_here")


def without_admm(scenario, out, options, flags):
    """The command has no flag for this, so phase I runs here and its base case is swept."""
    started, case = time.monotonic(), read_case(scenario)
    ignore, never = lambda _: None, lambda: False
    with tempfile.TemporaryDirectory() as scratch:
        with open_pool(
            resolve_profile("local"),
            workers=options.workers,
            log_folder=Path(scratch),
            should_stop=never,
            on_message=ignore,
            on_status=ignore,
        ) as pool:
            base = solve_base_case(
                case,
                pool,
                method="default",
                options=Options(admm=AdmmOptions(most_hard_outages=0)),
                deadline=started + options.time_limit,
                should_stop=never,
                emit=ignore,
                save=ignore,
            )
        seconds = time.monotonic() - started
        write_solution1(solution1 := Path(scratch, "solution1.txt"), case.network, base.state)
        summary = gridward("sweep", scenario, "--base", solution1, "--out", out, *flags)
    return summary | {
        "phase1_seconds": seconds,
        "converged": base.converged,
        "wall": seconds + summary["wall"],
    }


def measure(scenario, variant, out, options):
    flags = [
        "--workers",
        options.workers,
        "--overwrite",
        *["--no-solution2"] * options.no_solution2,
    ]
    if variant == "no-admm":
        summary = without_admm(scenario, out, options, flags)
    else:
        method = "--method", variant, "--time-limit", options.time_limit
        summary = gridward("solve", scenario, "--out", out, *method, *flags)
    if options.referee and not options.no_solution2:
        command = [sys.executable, options.referee, scenario, out]
        summary |= json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
    (out / "solution2.txt").unlink(missing_ok=True)
    return summary


def report(name, variant, summary, references):
    gaps = [
        f"{summary['objective'] / float(references[key]) - 1:+.3%}" if references.get(key) else ""
        for key in REFERENCES
    ]
    row(
        name,
        variant,
        *(
            f"{summary[part]:,.2f}"
            for part in ("objective", "cost", "base_penalty", "contingency_penalty")
        ),
        *gaps,
        f"{summary['max_hard_violation']:.0e}",
        f"{summary['phase1_seconds']:.0f}{'' if summary['converged'] else ' (limit)'}",
        f"{summary['phase2_seconds']:.0f}",
        f"{summary['wall']:.0f}",
        f"{summary['peak_bytes'] / 1e9:.2f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="scenarios in the folder; all by default")
    parser.add_argument("--ablation", action="store_true", help=f"run {', '.join(VARIANTS)}")
    parser.add_argument("--variant", action="append", choices=VARIANTS, help="run only these")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--time-limit", type=float, default=600)
    parser.add_argument("--no-solution2", action="store_true")
    parser.add_argument("--referee", type=Path)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()

    references = {}
    if (table := options.folder / "references.csv").exists():
        references = {
            each["scenario"]: each for each in csv.DictReader(table.read_text().splitlines())
        }
    names = options.names or sorted(each.name for each in options.folder.iterdir() if each.is_dir())
    heading(
        "scenario",
        "method",
        "objective",
        "cost",
        "base penalty",
        "contingency penalty",
        "over unsecured",
        "over record",
        "over winner here",
        "hard violation",
        "phase I, s",
        "phase II, s",
        "in all, s",
        "GB",
    )
    with tempfile.TemporaryDirectory() as scratch:
        for name in names:
            for variant in options.variant or (VARIANTS if options.ablation else VARIANTS[-1:]):
                out = (options.keep or Path(scratch)) / f"{name}-{variant}"
                summary = measure(options.folder / name, variant, out, options)
                report(name, variant, summary, references.get(name, {}))


if __name__ == "__main__":
    main()
