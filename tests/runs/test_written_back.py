"""A secured case, solved by its own tool, gives our voltages, and assessing it gives our answer."""

import json
import re
import shutil
import zipfile
from pathlib import Path

import pandapower
import pandapower.networks
import pypowsybl
import pytest

import gridward
from edited_case import THREE_BUSES, UCTE
from gridward.runs.samples import locate
from studies import assessed, secured
from substations import double_busbar

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

CASES = Path(__file__).parents[1] / "cases"
EVERY_CONTROL = "generators,voltages,shunts,taps,phase-shifters"


def assert_same_answer(run, name):
    again = assessed(
        run.path / name,
        loading_limit=json.loads((run.path / "run.json").read_text())["rules"]["loading_limit"],
    )
    ours, theirs = (
        [(row.label, row.result) for row in each.table("outages")] for each in (run, again)
    )
    assert theirs == ours
    assert again.summary.secure == run.summary.secure


def assert_powsybls_voltages(run):
    network = pypowsybl.network.load(run.path / run.summary.native_file)
    assert pypowsybl.loadflow.run_ac(network)[0].status.name == "CONVERGED"
    ours = {row.id: row.kv / row.base_kv for row in run.table("buses") if row.kv}
    buses = network.get_buses().dropna(subset="v_mag")
    theirs = buses.v_mag / network.get_voltage_levels().nominal_v[buses.voltage_level_id].values
    assert [ours[name] for name in theirs.index] == pytest.approx(theirs.values, abs=1e-3)


@pytest.mark.parametrize("version", ["1.12", "1.14"])
def test_xiidm_keeps_its_version_and_all_but_the_set_points(version, tmp_path):
    double_busbar(limit=450).save(
        tmp_path / "grid.xiidm", parameters={"iidm.export.xml.version": version}
    )
    run = secured(tmp_path / "grid.xiidm")
    assert run.summary.moved_mw > 10
    assert_powsybls_voltages(run)
    assert_same_answer(run, run.summary.native_file)
    assert_same_answer(run, run.summary.secured_file)
    old, new = (
        re.sub(r' target[PV]="[^"]*"', "", path.read_text())
        for path in (tmp_path / "grid.xiidm", run.path / run.summary.native_file)
    )
    assert new == old


def test_the_raw_file_of_a_converted_case_is_read_by_powsybl():
    run = secured(pypowsybl.network.create_micro_grid_be_network())
    network = pypowsybl.network.load(run.path / run.summary.secured_file)
    assert pypowsybl.loadflow.run_ac(network)[0].status.name == "CONVERGED"
    kv = network.get_bus_breaker_view_buses().v_mag
    ours = {f"B{row.bus}": row.kv for row in run.table("buses")}
    assert {name: kv[name] for name in ours} == pytest.approx(ours, rel=1e-3)


@pytest.mark.parametrize("name", ["iidm-hvdc", "iidm-transformer-amps", "iidm-capability-curve"])
def test_the_written_case_has_the_runs_outages(name):
    run = secured(CASES / name)
    assert_powsybls_voltages(run)
    assert_same_answer(run, run.summary.native_file)
    raw = assessed(run.path / run.summary.secured_file)
    assert [row.label for row in raw.table("outages")] == [
        row.label for row in run.table("outages")
    ]


def test_cgmes_gets_a_new_ssh_profile_and_keeps_its_companions(tmp_path):
    text = pypowsybl.network.create_micro_grid_be_network().save_to_string()
    text = re.sub(r"(?s)<iidm:extension .*</iidm:extension>|<iidm:property [^>]*>", "", text)
    network = pypowsybl.network.load_from_string("a.xiidm", text)
    (model := tmp_path / "model.zip").write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    names = [*network.get_lines().index, *network.get_2_windings_transformers().index[:2]]
    with zipfile.ZipFile(model, "a") as archive:
        blocks = (f"CONTINGENCY {k}\nOPEN BRANCH '{name}'\nEND\n" for k, name in enumerate(names))
        archive.writestr("model.con", "".join(blocks) + "END")
    run = secured(model, controls=EVERY_CONTROL, loading_limit=25)
    assert {"tap", "phase shift"} & {row.setting for row in run.table("moves")}
    assert_powsybls_voltages(run)
    assert_same_answer(run, run.summary.native_file)
    assert b"SteadyStateHypothesis" in (run.path / "secured_network_SSH.xml").read_bytes()


def test_pandapower_keeps_all_but_the_set_points(tmp_path):
    net = pandapower.networks.case14()
    net.line["max_i_ka"] = 0.55
    net.line.loc[7:, "max_i_ka"] = 1e3
    net.trafo[["tap_min", "tap_max"]] = -4, 4
    pandapower.to_json(net, str(tmp_path / "grid.json"))
    run = secured(tmp_path / "grid.json", controls=EVERY_CONTROL)
    assert {"output", "voltage", "tap"} <= {row.setting for row in run.table("moves")}
    written = pandapower.from_json(str(run.path / run.summary.native_file))
    for table in ("bus", "line", "load", "poly_cost"):
        assert written[table].equals(pandapower.from_json(str(tmp_path / "grid.json"))[table])
    pandapower.runpp(written, numba=False, enforce_q_lims=True)
    assert [row.v for row in run.table("buses")] == pytest.approx(
        written.res_bus.vm_pu.values, abs=1e-4
    )
    assert_same_answer(run, run.summary.native_file)


def test_ucte_is_written_as_raw_alone(tmp_path):
    (tmp_path / "grid.uct").write_text(UCTE)
    run = secured(tmp_path / "grid.uct")
    assert run.summary.native_file is None
    assert_same_answer(run, run.summary.secured_file)


def test_a_case_given_as_a_zip_keeps_its_companions(tmp_path):
    packed = shutil.make_archive(tmp_path / "tiny", "zip", locate("tiny"))
    run = secured(packed)
    assert {path.suffix for path in run.path.glob("secured.*")} == {".raw", ".rop", ".inl", ".con"}
    assert_same_answer(run, run.summary.secured_file)


def test_a_change_table_is_written_as_a_con_file(tmp_path):
    (tmp_path / "three.m").write_text(THREE_BUSES)
    (tmp_path / "contab.m").write_text("chgtab = [\n7 0 3 2 11 1 0;\n8 0 1 3 3 3 10;\n];")
    run = secured(gridward.Inputs(tmp_path / "three.m", con=tmp_path / "contab.m"))
    assert [row.label for row in run.table("outages")] == ["base", "7", "8"]
    assert_same_answer(run, run.summary.secured_file)
