"""Every screen as text at both sizes, and one in each look. Update with --snapshot-update."""

from pathlib import Path

import pytest
from syrupy.extensions.single_file import SingleFileSnapshotExtension, WriteMode

import gridward
from gridward.cluster import SshProfile, save_profile
from gridward_tui.app import Gridward
from screen_driver import Driver, edit_record, made_live, opened

SIZES = pytest.mark.parametrize("size", [(80, 24), (160, 50)], ids=["80x24", "160x50"])


class TextFile(SingleFileSnapshotExtension):
    _file_extension = file_extension = "txt"
    _write_mode = WriteMode.TEXT


async def tour(user, stops):
    """Each stop is a name, the keys that lead to it, and what shows once it is there."""
    screens = []
    for name, keys, shows in stops:
        await user.does(keys, shows)
        screens.append(f"## {name}\n{await user.settled()}")
    return "\n".join(screens)


@SIZES
async def test_finished_run(size, default, paper, snapshot):
    stops = [
        ("verdict", "", "By power flow, 2 of 8"),
        ("contingencies", "2", "8 rows"),
        ("sort", "s", "Sort by"),
        ("one contingency", "escape enter", "from solution2"),
        ("penalties", "escape 3", "Overloads, as scored"),
        ("one element", "enter", "What hurts it(?s:.*)1 row"),
        ("dispatch", "escape 4", "units moved"),
        ("what if", "5 space", "Lose unit"),
        ("help", "question_mark", "Lose and change"),
        ("solver", "escape 6", "Phase II"),
        ("runs", "r", "2 rows"),
        ("comparison", "space down space", "From A to B"),
    ]
    async with opened(run=paper, size=size) as user:
        assert await tour(user, stops) == snapshot(extension_class=TextFile)


@SIZES
async def test_assessment(size, assessed, snapshot):
    stops = [
        ("verdict", "", "Worst: line 2-4"),
        ("diagram", "enter", "To relieve it"),
        ("outage", "enter", "By power flow(?s:.*)Most loaded"),
        ("outages", "escape 2", "24 rows"),
        ("violations by outage", "3 right g g", "Loss of transformer"),
        ("a low voltage", "enter", "outside 0.92"),
        ("base case", "escape 4", "Branch loadings"),
        ("what if", "5 end equals_sign", "power factor"),
        ("solver", "escape 6", "Phase II"),
    ]
    async with opened(run=assessed, size=size) as user:
        assert await tour(user, stops) == snapshot(extension_class=TextFile)


@SIZES
async def test_secured(size, secured, assessed, snapshot):
    stops = [
        ("verdict", "", "moves .* fix"),
        ("before and after", "right", "Was +Now"),
        ("no violation", "3", "Secure: every limit"),
        ("moves", "4", "Forced by"),
        ("runs", "r", "2 rows"),
        ("comparison", "space down space", "From A to B"),
    ]
    async with opened(run=secured, size=size) as user:
        assert await tour(user, stops) == snapshot(extension_class=TextFile)


@SIZES
async def test_remedies(size, remedied, snapshot):
    stops = [
        ("remedies", "7", "3 cleared"),
        ("one remedy", "end enter", "After remedy"),
        ("its diagram", "o", "and the remedy"),
        ("something to try", "escape escape t", "Take out"),
        ("another element", "end enter", "matches"),
    ]
    async with opened(run=remedied, size=size) as user:
        assert await tour(user, stops) == snapshot(extension_class=TextFile)


@SIZES
async def test_headroom(size, home, snapshot):
    settings = gridward.Settings(all_buses=True, load=True, workers=0)
    gridward.headroom("ridge", home / "room", settings)
    stops = [("ranked", "", "The best of 13 buses"), ("curve", "enter", "no outage +x")]
    async with opened(run=home / "room", size=size) as user:
        assert await tour(user, stops) == snapshot(extension_class=TextFile)


@SIZES
async def test_live_run(size, paper, snapshot):
    stops = [
        ("verdict", "", "1 of 2 workers busy(?s:.*)by power flow"),
        ("ADMM", "left", "residual"),
        ("solver", "6 right", "worker 2"),
        ("quitting", "q", "still going"),
    ]
    with made_live(paper, "AdmmIteration"):
        async with opened(run=paper, size=size) as user:
            assert await tour(user, stops) == snapshot(extension_class=TextFile)


@SIZES
async def test_start_and_clusters(size, snapshot, monkeypatch):
    monkeypatch.setattr("gridward_tui.screens.start.fresh_folder", lambda _: Path("runs/new"))
    save_profile("lab", SshProfile(hosts=("node1", "node2")))
    stops = [
        ("welcome", "", "tiny  sample"),
        ("a case", "down enter", "Contingencies +23"),
        ("securing it", "2", "gridward secure"),
        ("clusters", "c down", "node1"),
        ("profile", "e", "Change profile"),
    ]
    async with opened(size=size) as user:
        assert await tour(user, stops) == snapshot(extension_class=TextFile)


async def test_failed_run(default, snapshot):
    edit_record(default, status="failed", error="node1 refused the login: Permission denied")
    stops = [
        ("verdict", "", "By power flow"),
        ("the rounds", "6 right right", "Each round"),
        ("resuming", "u", "Resume the run"),
    ]
    async with opened(run=default, size=(80, 24)) as user:
        assert await tour(user, stops) == snapshot(extension_class=TextFile)


@pytest.mark.parametrize("look", ["dark", "light", "no-color"])
def test_looks(look, assessed, snap_compare, monkeypatch):
    if look == "no-color":
        monkeypatch.setenv("NO_COLOR", "1")

    async def show_verdict(pilot):
        user = Driver(pilot)
        await user.does("ctrl+t" if look == "light" else "", "To relieve it")
        await user.settled()

    assert snap_compare(Gridward(run=assessed), terminal_size=(120, 40), run_before=show_verdict)
