"""Runs of `assess` and `secure` whose workers are this process, for tests of the answers."""

import tempfile
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gridward
from gridward import cluster
from gridward.cluster.pool import InlinePool
from gridward.runs.store import Results

_ROOT = tempfile.TemporaryDirectory(prefix="gridward-test-")


def inline():
    return patch.object(cluster, "open_pool", lambda *_, **__: nullcontext(InlinePool()))


def study(command, case, *, base=None, should_stop=lambda: False, **settings):
    out = Path(tempfile.mkdtemp(dir=_ROOT.name))
    with inline():
        command(
            case,
            out,
            gridward.Settings(**{"workers": 1} | settings),
            base=base,
            should_stop=should_stop,
        )
    return gridward.Run(out)


def assessed(case, **options):
    return study(gridward.assess, case, **options)


def secured(case, **options):
    return study(gridward.secure, case, **options)


def with_headroom(case, should_stop=lambda: False, **settings):
    out = Path(tempfile.mkdtemp(dir=_ROOT.name))
    gridward.headroom(case, out, gridward.Settings(workers=0, **settings), should_stop=should_stop)
    return gridward.Run(out)


def outage(run, label=None):
    """The row of this outage, or of the first."""
    rows = run.table("outages").rows
    return rows[1] if label is None else next(row for row in rows if row.label == label)


def solution(run, label=None):
    return run.contingency(outage(run, label).label).solution


def base_state(run):
    return Results(run.path).assessed.base.state


def mismatch(found):
    """Per live bus: what an outage's state injects from nowhere, by the network's equations."""
    network, state = found.network, found.after
    buses, branches = network.buses, network.branches
    drawn = buses.load + buses.current_load * state.v
    drawn = drawn + (buses.shunt + 1j * state.b).conj() * state.v**2
    for bus, flow in zip(
        (branches.origin, branches.end), branches.flows(state.voltage), strict=True
    ):
        np.add.at(drawn, bus, flow * found.in_service)
    np.subtract.at(drawn, network.generators.bus, state.p + 1j * state.q)
    return abs(drawn[state.v > 0])
