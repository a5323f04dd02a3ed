"""A change by option gives what the same change gives in the file."""

import shlex

import numpy as np
import pypowsybl
import pytest

import gridward
from corridor import corridor
from edited_case import EditedCase
from gridward import GridwardError
from gridward.formats import read_case
from gridward.runs.samples import samples
from gridward.runs.store import RunFolder
from gridward_tui.report.answer import answer
from psse_files import write_rawx
from studies import assessed, inline, secured
from substations import double_busbar

_MEASURES = "worst_loading", "lowest_voltage", "highest_voltage", "lost_load"


def assert_same_answer(one, other):
    theirs = {row.label: row for row in other.table("outages")}
    assert theirs.keys() == {row.label for row in one.table("outages")}
    for row in one.table("outages"):
        assert row.result == theirs[row.label].result
        for name in _MEASURES:
            assert getattr(row, name) == pytest.approx(getattr(theirs[row.label], name), abs=2e-3)


def outputs(run):
    return [row.p for row in run.table("dispatch")]


def test_in_matpower_an_added_load_is_shared_by_capacity(tmp_path):
    by_option = assessed(corridor(tmp_path / "a", (1, 2)), add_load="2=55,20")
    edited = corridor(tmp_path / "b", (1, 2), load=205, reactive=20)
    text = (edited / "case.m").read_text()
    (edited / "case.m").write_text(
        text.replace("1 205 0 900", "1 195 0 900").replace("2 0 0 900", "2 10 0 900")
    )
    assert outputs(by_option) == pytest.approx([195, 10])
    assert_same_answer(by_option, assessed(edited))
    assert "the output of 2 responding units rises by 55.0 MW" in by_option.summary.changes[1]


def test_in_raw_an_opened_line_is_one_with_status_0(tmp_path):
    case = EditedCase.tiny(tmp_path / "case")
    case.file("con").unlink()
    before = case.file("raw").read_bytes()
    by_option = assessed(case.folder, open="L_1_2_1")
    assert case.file("raw").read_bytes() == before
    lines = before.decode().splitlines()
    at = next(k for k, line in enumerate(lines) if "BEGIN BRANCH" in line) + 1
    fields = lines[at].split(",")
    assert [int(each) for each in fields[:2]] == [1, 2]
    lines[at] = ",".join([*fields[:13], "0", *fields[14:]])
    case.write(raw="\n".join(lines))
    assert_same_answer(by_option, assessed(case.folder))
    assert_same_answer(assessed(case.folder, close="L_1_2_1"), assessed(_restored(case, before)))


def _restored(case, data):
    case.file("raw").write_bytes(data)
    return case.folder


def test_in_xiidm_a_scaled_load_and_an_opened_line_are_those_of_the_file():
    network = double_busbar()
    line = network.get_lines().index[0]
    by_option = assessed(network, open=line, scale_load=0.8)
    network.disconnect(line)
    loads, units = network.get_loads(), network.get_generators()
    network.update_loads(loads[["p0", "q0"]] * 0.8)
    share = units.max_p / units.max_p.sum()
    network.update_generators((units.target_p - share * loads.p0.sum() * 0.2).to_frame("target_p"))
    assert_same_answer(by_option, assessed(network))


def test_a_boundary_lines_exchange_is_no_load_to_scale_or_shed():
    network = pypowsybl.network.create_eurostag_tutorial_example1_network()
    where = {"voltage_level_id": "VLHV2", "bus_id": "NHV2"}
    network.create_boundary_lines(id="abroad", p0=50, q0=0, r=1, x=10, g=0, b=0, **where)
    assert assessed(network, scale_load=1.1).summary.changes[0] == "scale 1 load by 1.1 (+60.0 MW)"
    limits = {"element_id": ["NHV1_NHV2_1", "NHV1_NHV2_2"], "side": ["ONE"] * 2, "name": ["p"] * 2}
    network.create_loading_limits(
        **limits, type=["ACTIVE_POWER"] * 2, value=[640.0] * 2, acceptable_duration=[-1] * 2
    )
    remedies = assessed(network, remedies="shedding", v_min=0.5, v_max=1.5).table("remedies")
    assert {row.id for row in remedies} == {"LOAD"}


