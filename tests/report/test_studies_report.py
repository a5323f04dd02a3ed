"""Remedies, headroom, changes and comparisons on the page, in the workbook and in Python."""

import html
import re
import sys

import openpyxl
import pytest

import gridward
from gridward_tui.report.page import html as page_writer
from real_runs import command
from studies import assessed, inline


@pytest.fixture(scope="module")
def as_given():
    return assessed("ridge")


@pytest.fixture(scope="module")
def changed():
    return assessed("ridge", open="L_17_18_1", remedies="all")


def test_a_report_has_the_changes_the_comparison_and_a_card_for_each_remedy(
    capsys, as_given, changed
):
    command(capsys, "report", changed.path, "--html", "--xlsx", "--compare", as_given.path)
    page = html.unescape((changed.path / "report.html").read_text())
    assert "open line 17-18 (1)" in page
    assert re.search(r"From A to B, \d+ violations? removed", page)
    cards = re.findall(r"<article.*?</article>", page, re.DOTALL)
    assert len(cards) == changed.summary.insecure_before_remedies
    for step in changed.table("remedies"):
        [card] = (each for each in cards if f"<small>{step.outage}</small>" in each)
        assert f"{step.step}. {step.instruction}" in card
    book = openpyxl.load_workbook(changed.path / "report.xlsx")
    assert {"changes", "remedies", "compared-violations"} <= {*book.sheetnames}
    assert book["remedies"].max_row == len(changed.table("remedies")) + 1


def test_a_headroom_report_has_the_figure_and_the_curve(tmp_path):
    settings = gridward.Settings(transfer_from="G_1_1", transfer_to="G_4_1", workers=0)
    with inline():
        gridward.headroom("ridge", tmp_path / "run", settings)
    page = page_writer.write_page(tmp_path / "run").read_text()
    section = re.search(r'<section id="headroom">.*?</section>', page, re.DOTALL)[0]
    [row] = gridward.Run(tmp_path / "run").table("headroom")
    assert row.limit in section
    assert "<polyline" in section


def test_a_page_that_would_be_too_large_keeps_the_worst_rows_and_says_where_the_rest_are(
    capsys, monkeypatch, tmp_path
):
    run = assessed("ridge", loading_limit=30, v_min=0.99)
    whole = page_writer.write_page(run.path, tmp_path / "whole.html")
    assert "This page holds" not in whole.read_text()
    monkeypatch.setattr(page_writer, "LARGEST_PAGE", largest := whole.stat().st_size * 2 // 3)
    page = page_writer.write_page(run.path, tmp_path / "cut.html")
    assert page.stat().st_size <= largest
    assert f"{run.summary.worst_loading:.1f}" in page.read_text()
    advice = re.findall(r"For all of them: <code>gridward (.*?)</code>", page.read_text())
    assert advice
    for line in advice:
        printed, _ = command(capsys, *line.split())
        assert len(printed.splitlines()) > 2


def test_runs_summaries_and_tables_print_readably(as_given):
    outage = as_given.contingency("L_2_3_1")
    for shown in (as_given, as_given.summary, outage, as_given.table("violations")):
        assert "123.7" in str(shown)
        assert len(str(shown).splitlines()) < 25
        assert "123.7" in shown._repr_html_()
    assert str(as_given).startswith("ridge: Not secure: 3 of 23 outages.")
    assert "the first 20 of 24 rows" in str(as_given.table("outages"))


def test_a_name_stays_text_in_a_notebook(as_given):
    table = as_given.table("outages")
    table = table.with_rows([table.rows[1]._replace(label="<script>")]).headed("<b>")
    assert not re.search("<script>|<b><b>", table._repr_html_())
    assert "&lt;script&gt;" in table._repr_html_()


def test_a_table_becomes_a_data_frame(as_given, monkeypatch):
    frame = as_given.table("outages").to_dataframe().set_index("label")
    assert frame.loc["L_2_3_1", "worst_loading"] == as_given.summary.worst_loading
    assert frame.attrs["units"]["worst_loading"] == "%"
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(gridward.GridwardError, match="pip install pandas"):
        as_given.table("outages").to_dataframe()
