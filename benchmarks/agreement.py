"""How `assess` and `secure` agree with an independent N-1 analysis by PowSyBl.

    python benchmarks/agreement.py CROSS_CHECK.py CASE.raw [CASE.raw ...] [--secure] [--most N]

Both take rating A and locked shunts. An outage agrees if the worst loading is within 1 point, and
the lowest and highest voltage within 0.003 p.u. PowSyBl moves a switched shunt to its nearest
step as it reads it, so `--exact-shunts` gives it a copy in which each has one step, its setting.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from gridward import Run
from measuring import gridward, heading, row

TOLERANCES = {"worst_loading": 1.0, "lowest_voltage": 0.003, "highest_voltage": 0.003}


def with_exact_shunts(file, folder):
    """For RAW files of versions 31 to 34, whose BINIT is the tenth field."""
    text = file.read_text("latin-1")
    section = re.search(r"(?is)BEGIN SWITCHED SHUNT DATA[^\n]*\n(.*?)^ ?0 /", text, re.MULTILINE)
    records = [line.split(",")[:10] for line in section[1].splitlines() if line[:2] != "@!"]
    exact = "".join(",".join([*each, "1", each[9]]) + "\n" for each in records)
    copy = Path(folder, "exact.raw")
    copy.write_text(text[: section.start(1)] + exact + text[section.end(1) :], "latin-1")
    return copy


def compare(file, options, folder):
    command, run = "secure" if options.secure else "assess", Path(folder, "run")
    summary = gridward(command, file, "--rating", "A", "--shunts", "locked", "--out", run)
    judged = run / "secured.raw" if options.secure else file
    judged = with_exact_shunts(judged, folder) if options.exact_shunts else judged
    judge = [sys.executable, options.cross_check, judged, "--most", str(options.most)]
    theirs = json.loads(subprocess.check_output(judge))
    ours = {each["label"]: each for each in Run(run).table("outages").records()}
    solved = {label: each for label, each in theirs.items() if each and label in ours}

    def agrees(label):
        pairs = (
            (ours[label][name], solved[label][name], most) for name, most in TOLERANCES.items()
        )
        return all(a == b or (None not in (a, b) and abs(a - b) <= most) for a, b, most in pairs)

    differing = [label for label in solved if not agrees(label)]
    beyond = [
        (each["worst_loading"] or 0) - max(ours[label]["worst_loading"] or 0, 100)
        for label, each in solved.items()
        if ours[label]["result"] != "no solution"
    ]
    counts = len(solved), len(solved) - len(differing)
    row(file.stem, *counts, f"{max([0, *beyond]):.2f}", " ".join(differing[:4]))
    if before := summary["before"]:
        for name in ("insecure_contingencies", "violated_elements", "worst_loading"):
            print(f"    {name}: {before[name]:,.4g} before, {summary[name]:,.4g} after")
        moved = f"{summary['moved_mw']:,.0f} MW on {summary['units_moved']} units"
        print(f"    {moved}, in {summary['wall']:.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cross_check", type=Path)
    parser.add_argument("cases", type=Path, nargs="+")
    parser.add_argument("--secure", action="store_true", help="judge the secured file")
    parser.add_argument("--exact-shunts", action="store_true")
    parser.add_argument("--most", type=int, default=400, help="outages for PowSyBl")
    options = parser.parse_args()
    heading("case", "solved by PowSyBl", "agree", "most overload not admitted, points", "differ")
    for file in options.cases:
        with tempfile.TemporaryDirectory() as folder:
            compare(file, options, folder)
