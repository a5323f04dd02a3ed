"""What the verdict counts, which contingencies it stands on, and the ids in its tables."""

import json
import subprocess
import sys

import pytest

import gridward
from edited_case import EditedCase
from gridward_tui.cli import main
from shared_data import shared
from studies import assessed, inline, outage, secured


@pytest.fixture
def tiny(tmp_path):
    return EditedCase.tiny(tmp_path / "tiny")


def test_every_violation_is_counted_and_listed(tmp_path):
    count = 130
    buses = [
        f"{n} {3 if n == 1 else 1} {2 * (n > 2)} 1 0 0 1 1 0 230 1 1.1 0.95;"
        for n in range(1, count + 3)
    ]
    feeders = [f"2 {n} 0 0.01 0 99 99 99 0 0 1;" for n in range(3, count + 3)]
    lines = ["1 2 0 0.05 0 999 999 999 0 0 1;"] * 2 + feeders
    tables = {"bus": buses, "gen": ["1 260 0 999 -999 1 100 1 999 0"], "branch": lines}
    text = "".join(f"mpc.{name} = [{''.join(rows)}];\n" for name, rows in tables.items())
    (tmp_path / "star.m").write_text(f"mpc.baseMVA = 100;\n{text}")
    run = assessed(tmp_path / "star.m")
    assert outage(run, "L_1_2_1").violations == run.summary.violated_elements == count + 1
    assert len(run.table("violations")) == 2 * (count + 1)


def test_a_skipped_contingency_is_said_beside_the_verdict(tiny, tmp_path, capsys):
    blocks = "CONTINGENCY A\nTRIP 'G_3_1'\nEND", "CONTINGENCY B\nTRIP 'gone'\nEND", "END"
    tiny.write(con="\n".join(blocks))
    arguments = ["assess", str(tiny.folder), "--loading-limit", "500", "--v-min", "0.6"]
    with inline(), pytest.raises(SystemExit) as ended:
        main([*arguments, "--out", str(tmp_path / "run"), "--exit-code"])
    assert ended.value.code == 1
    assert "Not shown to be secure: 1 contingency of the list skipped." in capsys.readouterr().out
    assert not gridward.Run(tmp_path / "run").summary.secure


def test_a_contingency_labelled_base_is_not_the_base_case(tiny):
    tiny.write(con="CONTINGENCY base\nOPEN BRANCH 'L_1_2_1'\nEND\nEND")
    run = assessed(tiny.folder)
    assert [row.label for row in run.table("outages")] == ["base", "base (2)"]
    assert (run.contingency("base").lost, run.contingency("base (2)").lost) == ("", "line 1-2 (1)")


def test_the_loading_limit_moves_the_threshold_and_not_the_loadings():
    usual, strict = assessed("ridge"), assessed("ridge", loading_limit=70)
    assert strict.summary.worst_loading == usual.summary.worst_loading
    loadings = [row.loading for row in strict.table("violations") if row.kind == "overload"]
    assert loadings == sorted(loadings, reverse=True)
    assert 70 < loadings[-1] < 100
    assert strict.summary.base_violations == 1


def test_secure_keeps_the_loading_limit():
    summary = secured("ridge", loading_limit=92).summary
    assert (summary.secure, summary.worst_loading) == (True, pytest.approx(92, abs=0.1))


def test_each_table_of_elements_ends_in_an_id_that_the_api_accepts():
    run = secured("ridge")
    for name in set(run.table_names) - {"convergence", "rounds"}:
        assert run.table(name).columns[-1].name == "id"
    assert run.table("violations-before").rows[0].id == "19"
    assert run.what_if("L_2_3_1", "unit 1 at bus 5").lost == "unit 1 at bus 5, line 2-3 (1)"
    assert run.what_if("D_19_1").lost_load == pytest.approx(12)
    with pytest.raises(gridward.GridwardError, match="is it 'L_2_3_1'"):
        run.what_if("L_2_3_11")


@pytest.mark.slow
def test_the_french_grids_overloads_are_powsybls():
    folder = shared("formats/france/january-2021")
    inputs = gridward.Inputs(folder, con=f"{folder}-overloading.con")
    run = assessed(inputs, rating="A", shunts="locked")
    ours = {(row.outage, row.id): row.loading for row in run.table("violations")}
    judged = [row.id for row in run.table("outages")][1::8]
    command = (
        sys.executable,
        shared("tools/remedy_check.py"),
        folder / "network.xiidm",
        "--overloads",
    )
    found = json.loads(subprocess.run([*command, *judged], capture_output=True, check=True).stdout)
    theirs = {(lost, name): x for lost, each in found.items() for name, x in each.items()}
    assert len(theirs) > 5
    assert {key: ours.get(key) for key in theirs} == pytest.approx(theirs, abs=0.1)
