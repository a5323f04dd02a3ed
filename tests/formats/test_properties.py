"""Writing and reading gives a case back; a damaged file gives a sound case or our own error."""

import re
import tempfile
import warnings
import zipfile
from dataclasses import fields
from io import BytesIO
from pathlib import Path
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from edited_case import SAMPLES, UCTE, assert_same_case
from gridward.formats import inspect_case, read_case
from gridward.network.ids import describe
from gridward.runs.store import snapshot
from psse_files import write_case, write_rawx
from random_cases import random_case

ROUNDS = 60
NAMES = st.text("aZ09é ,/'\"-#", max_size=12).map(str.strip)
LABELS = st.text("aZ09é ,/'-#", min_size=1, max_size=12).map(str.strip).filter(bool)


@pytest.mark.parametrize("version", range(29, 37))
@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    names=st.lists(NAMES, min_size=2, max_size=6),
    labels=st.lists(LABELS, max_size=4, unique=True),
    separator=st.sampled_from([",", " , ", " ", "\t"]),
)
def test_writing_and_reading_gives_the_case_back(version, seed, names, labels, separator):
    case = random_case(np.random.default_rng(seed), names, labels, version)
    with tempfile.TemporaryDirectory() as folder:
        write_case(Path(folder), case, version, separator)
        assert_same_case(read_case(folder), case)


JUNK = [
    *(b"", b"0", b"-1", b"2", b"3", b"4", b"0.5", b"1e-320", b"1e14", b"-1e14", b"1e308", b"nan"),
    *(
        b"inf",
        b"-inf",
        b"9" * 30,
        b"'",
        b'"',
        b"/",
        b",",
        b",,,",
        b"\n",
        b"\n0\n",
        b"\nQ\n",
        b"END",
    ),
    *(b"x", b"[", b"];", b"%", b"...", b"\xff", b"\x00", b"\x1b", b"\xc2\xb2", b"{}", b"\xd9\xa3"),
]


def mutated(data, rng):
    for _ in range(rng.randint(1, 3)):
        lines, at = data.split(b"\n"), rng.randrange(len(data) + 1)
        line, kind = rng.randrange(len(lines)), rng.randrange(10)
        if kind == 0:
            data = data[:at]
        elif kind == 1:
            data = data[:at] + rng.choice(JUNK) + data[at + rng.randrange(3) :]
        elif kind < 4:
            lines[line : line + 1] = rng.choice([[], [lines[line]] * 2, [rng.choice(lines)]])
            data = b"\n".join(lines)
        elif numbers := list(re.finditer(rb"-?[\d.]+", data)):
            start, end = rng.choice(numbers).span()
            data = data[:start] + rng.choice(JUNK) + data[end:]
    return data


def assert_sound_or_refused(path, operator=False):
    with warnings.catch_warnings(action="error"):
        found = inspect_case(path, operator=operator)
    assert (found.case is None) == bool(found.errors)
    assert all(str(each).isprintable() for each in found.errors + found.warnings)
    if found.case is None:
        return False
    network = found.case.network
    buses, units, branches = network.buses, network.generators, network.branches
    for part in filter(None, (buses, units, branches, network.costs, found.case.dispatch)):
        for field in fields(part):
            if isinstance(values := getattr(part, field.name), np.ndarray):
                assert (values > 0 if "rating" in field.name else np.isfinite(values)).all()
    assert np.isfinite(branches.admittance).all()
    assert (buses.v_min <= buses.v_max).all()
    assert ((units.p_min <= units.p_max) & (units.q_min <= units.q_max) & (units.alpha >= 0)).all()
    assert network.costs is None or np.isfinite(network.costs(units.p_max)).all()
    assert len({each.label for each in found.case.contingencies}) == len(found.case.contingencies)
    for each in found.case.contingencies:
        assert describe(network, each).isprintable()
        assert np.isfinite([action.value for action in each.others]).all()
    assert not (network.monitoring and (network.monitoring.v_min > network.monitoring.v_max).any())
    return True


def mutate_and_read(path, case_path, rounds, operator=False):
    original, rng, accepted = path.read_bytes(), Random(path.name), 0
    for _ in range(rounds):
        path.write_bytes(mutated(original, rng))
        accepted += assert_sound_or_refused(case_path, operator)
    assert 0 < accepted < rounds


