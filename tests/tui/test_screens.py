"""What the screens do, on stored runs and bad input."""

import csv
import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

from gridward.cluster import profiles_path
from gridward.runs.store import snapshot
from real_runs import TINY, edited_tiny
from screen_driver import edit_record, made_live, opened

HOSTILE = "[red]x[/b]\x1b[2J"
HOSTILE_SHOWN = r"\[red\]x\[/b\]\\x1b\[2J"


def labels(user):
    return [row.label for row in user.app.screen.query_one("#contingencies").shown]


async def test_search_sort_and_export(paper, home):
    async with opened(run=paper) as user:
        await user.does("2", "8 rows")
        await user.does("slash l i n e enter", "4 of 8 rows")
        await user.does("s home down down enter", "▲Label")
        assert labels(user) == ["L_1_2_1", "L_1_2_2", "L_2_3_1", "L_2_4_1"]
        await user.does("s enter", "▼Label")

        await user.does("e", "Export 4 rows")
        await user.does("enter", "Wrote 4 rows")
        with (home / "contingencies.csv").open() as file:
            rows = list(csv.DictReader(file))
        assert [row["label"] for row in rows] == ["L_2_4_1", "L_2_3_1", "L_1_2_2", "L_1_2_1"]
        assert float(rows[-1]["penalty ($/h)"]) > 1

        await user.does("escape e", "Export 8 rows")
        await user.does("enter", r"Replace the file\?")
        await user.press("escape")
        assert len((home / "contingencies.csv").read_text().splitlines()) == 5
        await user.does("e", "Export 8 rows")
        await user.type("contingencies.csv/below")
        await user.does("enter", "The table was not exported", "File exists")


async def test_rows_fill_in_and_the_cursor_stays_with_its_row(paper):
    solved = (paper / "contingencies.jsonl").read_text()
    with made_live(paper, "AdmmIteration") as folder:
        async with opened(run=paper) as user:
            await user.does("2", "8 rows")
            await user.does("down", "▼Penalty")
            view = user.app.screen.query_one("#contingencies").view
            followed = view.row.label
            assert view.row.penalty is None
            folder.outcomes.write_text(solved)
            await user.sees("MVA over on line 1-2")
            assert set(labels(user)[:2]) == {"L_1_2_1", "L_1_2_2"}
            assert view.row.label == followed
            assert view.cursor > 1

            await user.does("q", "still going")
            await user.press("s")
        assert folder.stop.exists()


async def test_the_mouse_and_the_palette(paper):
    async with opened(run=paper) as user:
        await user.pilot.click("#tabs", offset=(15, 0))
        await user.sees("8 rows")
        await user.pilot.click("#contingencies RowsView", offset=(10, 0))
        await user.sees("▲Lost")
        for _ in range(2):
            await user.pilot.click("#contingencies RowsView", offset=(10, 3))
        await user.sees(r"Loss of line .* L_\d_\d_\d")
        await user.press("escape ctrl+p")
        await user.type("show dispatch")
        await user.until(lambda: "Show dispatch" in user.text and "Show verdict" not in user.text)
        await user.does("enter", r"\[4 Dispatch\]", "Branch loadings")
        await user.press("z")
        await user.until(lambda: "Branch loadings" not in user.text)


async def test_a_run_reopens_in_place_of_another(paper, default):
    async with opened(run=paper, size=(80, 24)) as user:
        await user.does("2", "8 rows")
        await user.does("enter", "from solution2")
        await user.does("r", "2 rows")
        await user.does("enter", r"score: 4,739.16 \$/h")
        await user.does("c escape", r"score: 4,739.16 \$/h")


async def test_names_from_files_stay_text(paper, default, home):
    case = snapshot.read_case(paper / "case.npz")
    network, hostile = case.network, lambda names: tuple(HOSTILE for _ in names)
    network = replace(
        network,
        buses=replace(network.buses, name=hostile(network.buses.name)),
        branches=replace(network.branches, circuit=hostile(network.branches.circuit)),
    )
    outages = tuple(replace(lost, label=HOSTILE + lost.label) for lost in case.contingencies)
    case = replace(case, name=HOSTILE, network=network, contingencies=outages)
    snapshot.write_case(paper / "case.npz", case)
    edit_record(paper, name=HOSTILE, warnings=[HOSTILE])
    shutil.copytree(TINY, home / HOSTILE.replace("/", ""))

    async with opened(run=paper) as user:
        for keys in (
            "",
            "enter",
            "enter",
            "escape 2",
            "3",
            "enter",
            "escape 4",
            "5 end space",
            "r",
            "space down space",
        ):
            await user.does(keys, HOSTILE_SHOWN)
            assert "\x1b" not in await user.settled()
        await user.does("escape n", r"\[red\]x\[b\]\\x1b")
        await user.does("down down down down enter", "No problems", r"solve '\[red\]x\[b\]\\x1b")
        assert "\x1b" not in await user.settled()


async def test_a_bad_case_and_bad_settings_are_named_and_start_nothing(home):
    edited_tiny(home / "bad", raw=("2,'GATEWAY',230.0", "2,'GATEWAY',lots"))
    async with opened(case=Path("bad"), size=(80, 24)) as user:
        await user.sees("This case cannot be read", r"case.raw:5")
        await user.does("g", "The run did not start", "The case has errors")
        await user.does("escape down down enter", "No problems", "gridward solve tiny")
        await user.fill("time_limit", "-5")
        await user.sees("✗ Search limit .*expected a finite number")
        await user.does("enter enter", "The run did not start")
        await user.press("escape")
        await user.fill("time_limit", "5")
        await user.fill("kinds", "generator")
        await user.does("escape", r"Contingencies +3", "--kind")
    assert not (home / "runs").exists()


async def test_browsing_into_folders_and_zips(home):
    (home / "grids").mkdir()
    with zipfile.ZipFile(home / "grids" / "both.zip", "w") as archive:
        for scenario in ("scenario_1", "scenario_2"):
            for file in TINY.iterdir():
                archive.write(file, f"{scenario}/{file.name}")
    async with opened() as user:
        await user.sees("grids/")
        await user.does("end enter", "both.zip")
        await user.does("down enter", "scenario_2")
        await user.does(
            "down down enter", "gridward solve grids/both.zip/scenario_2", "No problems"
        )
        await user.does("o", "A case, or a folder")
        await user.type("nowhere")
        await user.does("enter", "This case cannot be read", "nowhere")


async def test_damaged_folders_and_profiles_give_a_cause_and_a_way_back(paper, default):
    record = json.loads((default / "run.json").read_text())
    edit_record(default, format=record["format"] + 1)
    (paper / "base.npz").write_text("not an archive")
    profiles_path().parent.mkdir(parents=True)
    profiles_path().write_text("version = ")

    async with opened(run=default) as user:
        await user.sees("The run does not open", "Upgrade")
        await user.does("escape c", "clusters.toml", "only local works")
        await user.does("r", "1 row ")
        await user.does("enter", r"Objective +31,806.88 \$/h")
        await user.does("2", "base.npz: cannot be read")
        shutil.rmtree(paper)
        await user.sees("the folder cannot be read", "Press r for other runs")
        await user.does("r", "No runs yet")
