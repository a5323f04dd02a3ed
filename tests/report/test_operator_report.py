"""The page and the workbook of `assess` and `secure`, and what a competition run must not lose."""

import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest

import gridward
from gridward.formats import read_case
from gridward.runs.samples import samples
from gridward.runs.store import Results, snapshot
from gridward_tui.report.page.layout import positions
from gridward_tui.report.workbook import write_workbook
from real_runs import command

FROZEN = Path(__file__).parents[1] / "tui" / "frozen"
NAMES = "=1+1", "007", "1e5", "http://example.org", "<r>x</r>", "{=A1}", "_x0041_", "</script><b>"
BROWSE = """
const box = document.querySelector("#table-loadings"), found = {};
const column = (i) => [...box.querySelectorAll("tbody tr")].map((row) => row.cells[i].textContent);
box.querySelector(".more").click();
box.querySelectorAll("th button")[1].click();
found.flows = column(1);
box.querySelector("input").value = "4-2 north";
box.querySelector("input").dispatchEvent(new Event("input"));
found.filtered = column(0);
box.querySelector(".place").click();
found.chosen = [...document.querySelectorAll(".chosen")].map((path) => path.getAttribute("d"));
document.body.textContent = "FOUND" + JSON.stringify(found) + "FOUND";
"""


@pytest.fixture
def secured(tmp_path):
    return shutil.copytree(FROZEN / "secured", tmp_path / "secured")


def page_of(capsys, run):
    command(capsys, "report", run, "--html")
    return (run / "report.html").read_text()


def test_the_page_goes_from_the_verdict_to_the_solver_and_draws_both_dispatches(capsys, secured):
    page = page_of(capsys, secured)
    order = "Secure: every limit", 'id="moves"', 'id="violations"', 'id="solver"', "Phase II"
    assert [page.index(each) for each in order] == sorted(page.index(each) for each in order)
    before, after = re.findall(r'<svg class="map.*?</svg>', page, re.DOTALL)
    line = r'class="(b\d)[^>]*><title>line 2-4 \(1\) \[NORTH PASS to MILLTOWN 230 kV\]: ([\d.]+)%'
    assert re.findall(line, before) == [("b4", "123.7")]
    assert re.findall(line, after) == [("b2", "100.0")]
    assert (before.count('"volts"'), after.count('"volts"')) == (4, 0)
    assert not re.search(r'(?:src|href)="(?!#|data:)', page)


def test_a_base_case_with_no_solution_has_a_page_that_says_only_that(capsys, tmp_path):
    run = shutil.copytree(FROZEN / "assessed", tmp_path / "run")
    base = replace(snapshot.read_base(run / "base.npz"), found=False, note="it diverges")
    snapshot.write_base(run / "base.npz", base)
    summary = json.loads((run / "summary.json").read_text())
    (run / "summary.json").write_text(
        json.dumps(summary | {"base_found": False, "base_note": base.note})
    )
    page = page_of(capsys, run)
    assert "The base case has no solution: it diverges" in page
    assert 'id="violations"' not in page


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_sorts_filters_and_locates(capsys, secured, tmp_path):
    digest = base64.b64encode(hashlib.sha256(BROWSE.encode()).digest()).decode()
    page = page_of(capsys, secured).replace("script-src ", f"script-src 'sha256-{digest}' ")
    (file := tmp_path / "driven.html").write_text(
        page.replace("</body>", f"<script>{BROWSE}</script>")
    )
    flags = ["--headless", "--dump-dom", "--no-first-run", *["--no-sandbox"] * (os.geteuid() == 0)]
    unused = "gpu", "quic", "background-networking", "component-update", "sync"
    flags += (f"--disable-{each}" for each in unused)
    dom = subprocess.check_output(
        ["chromium", *flags, f"--user-data-dir={tmp_path / 'profile'}", file.as_uri()],
        text=True, stderr=subprocess.DEVNULL, timeout=120,
    )  # fmt: skip
    found = json.loads(html.unescape(dom.split("FOUND")[1]))
    flows = sorted((row.flow for row in gridward.Run(secured).table("loadings")), reverse=True)
    assert found["flows"] == [f"{flow:.2f}" for flow in flows]
    assert found["filtered"] == ["line 2-4 (1)NORTH PASS to MILLTOWN 230 kV"]
    [chosen] = set(found["chosen"])
    assert f'd="{chosen}"><title>line 2-4 (1)' in page


