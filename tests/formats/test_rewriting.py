"""Writing new settings into a network file changes those fields, and nothing else."""

import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from edited_case import THREE_BUSES
from gridward.errors import GridwardError
from gridward.formats import inspect_case, read_case, rewrite
from psse_files import write_case
from random_cases import random_case
from shared_data import shared


def settings(case):
    controls, tap = case.network.controls, case.network.branches.tap
    fixed = controls.regulators.regulated[: len(case.dispatch.q)] < 0
    shunts = controls.shunts
    parts = case.dispatch.p, case.dispatch.q[fixed], controls.regulators.v_set, tap
    return np.concatenate([*parts, shunts.b, shunts.v_low, shunts.v_high])


def moved(case, rng, share=0.6):
    def step(values, size, where=True):
        chosen = (rng.random(len(values)) < share) & where
        return values + rng.uniform(-size, size, len(values)) * chosen

    network, state = case.network, case.dispatch
    controls, branches, on = network.controls, network.branches, network.generators.on
    shunts, movable = controls.shunts, ~branches.is_line
    ratio, shift = (
        step(abs(branches.tap), 0.05, movable),
        step(np.angle(branches.tap), 0.1, movable),
    )
    v_set, bus = controls.regulators.v_set.copy(), network.generators.bus
    of_plants = step(np.ones(len(network.buses)), 0.03)[bus]  # a plant has one set point
    v_set[: len(bus)] = np.where(of_plants == 1, v_set[: len(bus)], of_plants)
    v_set[len(bus) :] = step(v_set[len(bus) :], 0.03)
    controls = replace(
        controls,
        regulators=replace(controls.regulators, v_set=v_set),
        shunts=replace(
            shunts,
            b=step(shunts.b, 0.1),
            v_low=step(shunts.v_low - 0.02 * share, 0.01),
            v_high=step(shunts.v_high + 0.02 * share, 0.01),
        ),
    )
    branches = replace(branches, tap=ratio * np.exp(1j * shift))
    return replace(
        case,
        network=replace(network, controls=controls, branches=branches),
        dispatch=replace(state, p=step(state.p, 0.5, on), q=step(state.q, 0.5, on)),
    )


def round_trip(path, folder, rng):
    found = inspect_case(path)
    before, after = found.case, moved(found.case, rng)
    assert rewrite(*found.network_file, before, before) == found.network_file.data
    written = folder / f"secured{found.network_file.suffix}"
    written.write_bytes(rewrite(*found.network_file, before, after))
    again = read_case(written)
    assert_allclose(settings(again), settings(after), rtol=0, atol=1e-7)
    assert_allclose(again.network.buses.load, before.network.buses.load)
    assert_allclose(again.network.generators.p_max, before.network.generators.p_max)
    assert_allclose(again.network.branches.impedance, before.network.branches.impedance)
    return found.network_file.data, written.read_bytes()


def with_p(case, unit, p):
    values = case.dispatch.p.copy()
    values[unit] = p
    return replace(case, dispatch=replace(case.dispatch, p=values))


@pytest.mark.parametrize("version", range(29, 37))
def test_reading_the_result_gives_the_new_settings(version, tmp_path):
    rng = np.random.default_rng(version)
    (tmp_path / "in").mkdir()
    for separator in (",", " , ", " ", "\t") * 2:
        case = random_case(rng, ["a, b", "O'Hare", "c/d"], [], version)
        write_case(tmp_path / "in", case, version, separator)
        old, new = round_trip(tmp_path / "in", tmp_path, rng)
        assert old.count(b"\n") == new.count(b"\n")


@pytest.mark.parametrize("cw", [1, 2, 3])
def test_every_winding_code_and_omitted_fields(tiny, tmp_path, cw):
    first, other = {1: (1.02, 0.97), 2: (235, 112), 3: (1.02, 0.97)}[cw]
    tiny.add("TRANSFORMER", f"2,5,0,'A',{cw}\n0,0.1\n{first},225 / remark\n{other},110")
    tiny.add("TRANSFORMER", f"2,5,6,'B',{cw}\n0,0.1,,0,0.1,,0,0.1\n{first},225,\n\n,110")
    tiny.add("GENERATOR", "5 G7 / all defaults\n6 G8 1.0 2.0\n2,'9',")
    tiny.add("VSC DC LINE", "'V',1,0.7\n2,2,1,10.0\n4,1,1,100.0,1.01")
    tiny.add("FACTS DEVICE", "'S',6")
    tiny.file("rop").unlink()
    for seed in range(5):
        _, new = round_trip(tiny.file("raw"), tmp_path, np.random.default_rng(seed))
        assert (new.count(b" / remark"), new.count(b" / all defaults")) == (1, 1)


