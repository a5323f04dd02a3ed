"""Agreement and speed of `--taps file`, against PowSyBl with its transformer control on.

    python benchmarks/automatic_taps.py CASE.raw [--outages 200] [--seed 0] [--offset 0.012]

A copy of the version 33 file is made, in which each two-winding transformer that steps down to a
bus with load, and no unit, is automatic. It has 33 steps from 0.9 to 1.1, and a band 0.02 p.u. wide
whose middle is within the offset of the stored voltage. Both programs lock the switched shunts.

An outage is close if every branch is within a point of loading and every bus within 0.003 p.u. It
is within a step if every bus is within 0.00625 p.u., and both programs keep the same bands.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pypowsybl as pp

from agreement import with_exact_shunts
from gridward.formats import OutageFilter, read_case
from gridward.powerflow.controls.base_case import solve_base
from gridward.rules import OPERATOR
from gridward.security.assessor import Assessor
from measuring import cpu_seconds, heading, row

STEP, HALF_BAND = 0.2 / 32, 0.01
PARAMETERS = pp.loadflow.Parameters(
    balance_type=pp.loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
    voltage_init_mode=pp.loadflow.VoltageInitMode.PREVIOUS_VALUES,
    transformer_voltage_control_on=True,
    provider_parameters={
        "transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
        "slackBusPMaxMismatch": "0.01",
        "plausibleActivePowerLimit": "100000",
        "maxOuterLoopIterations": "60",
    },
)


def with_automatic_taps(raw, seed, most_offset):
    """Return the text of the copy."""
    case, random = read_case(raw, operator=True), np.random.default_rng(seed)
    buses, units = case.network.buses, case.network.generators
    place = {number: k for k, number in enumerate(buses.number.tolist())}
    serves_load = (buses.load.real > 0) & ~np.isin(np.arange(len(buses)), units.bus[units.on])
    offset = random.uniform(-most_offset, most_offset, len(buses))
    lines = raw.read_text("latin-1").splitlines()
    at = next(k for k, line in enumerate(lines) if "BEGIN TRANSFORMER DATA" in line.upper()) + 1
    while not lines[at].lstrip().startswith("0 "):
        first, second, third = map(int, lines[at].split(",")[:3])
        low, high = sorted((place[first], place[second]), key=lambda bus: buses.base_kv[bus])
        winding = lines[at + 2].split(",")
        if not third and serves_load[low] and float(winding[0]) == 1 and low != high:
            middle = case.dispatch.v[low] + offset[low]
            band = f"{middle + HALF_BAND:.5f}", f"{middle - HALF_BAND:.5f}"
            winding[6:13] = "1", str(buses.number[low]), "1.1", "0.9", *band, "33"
            lines[at + 2] = ",".join(winding)
        at += 5 if third else 4
    return "\n".join(lines) + "\n"


def powsybl_id(network, e):
    branches, number = network.branches, network.buses.number
    ends = f"{number[branches.origin[e]]}-{number[branches.end[e]]}"
    return f"{'L' if branches.is_line[e] else 'T'}-{ends}-{branches.circuit[e]:2}"


def powsybl_states(grid, network, outages):
    """Return each outage's voltages and MVA at the branches' origins, and the CPU time of one."""

    def analysed(elements, *, monitored):
        analysis = pp.security.create_analysis()
        analysis.add_single_element_contingencies(elements)
        if monitored:
            analysis.add_monitored_elements(branch_ids=ids, voltage_level_ids=[*kv.index])
        started = time.process_time()
        return analysis.run_ac(grid, PARAMETERS), time.process_time() - started

    ids = [powsybl_id(network, e) for e in range(len(network.branches))]
    lost, kv = [ids[each.branches[0]] for each in outages], grid.get_voltage_levels().nominal_v
    result, _ = analysed(lost, monitored=True)
    seconds = analysed(lost, monitored=False)[1] - analysed(lost[:1], monitored=False)[1]
    buses, flows, states = result.bus_results.reset_index(), result.branch_results, []
    buses["v"] = buses.v_mag / kv[buses.voltage_level_id].to_numpy()
    buses = buses.set_index(["contingency_id", "bus_id"]).v.sort_index()
    for each in lost:
        if result.post_contingency_results[each].status.name != "CONVERGED":
            states.append(None)
            continue
        v = buses[each].reindex([f"B{number}" for number in network.buses.number])
        power = flows.loc[each].droplevel(0).reindex(ids).fillna(0)
        states.append((v.to_numpy(), np.hypot(power.p1, power.q1).to_numpy()))
    return states, seconds / (len(lost) - 1)


def agreement(assessor, outage, theirs):
    reached, network = assessor.solve(outage), assessor.network
    if reached.solved_fraction < 1 or theirs is None:
        return "close" if reached.solved_fraction < 1 and theirs is None else "differ"
    state, automatic = reached.flow.state(reached.solved), network.operation.automatic_taps
    mva = abs(reached.flow.network.branches.flows(state.voltage)[0]) * network.base_mva
    points = 100 * abs(mva * reached.flow.outage.in_service - theirs[1]) / network.base_mva
    points, apart = (points / network.branches.rating).max(), np.nanmax(abs(state.v - theirs[0]))
    if points <= 1 and apart <= 0.003:
        return "close"
    ours, other = (
        abs(v[automatic.bus] - (automatic.low + automatic.high) / 2) < HALF_BAND + 2e-4
        for v in (state.v, theirs[0])
    )
    return "within a step" if apart <= STEP and (ours == other).all() else "differ"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("raw", type=Path)
    parser.add_argument("--outages", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--offset", type=float, default=0.012)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "case.raw")
        copy.write_text(with_automatic_taps(options.raw, options.seed, options.offset), "latin-1")
        copy = with_exact_shunts(copy, folder)
        branches = OutageFilter(kinds=("line", "transformer"), radial=False)
        case, grid = read_case(copy, outages=branches, operator=True), pp.network.load(copy)
    case = case.under(replace(OPERATOR, shunts="locked", taps="file", balance="system"))
    assessor = Assessor(case.network, solve_base(case.network, case.dispatch))
    random = np.random.default_rng(options.seed)
    chosen = random.choice(len(case.contingencies), options.outages, replace=False)
    outages = [case.contingencies[k] for k in chosen]

    states, theirs = powsybl_states(grid, case.network, outages)
    found = [agreement(assessor, *each) for each in zip(outages, states, strict=True)]
    _, ours = cpu_seconds(lambda lost: assessor.assess(0, lost), outages)
    moved = sum(assessor.solve(each).flow.network is not assessor.network for each in outages)
    kinds = "close", "within a step", "differ"
    heading("automatic", "outages that move a tap", *kinds, "Gridward, ms", "PowSyBl, ms", "ratio")
    row(
        len(case.network.operation.automatic_taps), moved, *map(found.count, kinds),
        f"{1e3 * ours:.2f}", f"{1e3 * theirs:.0f}", f"{theirs / ours:.0f}",
    )  # fmt: skip


if __name__ == "__main__":
    main()
