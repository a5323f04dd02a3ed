"""Automatic taps, who takes the base mismatch, and what a state with no solution lacks."""

import re

import numpy as np
import pandapower
import pypowsybl as pp
import pytest
from pandapower import control, networks

import gridward
from edited_case import CASES, SAMPLES, EditedCase
from gridward.runs.store import Results
from shared_data import shared
from studies import assessed, base_state, outage, secured, solution

WINDING = "0.99, 0.0, 0.0, 80.0, 90.0, 100.0, 0, 0, 1.1, 0.9, 1.1, 0.9, 33"
LOSE_SUBURB = "OPEN BRANCH FROM BUS 4 TO BUS 6 CIRCUIT 1"
MILL, STEP = 6, 0.2 / 32


def winding(code, bus, low, high, ends="1.1, 0.9"):
    return f"1.0, 0.0, 0.0, 80.0, 90.0, 100.0, {code}, {bus}, {ends}, {high}, {low}, 33"


def parallel_transformer(text):
    return (
        f"3, 5, 0,'2', 1, 1, 1, 0.0, 0.0, 2,'MILL', 1, 1, 1.0\n0.002, 0.08, 100.0\n{text}\n1.0, 0.0"
    )


@pytest.fixture
def tiny(tmp_path):
    case = EditedCase.tiny(tmp_path / "tiny")
    case.contingency(LOSE_SUBURB)
    return case


def test_a_tap_keeps_its_band_by_whole_steps_before_and_after_an_outage(tiny):
    tiny.edit("raw", WINDING, winding(1, 5, 1.01, 1.03))
    tiny.edit("raw", "25.0,  8.0", "25.0, 25.0")
    run = assessed(tiny.folder, taps="file")
    before, after = base_state(run), solution(run).after
    for state in (before, after):
        assert 1.01 - 1e-4 < state.v[4] < 1.03
        steps = (abs(state.tap[MILL]) - 0.9) / STEP
        assert steps == pytest.approx(round(steps))
    assert abs(after.tap[MILL]) < abs(before.tap[MILL]) < 1
    assert any("1 tap changer moved" in each for each in run.summary.warnings)
    assert outage(run).worst_loading == pytest.approx(solution(run).loading(after).max())

    locked = assessed(tiny.folder)
    assert base_state(locked).v[4] < 1
    assert any("--taps file" in each for each in locked.summary.warnings)


def test_a_tap_stops_at_the_end_of_its_range(tiny):
    tiny.edit("raw", WINDING, winding(1, 5, 1.04, 1.05, ends="1.02, 0.98"))
    assert abs(base_state(assessed(tiny.folder, taps="file")).tap[MILL]) == pytest.approx(0.98)


def test_transformers_in_parallel_stay_within_a_step(tiny):
    tiny.edit("raw", WINDING, winding(1, 5, 1.03, 1.045))
    tiny.add("TRANSFORMER", parallel_transformer(winding(1, 5, 1.03, 1.045)))
    state = base_state(assessed(tiny.folder, taps="file"))
    assert state.v[4] > 1.03 - 1e-4
    assert abs(state.tap[MILL] - state.tap[-1]) < 1.01 * STEP


def test_a_phase_shifter_keeps_its_megawatts(tiny):
    tiny.edit("raw", WINDING, winding(3, 0, 10, 12, ends="30, -30"))
    run = assessed(tiny.folder, taps="file")
    network, state = Results(run.path).assessed.case.network, base_state(run)
    assert 100 * network.branches.flows(state.voltage)[0][MILL].real == pytest.approx(11, abs=1.02)
    assert outage(run).result != "no solution"  # it is then radial, and can do nothing


def test_hunting_ends_and_is_reported(tiny):
    tiny.edit("raw", WINDING, winding(1, 5, 0.985, 0.99))
    tiny.edit("raw", "5, 2, 0, 1, 1.05, 0.95, 0, 100.0", "5, 1, 0, 1, 1.002, 0.998, 0, 100.0")
    tiny.add("TRANSFORMER", parallel_transformer(winding(1, 5, 1.01, 1.015)))
    run = assessed(tiny.folder, taps="file")
    assert run.summary.base_found
    assert run.summary.hunting_states
    assert any(row.hunting for row in run.table("outages"))


def test_secure_keeps_the_taps_that_moved_by_themselves(tiny):
    tiny.edit("raw", WINDING, winding(1, 5, 1.01, 1.03))
    run = secured(tiny.folder, taps="file")
    again = assessed(run.path / run.summary.secured_file, taps="file")
    assert np.allclose(base_state(again).v, base_state(run).v, atol=1e-4)


def test_taps_move_as_powsybl_moves_them():
    grid = pp.network.create_eurostag_tutorial_example1_network()
    grid.update_ratio_tap_changers(id="NHV2_NLOAD", regulation_value=168.0, target_deadband=8.0)
    run = assessed(grid, taps="file")
    pp.loadflow.run_ac(grid, pp.loadflow.Parameters(transformer_voltage_control_on=True))
    assert base_state(run).tap is not None
    assert base_state(run).v[-1] * 150 == pytest.approx(grid.get_buses().v_mag.iloc[-1], abs=0.05)


