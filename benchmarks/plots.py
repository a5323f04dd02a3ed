"""The paper's experiments, and the growth of time with size, drawn from finished runs.

    python benchmarks/plots.py RUNS OUT [--plot NAME]

RUNS is the `--keep` folder of quality.py. SVG files go to OUT.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gridward


def runs_of(folder, variant):
    found = {
        each.name.removesuffix(f"-{variant}"): gridward.Run(each)
        for each in folder.glob(f"*-{variant}")
    }
    return dict(sorted(found.items(), key=lambda item: (len(item[1].table("buses")), item[0])))


def admm(folder):
    figure, panels = plt.subplots(2, 2, figsize=(9, 5.6))
    for method, (counts, residuals) in zip(("paper", "admm"), panels, strict=True):
        for name, run in runs_of(folder, method).items():
            if not (passes := run.table("admm").rows):
                continue
            counts.bar(name, len(passes), color="0.7")
            counts.bar(name, passes[-1].outer, color="0.3", width=0.4)
            apart = [each.consensus for each in passes]
            residuals.semilogy(range(1, len(passes) + 1), apart, linewidth=1, label=name)
        counts.set(title=f"--method {method}: iterations")
        counts.legend(counts.containers[:2], ["inner", "outer"])
        counts.tick_params("x", labelrotation=25)
        residuals.axhline(1e-4, color="grey", linestyle=":")
        residuals.set(title="Largest disagreement, p.u.", xlabel="inner iteration")
        residuals.legend(fontsize=7)
    return figure


def breakdown(folder):
    runs = runs_of(folder, "default")
    figure, axes = plt.subplots(figsize=(9, 3.4))
    for place, part in enumerate(("cost", "base_penalty", "contingency_penalty")):
        values = [getattr(run.summary, part) for run in runs.values()]
        axes.bar(
            np.arange(len(runs)) + 0.27 * (place - 1), values, 0.27, label=part.replace("_", " ")
        )
    axes.set_xticks(range(len(runs)), runs, rotation=35, ha="right")
    axes.set(title="The parts of the objective", ylabel="$/h", yscale="log", ylim=(1e-2, 1e8))
    axes.legend(ncols=3, loc="upper left")
    return figure


def avoided(folder):
    runs = list(runs_of(folder, "default").items())
    figure, panels = plt.subplots(1, 4, figsize=(9, 2.6), sharey=True)
    for axes, place in zip(panels, np.linspace(1, len(runs) - 1, 4).astype(int), strict=True):
        name, run = runs[place]
        axes.semilogy([max(each.avoided, 1) for each in run.table("contingencies")])
        axes.set(title=name, xlabel="rank")
        axes.locator_params("x", nbins=3)
    panels[0].set(ylabel="penalty avoided, $/h")
    return figure


def growth(folder):
    runs = list(runs_of(folder, "default").values())
    buses = [len(run.table("buses")) for run in runs]
    unsecured = [run.table("convergence").rows[0].time for run in runs]
    each = [1e3 * run.summary.phase2_seconds / run.summary.contingencies for run in runs]
    figure, (first, sweep) = plt.subplots(1, 2, figsize=(9, 3))
    first.loglog(buses, unsecured, "o")
    first.set(title="From the start to the unsecured optimum", xlabel="buses", ylabel="s")
    sweep.loglog(buses, each, "o")
    sweep.set(title="Phase II, per contingency", xlabel="buses", ylabel="ms")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", type=Path)
    parser.add_argument("out", type=Path)
    plots = {plot.__name__: plot for plot in (admm, breakdown, avoided, growth)}
    parser.add_argument("--plot", action="append", choices=plots, help="draw only these")
    options = parser.parse_args()
    plt.rcParams.update(
        {"svg.fonttype": "none", "figure.constrained_layout.use": True, "font.size": 9}
    )
    for name in options.plot or plots:
        plots[name](options.runs).savefig(options.out / f"{name}.svg", metadata={"Date": None})
