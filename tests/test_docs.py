"""Every `sh` and `python` block of the manual runs, in order, and every link leads somewhere.

A `text` block needs a cluster, a terminal or other people's data, so its commands are only parsed.
"""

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
from real_runs import command

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=name_of)


@pages_with("sh")
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    """The commands run in this process, which spares each the loading of the solvers."""
    shutil.copytree(ROOT / "samples", tmp_path / "samples")
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line.partition(" > ")[0])
        assert program == "gridward"
        command(capsys, *arguments)


@pages_with("python")
def test_the_examples_run_in_python(page, tmp_path):
    script = "\n".join(blocks(page, "python"))
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr


def commands_of(program):
    """The arguments of each command in a `text` block, less its prompt and its comment."""
    text = "\n".join(block for page in PAGES for block in blocks(page, "text"))
    return re.findall(rf"^(?:\w+\$ +)?{program} (\S.*?)(?:  .*)?$", text, re.MULTILINE)


@pytest.mark.parametrize("line", commands_of("gridward"))
def test_the_other_commands_parse(line):
    named, arguments = typer.main.get_command(app), shlex.split(line)
    while hasattr(named, "commands"):
        named = named.commands[arguments.pop(0)]
    assert named.make_context("gridward", arguments).params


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
