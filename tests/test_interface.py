"""What a program may rely on is listed in interface.txt. Lines are added there, and never removed.

`python tests/test_interface.py` prints the lines of the present code.
"""

import inspect
import io
import json
from contextlib import redirect_stdout, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import get_args

import typer

import gridward
from gridward.cluster.check import CheckReport, WorkerCheck
from gridward.formats.problems import Problem
from gridward.runs.settings import Method, Recourse
from gridward.runs.tables.scenarios import DatasetSummary, ScenarioResult
from gridward_tui.cli import main
from gridward_tui.cli.app import app
from studies import assessed, with_headroom

TESTS = Path(__file__).parent
RUN = TESTS / "runs" / "format1"
OPERATOR_RUNS = TESTS / "runs" / "format1-operator"
BUILT_BY_USERS = gridward.Run, gridward.Inputs, gridward.Settings
DETAIL_TABLES = "branches", "voltages", "imbalances", "generators"
STATE_TABLES = "violations", "branches", "voltages", "generators"


def commands(command, name):
    yield name
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for place, argument in enumerate(arguments, 1):
        yield f"{name} argument {place}: {argument.name}{', required' * argument.required}"
    for option in (each for each in command.params if each not in arguments):
        flags = [*option.opts, *option.secondary_opts]
        yield from (f"{name} {flag}{', required' * option.required}" for flag in flags)
    for verb, subcommand in getattr(command, "commands", {}).items():
        yield from commands(subcommand, f"{name} {verb}")


def parameters(function, name):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self":
            where = "keyword" if each.kind == each.KEYWORD_ONLY else f"place {place}"
            yield f"{name}({each.name}): {where}{', required' * (each.default is each.empty)}"


def python_api():
    for name in gridward.__all__:
        public, name = getattr(gridward, name), f"gridward.{name}"
        yield name
        if inspect.isfunction(public) or public in BUILT_BY_USERS:
            yield from parameters(public, name)
        if is_dataclass(public):
            yield from (f"{name}.{each.name}" for each in fields(public))
    for kind in (gridward.Run, gridward.Table):
        for member in (each for each in vars(kind) if not each.startswith("_")):
            yield (name := f"gridward.{kind.__name__}.{member}")
            if inspect.isfunction(method := getattr(kind, member)):
                yield from parameters(method, name)


def tables():
    run = gridward.Run(RUN)
    detail = run.contingency(run.table("contingencies").rows[0].label)
    found = {name: run.table(name) for name in run.table_names}
    found |= {f"Detail.{name}": getattr(detail, name) for name in DETAIL_TABLES}
    found["rank"] = gridward.rank("tiny")
    found["scenarios"] = DatasetSummary.of([], stopped=False).table
    for command in ("assess", "secure"):
        run = gridward.Run(OPERATOR_RUNS / command)
        found |= {f"{name} of {command}": run.table(name) for name in run.table_names}
    for study in (assessed("ridge", remedies="all"), with_headroom("ridge", buses=4)):
        own = set(study.table_names) - set(run.table_names)
        found |= {name: study.table(name) for name in own}
    state = run.contingency(run.table("outages").rows[1].label)
    found |= {f"PhysicalState.{name}": getattr(state, name) for name in STATE_TABLES}
    for name, table in found.items():
        yield from (f"table {name}: {each.name} {each.unit}".strip() for each in table.columns)


def json_keys():
    for verb, *arguments in (
        ("check", "tiny"),
        ("score", "tiny", RUN),
        ("cluster", "list"),
        ("compare", RUN, RUN),
    ):
        with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
            main([verb, *map(str, arguments), "--json"])
        yield from (f"JSON of {verb}: {key}" for key in json.loads(printed.getvalue()))
    for kind in (DatasetSummary, ScenarioResult, CheckReport, WorkerCheck, Problem):
        yield from (f"JSON of a {kind.__name__}: {each.name}" for each in fields(kind))


def interface():
    return {
        *commands(typer.main.get_command(app), "gridward"),
        *(f"--method {each}" for each in get_args(Method)),
        *(f"--recourse {each}" for each in get_args(Recourse)),
        *python_api(),
        *tables(),
        *json_keys(),
    }


def test_the_interface_has_lost_nothing_and_what_it_gained_is_listed():
    listed, present = set((TESTS / "interface.txt").read_text().splitlines()), interface()
    assert listed - present == set(), "programs written against a release rely on these"
    assert present - listed == set(), "add these to interface.txt, if they can be kept for good"


if __name__ == "__main__":
    print(*sorted(interface()), sep="\n")
