import base64
import csv
import io
import json
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from importlib.resources import files
from typing import NamedTuple

import pytest

import gridward
from gridward.runs.store import snapshot
from gridward_tui.report.charts import BOTTOM, LEFT, RIGHT, TOP, line_chart
from real_runs import command, solved
from screen_driver import edit_record

HOSTILE = "=1+1[red]<script>alert(1)</script>\x1b[2J\"'&{{7*7}}"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.scripts, self.links, self.text, self._tag = [], [], "", None
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self._tag = tag, dict(attributes).get("type")
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        if self._tag == ("script", None):
            self.scripts.append(data)
        elif self._tag != ("script", "application/json"):
            self.text += data

    def handle_endtag(self, tag):
        self._tag = None


@pytest.fixture
def hostile(tmp_path):
    """A run with penalties in which every name is HOSTILE."""
    folder = shutil.copytree(solved("acopf"), tmp_path / "run")
    case = snapshot.read_case(folder / "case.npz")
    network = case.network
    network = replace(
        network,
        buses=replace(network.buses, name=(HOSTILE,) * len(network.buses)),
        generators=replace(network.generators, unit=(HOSTILE,) * len(network.generators)),
        branches=replace(network.branches, circuit=(HOSTILE,) * len(network.branches)),
    )
    contingencies = tuple(replace(each, label=HOSTILE) for each in case.contingencies)
    snapshot.write_case(
        folder / "case.npz", replace(case, network=network, contingencies=contingencies)
    )
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"case": HOSTILE}))
    kept = json.loads((folder / "run.json").read_text())["checksums"]
    edit_record(folder, checksums={"solution1.txt": kept["solution1.txt"]})
    return folder


def test_the_page_holds_the_figures_and_needs_nothing_else(capsys, tmp_path):
    stdout, _ = command(capsys, "report", solved(), "--html", tmp_path / "page.html")
    page, run = Page(tmp_path / "page.html"), gridward.Run(solved())
    for shown in (stdout, page.text):
        assert f"{run.summary.objective:,.2f} $/h" in shown
        assert f"{run.summary.cost - run.summary.unsecured_cost:,.2f} $/h" in shown
        assert "Feasible in the base case and in all 8 contingencies" in shown
        assert run.table("security-causes").rows[0].label in shown
    assert all(link.startswith(("#", "data:text/csv")) for link in page.links)
    downloads = [base64.b64decode(link.split(",")[1]) for link in page.links if "," in link]
    assert run.table("dispatch").to_csv().encode("utf-8-sig") in downloads


def test_names_stay_text_in_the_terminal_and_the_page(capsys, hostile):
    stdout, _ = command(capsys, "report", hostile, "--html")
    page = Page(hostile / "report.html")
    assert page.scripts == [
        files("gridward_tui.report.page").joinpath("templates/page.js").read_text()
    ]
    for shown in (stdout, page.text):
        assert HOSTILE.replace("\x1b", "\\x1b") in shown
        assert "\x1b" not in shown


def test_every_table_is_written_and_no_name_starts_a_formula(capsys, hostile, tmp_path):
    command(capsys, "report", hostile, "--tables", tmp_path / "tables")
    run = gridward.Run(hostile)
    for name in run.table_names:
        rows = json.loads((tmp_path / "tables" / f"{name}.json").read_text())["rows"]
        assert rows == run.table(name).records()
        with (tmp_path / "tables" / f"{name}.csv").open(newline="") as file:
            _, *cells = csv.reader(file)
        assert len(cells) == len(rows)
        assert not any(cell.startswith("=") for row in cells for cell in row)
    assert run.table("contingencies").records()[0]["label"] == HOSTILE


@pytest.mark.parametrize("start", ["=", "+", "-", "@", " =", "\t=", "\r="])
def test_text_is_guarded_in_csv_and_negative_numbers_are_not(start):
    class Row(NamedTuple):
        label: str
        value: float

    text = gridward.Table("", Row, [Row(f"{start}A1", -1.5)]).to_csv()
    [_, (label, value)] = csv.reader(io.StringIO(text))
    assert label[0] in "'\\"
    assert value == "-1.5"


def test_feasible_is_not_passed_off_as_secure(capsys, tmp_path):
    for method, count in (("acopf", 2), ("default", 0)):
        stdout, _ = command(capsys, "report", solved(method), "--html", tmp_path)
        assert gridward.Run(solved(method)).summary.contingencies_with_penalty == count
        for shown in (stdout, Page(tmp_path / "report.html").text):
            assert ("imbalances remain in 2 contingencies" in shown) == bool(count)


def test_the_page_replaces_only_a_report_unless_asked(capsys, tmp_path):
    run = shutil.copytree(solved(), tmp_path / "run")
    solution = (run / "solution1.txt").read_text()
    arguments = "report", run, "--html", run / "solution1.txt"
    assert "--overwrite" in command(capsys, *arguments, status=2)[1]
    assert (run / "solution1.txt").read_text() == solution
    command(capsys, *arguments, "--overwrite")
    assert "Gridward report" in Page(run / "solution1.txt").text


def test_a_page_that_cannot_be_written_is_named_as_it_was_typed(capsys, tmp_path):
    page = tmp_path / ("long" * 63)  # too long only as a draft
    assert (
        f"{page}: File name too long"
        in command(capsys, "report", solved(), "--html", page, status=2)[1]
    )


def test_a_run_that_died_is_reported_as_such(capsys, tmp_path):
    folder = shutil.copytree(solved(), tmp_path / "run")
    edit_record(folder, status="running", checksums={})
    for name in ("summary.json", "contingencies.jsonl", "solution2.txt"):
        (folder / name).unlink()
    stdout, _ = command(capsys, "report", folder, "--html")
    for shown in (stdout, Page(folder / "report.html").text):
        assert "The run has died" in shown
        assert "the objective counts none" in shown


@pytest.mark.parametrize(
    ("values", "log"),
    [([5.0, 5.0], False), ([-3e6, 2.0, float("nan")], False), ([1e-9, 0.0, 40.0], True)],
)
def test_a_chart_keeps_its_points_inside_its_frame(values, log):
    [points] = line_chart("", "", {"": list(enumerate(values))}, log=log).series.values()
    assert len(points) == 2
    assert all(LEFT <= x <= RIGHT and TOP <= y <= BOTTOM for x, y in points)
