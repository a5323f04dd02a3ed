"""Each kind of action gives the state that PowSyBl or pandapower finds after the same change."""

import numpy as np
import pandapower
import pandapower.networks
import pypowsybl
import pytest

import gridward
from gridward.formats import inspect_case, read_case
from gridward.network import Action, Contingency
from gridward.network.effect import effect_of
from gridward.network.ids import Directory
from gridward.rules import OPERATOR
from gridward.security.assessor import Assessor
from gridward.security.base_case import solve_stated_base
from shared_data import shared
from studies import assessed, mismatch, secured
from substations import double_busbar

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

EXACT = pypowsybl.loadflow.Parameters(provider_parameters={"slackBusPMaxMismatch": "0.001"})


def currents_after(source, *actions):
    """Return the amperes at the origin of each branch, by id. Actions are a verb, id and value."""
    case = read_case(source, operator=True).under(OPERATOR)
    find = Directory(case.network).require
    lost = Contingency.of(
        "x", [Action(verb, find(name)[0], *rest) for verb, name, *rest in actions]
    )
    reached = Assessor(case.network, solve_stated_base(case).state).solve(lost)
    assert reached.solved_fraction == 1
    flow, network = reached.flow, reached.flow.network
    current = network.limited_quantities(flow.state(reached.solved).voltage)[:, 0, 0]
    kv = network.buses.base_kv[network.branches.origin]
    amperes = current * flow.outage.in_service * network.base_mva * 1000 / (3**0.5 * kv)
    return dict(zip(network.described.ids.branch, amperes, strict=True))


def assert_powsybls_currents(ours, network):
    assert pypowsybl.loadflow.run_ac(network, EXACT)[0].status.name == "CONVERGED"
    theirs = network.get_branches().query("connected1 and connected2").i1.dropna()
    assert len(theirs) > 1
    assert {name: ours[name] for name in theirs.index} == pytest.approx(dict(theirs), abs=0.3)


@pytest.mark.parametrize("switch", double_busbar().get_switches().index)
def test_operating_any_one_switch(switch):
    network = double_busbar()
    was_open = bool(network.get_switches().open[switch])
    ours = currents_after(network, ("close" if was_open else "open", switch))
    network.update_switches(id=switch, open=not was_open)
    assert_powsybls_currents(ours, network)


def test_closing_a_coupler_joins_two_buses():
    network = double_busbar()
    network.update_switches(id="coupler", open=True)
    ours = currents_after(network, ("close", "coupler"))
    assert_powsybls_currents(ours, double_busbar())


def test_moving_a_feeder_to_the_other_busbar_and_opening_the_coupler():
    network, switches = double_busbar(), {"N1 to 1": True, "N1 to 2": False, "coupler": True}
    ours = currents_after(network, *(("open" if v else "close", k) for k, v in switches.items()))
    network.update_switches(id=[*switches], open=[*switches.values()])
    assert_powsybls_currents(ours, network)


@pytest.mark.parametrize("busbar", ["bar 1", "bar 2"])
def test_losing_a_busbar_leaves_its_lines_charged_from_their_far_ends(busbar):
    network = double_busbar()
    ours = currents_after(network, ("open", busbar))
    own = [name for name in network.get_switches().index if name.endswith(f"to {busbar[-1]}")]
    network.update_switches(id=[*own, "coupler"], open=[True] * (len(own) + 1))
    assert_powsybls_currents(ours, network)


def test_closing_a_line_that_was_open_at_one_end():
    network = double_busbar()
    network.update_switches(id="N1 breaker", open=True)
    for action in ("N1", "N1 breaker"):
        assert_powsybls_currents(currents_after(network, ("close", action)), double_busbar())


def test_setting_a_voltage_a_shunt_and_a_load():
    network = double_busbar()
    actions = ("voltage", "hub unit", 1.03), ("shunt", "capacitor", 2), ("load", "town", 0.4 + 0.1j)
    ours = currents_after(network, *actions)
    network.update_generators(id="hub unit", target_v=1.03 * 400)
    network.update_shunt_compensators(id="capacitor", section_count=2)
    network.update_loads(id="town", p0=240, q0=50)
    assert_powsybls_currents(ours, network)