def test_pandapowers_tap_controllers_are_followed():
    net = networks.mv_oberrhein()
    control.DiscreteTapControl(net, 114, 1.03, 1.05)
    run = assessed(net, taps="file")
    pandapower.runpp(net, run_control=True)
    bus = net.trafo.lv_bus[114]
    [row] = (each for each in run.table("buses") if each.id == f"bus:{bus}")
    assert row.v == pytest.approx(net.res_bus.vm_pu[bus], abs=1e-3)
    assert row.v > 1.03


def test_an_imbalance_is_named_with_the_flag_that_helps():
    note = assessed(SAMPLES / "goc500").summary.base_note
    assert re.search(r"imbalance of 2,7\d\d MW.*--balance system", note)
    assert "Q limits" not in note
    assert assessed(SAMPLES / "goc500", balance="system").summary.base_found


def test_who_takes_the_mismatch(tiny):
    tiny.edit("raw", "1,'1', 220.0", "1,'1', 190.0")
    swing, shared_out = (
        base_state(assessed(tiny.folder, balance=who)).p for who in ("swing", "system")
    )
    assert swing[1:] == pytest.approx([0.22, 0.10])
    assert (shared_out - [1.9, 0.22, 0.10]) / [3, 2, 1.5] == pytest.approx([30 / 650] * 3, abs=2e-3)


def with_injection(case, mw, mvar, bus):
    case.add("LOAD", f"{bus},'X', 1, 1, 1, {-mw}, {-mvar}, 0.0, 0.0, 0.0, 0.0, 1, 1, 0")
    return assessed(case.folder)


def test_what_an_outage_lacks_gives_it_a_solution_and_half_does_not(tiny, tmp_path):
    tiny.edit("raw", "6,'1', 1, 1, 1,  25.0,  8.0", "6,'1', 1, 1, 1, 100.0, 40.0")
    tiny.edit("raw", "0.015, 0.06, 0.01", "0.015, 0.60, 0.01")
    row, text = outage(assessed(tiny.folder)), tiny.file("raw").read_text()
    assert (row.result, row.lacking_at) == ("no solution", "6")
    assert re.search(r"needs [\d.]+ (Mvar|MW) more near bus 6", row.worst)
    assert "borne" not in row.worst
    for share, solves in ((1, True), (0.5, False)):
        tiny.write(raw=text)
        run = with_injection(tiny, share * row.lacking_mw, share * row.lacking_mvar, 6)
        assert (outage(run).result != "no solution") == solves


def test_too_little_reserve_is_given_in_megawatts(tiny):
    tiny.edit("raw", "200.0, 10.0, 1, 1.0", "60.0, 10.0, 1, 1.0")
    tiny.contingency("REMOVE UNIT 1 FROM BUS 1")
    row = outage(assessed(tiny.folder))
    assert 40 < row.lacking_mw < 50
    assert outage(with_injection(tiny, row.lacking_mw, 0, row.lacking_at)).result != "no solution"


def test_each_outage_of_a_stressed_grid_is_told_what_it_lacks():
    run = assessed(shared("formats/solved/240busWECC_2018_PSS33.raw"))
    unsolvable = [row for row in run.table("outages") if row.result == "no solution"]
    assert len(unsolvable) > 10
    assert all(row.lacking_at for row in unsolvable)


def test_what_a_base_case_lacks_gives_it_a_solution(tmp_path):
    case = EditedCase(tmp_path)
    case.write(raw=next((CASES / "base-flow-diverges").glob("*.raw")).read_text())
    mvar, bus = re.match(
        r"it needs (\d+) Mvar more near bus (\d+)", assessed(tmp_path).summary.base_note
    ).groups()
    assert with_injection(case, 0, float(mvar), bus).summary.base_found


def test_an_island_with_no_solution_does_not_stop_the_others(tiny):
    tiny.add("BUS", "7,'ISLE', 230.0, 3, 1, 1, 1, 1.0, 0.0\n8,'FAR', 230.0, 1, 1, 1, 1, 1.0, 0.0")
    tiny.file("rop").unlink()
    tiny.file("inl").unlink()
    tiny.add("LOAD", "8,'1', 1, 1, 1, 90.0, 30.0")
    tiny.add(
        "GENERATOR", "7,'1', 90.0, 0.0, 99.0, -99.0, 1.0, 0, 100.0, 0, 1, 0, 0, 1, 1, 100, 200, 0"
    )
    tiny.add("BRANCH", "7, 8,'1', 0.0, 2.0, 0.0, 130.0")
    summary = gridward.assess(tiny.folder)
    assert (summary.base_found, summary.unsolved_islands, summary.not_solved) == (True, 1, 0)
    assert (summary.secure, summary.base_lost_load) == (False, pytest.approx(90))
    assert any("bus 7" in each and "no solution" in each for each in summary.warnings)


def test_the_french_grid_of_2023_has_a_solution():
    only_units = gridward.Inputs(shared("formats/france/january-2023"), kinds=("generator",))
    summary = assessed(only_units).summary
    assert (summary.base_found, summary.unsolved_islands) == (True, 2)
