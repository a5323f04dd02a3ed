"""CGMES, UCTE, XIIDM and pandapower networks give their own tools' voltages."""

import re
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower
import pandapower.networks
import pypowsybl
import pytest

from edited_case import UCTE, assert_same_case
from gridward.formats import check_case, inspect_case, read_case, rewrite, save_network
from gridward.powerflow.controls.base_case import solve_base
from gridward.rules import OPERATOR

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


def solved(source):
    case = read_case(source, operator=True).under(OPERATOR)
    return case, solve_base(case.network, case.dispatch)


def assert_powsybls_voltages(source):
    """Buses come in the order in which pypowsybl reads them."""
    _, ours = solved(source)
    if isinstance(source, Path):
        network = pypowsybl.network.load(source)
    else:
        network = pypowsybl.network.load_from_string("a.xiidm", source.save_to_string())
    assert pypowsybl.loadflow.run_ac(network)[0].status.name == "CONVERGED"
    buses = network.get_buses()
    theirs = buses.v_mag / network.get_voltage_levels().nominal_v[buses.voltage_level_id].values
    assert ours.v[: len(buses)] == pytest.approx(theirs.values, abs=1e-3)


def as_cgmes(network, path):
    """Without what refers to the boundary set, which pypowsybl does not write."""
    text = re.sub(r"(?s)<iidm:extension .*</iidm:extension>", "", network.save_to_string())
    network = pypowsybl.network.load_from_string(
        "a.xiidm", re.sub(r".*<iidm:property .*", "", text)
    )
    path.write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    return path


@pytest.mark.parametrize("grid", ["be", "nl"])
def test_the_bundled_cgmes_grids(grid, tmp_path):
    create = getattr(pypowsybl.network, f"create_micro_grid_{grid}_network")
    assert_powsybls_voltages(create())
    assert_powsybls_voltages(as_cgmes(create(), tmp_path / "model.zip"))


def test_two_grids_joined_by_tie_lines():
    network = pypowsybl.network.create_micro_grid_be_network()
    network.merge([pypowsybl.network.create_micro_grid_nl_network()])
    assert len(network.get_tie_lines()) == 5
    assert_powsybls_voltages(network)


@pytest.mark.parametrize(
    "name",
    [
        "eurostag_tutorial_example1_network",
        "four_substations_node_breaker_network",
        "metrix_tutorial_six_buses_network",
        "ieee57",
    ],
)
def test_xiidm(name, tmp_path):
    network = getattr(pypowsybl.network, f"create_{name}")()
    assert_powsybls_voltages(save_network(network, tmp_path))


def test_a_cgmes_model_is_its_folder_a_profile_or_a_zip_file_of_each(tmp_path):
    packed = as_cgmes(pypowsybl.network.create_micro_grid_be_network(), tmp_path / "model.zip")
    with zipfile.ZipFile(packed) as archive:
        archive.extractall(folder := tmp_path / "model")
    expected, profiles = read_case(folder), sorted(folder.iterdir())
    assert_same_case(read_case(profiles[-1]), expected)
    for profile in profiles:
        with zipfile.ZipFile(profile.with_suffix(".zip"), "w") as archive:
            archive.write(profile, profile.name)
        profile.unlink()
    assert_same_case(read_case(folder), expected)
    assert_same_case(read_case(profiles[0].with_suffix(".zip")), expected)


def test_a_cgmes_model_without_its_loads(tmp_path):
    packed = as_cgmes(pypowsybl.network.create_ieee9(), tmp_path / "model.zip")
    with zipfile.ZipFile(packed) as archive:
        archive.extractall(folder := tmp_path / "model")
    [ssh] = folder.glob("*SSH*")
    ssh.write_text("")
    assert [each.message for each in inspect_case(folder).errors] == ["is empty"]
    ssh.unlink()
    found = inspect_case(folder)
    assert any("SSH profile" in each.message for each in found.warnings + found.errors)


def test_ucte(tmp_path):
    (path := tmp_path / "grid.uct").write_text(UCTE)
    assert_powsybls_voltages(path)
    case = read_case(tmp_path)
    assert case.network.buses.area[:4].tolist() == [2, 2, 2, 1]
    assert case.network.buses.load.sum() - case.dispatch.p[0] == pytest.approx(5.55 + 1.35j)
    assert case.network.branches.rating.min() == pytest.approx(np.sqrt(3) * 380 * 0.5 / 100)
    assert "FFR1AA1  FFR2AA1  1" in [each.label for each in case.contingencies]