@pytest.mark.parametrize(("kind", "steps"), [("phase", 6), ("ratio", -4)])
def test_setting_a_tap_by_its_real_steps(kind, steps):
    network = pypowsybl.network.create_micro_grid_be_network()
    changers = getattr(network, f"get_{kind}_tap_changers")()
    name, step = changers.index[0], int(changers.tap.iloc[0]) + steps
    ours = currents_after(network, ("tap", name, step))
    getattr(network, f"update_{kind}_tap_changers")(id=name, tap=step)
    assert_powsybls_currents(ours, network)
    with pytest.raises(gridward.GridwardError, match="has steps 1 to 25, and no step 26"):
        currents_after(network, ("tap", name, 26))


@pytest.mark.parametrize(
    "actions",
    [
        [("close", "switch:1")],
        [("close", "switch:4"), ("open", "switch:3")],
        [("tap", "trafo:0", -3)],
    ],
)
def test_pandapowers_switches_and_taps(actions):
    net = pandapower.networks.create_cigre_network_mv()
    net.trafo[["tap_min", "tap_neutral", "tap_pos", "tap_max"]] = -5, 0, 0, 5
    net.trafo[["tap_side", "tap_changer_type", "tap_step_percent"]] = "lv", "Ratio", 1.5
    ours = currents_after(net, *actions)
    for verb, name, *value in actions:
        table, index = name.split(":")
        column = "tap_pos" if verb == "tap" else "closed"
        net[table].loc[int(index), column] = value[0] if value else verb == "close"
    pandapower.runpp(net, numba=False)
    theirs = (1000 * net.res_line.i_from_ka).dropna()
    carrying = theirs[theirs > 1]
    assert [ours[f"line:{k}"] for k in carrying.index] == pytest.approx(carrying.values, abs=0.05)


def split_case(folder):
    line = "CONTINGENCY line\nOPEN BRANCH 'S1'\nEND\nEND"
    double_busbar(limit=330).save(folder / "grid.xiidm")
    (folder / "grid.con").write_text("CONTINGENCY split\nOPEN BREAKER 'coupler'\nEND\n" + line)
    return folder / "grid.xiidm"


def test_a_split_is_a_balanced_state_whose_violations_have_the_cases_ids(tmp_path):
    run = assessed(split_case(tmp_path))
    state = run.contingency("coupler")
    assert len(state.solution.after.v) == len(run.table("buses")) + 1
    assert mismatch(state.solution).max() < 1e-4
    assert [(row.outage, row.id) for row in run.table("violations")] == [("split", "N1")]


def test_secure_removes_the_overload_of_a_split(tmp_path):
    run = secured(split_case(tmp_path), controls="generators")
    assert (run.summary.secure, run.summary.phase1_ending) == (True, "converged")
    assert run.summary.worst_loading == pytest.approx(100, abs=0.1)
    assert assessed(run.path / run.summary.native_file).summary.secure
    assert assessed(run.path / run.summary.secured_file).summary.skipped_contingencies == 1


def test_busbars_are_outages_only_on_request():
    def ids(**options):
        return {
            row.id for row in assessed(gridward.Inputs(double_busbar(), **options)).table("outages")
        }

    assert "bar 1" not in ids()
    assert {"bar 1", "bar 2"} < ids(kinds="busbar") < ids(kinds=("busbar", "line"))


def test_each_bus_of_a_raw_file_is_a_busbar():
    run = assessed(gridward.Inputs("tiny", kinds="busbar"))
    assert [row.label for row in run.table("outages")][1:] == [f"B_{n}" for n in range(1, 7)]
    assert run.contingency("B_4").lost_load == pytest.approx(60)
    with pytest.raises(gridward.GridwardError, match="only for assess, secure and headroom"):
        gridward.sweep(gridward.Inputs("tiny", kinds="busbar"), "unused")


def test_the_breakers_of_a_raw_files_substations_split_its_buses():
    path = shared("formats/raw/IEEE_14_bus_nodeBreaker_rev35.raw")
    network = inspect_case(path, operator=True).case.network
    gear, find = network.described.switchgear, Directory(network).require
    effects = [
        effect_of(network, Contingency.of("", [Action("open", *find(each))]))
        for each in filter(None, gear.switch_id)
    ]
    assert any(each.new_buses for each in effects)
    assert any(each.lost_units for each in effects)
    assert np.unique([k for each in effects for k in each.opened]).size > 1
