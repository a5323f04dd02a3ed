"""Real engines and clusters, driven by keys."""

import json
import os
import shlex
from pathlib import Path

import psutil
import pytest

from gridward.cluster import SshProfile, list_profiles, save_profile
from gridward.runs.store.follower import Follower
from real_runs import Bench
from screen_driver import opened
from waiting import wait_for


@pytest.fixture
def bench(home, monkeypatch):
    """Engines that start from here wait in the sweep, at G_4_1, until the gate is opened."""
    bench = Bench(home)
    for name, value in bench.environment({"G_4_1": "wait"}).items():
        if os.environ.get(name) != value:
            monkeypatch.setenv(name, value)
    yield bench
    bench.clean_up()


async def test_a_run_from_start_to_finish(home):
    async with opened() as user:
        await user.sees("tiny  sample")
        await user.does("down down enter", r"Contingencies +8", "gridward solve tiny")
        await user.does("tab tab tab enter end enter", "--method acopf")
        await user.press("tab tab 1 tab tab")
        await user.type("my run")
        await user.does("enter", "gridward solve tiny --out 'my run' --method acopf --workers 1")
        await user.press("y")
        copied = shlex.split(await user.until(lambda: user.app.clipboard))
        assert copied[:5] == ["gridward", "solve", "tiny", "--out", "my run"]

        await user.does("g", "Not secure: overloads or imbalances in 2 of 8", "Finished")
        summary = json.loads((home / "my run" / "summary.json").read_text())
        await user.sees(rf"Objective +{summary['objective']:,.2f} \$/h", "By power flow, 2 of 8")
        await user.does("2", "8 rows")
        await user.does("f down enter", "with a penalty: 2 of 8 rows", "L_1_2_1", "L_1_2_2")
        penalty = user.app.screen.query_one("#contingencies").view.row.penalty
        await user.does(
            "enter", r"Loss of line 1-2 .* L_1_2_\d", f"Penalty {int(penalty) // 1000:,},"
        )
        await user.does("escape w", "Wrote my run/report.html")
        await user.does("a", "Not secure: 2 of 8 outages", "Finished")
        await user.press("q")
    assert user.app.return_value == []
    assert Follower(home / "my run-assessed").assessment.cost == pytest.approx(
        summary["cost"], 1e-4
    )
    assert "tiny" in (home / "my run" / "report.html").read_text()


async def test_one_key_secures_an_assessment(assessed):
    async with opened(run=assessed, size=(80, 24)) as user:
        await user.sees("m to find what to move")
        await user.does("m", "✓ Secure", "fix 3 of 3 insecure outages", "Nothing was made worse")
        assert "Make secure" not in user.text
    run = Follower(assessed.with_name("assessed-secured"))
    assert (run.assessment.secure, run.record.plan.settings.workers) == (True, 1)


async def test_leaving_a_run_then_its_death_a_resume_and_a_stop(bench):
    async with opened(case=Path("tiny")) as user:
        await user.sees("gridward solve tiny")
        await user.fill("out", "run")
        await user.fill("workers", "1")
        await user.fill("seconds_per_contingency", "100")
        await user.does("escape tab tab enter end enter", "gridward sweep tiny --out run")
        await user.does("g", r"\[sweep\]", "phase II: .* of its 800 s limit", r"CPU", r"\(MB\)")
        await user.until(lambda: any(call[1] == "G_4_1" for call in bench.calls()))
        await user.does("q", "gridward watch run")
        await user.press("l")
    assert user.app.return_value == [bench.out]
    assert Follower(bench.out).status == "running"

    async with opened(run=bench.out) as user:
        await user.sees(r"\[sweep\]")
        engine = next(
            p for p in bench.processes() if "gridward.runs.execute.detached" in p.cmdline()
        )
        engine.kill()
        await user.sees("The run died after .* it was killed", "Press u to resume")

        await user.does("u", "Resume the run")
        await user.does("enter", r"\[sweep\]")
        await user.does("x", r"Stop the run\?")
        await user.does("s", "Stopped after", "not solved")
    assert Follower(bench.out).summary.feasible
    assert (bench.out / "solution2.txt").exists()
    wait_for(lambda: not bench.processes())


async def test_what_if_is_solved_in_another_process_that_may_die(default):
    def sidecars():
        children = psutil.Process().children()
        return [p for p in children if p.status() != "zombie" and "sidecar" in str(p.cmdline())]

    (default / "solution2.txt").unlink()
    async with opened(run=default) as user:
        await user.does("5", "Units, branches and loads")
        await user.press("slash")
        await user.type("line gateway")
        await user.does("enter space down space", r"Lose line 1-2 \(1\), lose line 1-2 \(2\)")
        for process in sidecars():
            process.suspend()
        await user.does("enter", "Solving", "157.2 MW of generation lost")
        for process in sidecars():
            process.kill()
        await user.sees("the solver's process died")

        await user.does(
            "escape enter", r"Loss of line 1-2 \(1\), line", r"solved[ │\n]+just[ │\n]+now"
        )
        await user.does("escape", "2 rows ")
        await user.does("2", "8 rows")
        await user.does("enter", r"Loss of .* [GLT]_\d", r"solved[ │\n]+just[ │\n]+now")
    wait_for(lambda: not sidecars())


async def test_a_profile_is_made_tested_and_picked():
    async with opened(case=Path("tiny")) as user:
        await user.does("c a end enter", "New profile")
        await user.type("small")
        await user.does("tab x enter", "workers: expected a number from 1 to")
        await user.does("backspace 1 enter", r"▸ +small +local +local://1")
        await user.does("t", "small works: 1 worker", "a tiny solve")
        await user.does("enter", "gridward solve tiny .* --cluster small")
        assert list_profiles()["small"].workers == 1

        await user.does("c d", r"Delete small\?")
        await user.does("d n", r"Cluster +local")
        assert list(list_profiles()) == ["local"]


async def test_a_cluster_that_does_not_start_is_named(home):
    save_profile("broken", SshProfile(hosts=("127.0.0.1",), ssh_config=str(home / "absent")))
    async with opened(case=Path("tiny")) as user:
        await user.does("c down t", "broken does not work", "absent")
        await user.does("enter", "--cluster broken")
        await user.does("g", "The run failed after", "absent", "Press u to resume")
        assert "Traceback" not in user.text
