"""Files that other tools and people wrote."""

import numpy as np
import pytest

from edited_case import SAMPLES
from gridward.formats import find_scenarios, inspect_case, read_case
from gridward.formats.solution import write_solution1
from gridward.scoring import generation_cost, score_base
from shared_data import referee, shared


def test_every_public_raw_file_reads():
    errors = {path.name: inspect_case(path).errors for path in shared("formats/raw").iterdir()}
    assert len(errors) == 9
    assert not any(errors.values())


@pytest.mark.parametrize(
    ("name", "buses", "largest_outage"), [("nine-bus", 9, 2), ("california", 8870, 145)]
)
def test_cases_with_polynomial_costs(name, buses, largest_outage):
    case = read_case(shared(f"formats/{name}"))
    assert len(case.network.buses) == buses
    assert case.network.costs.quadratic.any()
    assert max(len(c.generators + c.branches) for c in case.contingencies) == largest_outage


def test_the_competitions_dataset_layout():
    root = shared("formats/dataset-layout")
    found = [inspect_case(path) for path in find_scenarios(root)]
    assert [each.case.name for each in found] == ["scenario_1", "scenario_2"]
    assert {each.files["rop"] for each in found} == {root / "case.rop"}


def test_public_con_files():
    raw = shared("formats/raw/case14_v34.raw")
    assert len(read_case(raw, con=shared("formats/con/IEEE14.con")).contingencies) == 7
    for name, count, v_drop in (("IEEE14", 7, 0.05), ("WOA", 20, np.inf)):
        files = {role: shared(f"formats/con/{name}.{role}") for role in ("con", "sub", "mon")}
        case = read_case(raw, **files, operator=True)
        monitoring = case.network.monitoring
        assert (len(case.contingencies), monitoring.branches.sum()) == (count, 20)
        assert ({*monitoring.v_min}, {*monitoring.v_drop}) == ({0.95}, {v_drop})


@pytest.mark.parametrize("name", ["goc500", "ieee14", "net01", "net03-s195", "net07-areas"])
def test_scenarios_read_as_the_referee_reads_them(tmp_path, name):
    path = SAMPLES / name if name == "goc500" else shared(f"scenarios/{name}")
    case = read_case(path)
    network, state = case.network, case.dispatch.within_bounds(case.network)
    write_solution1(tmp_path / "solution1.txt", network, state)
    verdict = referee(path, tmp_path)
    assert verdict["max_hard_violation"] < 1e-12
    assert verdict["cost"] == pytest.approx(generation_cost(network, state.p), 1e-10)
    assert verdict["base_penalty"] == pytest.approx(score_base(network, state).penalty / 2, 1e-10)
