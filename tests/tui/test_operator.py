"""The operator's questions, answered by keys: is it secure, where is the trouble, and what if?"""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from rich.cells import cell_len

import gridward
from gridward.runs.execute import physical_state
from gridward.runs.store import Results, snapshot
from gridward_tui.link.scene import Scene, Spot, Subject
from gridward_tui.link.what_if import items, subject_of
from gridward_tui.widgets.diagram.drawing import Drawing
from gridward_tui.widgets.diagram.walk import LEFT, RIGHT, Walk
from real_runs import TINY
from screen_driver import edit_record, made_live, opened

SMALL = 80, 24


def rows(user, table):
    return user.app.screen.query_one(f"#{table}").shown.rows


def position_of(results, label):
    return [each.label for each in results.case.contingencies].index(label)


def item_called(results, name):
    return next(row.item for row in items(results) if row.element == name)


async def test_the_worst_overload_its_place_and_its_remedy_are_one_key_away(assessed):
    worst = gridward.Run(assessed).summary.worst_loading
    async with opened(run=assessed, size=SMALL) as user:
        await user.sees(
            "✗ Not secure: 3 of 23 outages", rf"line 2-4 \(1\) +line 2-3 \(1\) .*{worst:.1f}%",
            "NORTH PASS to MILLTOWN 230 kV",
        )  # fmt: skip
        await user.does("enter", r"2 NORTH PASS +4 MILLTOWN", r"═▶ \d+ MW 124%", "OUT")
        await user.sees(
            r"123.7% of 198 MVA \(current\), 66.8% before",
            r"shift about \d+ MW from unit 1 at bus 1",
        )
        await user.does("space", "before the outage", r"─▶ \d+ MW 67%")
        assert "OUT" not in user.text
        await user.does("space l", r"2 NORTH PASS +3 LAKESIDE", "Not in service; it carried")
        await user.does("home right right", r"┃ +4 MILLTOWN +\d+ [A-Z]+ +┃")
        await user.does("left left left", r"2 NORTH PASS +4 MILLTOWN")


async def test_outages_come_worst_first_and_are_found_by_name_or_either_end(assessed):
    async with opened(run=assessed) as user:
        await user.does("2", "24 rows")
        results = [row.result for row in rows(user, "outages")]
        assert results == ["violations"] * 3 + ["secure"] * 21
        assert len(re.findall(r"! (?:line|transformer)", await user.settled())) == 3
        for words, found in (("16-13", {"L_13_16_1"}), ("quarry airport", {"L_17_18_1"})):
            await user.press("slash")
            await user.type(words)
            await user.sees("1 of 24 rows")
            assert {row.label for row in rows(user, "outages")} == found
            await user.does("escape", "━ 24 rows")


async def test_violations_are_grouped_either_way_and_exported_whole(assessed, home):
    async with opened(run=assessed, size=SMALL) as user:
        await user.does("3 right", "6 rows")
        await user.does("g", "by element", r"bus 19 \[FARMS 115 kV\], 2 rows")
        assert [row.element for row in rows(user, "voltage-violations")][:2] == ["bus 19"] * 2
        await user.does("g", "by outage", r"Loss of transformer 5-15 \(1\) .*, 4 rows")
        await user.does("e", "Export 6 rows")
        await user.does("enter", "Wrote 6 rows")
    assert len((home / "voltage-violations.csv").read_text().splitlines()) == 7


async def test_a_secured_run_shows_either_dispatch(secured):
    async with opened(run=secured, size=SMALL) as user:
        await user.does("3", "Secure: every limit is kept")
        await user.does("b", "Overloads, before securing", "123.7")
        await user.does("enter", "before securing", "123.7% of 198 MVA")
        await user.does("b", ", secured", "100.0% of 198 MVA")


async def test_an_unfinished_assessment_is_not_called_secure(assessed):
    lines = (assessed / "contingencies.jsonl").read_text().splitlines(keepends=True)
    harmless = [line for line in lines if json.loads(line)["result"] == "secure"]
    with made_live(assessed, '"sweep"') as folder:
        folder.outcomes.write_text("".join(harmless[:6]))
        async with opened(run=assessed, size=SMALL) as user:
            await user.sees("Not shown to be secure: 18 of 23 outages not solved", "1 of 2 workers")
            await user.does("3", "Not shown to be secure")
            await user.does("2", "24 rows", "not solved")
            with folder.outcomes.open("a") as journal:
                journal.writelines(line for line in lines if line not in harmless[:6])
            await user.sees(r"▸! (line|transformer) .* violations")
            assert "not solved" not in {row.result for row in rows(user, "outages")}


async def test_an_unfinished_sweep_is_not_called_secure(default):
    with made_live(default, '"sweep"'):
        async with opened(run=default, size=SMALL) as user:
            for keys in ("", "3"):
                await user.does(keys, "Not shown to be secure: 8 of 8 contingencies not solved")


async def test_endings_failures_skips_and_warnings_are_shown(secured):
    summary = json.loads((secured / "summary.json").read_text())
    summary |= {"phase1_ending": "time limit", "failed_solves": 2, "skipped_contingencies": 1}
    (secured / "summary.json").write_text(json.dumps(summary))
    edit_record(secured, warnings=["contingency GONE names no branch"])
    async with opened(run=secured) as user:
        await user.sees(
            "ran out of time", r"2\s+solves\s+failed", r"could\s+not\s+be\s+used", "1 warning in"
        )
        await user.does(
            "6", "Phase I .*ran out of time", "Phase II .*complete", "Failed solves +2",
            "Skipped contingencies +1", "GONE names no branch", "Press u",
        )  # fmt: skip
        await user.does("u", "Search limit")
        assert "Phase II (s each)" not in user.text


