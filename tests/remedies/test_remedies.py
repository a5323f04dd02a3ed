"""Remedies, against cases worked out on paper, against trying everything, and against PowSyBl."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pytest

import gridward
from corridor import corridor
from edited_case import EditedCase
from gridward.network.actions import opening
from gridward.powerflow.block_lu import solve
from gridward.powerflow.thevenin import thevenin_reactances
from gridward.remedies.trials import Judge
from gridward.runs.store import Results
from gridward.security.assessor import Assessor
from gridward.security.remedy import Step
from gridward_tui.report.answer import answer
from shared_data import shared
from studies import assessed, inline, outage, secured
from substations import double_busbar


def actions(run, label=None):
    rows = (row for row in run.table("remedies") if label in (None, row.label))
    return [(row.action, row.id, row.value) for row in rows]


def assert_its_con_file_gives_the_same_states(run, case, **rules):
    again = assessed(gridward.Inputs(case, con=run.path / "remedies" / "remedied.con"), **rules)
    planned = [row for row in run.table("outages") if row.loading_after_remedy]
    assert planned
    for row in planned:
        replayed = outage(again, row.label)
        assert replayed.worst_loading == pytest.approx(row.loading_after_remedy, abs=0.02)
        assert (replayed.result == "secure") == (row.remedy == "cleared")


def test_redispatch_is_balanced_and_leaves_a_margin(tmp_path):
    run = assessed(folder := corridor(tmp_path, (1, 2)), remedies="all")
    assert actions(run) == [
        ("output", "G_1_1", pytest.approx(-52.4, abs=0.2)),
        ("output", "G_2_1", pytest.approx(52.4, abs=0.2)),
    ]
    row, summary = outage(run), run.summary
    assert (row.result, row.remedy, row.remedy_kind) == ("violations", "cleared", "redispatch")
    assert (summary.secure, summary.insecure_contingencies) == (True, 0)
    assert (summary.insecure_before_remedies, summary.cleared_by) == (1, {"redispatch": 1})
    assert_its_con_file_gives_the_same_states(run, folder)


def test_load_is_shed_only_for_what_redispatch_cannot_do(tmp_path):
    run = assessed(folder := corridor(tmp_path, (1, 2), local=30), remedies="all")
    assert actions(run)[1:] == [
        ("output", "G_2_1", pytest.approx(30, abs=0.1)),
        ("shed", "D_2_1", pytest.approx(22.4, abs=0.3)),
    ]
    assert run.summary.most_shed_mw == outage(run).shed == pytest.approx(actions(run)[-1][2])
    assert_its_con_file_gives_the_same_states(run, folder)


def test_a_remedy_that_only_relieves_leaves_the_outage_insecure(tmp_path):
    run = assessed(corridor(tmp_path, (1, 2)), remedies="redispatch", corrective_mw=20)
    row, summary = outage(run), run.summary
    assert (row.remedy, row.loading_after_remedy) == ("relieved", pytest.approx(130, abs=0.1))
    assert (summary.secure, summary.insecure_contingencies, summary.relieved) == (False, 1, 1)
    assert "130.0%" in run.table("remedy-plans").rows[0].left


@pytest.mark.parametrize("restriction", [{"hold": "G_2_1"}, {"move_only": "G_1_1"}])
def test_a_held_unit_takes_no_part(tmp_path, restriction):
    run = assessed(corridor(tmp_path, (1, 2)), remedies="redispatch", **restriction)
    assert (outage(run).remedy, actions(run)) == ("none found", [])


def test_switching_never_cuts_off_load(tmp_path):
    run = assessed(corridor(tmp_path, (2, 3), radial=50), remedies="switching")
    assert outage(run).remedy == "none found"


def test_a_branch_that_is_open_is_closed_but_not_the_one_that_was_lost(tmp_path):
    folder = corridor(tmp_path, (1, 2))
    line = "1 2 0 0.01 0 100 100 100 0 0 1 -360 360;\n"
    text = (folder / "case.m").read_text()
    spare = line.replace("0 0 1 -360", "0 0 0 -360")
    (folder / "case.m").write_text(text.replace(line * 2, line * 2 + spare))
    run = assessed(folder, remedies="all")
    assert actions(run) == [("close", "L_1_2_3", None)]
    assert_its_con_file_gives_the_same_states(run, folder)


def test_an_outage_with_no_solution_is_given_one_but_leaves_no_time(tmp_path):
    run = assessed(corridor(tmp_path, (1, 2), rating=900, x=0.5, load=300), remedies="all")
    row = outage(run)
    assert (row.result, row.remedy, row.beyond_short_term) == ("no solution", "cleared", True)


def test_a_flow_beyond_the_short_term_limit_is_flagged_and_secure_prevents_it(tmp_path):
    folder = corridor(tmp_path, (1, 2))
    assert assessed(folder, remedies="all").summary.beyond_short_term == 1
    assert assessed(folder, remedies="all", short_term_limit=151).summary.beyond_short_term == 0
    run = secured(folder, remedies="all")
    summary = run.summary
    assert (summary.secure, summary.beyond_short_term, summary.worsened) == (True, 0, 0)
    assert summary.cost == pytest.approx(130 * 10 + 20 * 50, rel=2e-3)
    assert summary.preventive["cost"] == pytest.approx(100 * 10 + 50 * 50, rel=2e-3)
    assert "Remedies save" in answer(summary, run.path)


def test_secure_moves_in_advance_for_what_no_remedy_clears(tmp_path):
    summary = secured(corridor(tmp_path, (1, 2)), remedies="shunts").summary
    assert (summary.secure, summary.insecure_before_remedies) == (True, 0)
    assert summary.cost == pytest.approx(3500, rel=2e-3)


def test_a_temporary_limit_is_the_short_term_limit(tmp_path):
    network = double_busbar(limit=450)
    network.create_loading_limits(
        element_id=["N1"] * 3, side=["ONE"] * 3, name=["permanent", "long", "short"],
        type=["CURRENT"] * 3, acceptable_duration=[-1, 1200, 60], value=[300, 400, 900],
    )  # fmt: skip
    network.save(tmp_path / "grid.xiidm")
    row = outage(assessed(tmp_path / "grid.xiidm", rating="A", remedies="redispatch"), "N2")
    assert (row.worst_loading > 180, row.beyond_short_term) == (True, False)


def test_a_coupler_is_opened_and_a_feeder_moved_by_the_files_own_switches(tmp_path):
    network = double_busbar()
    network.create_loading_limits(
        element_id="S1", side="ONE", name="permanent", type="CURRENT", acceptable_duration=-1,
        value=400,
    )  # fmt: skip
    network.create_lines(
        id="bypass", voltage_level1_id="N", bus1_id="n", voltage_level2_id="S", bus2_id="s", r=4,
        x=90, b1=0, b2=0, g1=0, g2=0,
    )  # fmt: skip
    network.save(file := tmp_path / "grid.xiidm")
    run = assessed(file, remedies="splits")
    assert (outage(run, "S2").remedy, outage(run, "S2").remedy_kind) == ("cleared", "splits")
    assert actions(run, "S2") == [("open", "coupler", None)]
    assert_its_con_file_gives_the_same_states(run, file)
    held = assessed(file, remedies="splits", hold="coupler")
    assert outage(held, "S2").remedy == "none found"


@pytest.mark.parametrize("kinds", ["voltages", "shunts", "taps"])
def test_each_kind_of_setting_lifts_a_voltage_and_is_replayed(tmp_path, kinds):
    case = EditedCase.tiny(tmp_path / "tiny")
    case.edit("raw", "100.0, 0, 0, 1.1, 0.9, 1.1, 0.9, 33", "100.0, 1, 5, 1.1, 0.9, 1.1, 0.9, 33")
    case.edit("raw", "100.0, 0, 0, 1.1, 0.9, 1.1, 0.9, 33", "100.0, 1, 6, 1.1, 0.9, 1.1, 0.9, 33")
    case.edit("raw", "5, 2, 0, 1, 1.05", "5, 1, 0, 1, 1.05")
    rules = {"shunts": "locked", "v_min": 0.985}
    run = assessed(case.folder, remedies=kinds, **rules)
    assert (outage(run, "T_3_5_1").remedy, outage(run, "T_3_5_1").remedy_kind) == ("cleared", kinds)
    assert_its_con_file_gives_the_same_states(run, case.folder, **rules)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("SET TAP 'L_1_2_1' TO STEP 3", "has no tap changer"),
        ("SET VOLTAGE 'G_1_1' TO 400", "expected 0.5 to 1.5 p.u."),
        ("SHED 9000 MW FROM LOAD 'D_3_1'", "9000 cannot be shed"),
    ],
)
def test_an_impossible_setting_in_a_con_file_is_named(tmp_path, statement, cause):
    (con := tmp_path / "bad.con").write_text(f"CONTINGENCY X\n{statement}\nEND\nEND\n")
    with pytest.raises(gridward.GridwardError, match=f"bad.con:2: .*{cause}"):
        assessed(gridward.Inputs("tiny", con=con))


def test_without_the_flag_nothing_is_searched_and_the_verdict_suggests_it():
    run = assessed("ridge")
    assert run.summary.insecure_before_remedies is None
    assert "--remedies all" in answer(run.summary, run.path)
    with pytest.raises(gridward.GridwardError, match="needs a run with --remedies"):
        run.table("remedies")
    with pytest.raises(gridward.GridwardError, match="expected all, switching"):
        gridward.Settings(remedies="prayer")


def test_a_stopped_search_counts_nothing_as_cleared_and_resumes():
    whole, stopped = assessed("ridge", remedies="all"), None
    for after in range(20, 200, 2):
        calls = itertools.count()
        stopped = assessed("ridge", remedies="all", should_stop=lambda: next(calls) >= after)  # noqa: B023
        if stopped.summary.remedies_not_searched and not stopped.summary.not_solved:
            break
    assert (stopped.summary.status, stopped.summary.secure) == ("stopped", False)
    assert "not searched" in {row.remedy for row in stopped.table("outages")}
    with inline():
        assert gridward.resume(stopped.path).secure
    assert actions(stopped) == actions(whole)


def test_a_users_own_file_is_not_replaced(tmp_path):
    (tmp_path / "remedies").mkdir()
    (tmp_path / "remedies" / "remedied.con").write_text("mine")
    with pytest.raises(gridward.GridwardError, match="would replace"):
        gridward.assess("ridge", tmp_path, gridward.Settings(remedies="all"), overwrite=True)


def assessor_of(run):
    found = Results(run.path).assessed
    return found, Assessor(found.case.network, found.base.state)


def test_the_thevenin_reactances_are_those_of_one_solve_each():
    found, assessor = assessor_of(assessed("ridge"))
    flow, branches = assessor.solve(found.outage(7)).flow, assessor.network.branches
    expected = []
    for origin, end in zip(branches.origin, branches.end, strict=True):
        sent = np.zeros((len(flow.dead), 2))
        sent[[origin, end], 0] = 1, -1
        solve(flow.jacobian.lu, sent)
        expected.append(sent[origin, 0] - sent[end, 0])
    assert thevenin_reactances(flow) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_a_single_switching_is_found_wherever_trying_every_one_finds_it():
    run = assessed(shared("formats/solved/RTS-GMLC.RAW"), remedies="switching")
    (found, assessor), solvable = assessor_of(run), 0
    steps = [
        Step("switching", (opening("branch", k),)) for k in range(len(found.case.network.branches))
    ]
    for finding in (each for each in found.findings.values() if each.needs_remedy):
        judge = Judge(assessor, found.outage(finding.position))
        if any((trial := judge.trial((step,))) and not trial.score.left for step in steps):
            solvable += 1
            assert finding.is_cleared
            assert len(finding.remedy.actions) == 1 or not finding.remedy.tripped
    assert solvable > 3


@pytest.mark.slow
def test_powsybl_confirms_what_is_called_cleared(tmp_path):
    file = shared("formats/solved/RTS-GMLC.RAW")
    run = assessed(file, remedies="all", rating="A", shunts="locked")
    (rows := tmp_path / "remedies.json").write_text(run.table("remedies").to_json())
    command = sys.executable, shared("tools/remedy_check.py"), file, rows
    judged = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))
    cleared = {row.outage for row in run.table("remedies") if row.outcome == "cleared"}
    judgeable = [judged[each] for each in cleared if "not_judged" not in judged[each]]
    assert len(judgeable) > 10
    assert all(each["cleared"] for each in judgeable)


def test_an_overload_of_the_base_case_does_not_hide_what_a_remedy_does(tmp_path):
    run = assessed(corridor(tmp_path, (1, 2), radial=120, local=400), remedies="redispatch")
    [plan] = run.table("remedy-plans")
    assert outage(run).loading_after_remedy == pytest.approx(200, abs=0.5)
    assert plan.loading_before == pytest.approx(150, abs=0.1)
    assert 95 < plan.loading_after <= 100
