"""The settings of a run as a form, and the form's texts as a plan."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, get_args

from gridward import GridwardError
from gridward.cluster import ProfileError, list_profiles
from gridward.runs.settings import (
    UNUSED_SETTINGS,
    Balance,
    Goal,
    Inputs,
    Method,
    Plan,
    Rating,
    Recourse,
    Responders,
    Settings,
    Shunts,
    Taps,
    pick,
)
from gridward_tui.widgets.form import Field

_DEFAULTS = Settings()
_YES_NO, _AUTO = ("yes", "no"), "auto"

CLUSTER = Field("cluster", "Cluster", "Where the work runs; c makes and tests profiles", "local")
WORKERS = Field("workers", "Workers", "The most workers to use", placeholder="one per core")
FIELDS = (
    Field(
        "command",
        "Study",
        "base is solve's phase I alone; sweep is its phase II, for any dispatch",
        choices=("assess", "secure", "solve", "base", "sweep"),
    ),
    Field(
        "method",
        "Method",
        "Of phase I: paper is as published; acopf ignores security",
        choices=get_args(Method),
    ),
    Field(
        "objective",
        "Objective",
        "auto: least cost if the case has costs, else least change",
        choices=(_AUTO, *get_args(Goal)),
    ),
    Field(
        "rating",
        "Outage rating",
        "After an outage; auto takes each branch's highest",
        choices=(_AUTO, *get_args(Rating)),
    ),
    Field("v_min", "Lowest V (p.u.)", "In place of the file's limits", placeholder="the file's"),
    Field("v_max", "Highest V (p.u.)", "In place of the file's limits", placeholder="the file's"),
    Field(
        "loading_limit", "Loading limit (%)", "Above it a branch is overloaded", placeholder="100"
    ),
    Field(
        "response", "Response", "Which units make up for lost power", choices=get_args(Responders)
    ),
    Field("shunts", "Switched shunts", "file: they keep their bands", choices=get_args(Shunts)),
    Field("taps", "Tap changers", "file: automatic ones keep their bands", choices=get_args(Taps)),
    Field(
        "balance",
        "Base mismatch",
        "Who takes it; auto is as is usual for the format",
        choices=(_AUTO, *get_args(Balance)),
    ),
    Field("n_2", "Pairs (N-2)", "Screen and solve pairs of outages too", choices=_YES_NO[::-1]),
    Field(
        "controls",
        "Controls",
        "Any of: generators, voltages, shunts, taps, phase-shifters",
        placeholder=", ".join(_DEFAULTS.controls),
    ),
    Field("corrective_mw", "Corrective (MW)", "How far each unit may move after an outage", "0"),
    Field(
        "violation_price",
        "Violation ($/MVAh)",
        "The most to pay for one MVA less of overload",
        f"{_DEFAULTS.violation_price:g}",
    ),
    Field(CLUSTER.name, CLUSTER.label, CLUSTER.help, choices=[CLUSTER.value]),
    WORKERS,
    Field(
        "time_limit", "Phase I limit (s)", "Time to find the base case", f"{_DEFAULTS.time_limit:g}"
    ),
    Field(
        "seconds_per_contingency",
        "Phase II (s each)",
        "The sweep's limit is this times the number of contingencies",
        f"{_DEFAULTS.seconds_per_contingency:g}",
    ),
    Field("out", "Run folder", "Where the results go", placeholder="new, in runs/"),
    Field("solution2", "solution2.txt", "Write it; no table needs it", choices=_YES_NO),
    Field(
        "recourse", "Outage solver", "ipopt skips the fast power flow", choices=get_args(Recourse)
    ),
    Field("base", "Base case", "A solution1.txt to start from", placeholder="the case's own"),
    Field(
        "kinds",
        "Outages of",
        "Any of: generator, line, transformer, dc, busbar",
        placeholder="all but busbars",
    ),
    Field("areas", "Outages in areas", "Area numbers, with commas", placeholder="every area"),
    Field("min_kv", "Outages from (kV)", "Leave out those at lower voltages", placeholder="any"),
    Field("max_kv", "Outages to (kV)", "Leave out those at higher voltages", placeholder="any"),
    Field("radial", "Radial outages", "Keep those that split the network", choices=_YES_NO),
    Field("con", "CON file", "Another list of contingencies", placeholder="the case's"),
    Field("sub", "SUB file", "The subsystems that CON and MON name", placeholder="the case's"),
    Field("mon", "MON file", "What to monitor", placeholder="the case's"),
    Field("rop", "ROP file", "Other generation costs", placeholder="the case's"),
    Field("inl", "INL file", "Other participation factors", placeholder="the case's"),
)


def cluster_names() -> list[str]:
    try:
        return list(list_profiles())
    except ProfileError:  # the clusters screen names the cause
        return ["local"]


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


_NUMBER, _PATH = (float, "a number"), (lambda text: Path(text).expanduser(), "a path")
_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "workers": (int, "a whole number"),
    "areas": (lambda text: [*map(int, _words(text))], "whole numbers"),
    **dict.fromkeys(("kinds", "controls"), (_words, "words")),
    **dict.fromkeys(
        ("rating", "objective", "balance"), (lambda text: None if text == _AUTO else text, "")
    ),
    **dict.fromkeys(
        ("v_min", "v_max", "loading_limit", "corrective_mw", "violation_price"), _NUMBER
    ),
    **dict.fromkeys(("time_limit", "seconds_per_contingency", "min_kv", "max_kv"), _NUMBER),
    **dict.fromkeys(("out", "base", "con", "sub", "mon", "rop", "inl"), _PATH),
    **dict.fromkeys(("solution2", "radial", "n_2"), (lambda text: text == "yes", "yes or no")),
}


def read_fields(texts: Mapping[str, str]) -> tuple[dict[str, Any], dict[str, str]]:
    """The values that are right, and the problem with each that is not. A blank is a default."""
    values: dict[str, Any] = {}
    problems = {}
    for field in (field for field in FIELDS if texts.get(field.name)):
        text, (read, expected) = texts[field.name], _READERS.get(field.name, (str, ""))
        try:
            with_it = values | {field.name: read(text)}
            plan_of(Path(), with_it)
            values = with_it
        except (ValueError, RuntimeError):
            problems[field.name] = f"{field.label}: found {text!r}, expected {expected}"
        except GridwardError as error:
            problems[field.name] = f"{field.label}: {str(error).partition(': ')[2]}"
    return values, problems


def plan_of(case: Path, values: Mapping[str, Any]) -> Plan:
    command = values.get("command", "solve")
    inputs = pick(Inputs, {**values, "case": case})
    return Plan(command, inputs, pick(Settings, values), values.get("base"))


def unused_fields(command: str) -> set[str]:
    return {*UNUSED_SETTINGS[command], *["base"] * (command in ("solve", "base"))}