@pytest.mark.parametrize(("role", "rounds"), [("raw", 250), ("rop", 80), ("inl", 30), ("con", 100)])
def test_a_damaged_psse_file(tiny, role, rounds):
    tiny.add(
        "TRANSFORMER",
        "2,5,6,'1',3,3,2,9e4,0.01,2,' ',1\n3e5,0.1,200,2e5,0.1,90,1e5,0.1,90,1.0,0.0\n"
        "1.0,235.0,0.0,200,0,220\n1.0,115.0,0.0,90,0,99\n1.0,110.0,0.0,90,0,99",
    )
    tiny.add("TWO-TERMINAL DC", "'DC',1,5.0,20.0,500.0\n1,1\n3,1")
    tiny.add("VSC DC LINE", "'VSC',1,0.7\n2,2,1,10.0\n4,1,1,100.0")
    mutate_and_read(tiny.file(role), tiny.folder, rounds)


def test_a_damaged_matpower_file(matpower):
    mutate_and_read(matpower.file("m"), matpower.folder, 300)


STUDY = {
    "con": """SKIP\n1 2 2\nEND\nDOUBLE TIE FROM SUBSYSTEM 'A'\nCONTINGENCY 'X'
        MOVE 20 MW LOAD FROM BUS 3 TO BUS 'MILL 115'\nSET BUS 4 GENERATION TO 50 PERCENT
        RAISE BUS 2 SHUNT BY 5 MVAR\nREMOVE UNIT 1 FROM BUS 3 DISPATCH\nBUS 1 2\nBUS 6 1\nEND
        END\nEND""",
    "sub": "SUBSYSTEM 'A'\nJOIN\nAREAS 1 2\nKVRANGE 100 200\nEND\nBUS 3\nEND\nEND",
    "mon": """MONITOR VOLTAGE RANGE SUBSYSTEM 'A' 0.95 1.05\nMONITOR VOLTAGE DEVIATION AREA 1 0.05
        MONITOR INTERFACE 'I' RATING 200 MW\n1 2 1\nEND\nMONITOR TIES FROM SUBSYSTEM 'A'\nEND""",
}


@pytest.mark.parametrize("role", STUDY)
def test_a_damaged_study_file(tiny, role):
    tiny.write(**STUDY)
    mutate_and_read(tiny.file(role), tiny.folder, ROUNDS, operator=True)


def test_a_stored_case_keeps_its_changes_and_monitoring(tiny, tmp_path):
    tiny.write(**STUDY)
    case = tiny.read(operator=True)
    snapshot.write_case(tmp_path / "case.npz", case)
    found = snapshot.read_case(tmp_path / "case.npz")
    assert_same_case(found, case)
    assert repr(found.network.monitoring) == repr(case.network.monitoring)


def test_a_damaged_mat_file(tmp_path):
    packed, rng, path = BytesIO(), Random(0), tmp_path / "case.mat"
    bus, gen = [[1, 3, 5, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]], [[1, 0, 0, 9, -9, 1, 100, 1, 9, 0]]
    savemat(packed, {"mpc": {"baseMVA": 100, "bus": bus, "gen": gen, "branch": [[1] * 11]}})
    accepted, places = 0, range(128, 400, 4)  # where its tags start
    for place in places:
        data = bytearray(packed.getvalue())
        data[place] = rng.choice([0, 14, 15, rng.randrange(256)])
        path.write_bytes(data)
        accepted += assert_sound_or_refused(path)
    assert 0 < accepted < len(places)


@pytest.mark.slow
def test_a_damaged_ucte_file(tmp_path):
    (path := tmp_path / "case.uct").write_text(UCTE)
    mutate_and_read(path, path, ROUNDS // 2, operator=True)


def test_a_damaged_rawx_file(tiny):
    write_rawx(tiny.file("rawx"), tiny.read(), np.random.default_rng(0), indent=0)
    mutate_and_read(tiny.file("rawx"), tiny.file("rawx"), ROUNDS, operator=True)


def test_a_damaged_change_table(matpower):
    rows = "1 0 3 2 11 1 0;\n2 0 2 1 2 2 0.5;\n3 0 1 3 3 3 10;\n4 0 8 1 1 1 70;"
    (path := matpower.folder / "contab.m").write_text(f"chgtab = [\n{rows}\n];")
    mutate_and_read(path, matpower.folder, ROUNDS, operator=True)


def test_a_damaged_zip_file(tmp_path):
    packed, rng, path = BytesIO(), Random(0), tmp_path / "case.zip"
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted((SAMPLES / "tiny").iterdir()):
            archive.writestr(zipfile.ZipInfo(file.name), file.read_bytes(), zipfile.ZIP_DEFLATED)
    for _ in range(80):
        data = bytearray(packed.getvalue())
        data[rng.randrange(-400, 100)] = rng.randrange(256)  # mostly the headers
        path.write_bytes(data)
        assert_sound_or_refused(path)