@pytest.mark.parametrize(
    ("encoding", "end"),
    [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\r"),
        ("cp1252", "\n"),
    ],
)
def test_only_the_changed_field_differs(tiny, encoding, end):
    tiny.add("GENERATOR", "5,'é',    10.000,\xa00.0  / Zürich")
    tiny.file("rop").unlink()
    text = tiny.file("raw").read_text().replace("\n", end) + "\x1a"
    tiny.file("raw").write_bytes(text.encode(encoding))
    found = tiny.inspect()
    written = rewrite(*found.network_file, found.case, with_p(found.case, 3, 1.255))
    assert written == text.replace("'é',    10.000", "'é',   125.500").encode(encoding)


@pytest.mark.parametrize(
    "name",
    [
        "solved/RTS-GMLC.RAW",
        "solved/Kundur_2area_vschvdc_v35.raw",
        "raw/IEEE_14_bus_completed.raw",
        "raw/IEEE_14_bus_whitespaceAsDelimiter.raw",
        "raw/case4_3wtf_vnom0_cw2.raw",
        "other/ieee9_v36.raw",
    ],
)
def test_other_peoples_files(name, tmp_path):
    old, new = round_trip(shared(f"formats/{name}"), tmp_path, np.random.default_rng(0))
    assert re.sub(rb"[-+\d.E ,]", b"", old) == re.sub(rb"[-+\d.E ,]", b"", new)


@pytest.mark.parametrize(
    ("code", "in_place"),
    [
        ("", True),
        ("mpc.gen(:, [PG QG]) = mpc.gen(:, [PG QG]) / 1e3;\nend\n", True),
        ("mpc.gen(:, VG) = 1.01;", False),
        ("mpc.gen(:, PMAX) = 2 * mpc.gen(:, PG) + 20;\nreturn\n", False),
    ],
)
def test_a_matpower_file_and_its_conversions(code, in_place, tmp_path):
    dc_line = "mpc.dcline = [1 7 1 10 0 2 3 1 1 0 20 -9 9 -9 9 1 0.1];\n"
    text = THREE_BUSES.replace("1 100 0 80", "1 200/2 ... a remark\n 0 80") + dc_line + code
    (tmp_path / "three.m").write_text(text.replace("10;\n  2  40", "10;  2  40"))
    for seed in range(5):
        old, new = round_trip(tmp_path / "three.m", tmp_path, np.random.default_rng(seed))
        assert not in_place or old.count(b"\n") == new.count(b"\n")


def test_a_mat_file_in_a_zip_is_written_as_text(tmp_path):
    tables = {
        name: np.array([row.split() for row in rows.split(";")[:-1]], float)
        for name, rows in re.findall(r"mpc\.(\w+) = \[(.*?)\]", THREE_BUSES, re.DOTALL)
    }
    savemat(tmp_path / "three.mat", {"mpc": tables | {"baseMVA": 100.0}})
    with zipfile.ZipFile(tmp_path / "three.zip", "w") as archive:
        archive.write(tmp_path / "three.mat", "three.mat")
    _, new = round_trip(tmp_path / "three.zip", tmp_path, np.random.default_rng(0))
    assert new.startswith(b"function mpc")


def test_what_cannot_be_written_is_refused(tiny):
    found = tiny.inspect()
    case, branches = found.case, found.case.network.branches
    with pytest.raises(GridwardError, match="is not the file"):
        rewrite(*found.network_file, with_p(case, 0, 9), case)
    with pytest.raises(GridwardError, match="cannot take that p"):
        rewrite(*found.network_file, case, with_p(case, 0, np.nan))
    network = replace(case.network, branches=replace(branches, tap=branches.tap * 1.1))
    with pytest.raises(GridwardError, match="branch cannot take that ratio"):
        rewrite(*found.network_file, case, replace(case, network=network))