def test_what_a_conversion_approximates_is_counted():
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    before = network.save_to_string()
    messages = [each.message for each in check_case(network).warnings]
    assert "2 DC lines: held at the scheduled power" in messages
    assert network.save_to_string() == before
    detailed = check_case(pypowsybl.network.create_ac_dc_monopolar_network())
    assert "2 voltage source converters: left out" in [each.message for each in detailed.warnings]


def test_a_converted_case_can_be_written_back():
    found = inspect_case(pypowsybl.network.create_ieee9(), operator=True)
    case, dispatch = found.case, found.case.dispatch
    moved = replace(case, dispatch=replace(dispatch, p=np.array([dispatch.p[0], 1.2345, 0.85])))
    assert b'targetP="123.45"' in rewrite(*found.network_file, case, moved)


def test_without_the_extra_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    (tmp_path / "grid.uct").write_text(UCTE)
    [error] = inspect_case(tmp_path).errors
    assert error.message == "reading UCTE needs pypowsybl: pip install 'gridward[powsybl]'"


@pytest.mark.parametrize("name", ["a.xiidm", "a.uct", "a_EQ.xml"])
def test_a_file_that_is_not_what_its_name_says(tmp_path, name):
    (tmp_path / name).write_text("<html></html>")
    [error] = inspect_case(tmp_path / name).errors
    assert error.message.startswith("cannot be read as")


def test_an_object_of_another_kind():
    [error] = inspect_case({"bus": []}).errors
    assert error.message.endswith("network, found dict")


def assert_pandapowers_voltages(net):
    case, ours = solved(net)
    pandapower.runpp(net, numba=False, calculate_voltage_angles=True, enforce_q_lims=True)
    own = [name.split() for name in case.network.buses.name]
    places = {int(name[1]): bus for bus, name in enumerate(own) if name[0] == "bus"}
    theirs = net.res_bus.vm_pu[[*places]]
    assert ours.v[[*places.values()]] == pytest.approx(theirs.values, abs=1e-4)


@pytest.mark.parametrize("name", ["case14", "example_multivoltage", "create_cigre_network_mv"])
def test_pandapowers_own_networks(name):
    assert_pandapowers_voltages(getattr(pandapower.networks, name)())


def test_a_pandapower_network_with_gaps_and_a_dc_line():
    net = pandapower.networks.case9()
    pandapower.create_load(net, pandapower.create_bus(net, 345, index=40), p_mw=5)
    pandapower.create_dcline(net, 4, 8, 20, 1, 0.5, 1.0, 1.01)
    net.line.loc[2, "in_service"] = False
    assert_pandapowers_voltages(net)
    assert any(each.message.startswith("1 unsupplied bus") for each in check_case(net).warnings)


def test_q_limits_that_pandapower_ignores_are_counted():
    net = pandapower.networks.case9()
    net.gen.loc[0, "max_q_mvar"] = 0
    assert_pandapowers_voltages(net)
    assert "enforce_q_lims" in check_case(net).warnings[0].message


def test_pandapowers_costs_and_names(tmp_path):
    net = pandapower.networks.case9()
    case = read_case(net)
    assert case.network.costs(np.ones(3))[0] == pytest.approx(0.11 * 100**2 + 5 * 100 + 150)
    assert [each.label for each in case.contingencies[:2]] == ["ext_grid 0", "gen 0"]
    assert_same_case(read_case(save_network(net, tmp_path)), case)


@pytest.mark.parametrize("seed", range(3))
def test_random_pandapower_networks(seed):
    rng, net = np.random.default_rng(seed), pandapower.networks.example_simple()
    net.trafo["tap_pos"], net.trafo["shift_degree"] = rng.integers(-3, 4), rng.choice([0, 150])
    net.line["length_km"] *= rng.uniform(0.5, 2, len(net.line))
    net.load["scaling"], net.shunt["step"] = rng.uniform(0, 1), rng.integers(2)
    net.switch.loc[net.switch.index[~net.switch.closed], "closed"] = rng.random() < 0.5
    assert_pandapowers_voltages(net)


@pytest.mark.parametrize("seed", range(6))
def test_random_taps_and_open_ends_in_powsybl(seed):
    rng, network = np.random.default_rng(seed), pypowsybl.network.create_micro_grid_be_network()
    for kind in ("ratio", "phase"):
        changers = getattr(network, f"get_{kind}_tap_changers")()
        changers = changers[changers.side == ""].copy()
        changers["tap"] += rng.integers(-1, 2, len(changers))
        getattr(network, f"update_{kind}_tap_changers")(changers[["tap"]])
    end = {f"connected{rng.integers(1, 3)}": False}
    network.update_lines(id=rng.choice(network.get_lines().index), **end)
    assert_powsybls_voltages(network)
