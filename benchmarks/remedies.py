"""How many overloading outages the remedies clear, and how Open RAO does with the same actions.

    python benchmarks/remedies.py CASE [--con FILE] [--remedies LIST] [--loading-limit PERCENT]
                                       [--check REMEDY_CHECK.py] [--rao COUNT]

It uses rating A and locked shunts, as the judge does. `--check` has PowSyBl judge each remedy.
`--rao` gives Open RAO that many outages, drawn by seed, and the branches that our remedies and
their alternatives open for any of them. Open RAO gets one outage at a time, and watches the
branches that Gridward finds loaded above 70% after it, with or without any of those openings.
"""

import argparse
import io
import json
import random
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gridward
from gridward.network.ids import id_of
from gridward.runs.store import Results
from measuring import heading, row

WATCHED_LOADING = 70
RAO = {
    "version": "3.5",
    "objective-function": {"type": "SECURE_FLOW"},
    "extensions": {
        "open-rao-search-tree-parameters": {
            "topological-actions-optimization": {"max-curative-search-tree-depth": 3}
        }
    },
}


def assessed(options, out, remedies):
    inputs = gridward.Inputs(options.case, con=options.con)
    rules = {"rating": "A", "shunts": "locked", "loading_limit": options.loading_limit}
    started = time.perf_counter()
    gridward.assess(inputs, out, gridward.Settings(remedies=remedies, **rules))
    return gridward.Run(out), time.perf_counter() - started


def judged(options, run, table):
    (file := run.path / "remedies.json").write_text(table.to_json())
    limit = "--loading-limit", str(options.loading_limit)
    command = sys.executable, options.check, options.case, file, *limit
    return json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))


def measure(options, run, seconds, plain_seconds):
    overloading = {each.outage for each in run.table("violations") if each.loading} - {"base"}
    table, summary = run.table("remedies"), run.summary
    claimed = {each.outage: each.label for each in table if each.outcome != "relieved"}
    confirmed = by_powsybl = ""
    if options.check:
        verdicts = judged(options, run, table)
        judgeable = [verdicts[each] for each in claimed if "not_judged" not in verdicts[each]]
        confirmed = f"{sum(each['cleared'] for each in judgeable)} of {len(judgeable)}"
        label = {each.outage: each.label for each in table}
        by_powsybl = sum(v["cleared"] and label[k] in overloading for k, v in verdicts.items())
    heading("overloading outages", "overloads cleared", "as PowSyBl judges", "claims confirmed",
            "left insecure", "MW shed", "s", "s without remedies")  # fmt: skip
    row(len(overloading), len(overloading & {*claimed.values()}), by_powsybl, confirmed,
        summary.insecure_contingencies, f"{summary.shed_mw:,.0f}", f"{seconds:.1f}",
        f"{plain_seconds:.1f}")  # fmt: skip


def crac_text(outage, candidates, amperes):
    """State one outage, its watched branches and its actions in Open RAO's JSON format."""
    when = {"instant": "curative", "contingencyId": "outage"}
    instants = [{"id": k, "kind": k.upper()} for k in ("preventive", "outage", "curative")]
    cnecs = [
        {"id": branch, "name": branch, "networkElementId": branch, "optimized": True,
         "monitored": False, **when,
         "thresholds": [{"unit": "ampere", "min": -limit, "max": limit, "side": 1}]}
        for branch, limit in amperes.items()
    ]  # fmt: skip
    actions = [
        {"id": each, "name": each, "onContingencyStateUsageRules": [when],
         "terminalsConnectionActions": [{"networkElementId": each, "actionType": "open"}]}
        for each in candidates
    ]  # fmt: skip
    return json.dumps({
        "type": "CRAC", "version": "2.8", "id": "crac", "name": "crac", "instants": instants,
        "ra-usage-limits-per-instant": [{"instant": "curative", "max-ra": 3}],
        "contingencies": [{"id": "outage", "networkElementsIds": [outage]}],
        "flowCnecs": cnecs, "networkActions": actions,
    })  # fmt: skip


def against_open_rao(options, run, seconds):
    import pypowsybl as pp

    text, is_raw = options.case.read_text("latin-1"), options.case.suffix.lower() == ".raw"
    network = pp.network.load_from_string("case.raw" if is_raw else "case.xiidm", text)
    branches = network.get_branches()
    ids = {re.sub("-", "_", k.strip()) if is_raw else k: k for k in branches.index}
    limits = network.get_operational_limits().reset_index()
    limits = limits[(limits.acceptable_duration == -1) & (limits.side == "ONE")]
    limits = limits.set_index("element_id").value * options.loading_limit / 100

    overloading = {each.outage for each in run.table("violations") if each.loading}
    outages = [
        each for each in run.table("outages") if each.label in overloading and each.id in ids
    ]
    drawn = random.Random(0).sample(outages, min(options.rao, len(outages)))
    findings = Results(run.path).assessed
    candidates = sorted({
        id_of(findings.case.network, action.element)
        for each in drawn
        for remedy in findings.findings[each.position].remedies
        for action in remedy.actions
        if action.verb == "open" and action.element.kind == "branch"
    })  # fmt: skip
    parameters = pp.rao.Parameters.from_buffer_source(io.BytesIO(json.dumps(RAO).encode()))
    chosen, their_seconds = [], 0.0
    for outage in drawn:
        others = [each for each in candidates if each != outage.id]
        states = (run.what_if(outage.id, *more) for more in [(), *zip(others)])
        watched = {ids[b.id] for s in states for b in s.branches if b.after > WATCHED_LOADING}
        amperes = {k: limits[k] for k in watched}
        with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
            file.write(crac_text(ids[outage.id], [ids[each] for each in others], amperes))
            file.flush()
            crac = pp.rao.Crac.from_file_source(network, file.name)
        started = time.perf_counter()
        result = pp.rao.create_rao().run(crac=crac, network=network, parameters=parameters)
        their_seconds += time.perf_counter() - started
        back = {theirs: ours for ours, theirs in ids.items()}
        chosen.append(
            [back[each] for each in result.get_network_action_results().remedial_action_id]
        )
        network.set_working_variant("InitialState")
        for variant in set(network.get_variant_ids()) - {"InitialState"}:
            network.remove_variant(variant)

    def is_cleared(outage, opened):
        state = run.what_if(outage.id, *opened)
        return state.result != "no solution" and not any(each.loading for each in state.violations)

    theirs = [
        opened for each, opened in zip(drawn, chosen, strict=True) if is_cleared(each, opened)
    ]
    plans = {each.outage: each for each in run.table("remedy-plans") if each.outcome != "relieved"}
    ours = [plans[each.label].actions for each in drawn if each.label in plans]
    share = len(drawn) / run.summary.insecure_before_remedies
    print(f"\n{len(drawn)} outages and {len(candidates)} candidates")
    heading("", "overloads cleared", "actions in those", "s")
    row("Gridward", len(ours), sum(ours), f"{seconds * share:.1f}")
    row("Open RAO", len(theirs), sum(map(len, theirs)), f"{their_seconds:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", type=Path)
    parser.add_argument("--con", type=Path)
    parser.add_argument("--remedies", default="all")
    parser.add_argument("--loading-limit", type=float, default=100)
    parser.add_argument("--check", type=Path)
    parser.add_argument("--rao", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        _, plain_seconds = assessed(options, Path(scratch, "plain"), ())
        run, seconds = assessed(options, Path(scratch, "run"), options.remedies)
        measure(options, run, seconds, plain_seconds)
        if options.rao:
            against_open_rao(options, run, seconds - plain_seconds)
