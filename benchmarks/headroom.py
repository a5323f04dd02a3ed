"""Whether whole assessments confirm the headroom of some buses and transfers, drawn by seed.

    python benchmarks/headroom.py CASE [--buses N] [--transfers N] [--seed N] [--nose]

A figure is confirmed if `assess` finds no new or worse violation at 1% (or 1 MW) less, and finds
one at so much more, so that a bisection would end between the two. Half of the buses get load.
`--nose` also steps PowSyBl's load flow along each transfer, which needs a PSS/E file.
"""

import argparse
import itertools
import random
import tempfile
import time
from pathlib import Path

import gridward
from gridward.network import Element
from gridward.network.ids import id_of
from gridward.runs.store import Results
from gridward.runs.tables import differences
from gridward.studies.headroom.direction import Target, every_bus, transfer_rooms
from measuring import heading, row

RULES = {"workers": 0}


def run(command, case, out, **settings):
    started = time.perf_counter()
    command(case, out, gridward.Settings(**RULES, **settings), overwrite=True)
    return Results(out), time.perf_counter() - started


def shifts(case, target):
    """Return each unit's share of a transfer, by its position."""
    up, down = transfer_rooms(case, target)
    return {k: share for k, share in enumerate(up / up.sum() - down / down.sum()) if share}


def changes_for(case, target, mw, scratch):
    network = case.network
    if target.bus is not None:
        bus = id_of(network, Element("bus", target.bus))
        return {"add_load" if target.is_load else "add_generation": f"{bus}={mw}"}
    rows = (
        f"output,{id_of(network, Element('unit', k))},{share * mw}\n"
        for k, share in shifts(case, target).items()
    )
    (file := scratch / "transfer.csv").write_text("action,id,value\n" + "".join(rows))
    return {"changes": file}


def targets(case, options):
    draw = random.Random(options.seed)
    buses = draw.sample(every_bus(case.network, 0, is_load=False), options.buses)
    for place, each in enumerate(buses):
        bus = id_of(case.network, Element("bus", each.bus))
        yield each._replace(is_load=place % 2 == 1), {"buses": bus, "load": place % 2 == 1}
    units = case.network.generators
    areas = sorted({f"area={area}" for area in case.network.buses.area[units.bus[units.on]]})
    for source, sink in draw.sample([*itertools.permutations(areas, 2)], options.transfers):
        yield (
            Target(None, False, (source,), (sink,)),
            {"transfer_from": source, "transfer_to": sink},
        )


def powsybl_nose(path, case, target, guess):
    """Step the load flow until it fails, and then with ever shorter steps."""
    import pypowsybl

    network, units = pypowsybl.network.load(path), case.network.generators
    ids = {
        f"B{case.network.buses.number[units.bus[k]]}-G{units.unit[k]}": share
        for k, share in shifts(case, target).items()
    }
    stated = network.get_generators().target_p
    named = {name.strip(): name for name in stated.index}
    own = [named[each] for each in ids]
    network.update_generators(id=own, min_p=[-1e6] * len(own), max_p=[1e6] * len(own))
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        provider_parameters={"plausibleActivePowerLimit": "1e7", "minRealisticVoltage": "0.3"},
    )
    reached, step, mw = 0.0, guess / 8, 0.0
    while step > guess / 1000:
        outputs = [stated[name] + share * mw for name, share in zip(own, ids.values(), strict=True)]
        network.update_generators(id=own, target_p=outputs)
        if pypowsybl.loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED":
            reached = mw
            parameters.voltage_init_mode = pypowsybl.loadflow.VoltageInitMode.PREVIOUS_VALUES
            buses = network.get_buses()[["v_mag", "v_angle"]]
        else:
            step /= 2
            network.update_buses(buses)
        mw = reached + step
    return reached


def measure(options, scratch):
    run(gridward.assess, options.case, scratch / "plain")
    plain, seconds = run(gridward.assess, options.case, scratch / "plain")
    case, confirmed = plain.assessed.case, 0

    def is_harmed(target, mw):
        changes = changes_for(case, target, mw, scratch)
        changed = run(gridward.assess, options.case, scratch / "changed", **changes)[0].assessed
        found = differences(plain.assessed, changed).violations
        return any(each.change in ("new", "worse") for each in found)

    heading("target", "MW", "kind", "confirmed", "times an assessment", "nose", "PowSyBl's")
    for target, settings in targets(case, options):
        taken = run(gridward.headroom, options.case, scratch / "headroom", **settings)[1]
        study, noses = gridward.Run(scratch / "headroom"), ["", ""]
        [found] = study.table("headroom")
        margin = max(found.mw / 100, 1)
        holds = found.mw <= margin or not is_harmed(target, found.mw - margin)
        binds = found.kind == "room" or is_harmed(target, found.mw + margin)
        confirmed += holds and binds
        if options.nose and target.bus is None:
            nose = next(each.mw for each in study.table("headroom-curve") if each.is_nose)
            noses = f"{nose:,.0f}", f"{powsybl_nose(options.case, case, target, nose):,.0f}"
        verdict = "too high" if not holds else "yes" if binds else "too low"
        row(found.target, found.mw, found.kind, verdict, f"{taken / seconds:.1f}", *noses)
    print(f"\n{confirmed} of {options.buses + options.transfers} are confirmed.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("--buses", type=int, default=20)
    parser.add_argument("--transfers", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--nose", action="store_true")
    options = parser.parse_args()
    if options.nose:
        RULES["shunts"] = "locked"
    with tempfile.TemporaryDirectory() as scratch:
        measure(options, Path(scratch))


if __name__ == "__main__":
    main()
