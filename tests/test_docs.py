"""Every `sh` and `python` block of the manual runs, in order, and every link leads somewhere.

A `text` block needs a cluster, a terminal or other people's data, so its commands are only parsed.
"""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import gridward
from gridward.cluster import list_profiles, profiles_path
from gridward_tui.cli.app import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in PAGES for language in ("sh", "python") if blocks(page, language)],
    ids=lambda value: value if isinstance(value, str) else name_of(value),
)
def test_the_examples_run(page, language, tmp_path):
    shutil.copytree(ROOT / "samples", tmp_path / "samples")
    script = tmp_path / "examples"
    script.write_text("\n".join(blocks(page, language)))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-e", script] if language == "sh" else [sys.executable, script],
        cwd=tmp_path, env=os.environ | {"PATH": path}, stdin=subprocess.DEVNULL,
        capture_output=True, text=True, check=False,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr


def commands_of(program):
    """The arguments of each command in a `text` block, less its prompt and its comment."""
    text = "\n".join(block for page in PAGES for block in blocks(page, "text"))
    return re.findall(rf"^(?:\w+\$ +)?{program} (\S.*?)(?:  .*)?$", text, re.MULTILINE)


@pytest.mark.parametrize("line", commands_of("gridward"))
def test_the_other_commands_parse(line):
    command, arguments = typer.main.get_command(app), shlex.split(line)
    while hasattr(command, "commands"):
        command = command.commands[arguments.pop(0)]
    assert command.make_context("gridward", arguments).params


def test_the_profiles_load(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    profiles_path().parent.mkdir()
    profiles_path().write_text(*blocks(ROOT / "docs" / "clusters.md", "toml"))
    assert [each.kind for each in list_profiles().values()] == ["local", "ssh", "slurm", "attach"]


@pytest.mark.parametrize(
    "script", sorted({*re.findall(r"python (\w+/\w+\.py)", "".join(map(Path.read_text, PAGES)))})
)
def test_the_scripts_find_what_they_import(script, monkeypatch):
    monkeypatch.syspath_prepend((ROOT / script).parent)
    try:
        assert runpy.run_path(ROOT / script)["__doc__"]
    except ModuleNotFoundError as error:
        if error.name not in ("lightsim2grid", "matplotlib"):
            raise
        pytest.skip(f"needs {error.name}, of the benchmarks extra")


def test_the_score_benchmark_runs(tmp_path):
    script = ROOT / "benchmarks" / "quality.py"
    arguments = ROOT / "samples", "tiny", "--workers", "1", "--keep", tmp_path
    table = subprocess.check_output([sys.executable, script, *arguments], text=True)
    assert f"| {gridward.Run(tmp_path / 'tiny-default').summary.objective:,.2f} |" in table


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]
