"""Phase II's fast path against the nonlinear solver alone, on a sample of one run's contingencies.

    python benchmarks/recourse_speed.py CASE SOLUTION1 [--sample 8] [--solver auto|ipopt]

The sample is spread evenly along the ranking. The fast path includes the solver where it asks
for it. The solver has the time that phase II would give it.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from gridward.formats import read_case
from gridward.formats.solution import read_solution1
from gridward.phase1 import compile_kernels
from gridward.phase1.ranking import ranking
from gridward.phase2.work import ipopt_seconds
from gridward.recourse import Responder, fallback, optimise
from measuring import cpu_seconds, heading, row


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", type=Path)
    parser.add_argument("solution1", type=Path)
    parser.add_argument("--sample", type=int, default=8)
    parser.add_argument("--solver", choices=("auto", "ipopt"), default="auto")
    options = parser.parse_args()
    compile_kernels()
    case = read_case(options.case)
    network, base = case.network, read_solution1(options.solution1, case.network)
    ranked = ranking(network, base, case.contingencies)
    sample = [
        case.contingencies[part[len(part) // 2]] for part in np.array_split(ranked, options.sample)
    ]
    responder = Responder(network, base)
    responder.respond(case.contingencies[ranked[0]])  # loads all that it needs

    def by_solver(lost, start=None):
        give_up = time.monotonic() + ipopt_seconds(network)
        start = start or fallback(network, base, lost)
        return optimise(
            network, base, lost, start, lambda: time.monotonic() > give_up, options.solver
        )

    def by_fast_path(lost):
        response = responder.respond(lost)
        return response if response.settled else by_solver(lost, response)

    heading("contingency", "fast path, ms", "solver, ms", "penalty, fast path", "penalty, solver")
    figures = []
    for lost in sample:
        ([fast], quick), ([slow], long) = (
            cpu_seconds(f, [lost]) for f in (by_fast_path, by_solver)
        )
        figures.append((1e3 * quick, 1e3 * long, fast.score.penalty, slow.score.penalty))
        row(lost.label, *(f"{figure:,.2f}" for figure in figures[-1]))
    means = np.mean(figures, axis=0)
    row(f"mean: {means[1] / means[0]:,.0f}x", *(f"{figure:,.2f}" for figure in means))


if __name__ == "__main__":
    main()
