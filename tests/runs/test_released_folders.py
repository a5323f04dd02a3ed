"""Folders that `assess` and `secure` wrote in their first release. Never regenerate them."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

import pytest

import gridward
from gridward_tui.cli import main

pytestmark = pytest.mark.usefixtures("shared_cluster")

RELEASED = Path(__file__).parent / "format1-operator"
NAMES = sorted(each.name for each in RELEASED.iterdir())


def holds(found, stored):
    if isinstance(stored, dict):
        return all(holds(found[key], value) for key, value in stored.items())
    return found == stored


@pytest.mark.parametrize("name", NAMES)
def test_it_opens_whole(name):
    run = gridward.Run(RELEASED / name)
    stored = json.loads((RELEASED / name / "summary.json").read_text())
    assert run.status == stored["status"]
    assert holds(asdict(run.summary), stored)
    assert all(run.table(table).to_csv() for table in run.table_names)
    outages = run.table("outages").rows
    assert len(outages) == stored["contingencies"] + 1
    for row in (row for row in outages if row.result != "not solved"):
        assert run.contingency(row.label).result == row.result


@pytest.mark.parametrize("name", NAMES)
def test_it_gives_a_report(name, tmp_path):
    with pytest.raises(SystemExit) as ended:
        main(["report", str(RELEASED / name), "--html", str(tmp_path / "report.html")])
    assert not ended.value.code
    assert gridward.Run(RELEASED / name).summary.case in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", NAMES)
def test_it_resumes(name, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / "run")
    summary = gridward.resume(folder)
    assert (summary.status, summary.not_solved) == ("finished", 0)
    assert summary.insecure_contingencies == 3 * (name == "assess")
    if name in ("secure", "secure-stopped"):
        assert gridward.assess(folder / summary.secured_file).insecure_contingencies == 0
