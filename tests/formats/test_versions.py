"""One grid in PSS/E's several formats, and files that are refused for what they are."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edited_case import CASES, assert_same_case
from gridward.formats import inspect_case, read_case
from psse_files import write_case, write_rawx
from random_cases import random_case
from shared_data import shared


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    names=st.lists(st.text("aZ9é ,/'\"]\\", max_size=12).map(str.strip), min_size=2, max_size=6),
    indent=st.sampled_from([None, 0, 2]),
)
def test_rawx_gives_the_case_back(tmp_path_factory, seed, names, indent):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("rawx")
    case = random_case(rng, names, ["A"], 36)
    write_case(folder, case, 36)
    (folder / "case.raw").unlink()
    write_rawx(folder / "case.rawx", case, rng, indent)
    assert_same_case(read_case(folder), case)


def test_public_files_of_one_grid(tmp_path):
    v35, v36 = (read_case(shared(f"formats/other/ieee9_v{n}.raw")) for n in (35, 36))
    assert_same_case(v36, v35)
    # Its units are all out of service, so one is started in both files.
    raw, rawx = (shared(f"formats/other/twoSubstations_rev35.{end}") for end in ("raw", "rawx"))
    assert "2 generators out of service" in inspect_case(rawx).errors[0].message
    (tmp_path / "a.raw").write_text(
        re.sub(r"1\.00000,0,  100", "1,1,100", raw.read_text(), count=1)
    )
    tree = json.loads(rawx.read_text())
    units = tree["network"]["generator"]
    units["data"][0][units["fields"].index("stat")] = 1
    (tmp_path / "b.rawx").write_text(json.dumps(tree))
    found, expected = (read_case(tmp_path / name, operator=True) for name in ("b.rawx", "a.raw"))
    assert_same_case(found, expected, 1e-4)


def test_version_29_is_told_by_its_switched_shunts(tiny):
    write_case(tiny.folder, tiny.read(), 29)
    expected = tiny.read()
    tiny.edit("raw", "0,100.0,29", "0,100.0")
    assert_same_case(tiny.read(), expected)


@pytest.mark.parametrize("control", ["1,0,1.08,0.92,1.1,0.9,17,0", "1,0,0,1.08,0.92,1.1,0.9,17,0"])
def test_version_34_with_or_without_a_node_before_the_tap_range(tiny, control):
    write_case(tiny.folder, tiny.read(), 34)
    tiny.edit("raw", "\n1,0\n", f",{control}\n1,0\n")
    taps = tiny.read(operator=True).network.controls.taps
    assert (*taps.low, *taps.high, *taps.positions) == pytest.approx((0.92, 1.08, 17))


def test_version_23_gets_one_error():
    [error] = inspect_case(CASES / "raw-v23").errors
    assert "version 23" in error.message


@pytest.mark.parametrize("version", [33, 35])
@pytest.mark.parametrize(("titles", "lost"), [("\n", "1 title line"), ("", "2 title lines")])
def test_a_lost_title_line_gets_one_error(tiny, version, titles, lost):
    write_case(tiny.folder, tiny.read(), version)
    tiny.edit("raw", "a title\n\n", titles)
    [(_, _, message)] = tiny.errors()
    assert lost in message


@pytest.mark.parametrize(
    ("name", "start", "program"),
    [
        ("a.sav", b"FuP_pHySPCD%\0\0", "PSS/E"),
        ("a.PWB", b"\x98\x3a\0\0", "PowerWorld"),
        ("a.aux", b"DATA (Bus, [BusNum])\n{\n1\n}", "PowerWorld"),
        ("a.epc", b"title\n!\ncomments\n!\nsolution parameters\n", "PSLF"),
    ],
)
def test_another_programs_own_format_says_what_to_export(tmp_path, name, start, program):
    (tmp_path / name).write_bytes(start)
    errors = [inspect_case(path).errors for path in (tmp_path / name, tmp_path)]
    if name != "a.PWB":  # the others are also known by their first bytes
        errors.append(inspect_case((tmp_path / name).rename(tmp_path / "a.raw")).errors)
    for [error] in errors:
        assert program in error.message
        assert "RAW, version 33" in error.message


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ('{"network": {\n"caseid": {"fields": ["ic"], "data": [0]', 2, "truncated"),
        ('{"network": {"bus": {\n"fields": [], "data": [[1, [2]]]}}}', 2, "numbers and names"),
        ('{"name": "no grid"}', None, "expected a RAWX file"),
        ('{"a":\n' + "[" * 100_000, 2, "nests deeper"),
    ],
    ids=range(4),
)
def test_rawx_refusals(tmp_path, text, line, cause):
    (tmp_path / "a.rawx").write_text(text)
    [error] = inspect_case(tmp_path).errors
    assert (error.line, cause in error.message) == (line, True)