def test_the_workbook_holds_every_table(capsys, secured):
    command(capsys, "report", secured, "--xlsx")
    book, run = openpyxl.load_workbook(secured / "report.xlsx"), gridward.Run(secured)
    assert book.sheetnames == ["summary", *run.table_names]
    assert dict(book["summary"].values)["Verdict"].startswith("Secure")
    for name in run.table_names:
        _, *rows = book[name].values
        assert len(rows) == len(run.table(name))
        for row, record in zip(rows, run.table(name).records(), strict=True):
            assert list(row) == pytest.approx([None if x == "" else x for x in record.values()])


def test_the_workbook_replaces_only_itself(capsys, secured, tmp_path):
    for _ in range(2):
        command(capsys, "report", secured, "--html", "--xlsx", tmp_path / "both.html")
    book = openpyxl.load_workbook(file := tmp_path / "both.xlsx")
    book.properties.lastModifiedBy = "a planner"
    book.save(file)
    assert "--overwrite" in command(capsys, "report", secured, "--xlsx", file, status=2)[1]
    command(capsys, "report", secured, "--xlsx", file, "--overwrite")


def test_names_stay_text_in_the_workbook(tmp_path):
    class Row(NamedTuple):
        name: str
        value: float

    table = gridward.Table("", Row, (Row(name, np.inf) for name in NAMES))
    sheet = openpyxl.load_workbook(write_workbook({"names": table}, tmp_path))["names"]
    cells = [row[0] for row in sheet.iter_rows(min_row=2)]
    assert [(c.value, c.data_type, c.hyperlink) for c in cells] == [(n, "s", None) for n in NAMES]


def test_names_stay_text_in_the_drawing_and_the_rows(capsys, secured):
    case = snapshot.read_case(secured / "case.npz")
    buses = replace(case.network.buses, name=(NAMES[-1],) * len(case.network.buses))
    snapshot.write_case(
        secured / "case.npz", replace(case, network=replace(case.network, buses=buses))
    )
    page = page_of(capsys, secured)
    assert html.escape(NAMES[-1]) in page
    assert NAMES[-1] not in page


@pytest.mark.parametrize("sample", ["ridge", "goc500"])
@pytest.mark.parametrize("every", [1, 3, 10_000], ids=["whole", "in islands", "almost no branch"])
def test_a_layout_is_finite_and_keeps_neighbours_near(sample, every):
    network = read_case(samples()[sample]).network
    on = network.branches.on & (np.arange(len(network.branches)) % every == 0)
    xy = positions(replace(network, branches=replace(network.branches, on=on)))
    lengths = np.hypot(*(xy[network.branches.origin[on]] - xy[network.branches.end[on]]).T)
    assert np.isfinite(xy).all()
    assert lengths.mean() < (1 if on.sum() == 1 else 0.7) * np.hypot(*(xy - xy[::-1]).T).mean()


def test_an_overload_that_the_journal_left_out_is_read_from_the_solution(tmp_path, monkeypatch):
    run = shutil.copytree(FROZEN / "paper", tmp_path / "run")
    whole = gridward.Run(run).table("penalty-by-element").records()
    entries = [*map(json.loads, (run / "contingencies.jsonl").read_text().splitlines())]
    cut = (each | {"violations": each["violations"][-2:]} for each in entries)
    (run / "contingencies.jsonl").write_text("".join(json.dumps(each) + "\n" for each in cut))
    monkeypatch.setattr("gridward.runs.tables.itemised.ITEMISED", 2)
    assert max(len(each.charges.violations) for each in Results(run).outcomes.values()) == 2

    def worst():
        return max(
            gridward.Run(run).table("contingencies"), key=lambda row: row.penalty
        ).worst_violation

    found = gridward.Run(run).table("penalty-by-element")
    assert {row.element: row.penalty for row in found} == pytest.approx(
        {row["element"]: row["penalty"] for row in whole}, rel=1e-4
    )
    assert re.fullmatch(
        r"44.06 MVA over on line 1-2 \(\d\); 10.00 MW short, .* across 6 buses", worst()
    )
    (run / "solution2.txt").unlink()
    assert re.fullmatch(r"at least .* across 2 buses", worst())