async def test_a_base_case_with_no_solution_is_said_on_every_tab(assessed):
    base = snapshot.read_base(assessed / "base.npz")
    snapshot.write_base(assessed / "base.npz", replace(base, found=False, note="it diverges"))
    (assessed / "contingencies.jsonl").write_text("")
    summary = json.loads((assessed / "summary.json").read_text())
    summary |= {"base_found": False, "base_note": "it diverges"}
    (assessed / "summary.json").write_text(json.dumps(summary))
    async with opened(run=assessed) as user:
        for keys in ("", "2", "enter", "escape 3", "4", "5"):
            await user.does(keys, "it diverges")
            assert "fault in Gridward" not in await user.settled()


async def test_what_if_changes_a_load_and_a_rating(assessed):
    async with opened(run=assessed, size=SMALL) as user:
        await user.press("5 slash")
        await user.type("load farms")
        await user.does("enter equals_sign", "load at bus 19", "power factor")
        await user.type("lots")
        await user.does("enter", "Nothing was changed", "found 'lots'")
        await user.does("escape equals_sign", "power factor")
        await user.type("+100%")
        await user.does("enter", "Load at bus 19 at 24 MW")
        await user.press("escape slash")
        await user.type("19-18")
        await user.does("enter equals_sign", "Its rating")
        await user.type("20")
        await user.does("enter", r"line 18-19 \(1\) rated 20 MVA")
        await user.does("enter", r"load at bus 19 \+12.0 MW", r"133.4% of 20 MVA")
        await user.does("escape right", "Answers", "violations")


def test_a_changed_load_or_output_is_the_power_flow_of_the_changed_case(assessed):
    results = Results(assessed)
    unit, load = (item_called(results, name) for name in ("unit 1 at bus 4", "load at bus 17"))
    scene = Scene(results, subject_of({unit: 100.0, load: load.value + 10}, 100.0))
    before, after, branches = scene.before, scene.after, scene.network.branches
    assert after.p[unit.position] == pytest.approx(100)
    assert after.load[load.position] / before.load[load.position] == pytest.approx(
        1 + 10 / load.value
    )
    ends = [branches.origin == load.position, branches.end == load.position]
    arriving = -sum(after.entering[side][ends[side]].real.sum() for side in (0, 1))
    assert arriving == pytest.approx(load.value + 10, abs=0.02)
    assert (scene.solution.rating == results.assessed.case.network.branches.rating).all()
    with pytest.raises(gridward.GridwardError, match=r"found 9,999, expected .* MW"):
        unit.read("9999")


def test_the_shift_that_is_advised_brings_the_branch_to_its_limit(assessed):
    results = Results(assessed)
    outage = position_of(results, "L_2_3_1")
    scene = Scene(results, Subject(outage))
    [(branch, relief)] = scene.reliefs.items()
    chosen = {item_called(results, "line 2-3 (1)"): None}
    for g, mw in ((relief.lowered, -relief.mw), (relief.raised, relief.mw)):
        unit = item_called(results, scene.network.generator_name(g))
        chosen[unit] = unit.value + mw
    moved = Scene(results, subject_of(chosen, 100.0))
    assert scene.after.loading[branch] > 120
    assert moved.after.loading[branch] == pytest.approx(100, abs=1.5)


@pytest.mark.parametrize("size", [(76, 9), (100, 16), (156, 40), (30, 3)])
def test_every_walk_stays_in_its_frame_with_the_cursor_in_view(assessed, size):
    results = Results(assessed)
    scene = Scene(results, Subject(position_of(results, "L_18_19_1")))
    for bus in range(len(scene.network.buses)):
        walk = Walk(scene, Spot("bus", bus))
        for side in (RIGHT, RIGHT, RIGHT, LEFT, LEFT, LEFT, LEFT):
            walk.step(1)
            walk.cross(side)
            drawn = Drawing(walk, scene.after, *size).content()
            lines = drawn.plain.splitlines()
            assert max(map(cell_len, lines)) <= size[0]
            if size[1] > 3:
                assert len(lines) <= size[1]
                assert sum("reverse" in str(span.style) for span in drawn.spans) == 1


async def test_a_case_suggests_its_question_and_a_choice_stays(home):
    shutil.copy(TINY / "case.raw", home / "alone.raw")
    async with opened(case=Path("tiny")) as user:
        await user.sees(r"\[3 Competition", "gridward solve tiny", "Method")
        await user.does("down enter", r"\[1 Is it secure", "gridward assess ridge", "Remedies")
        assert "Method" not in user.text
        await user.does("3", "The case has no costs")
        await user.does("2", "gridward secure ridge", "Most moves")
        await user.does("m", "Put in")
        await user.fill("corrective_mw", "25")
        await user.does("escape down enter", "gridward secure tiny .* --corrective-mw 25")


async def test_a_competition_run_shows_the_power_flow_beside_the_score(paper):
    real = physical_state(
        results := Results(paper), results.case.contingencies[position_of(results, "L_1_2_1")]
    ).branches.rows[0]
    assert real.after > 130
    async with opened(run=paper, size=SMALL) as user:
        await user.sees("Not secure: overloads or imbalances in 2 of 8", f"{real.after:.1f}%")
        assert "Feasible" not in user.text
        await user.does("2 enter", "MW surplus", "across 6", rf"128.0 +{real.after:.1f}")


async def test_a_comparison_lists_the_violations_removed_and_added(
    paper, default, secured, assessed
):
    async with opened(size=SMALL) as user:
        await user.does("r", "4 rows")
        await user.does("space down space", "7 violations removed, 0 added", "line 2-4")
        await user.does("escape space up space", "0 violations removed, 7 added")
        await user.does("escape end space up space", "2 violations removed, 0 added", "line 1-2")
