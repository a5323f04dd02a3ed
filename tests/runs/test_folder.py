import json
import math
import shutil
import time
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

import gridward
from gridward import events
from gridward.cluster.pool import InlinePool
from gridward.formats import read_case
from gridward.runs.execute.cluster_session import ClusterSession
from gridward.runs.store import snapshot
from gridward.runs.store.follower import Follower
from gridward.runs.store.json_files import Tail, json_line, open_lines
from gridward.runs.store.timeline import EventLog, Stamped, Timeline, decode
from real_runs import TINY, agrees, solved
from shared_data import referee

pytestmark = pytest.mark.usefixtures("shared_cluster")

# Written by the first release and stopped in the sweep. Never regenerate it.
FORMAT_1 = Path(__file__).parent / "format1"


def test_a_folder_of_format_1_opens_whole():
    run, stored = gridward.Run(FORMAT_1), json.loads((FORMAT_1 / "summary.json").read_text())
    assert run.status == "stopped"
    assert {key: getattr(run.summary, key) for key in stored} == stored
    assert sum(row.value for row in run.table("objective")) == pytest.approx(stored["objective"])
    assert all(run.table(name).to_csv() for name in run.table_names)
    assert (len(run.table("buses")), len(run.table("dispatch"))) == (6, 3)
    assert run.table("convergence").rows[-1].cost == stored["cost"]
    for row in run.table("contingencies"):
        assert run.contingency(row.label).penalty == pytest.approx(row.penalty, abs=1e-3)


def test_a_folder_of_format_1_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "run")
    summary = gridward.resume(folder)
    assert (summary.status, summary.flagged) == ("finished", {})
    assert summary.objective < gridward.Run(FORMAT_1).summary.objective
    assert gridward.Run(folder).summary == summary


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"format": 2}', "newer Gridward in format 2"),
        ('{"format": 1}', "damaged"),
        ("[]", "states no format"),
        ('{"form', "cannot be read"),
    ],
)
def test_a_record_that_cannot_be_used_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "run.json").write_text(content)
    for use in (gridward.Run, gridward.resume):
        with pytest.raises(gridward.GridwardError, match=cause):
            use(tmp_path)


def test_a_finished_run_holds_these_files_and_no_pickle():
    names = {path.name for path in solved().iterdir()} - {".lock"}
    stores = {"run.json", "events.jsonl", "case.npz", "base.npz", "contingencies.jsonl", "logs"}
    assert names == {"solution1.txt", "solution2.txt", "summary.json", *stores}
    for archive in solved().glob("*.npz"):
        with np.load(archive, allow_pickle=False) as arrays:
            assert all(arrays[name].dtype != object for name in arrays)
    agrees(json.loads((solved() / "summary.json").read_text()), referee(TINY, solved()))


@pytest.mark.parametrize("with_costs", [True, False])
def test_the_snapshot_gives_the_case_back(tmp_path, with_costs):
    case = read_case(TINY)
    if not with_costs:
        case = replace(case, network=replace(case.network, costs=None))
    snapshot.write_case(tmp_path / "case.npz", case)
    read = snapshot.read_case(tmp_path / "case.npz")
    assert (read.name, read.contingencies) == (case.name, case.contingencies)
    assert (read.network.costs is not None) == with_costs
    for name in ("buses", "generators", "branches", *["costs"] * with_costs):
        written, found = getattr(case.network, name), getattr(read.network, name)
        for column in fields(written):
            np.testing.assert_array_equal(
                getattr(found, column.name), getattr(written, column.name)
            )


def test_a_line_is_read_once_it_is_whole_and_a_torn_one_is_passed_over(tmp_path):
    path = tmp_path / "lines"
    tail = Tail(path)
    assert tail.read() == []
    path.write_bytes(b'{"a":1}\n{"b":')
    assert tail.read() == [{"a": 1}]
    with open_lines(path) as file:
        file.write(json_line({"c": 3}))
    assert (tail.read(), tail.read()) == ([{"c": 3}], [])


def test_events_are_strict_json_and_unknown_ones_are_passed_over(tmp_path):
    improved = events.BaseImproved(np.float64(1), 2.0, 3.0, np.int64(4), ((5, 6.0),))
    log = EventLog(tmp_path / "events", 0.0)
    log.emit(improved)
    log.emit(events.AdmmIteration(1, 1, math.inf, 0.0, 1.0, 1))
    log.close()
    first, second = (
        json.loads(line, parse_constant=pytest.fail)
        for line in (tmp_path / "events").read_text().splitlines()
    )
    assert decode(first | {"added later": 1}).event == improved
    assert math.isnan(decode(second).event.residual)
    assert decode({"elapsed": 1, "event": "AddedLater"}) is None


@pytest.mark.parametrize("remote", [False, True])
def test_only_the_wait_for_a_remote_cluster_is_not_charged(tmp_path, monkeypatch, remote):
    monkeypatch.setattr(ClusterSession, "is_remote", remote)
    monkeypatch.setattr(ClusterSession, "pool", lambda *_: time.sleep(0.3) or InlinePool())
    gridward.base(TINY, tmp_path, gridward.Settings(method="acopf"))
    clock = Follower(tmp_path).timeline.clock
    assert (clock.event.used <= clock.elapsed - 0.299) == remote


def test_the_clock_stands_still_while_a_resume_waits_for_its_cluster():
    timeline = Timeline()
    for elapsed, event in (
        (2, events.ClockStarted(1, 2, 600)),
        (10, events.Progress("screening", 0, 100)),
        (12, events.Progress("screening", 20, 100)),
    ):
        timeline.add(Stamped(elapsed, event))
    assert (timeline.used(1), timeline.used(1, now=15), timeline.eta) == (12, 15, 8)
    timeline.add(Stamped(13, events.StageStarted("cluster")))
    timeline.add(Stamped(900, events.Message("still in the queue")))
    assert (timeline.used(1, now=1000), timeline.eta) == (12, None)
