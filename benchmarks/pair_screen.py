"""What the screen of `assess --n-2` misses, against solving every pair.

python benchmarks/pair_screen.py CASE [CASE ...]
"""

import argparse
from itertools import combinations
from pathlib import Path

from gridward.formats import read_case
from gridward.powerflow.controls.base_case import solve_base
from gridward.rules import OPERATOR
from gridward.security.assessor import Assessor
from gridward.security.pairs import PairScreen
from gridward.security.positions import paired
from measuring import heading, row


def compare(file):
    case = read_case(file, operator=True).under(OPERATOR)
    assessor, outages = (
        Assessor(case.network, solve_base(case.network, case.dispatch)),
        case.contingencies,
    )
    screen = PairScreen(assessor)
    effects = [screen.effect(each) for each in outages]
    chosen = set(map(tuple, screen.screen(effects).pairs.tolist()))
    pairs = list(combinations(range(len(outages)), 2))
    found = {(a, b): assessor.assess(0, paired(outages[a], outages[b])) for a, b in pairs}
    insecure = {pair for pair, finding in found.items() if finding.result != "secure"}
    new = {(a, b) for a, b in insecure if not (effects[a].insecure or effects[b].insecure)}
    missed = [found[pair] for pair in insecure - chosen]
    violations = [each for finding in missed for each in finding.violations]
    flow = max((100 * v.after / v.limit for v in violations if v.is_flow), default=0)
    voltage = max((abs(v.after - v.limit) for v in violations if not v.is_flow), default=0)
    unsolvable = sum(each.result == "no solution" for each in missed)
    counts = (len(pairs), len(chosen), len(insecure), len(new), len(missed), unsolvable)
    row(case.name, *(f"{each:,}" for each in counts), f"{flow:.1f}%", f"{voltage:.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", type=Path, nargs="+")
    heading("case", "pairs", "solved", "insecure", "of two secure outages", "missed",
            "missed, with no solution", "worst loading missed", "worst voltage missed")  # fmt: skip
    for file in parser.parse_args().cases:
        compare(file)
