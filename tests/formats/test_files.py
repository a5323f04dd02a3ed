"""Finding a case's files, however they were named, saved and packed."""

import shutil
import subprocess
import sys
import zipfile

import pytest

from edited_case import THREE_BUSES, assert_same_case
from gridward.formats import find_scenarios, inspect_case, read_case


def only_error(path, **options):
    [error] = inspect_case(path, **options).errors
    return error.message


def pack(path, folder, prefix=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in filter(lambda each: each.is_file(), folder.rglob("*")):
            archive.write(file, prefix + file.relative_to(folder).as_posix())
        archive.writestr("__MACOSX/._case.raw", b"\0\5")
    return path


@pytest.mark.parametrize(
    ("encoding", "start", "newline", "end"),
    [
        ("utf-8", "\ufeff", "\r\n", ""),
        ("utf-16-le", "\ufeff", "\r\n", ""),
        ("utf-16-be", "\ufeff", "\n", "\x1a"),
        ("utf-16-le", "", "\n", ""),
        ("utf-32-le", "\ufeff", "\n", ""),
        ("cp1252", "", "\r\n", "\x1a"),
        ("utf-8", "", "\r", ""),
    ],
)
def test_encodings(tiny, encoding, start, newline, end):
    tiny.edit("raw", "DAM", "CŒUR…É")
    expected = tiny.read()
    for file in tiny.folder.iterdir():
        text = start + file.read_text(encoding="utf-8").replace("\n", newline) + end
        file.write_bytes(text.encode(encoding))
    assert_same_case(tiny.read(), expected)
    assert expected.network.buses.name[0] == "CŒUR…É"


def test_any_name_and_any_file_of_the_case(tiny, tmp_path):
    folder = tmp_path / "été 2030 [v2]"
    folder.mkdir()
    names = {"raw": "Grid.RAW", "rop": "costs.Rop", "inl": "grid.inl", "con": "n 1.CON"}
    for role, name in names.items():
        shutil.copy(tiny.file(role), folder / name)
    (folder / "plot_results.m").write_text("plot(x)")
    for path in (folder, *(folder / name for name in names.values())):
        found = inspect_case(path)
        assert found.files == {role: folder / name for role, name in names.items()}
    assert (read_case(folder).name, read_case(folder / "Grid.RAW").name) == (folder.name, "Grid")


def test_two_candidates_are_listed_and_an_override_decides(tiny):
    other = tiny.folder / "short.con"
    other.write_text("CONTINGENCY A\nREMOVE UNIT 1 FROM BUS 1\nEND\nEND\n")
    assert (
        only_error(tiny.folder) == "found 2 CON files (case.con, short.con): choose one with --con"
    )
    assert len(tiny.read(con=other).contingencies) == len(read_case(other).contingencies) == 1
    assert len(read_case(tiny.file("raw")).contingencies) == 8


def test_a_case_does_not_take_its_neighbours_files(tiny):
    (tiny.folder / "three.m").write_text(THREE_BUSES)
    assert "(case.raw, three.m)" in only_error(tiny.folder)
    found = inspect_case(tiny.folder / "three.m")
    assert list(found.files) == ["matpower"]
    assert any("case.con" in note for note in found.notes)


@pytest.mark.parametrize("prefix", ["", "a folder/"])
def test_a_zip_file(tiny, tmp_path, prefix):
    path = pack(tmp_path / "Tiny.ZIP", tiny.folder, prefix)
    assert_same_case(read_case(path), tiny.read())
    assert len(find_scenarios(path)) == 1


@pytest.mark.parametrize("zipped", [False, True])
def test_a_dataset_shares_files_through_its_index(tiny, tmp_path, zipped):
    root = tmp_path / "set"
    for name in ("scenario_10", "scenario_2"):
        shutil.copytree(tiny.folder, root / name, ignore=shutil.ignore_patterns("*.rop", "*.inl"))
    for role in ("rop", "inl"):
        shutil.copy(tiny.file(role), root)
    (root / "inputfiles.ini").write_text("[INPUTS]\nROP=.\nRAW=x\nCON=x\nINL=.\n")
    path = pack(tmp_path / "set.zip", root) if zipped else root
    assert find_scenarios(path) == [path / "scenario_2", path / "scenario_10"]
    assert_same_case(read_case(path / "scenario_10"), tiny.read())
    assert "2 scenarios (scenario_2, scenario_10)" in only_error(path)
    (root / "case.inl").unlink()
    assert "promises" in only_error(root / "scenario_2")


def test_paths_that_hold_no_case(tiny, tmp_path):
    for name in ("case.txt", "binary.raw", "broken.zip"):
        (tmp_path / name).write_bytes(b"\1\0\0\0\2")
    (tmp_path / "empty").mkdir()
    assert only_error(tmp_path / "absent") == "does not exist"
    assert find_scenarios(tmp_path / "absent") == [tmp_path / "absent"]
    assert only_error(tiny.folder, rop=tmp_path / "absent.rop") == "does not exist"
    assert "found a folder" in only_error(tiny.folder, con=tmp_path)
    assert "found none" in only_error(tmp_path / "empty")
    assert "--raw" in only_error(tmp_path / "case.txt")
    assert "binary" in only_error(tmp_path / "binary.raw")
    assert "not a zip file" in only_error(tmp_path / "broken.zip")


def test_a_huge_file_is_refused_unread(tiny):
    with tiny.file("raw").open("r+b") as file:
        file.truncate(2**28 + 1)
    assert "limit of 256 MiB" in only_error(tiny.folder)


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [
        ("trees.MAX_FILE_BYTES", 3000, "bytes, more than the limit"),
        ("trees.MAX_ZIP_ENTRIES", 3, "limit of 3 files"),
        ("source.MAX_LINES", 45, "limit of 45 lines"),
        ("source.MAX_LINE_LENGTH", 100, "limit of 100 characters"),
        ("equipment.MAX_BUSES", 5, "limit of 5 buses"),
    ],
)
def test_limits_hold_inside_a_zip_file(tiny, tmp_path, monkeypatch, limit, value, cause):
    monkeypatch.setattr(f"gridward.formats.{limit}", value)
    assert cause in only_error(pack(tmp_path / "tiny.zip", tiny.folder))


def test_endless_errors_are_cut_short(tiny):
    tiny.file("con").write_text("nonsense\n" * 5000)
    errors = tiny.errors()
    assert len(errors) == 1001
    assert "stopped reading" in errors[-1][2]


def test_importing_is_light():
    code = (
        "import sys, gridward.formats.solution; print({'numba', 'scipy', 'pyomo'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_zip_file_that_ends_inside_a_member_names_the_cause(tiny, tmp_path, monkeypatch):
    def end_early(*_):
        raise EOFError

    path = pack(tmp_path / "tiny.zip", tiny.folder)
    monkeypatch.setattr(zipfile.ZipExtFile, "read", end_early)
    errors = {each.message for each in inspect_case(path).errors}
    assert errors == {"cannot be read: it is cut short"}
