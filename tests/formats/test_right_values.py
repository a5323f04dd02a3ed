"""Small inputs that each showed a fault of reading, with the values of cases/README.md."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandapower
import pytest

import gridward
import pandapower_cases
from gridward.formats import inspect_case, read_case
from studies import assessed, outage, secured

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

CASES = Path(__file__).parents[1] / "cases"


def by_id(run, table):
    return {row.id: row for row in run.table(table)}


def warned(run, words):
    return any(words in each for each in run.summary.warnings)


@pytest.mark.parametrize(
    ("name", "worst", "secure"),
    [
        ("iidm-transformer-amps", 103.2, False),
        ("iidm-line-mw-limit", 87.5, True),
        ("iidm-two-limit-groups", 112.5, False),
        ("iidm-hvdc", 118.2, False),
        ("iidm-no-voltage-limits", 29.1, True),
        ("raw-unit-at-load-bus", 140.3, False),
        ("con-dispatch-every-plant", 22.4, True),
    ],
)
def test_the_worst_loading_and_the_verdict(name, worst, secure):
    summary = assessed(CASES / name).summary
    assert (round(summary.worst_loading, 1), summary.secure) == (worst, secure)


def test_a_limit_in_amperes_is_shown_in_amperes():
    run = assessed(CASES / "iidm-transformer-amps")
    row = run.table("violations").rows[0]
    assert (row.limits, row.limit_amperes) == ("current", pytest.approx(300))
    assert row.amperes == pytest.approx(309.6, abs=0.1)
    assert row.mva < row.flow  # the voltage is below nominal
    assert "at 103.2% of 300 A" in run.summary.worst_violations[0]


def test_a_unit_that_is_not_started_holds_no_voltage():
    run = assessed(CASES / "iidm-unit-not-started")
    assert outage(run, "base").lowest_voltage == pytest.approx(0.9657, abs=1e-4)
    assert outage(run, "ac").lowest_voltage == pytest.approx(0.8707, abs=1e-4)


def test_an_idle_unit_that_is_cut_off_does_not_stop_the_rest():
    voltages = [row.v for row in assessed(CASES / "iidm-idle-unit-cut-off").table("buses")]
    assert voltages[:3] == pytest.approx([1.0, 0.9947, 0.9896], abs=1e-4)


def test_the_secured_dispatch_keeps_to_a_capability_curve():
    run = secured(CASES / "iidm-capability-curve")
    unit = by_id(run, "dispatch")["G2"]
    assert run.summary.secure
    assert unit.p > 60
    assert unit.q_max == pytest.approx(np.interp(unit.p, [0, 150], [120, 10]))
    assert unit.q <= unit.q_max + 1e-3


def test_a_dc_line_that_emulates_an_ac_line_follows_the_angle():
    run = assessed(CASES / "iidm-hvdc")
    units = by_id(run, "dispatch")
    assert (units["V1"].p, units["V2"].p) == pytest.approx((-252.2, 246.6), abs=0.1)
    only = assessed(gridward.Inputs(CASES / "iidm-hvdc", kinds="dc"))
    assert [row.id for row in only.table("outages")] == ["", "H"]


def test_each_swing_bus_holds_its_angle_and_the_secured_file_states_the_new_one():
    units = by_id(assessed(CASES / "raw-two-swing-buses"), "dispatch")
    assert (units["G_1_1"].p, units["G_2_1"].p) == pytest.approx((117.2, -16.3), abs=0.05)
    run = secured(CASES / "raw-two-swing-buses")
    again = by_id(assessed(run.path / "secured.raw"), "dispatch")
    assert again["G_2_1"].p == pytest.approx(by_id(run, "dispatch")["G_2_1"].p, abs=0.01)
    assert again["G_2_1"].p > -0.1


def test_a_unit_at_a_load_bus_is_off_with_a_warning():
    assert warned(assessed(CASES / "raw-unit-at-load-bus"), "at a load bus (type 1): off")


@pytest.mark.parametrize(("factor", "mvar"), [("1.0", 0), ("0.8", 75), ("-0.96", -29.17)])
def test_a_fixed_power_factor_fixes_the_reactive_output(factor, mvar, tmp_path):
    case = shutil.copytree(CASES / "raw-fixed-power-factor", tmp_path / "case")
    text = (case / "case.raw").read_text()
    (case / "case.raw").write_text(text.replace(",3,1.0\n", f",3,{factor}\n"))
    unit = by_id(secured(case), "dispatch")["G_2_1"]
    assert unit.q == pytest.approx(mvar * unit.p / 100, abs=0.01)


def test_a_swing_unit_holds_its_own_bus():
    run = assessed(CASES / "raw-swing-remote-bus")
    assert by_id(run, "buses")["1"].v == pytest.approx(1.0)
    assert warned(run, "holds its own bus")


def test_a_breaker_of_rawx_35_has_its_rating():
    row = assessed(CASES / "rawx-breaker-rating").table("loadings").rows[0]
    assert (row.mva, row.rating) == (pytest.approx(151, abs=0.5), 100)


def test_every_record_of_a_plant_gets_its_set_point():
    run = secured(CASES / "matpower-plant-set-point")
    set_point = f"{by_id(run, 'dispatch')['G_2_1'].set_point:.7f}".rstrip("0")
    assert (run.path / "secured.m").read_text().count(set_point) == 2


def test_matpower_obeys_the_last_running_unit_of_a_bus(matpower):
    matpower.file("m").write_text(
        matpower.file("m").read_text() + "\nmpc.gen(3, [6 8]) = [0.97 1];\n"
    )
    network = matpower.read(operator=True).network
    assert network.generators.bus[1] == network.generators.bus[2]
    assert network.controls.regulators.v_set[1] == network.controls.regulators.v_set[2] == 0.97


def test_skip_in_a_mon_file_and_in_a_sub_file():
    loadings = by_id(assessed(CASES / "mon-skip"), "loadings")
    assert [name for name, row in loadings.items() if row.loading is None] == ["L_2_3_1"]
    case = read_case(CASES / "sub-skip-with", operator=True)
    assert [each.label for each in case.contingencies] == ["G_2_1"]


def test_a_pandapower_transformer_is_limited_by_current():
    assert assessed(pandapower_cases.transformer_current()).summary.worst_loading == pytest.approx(
        101.2, abs=0.05
    )


def test_pandapowers_rating_after_an_outage():
    summary = assessed(pandapower_cases.outage_rating()).summary
    assert (round(summary.worst_loading), summary.insecure_contingencies) == (78, 0)


def test_a_switchs_rating_and_the_limits_of_a_fused_bus():
    rows = assessed(pandapower_cases.switch_limits()).table("violations")
    in_base = {row.kind: row for row in rows if row.outage == "base"}
    assert (in_base["overload"].id, round(in_base["overload"].loading)) == ("switch:1", 208)
    low = in_base["low voltage"]
    assert (low.voltage, low.voltage_limit) == pytest.approx((0.9998, 1.01), abs=1e-4)


def test_losses_at_a_star_point():
    [grid] = assessed(pandapower_cases.star_losses()).table("dispatch")
    assert (grid.p, grid.q) == pytest.approx((150.64, 46.2), abs=0.05)


def test_the_only_source_is_no_default_outage():
    summary = assessed(gridward.Inputs(pandapower_cases.one_ext_grid(), kinds=("line",))).summary
    assert (summary.secure, round(summary.worst_loading, 1)) == (True, 66.4)
    assert assessed(pandapower_cases.one_ext_grid()).summary.contingencies == 4


@pytest.mark.parametrize(
    ("name", "cost", "element", "mw"),
    [
        ("not_controllable", 1613.8, "gen:0", 10),
        ("reactive_cost", 1817.5, "gen:0", 0),
        ("controllable_storage", 1062.0, "ext_grid:0", 30.4),
    ],
)
def test_pandapowers_optimum(name, cost, element, mw):
    run = secured(getattr(pandapower_cases, name)())
    assert run.summary.cost == pytest.approx(cost, abs=0.06)
    assert by_id(run, "dispatch")[element].p == pytest.approx(mw, abs=0.05)


def test_a_saved_pandapower_network_is_read_as_a_file_or_from_its_folder(tmp_path):
    pandapower.to_json(pandapower_cases.one_ext_grid(), str(tmp_path / "grid.json"))
    (tmp_path / "notes.json").write_text("{}")
    for path in (tmp_path, tmp_path / "grid.json"):
        assert len(read_case(path).network.branches) == 4
    [error] = inspect_case(tmp_path / "notes.json").errors
    assert error.message == "expected a network that pandapower.to_json wrote"


def test_a_pandapower_file_cannot_make_a_class_run(tmp_path):
    document = json.loads(pandapower.to_json(pandapower_cases.one_ext_grid()))
    touched = tmp_path / "touched"
    document["_object"]["name"] = {
        "_module": "logging", "_class": "FileHandler", "_object": str(touched),
    }  # fmt: skip
    (tmp_path / "grid.json").write_text(json.dumps(document))
    assert len(read_case(tmp_path / "grid.json").network.buses) == 4
    assert not touched.exists()
