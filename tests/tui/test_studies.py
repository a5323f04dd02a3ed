"""Remedies, changes and headroom, each reached by keys from an assessment."""

import re
import shutil
from pathlib import Path

import gridward
import studies
from gridward.runs.store import Follower
from screen_driver import made_live, opened
from substations import double_busbar

SMALL = 80, 24


def steps_of(run, label):
    return [row for row in gridward.Run(run).table("remedies") if row.outage == label]


async def test_one_key_leads_from_the_verdict_to_the_worst_outages_remedy(assessed):
    async with opened(run=assessed, size=SMALL) as user:
        await user.sees("Worst: line 2-4", "Press d for what to do")
        await user.does(
            "d", r"After the loss of line 2-3 \(1\)", r"1\. lower unit 1 at bus 1 by",
            r"2\. raise unit", r"line 2-4 \(1\) +66\.8% +123\.7% +9\d\.\d%",
        )  # fmt: skip
        shown = float(re.search(r"lower unit 1 at bus 1 by ([\d.]+) MW", user.text)[1])
        await user.does("escape", "3 insecure outages: 3 cleared")
    new_run = assessed.with_name("assessed-remedies")
    assert f"by {shown} MW" in steps_of(new_run, "L_2_3_1")[0].instruction


async def test_the_remedies_are_listed_and_a_voltage_problem_opens_on_its_voltages(remedied):
    async with opened(run=remedied, size=SMALL) as user:
        await user.does("7", "3 insecure outages: 3 cleared", r"1\. set transformer 3-13")
        await user.does("enter", "After the loss of transformer 5-15", r"bus 19 .*0\.8609.* 0\.9")


async def test_an_alternative_is_solved_and_drawn_with_what_it_opens(remedied):
    [other] = gridward.Run(remedied).table("remedy-alternatives")
    async with opened(run=remedied, size=SMALL) as user:
        await user.does("7 end enter", "choice 1 of 2", "After remedy")
        await user.does(
            "a", "Alternative 1", r"1\. open line 3-4",
            rf"line 2-4 \(1\) .*123\.7% +{other.loading_after:.1f}%", r"line 3-4 \(1\) .* open",
        )  # fmt: skip
        await user.does("o", "OPENED", "The remedy opens it")


async def test_a_remedy_that_the_run_has_not_reached_is_searched_for_at_once(remedied):
    expected = [row.instruction for row in steps_of(remedied, "L_2_3_1")]
    with made_live(remedied, '"sweep"') as folder:
        shutil.copy(studies.assessed("ridge").path / folder.outcomes.name, folder.outcomes)
        async with opened(run=remedied) as user:
            await user.does("7", "3 not searched")
            await user.does("end enter", *map(re.escape, expected))


async def test_a_converted_grid_has_its_owners_names_and_its_switching_is_drawn(home):
    grid = double_busbar(limit=500)
    run = studies.assessed(grid, remedies="switching,splits")
    async with opened(run=run.path, size=SMALL) as user:
        await user.sees(r"line N1 +line N2")
        await user.does("d", r"1\. ", r"line N1 .* 115\.3% +open")
        await user.does("o", "OPENED", "after the outage and the remedy")
        await user.does("space", "before the outage")
        assert "OPENED" not in user.text


async def test_an_element_is_taken_out_and_the_new_run_opens_compared(assessed):
    async with opened(run=assessed, size=SMALL) as user:
        await user.sees("Worst: line 2-4")
        await user.does("t", r"Take out line 2-4 \(1\)", "--open L_2_4_1")
        await user.does("end enter", "Which element")
        await user.type("quarry airport")
        await user.sees(r"line 17-18 \(1\)", "1 match")
        await user.does("enter", r"Take out line 17-18 \(1\)", r"--open\W+L_17_18_1")
        await user.does("enter", "A is assessed, and B this run", "The case is changed", "Added")
    changed = Follower(assessed.with_name("assessed-changed"))
    assert changed.record.plan.settings.open == ("L_17_18_1",)


async def test_a_unit_is_held_and_the_case_secured_again(secured):
    async with opened(run=secured, size=SMALL) as user:
        await user.does("4", "Forced by")
        await user.does("t", "Hold unit 1 at bus 1")
        await user.does("down", "gridward secure", "--hold G_1_1")
        await user.does("enter", "A is secured, and B this run")
    moves = gridward.Run(secured.with_name("secured-held")).table("moves")
    assert moves
    assert "G_1_1" not in {row.id for row in moves}


async def test_a_buss_headroom_is_found_with_its_curve(assessed):
    async with opened(run=assessed, size=SMALL) as user:
        await user.sees("Worst: line 2-4")
        await user.does("t", "headroom for load at bus 4")
        await user.does("down down down down", r"--bus 4\W+load")
        await user.does("enter", r"Headroom: [\d.]+ MW of load at bus 4", "Voltage against MW")
        [row] = gridward.Run(assessed.with_name("assessed-headroom")).table("headroom")
        assert f"{row.mw:.1f} MW" in user.text
        await user.does("enter", r"Voltage \(p\.u\.\) against MW", "no outage")


async def test_the_form_finds_elements_and_folds_the_rare_settings_away():
    async with opened(case=Path("ridge"), size=SMALL) as user:
        await user.sees("gridward assess ridge")
        await user.fill("open", "harbour airport")
        await user.does("enter", r"line 15-18 \(1\)", "1 match")
        await user.does("enter", r"--open\W+(Go \(g\)\W+)?L_15_18_1")
        await user.fill("remedies", "all")
        await user.fill("loading_limit", "95")
        await user.sees("--remedies", r"--loading-limit\W+95")
        rare = user.app.screen.query_one("#settings").rows["short_term_limit"]
        assert not rare.display
        await user.does("f2", "Put in")
        assert rare.display
        await user.does("escape 4", "Name a bus or a transfer")
        await user.fill("buses", "4")
        await user.sees("gridward headroom ridge")