@pytest.mark.parametrize("kind", ["raw", "matpower", "xiidm"])
def test_the_secured_file_has_the_changes(kind, tmp_path):
    case, changes = {
        "raw": ("ridge", {"open": "L_1_2_1", "scale_load": 0.8, "add_load": "4=5,2"}),
        "matpower": (corridor(tmp_path), {"open": "L_2_3_1", "add_generation": "2=10"}),
        "xiidm": (double_busbar(), {"scale_load": 0.9}),
    }[kind]
    (tmp_path / "case.con").unlink()
    run = secured(case, controls="generators", **changes)
    assert not [each for each in run.summary.warnings if "written" in each]
    assert_same_answer(
        run, assessed(run.path / (run.summary.native_file or run.summary.secured_file))
    )


def test_a_new_load_is_not_written_into_a_rawx_file_as_a_raw_record(tmp_path):
    tiny = read_case(samples()["tiny"])
    write_rawx(tmp_path / "case.rawx", tiny, np.random.default_rng(0))
    run = secured(tmp_path / "case.rawx", controls="generators", add_load="1=5")
    assert any("cannot state the changed loads" in each for each in run.summary.warnings)


def test_one_outages_remedy_can_be_tried_as_it_stands(tmp_path):
    table = assessed("ridge", remedies="all").table("remedies")
    own = table.with_rows(row for row in table if row.label == "L_2_3_1")
    (file := tmp_path / "remedy.csv").write_text(own.to_csv())
    tried = assessed("ridge", open="L_2_3_1", changes=file)
    [line] = (row for row in tried.table("loadings") if row.id == "L_2_4_1")
    assert line.flow == pytest.approx(own.rows[0].loading_after / 100 * 198, rel=0.01)
    file.write_text(table.to_csv())
    with pytest.raises(GridwardError, match=r"remedy.csv:\d+.*keep the rows of one outage"):
        assessed("ridge", changes=file)


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_file_of_changes_may_come_from_any_spreadsheet(delimiter, tmp_path):
    text = "\ufeffAction,ID,Value\r\n\r\noutput,G_1_1,-12.5\r\n".replace(",", delimiter)
    (file := tmp_path / "changes.csv").write_text(text, encoding="utf-8")
    assert assessed("ridge", changes=file).summary.changes[0] == "lower unit 1 at bus 1 by 12.5 MW"


def test_load_that_is_cut_off_is_told_beside_the_verdict(tmp_path):
    run = assessed(corridor(tmp_path, (1, 2), radial=20), open=["L_2_3_1", "L_2_3_2"])
    assert "cut off 20.0 MW of load" in answer(run.summary, run.path).splitlines()[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"open": "L_1_2_7"}, "--open L_1_2_7: .*is it 'L_1_2_"),
        ({"scale_load": "area=9=1.1"}, "area=9"),
        ({"scale_load": "-1"}, "a factor of 0 or more"),
        ({"add_load": "4"}, r"expected BUS=MW\[,MVAR\]"),
        ({"add_load": "4=nan"}, "'nan' is no number"),
        ({"add_generation": "4=1,2"}, "expected BUS=MW"),
        ({"changes": "absent.csv"}, "absent.csv.*cannot be read"),
    ],
)
def test_a_bad_change_is_refused(changes, message):
    with pytest.raises(GridwardError, match=message):
        assessed("ridge", **changes)


def test_a_run_keeps_its_changes_and_resumes_with_them():
    changes = {"scale_load": "1.05", "add_load": "4=10"}
    whole, stopped = (
        assessed("ridge", **changes),
        assessed("ridge", should_stop=lambda: True, **changes),
    )
    (folder := RunFolder(stopped.path)).case.unlink()
    with inline():
        assert gridward.resume(stopped.path).changes == whole.summary.changes
    assert_same_answer(stopped, whole)
    words = shlex.split(folder.read_record().plan.command_line("out"))
    assert words[-4:] == ["--scale-load", "1.05", "--add-load", "4=10"]
