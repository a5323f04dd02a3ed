"""`gridward compare`, on runs whose differences can be worked out on paper."""

import json

import pytest

from corridor import corridor
from gridward_tui.cli import main
from studies import assessed


@pytest.fixture
def compare(capsys):
    def run(a, b, *options):
        try:
            status = main(["compare", str(a.path), str(b.path), *map(str, options)])
        except SystemExit as end:
            status = end.code
        return status or 0, capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("first", "second", "change", "status"),
    [(90, 150, "new", 1), (150, 90, "gone", 0), (120, 150, "worse", 1), (150, 120, "better", 0)],
)
def test_each_kind_of_change(compare, tmp_path, first, second, change, status):
    a, b = (assessed(corridor(tmp_path / str(mw), (1, 2), load=mw)) for mw in (first, second))
    found, printed = compare(a, b, "--json", "--exit-code")
    [row] = json.loads(printed)["violations"]
    assert (found, row["change"], row["id"], row["outage"]) == (status, change, "L_1_2_2", "L12")
    expected = [pytest.approx(mw, abs=0.1) if mw > 100 else None for mw in (first, second)]
    assert [row["a"], row["b"]] == expected
    assert json.loads(printed)["dispatch"][0]["difference"] == pytest.approx(second - first)
    assert compare(a, b)[0] == 0


def test_less_than_one_percent_is_no_change(compare, tmp_path):
    a, b = (assessed(corridor(tmp_path / str(mw), (1, 2), load=mw)) for mw in (150, 150.5))
    status, printed = compare(a, b, "--json", "--exit-code")
    assert (status, json.loads(printed)["unchanged"]) == (0, 1)


def test_what_only_one_run_has_is_named_in_every_form(compare, tmp_path):
    a, b = assessed("ridge", remedies="all"), assessed("ridge", open="L_1_2_1")
    found = json.loads(compare(a, b, "--json")[1])
    only = {(row["only_in"], row["kind"], row["id"]) for row in found["only"]}
    assert only == {("A", "branch", "L_1_2_1"), ("A", "outage", "L_1_2_1")}
    assert {row["b"] for row in found["remedies"]} == {"not searched"}
    assert len(compare(a, b, "--csv")[1].splitlines()) == len(found["violations"]) + 1
    assert "In one run only" in compare(a, b, tmp_path / "page.html", "--html")[1]
    assert "In one run only" in (tmp_path / "page.html").read_text()
