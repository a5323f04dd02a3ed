"""Headroom, against cases worked out on paper and against whole assessments."""

import math

import pytest

import gridward
from corridor import corridor
from gridward import GridwardError
from gridward.runs.store import Results, RunFolder
from gridward.runs.tables import differences
from gridward.studies.headroom import work
from gridward_tui.report.page.html import write_page
from studies import assessed, with_headroom


def is_harmed(before, after):
    found = differences(*(Results(run.path).assessed for run in (before, after)))
    return any(row.change in ("new", "worse") for row in found.violations)


def test_a_radial_load_gets_what_one_of_its_two_lines_carries(tmp_path):
    run = with_headroom(corridor(tmp_path, (2, 3), load=10, radial=12), buses=3, load=True)
    [row] = run.table("headroom")
    assert (row.kind, row.limit_id, row.outage, row.estimate) == ("flow", "L_2_3_2", "L23", False)
    assert (row.mw, row.base_mw) == pytest.approx((30 - 12, 60 - 12), abs=0.2)
    assert run.table("headroom-limits").rows[0].mw == pytest.approx(48, abs=0.5)


@pytest.mark.parametrize(("bus", "load"), [(4, True), (17, True), (16, False), (2, True)])
def test_a_whole_assessment_finds_harm_just_beyond_the_figure(bus, load):
    [row] = with_headroom("ridge", buses=bus, load=load).table("headroom")
    plain, option = assessed("ridge"), "add_load" if load else "add_generation"
    within, beyond = row.mw * 0.99 - 0.2, row.mw * 1.01 + 0.2
    assert not is_harmed(plain, assessed("ridge", **{option: f"{bus}={within}"}))
    assert is_harmed(plain, assessed("ridge", **{option: f"{bus}={beyond}"}))


def test_a_transfer_ends_at_its_room_and_its_curve_at_the_nose(tmp_path):
    case = corridor(tmp_path, (1, 2), load=20, radial=20, rating=0, x=0.2)
    text = (case / "case.m").read_text().replace("2 3 0 0.01 0 30 30 30", "2 3 0 0.01 0 0 0 0")
    (case / "case.m").write_text(
        text.replace("2 20 0 900 -900", "2 20 0 0 0").replace("1.05 0.95", "1.5 0.5")
    )
    run = with_headroom(case, transfer_from="G_1_1", transfer_to="G_2_1")
    [row] = run.table("headroom")
    assert (row.kind, row.mw) == ("room", pytest.approx(20))
    # A line of reactance x carries at most V² / 2x to a load of unity power factor.
    noses = {each.outage: each.mw for each in run.table("headroom-curve") if each.is_nose}
    assert noses == pytest.approx({"base": 500 - 20, "L12": 250 - 20}, rel=0.01)
    assert min(each.voltage for each in run.table("headroom-curve")) > 1 / math.sqrt(2) - 0.01
    assert "Voltage against MW" in write_page(run.path).read_text()


def test_estimates_are_marked_and_ranked(monkeypatch):
    exact = {
        row.id: row.mw
        for row in with_headroom("ridge", all_buses=True, min_bus_kv=200).table("headroom")
    }
    monkeypatch.setattr(work, "_FEW", 0)
    rows = with_headroom("ridge", all_buses=True, min_bus_kv=200).table("headroom").rows
    assert all(row.estimate for row in rows)
    assert [row.mw for row in rows] == sorted((row.mw for row in rows), reverse=True)
    assert {row.id: row.mw for row in rows} == pytest.approx(exact, rel=0.05, abs=0.5)


def test_an_outage_with_no_solution_is_named_and_left_out(tmp_path):
    run = with_headroom(corridor(tmp_path, (1, 2), load=300, x=0.2, q=0, rating=0), buses=3)
    assert run.summary.left_out == ["L12"]
    assert run.table("headroom").rows[0].mw > 0


def test_a_study_resumes_at_the_targets_that_it_lacks():
    run = with_headroom("ridge", buses=[4, 16, 17])
    whole, journal = run.table("headroom").rows, RunFolder(run.path).headrooms
    journal.write_bytes(journal.read_bytes().splitlines(keepends=True)[1] + b'{"torn')
    assert gridward.resume(run.path).targets_done == 3
    assert gridward.Run(run.path).table("headroom").rows == whole


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "takes one of"),
        ({"buses": 4, "all_buses": True}, "takes one of"),
        ({"buses": 999}, "--bus 999: no element"),
        ({"transfer_from": "G_1_1"}, "both --from and --to"),
        ({"transfer_from": "G_1_1", "transfer_to": "G_1_1"}, "both select"),
        ({"all_buses": True, "min_bus_kv": 999}, "no bus of the main island"),
    ],
)
def test_a_bad_request_is_refused(settings, message):
    with pytest.raises(GridwardError, match=message):
        with_headroom("ridge", **settings)
