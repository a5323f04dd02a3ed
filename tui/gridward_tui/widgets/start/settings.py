"""The settings of a run as a form, and the form's texts as a plan."""

from collections.abc import Callable, Mapping
from dataclasses import replace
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
    RemedyKind,
    Responders,
    Settings,
    Shunts,
    Solver,
    Taps,
    pick,
)
from gridward_tui.widgets.form import Field

_DEFAULTS = Settings()
_YES_NO, _NO_YES, _AUTO = ("yes", "no"), ("no", "yes"), "auto"

CLUSTER = Field("cluster", "Cluster", "Where the work runs; c makes and tests profiles", "local")
WORKERS = Field("workers", "Workers", "The most workers to use", placeholder="one per core")
_SELECTORS = "group", "unit", "bus", "branch", "load", "switched shunt", "switch"
_SWITCHABLE = "branch", "unit", "load", "shunt", "switched shunt", "dc line", "busbar", "switch"
_PICK = "Type part of an id or a name, and press enter"
_PICK_AND_ADD = "Pick a bus with enter, and then give its MW"
AMOUNTS = "add_load", "add_generation"
"""In these fields, each bus is followed by = and its MW."""

_COMMON = (
    Field(
        "command", "Study", "base and sweep are phases I and II of solve, each alone",
        choices=("assess", "secure", "headroom", "solve", "base", "sweep"),
    ),
    Field("buses", "At buses", _PICK, placeholder="none", elements=("bus",)),
    Field("load", "Connect", "What is added at each bus", choices=("generation", "load")),
    Field("all_buses", "Rank every bus", "In place of naming buses", choices=_NO_YES),
    Field("transfer_from", "Transfer from", _PICK, placeholder="none", elements=_SELECTORS[:3]),
    Field("transfer_to", "Transfer to", _PICK, placeholder="none", elements=_SELECTORS[:3]),
    Field(
        "method", "Method", "paper is the ADMM as published, and acopf ignores security",
        choices=get_args(Method),
    ),
    Field(
        "objective", "Objective", "auto is least cost if the case has costs, else least change",
        choices=(_AUTO, *get_args(Goal)),
    ),
    Field(
        "remedies", "Remedies", f"all, or: {', '.join(get_args(RemedyKind))}",
        placeholder="none; or type all",
    ),
    Field("open", "Take out", _PICK, placeholder="nothing", elements=_SWITCHABLE),
    Field("hold", "Hold", _PICK, placeholder="nothing", elements=_SELECTORS),
    Field("move_only", "Move only", _PICK, placeholder="anything", elements=_SELECTORS),
    Field("max_moves", "Most moves", "How many settings may change", placeholder="any number"),
    Field(
        "loading_limit", "Loading limit (%)", "Above it a branch is overloaded", placeholder="100"
    ),
    Field(
        "rating", "Outage rating", "It applies after an outage; auto is each branch's highest",
        choices=(_AUTO, *get_args(Rating)),
    ),
    Field("taps", "Tap changers", "file lets automatic ones move", choices=get_args(Taps)),
    Field(
        "balance", "Base mismatch", "Which units take it up; auto is as is usual for the format",
        choices=(_AUTO, *get_args(Balance)),
    ),
    Field(CLUSTER.name, CLUSTER.label, CLUSTER.help, choices=[CLUSTER.value]),
    WORKERS,
    Field(
        "time_limit", "Search limit (s)", "The time for phase I, which finds the dispatch",
        f"{_DEFAULTS.time_limit:g}",
    ),
    Field("out", "Run folder", "Where the results go", placeholder="new, in runs/"),
)  # fmt: skip
_RARE = (
    Field("close", "Put in", _PICK, placeholder="nothing", elements=_SWITCHABLE),
    Field("scale_load", "Scale load", "A factor such as 1.05, or area=2=1.05", placeholder="1"),
    Field("add_load", "Add load", _PICK_AND_ADD, "", "BUS=MW", elements=("bus",)),
    Field(
        "add_generation", "Add generation", _PICK_AND_ADD, "", "BUS=MW",
        elements=("bus",),
    ),
    Field("changes", "File of changes", "A CSV file of action, id and value", placeholder="none"),
    Field("min_bus_kv", "Buses from (kV)", "Rank no bus of a lower voltage", placeholder="any"),
    Field("v_min", "Lowest V (p.u.)", "In place of the file's limits", placeholder="the file's"),
    Field("v_max", "Highest V (p.u.)", "In place of the file's limits", placeholder="the file's"),
    Field(
        "response", "Response", "Which units make up for lost power", choices=get_args(Responders)
    ),
    Field("shunts", "Switched shunts", "file lets them keep their bands", choices=get_args(Shunts)),
    Field("n_2", "Pairs (N-2)", "Screen and solve pairs of outages too", choices=_NO_YES),
    Field(
        "controls", "Controls", "Any of: generators, voltages, shunts, taps, phase-shifters",
        placeholder=", ".join(_DEFAULTS.controls),
    ),
    Field("max_voltage_move", "V move (p.u.)", "How far a set point may move", placeholder="any"),
    Field("offers", "File of offers", "A CSV file of units' ranges and prices", placeholder="none"),
    Field("corrective_mw", "Corrective (MW)", "How far each unit may move after an outage", "0"),
    Field(
        "violation_price", "Violation ($/MVAh)", "The most to pay for one MVA less of overload",
        f"{_DEFAULTS.violation_price:g}",
    ),
    Field(
        "max_switchings", "Most switchings", "How many branches or switches one remedy may operate",
        f"{_DEFAULTS.max_switchings}",
    ),
    Field(
        "short_term_limit", "Short-term (%)", "The loading that is allowed until a remedy acts",
        f"{_DEFAULTS.short_term_limit:g}",
    ),
    Field(
        "shedding_price", "Shedding ($/MWh)", "The price of load that a remedy sheds",
        f"{_DEFAULTS.shedding_price:g}",
    ),
    Field(
        "seconds_per_contingency", "Phase II (s each)",
        "The sweep's limit is this times the number of contingencies",
        f"{_DEFAULTS.seconds_per_contingency:g}",
    ),
    Field("solution2", "solution2.txt", "Whether to write it; no table needs it", choices=_YES_NO),
    Field("solver", "Solver", "ipopt gives it every nonlinear program", choices=get_args(Solver)),
    Field(
        "recourse", "Outage solver", "ipopt skips the fast power flow", choices=get_args(Recourse)
    ),
    Field("admm_contingencies", "ADMM blocks", "A number of outages, or all", placeholder="auto"),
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
)  # fmt: skip
FIELDS = (*_COMMON, *(replace(field, is_rare=True) for field in _RARE))


def cluster_names() -> list[str]:
    try:
        return list(list_profiles())
    except ProfileError:  # the clusters screen names the cause
        return ["local"]


def _words(text: str) -> list[str]:
    """Split a list at its commas and blanks."""
    return text.replace(",", " ").split()


def _items(text: str) -> list[str]:
    """Split a list at its semicolons, since an id may hold blanks and an amount a comma."""
    return [each.strip() for each in text.split(";") if each.strip()]


_NUMBER, _PATH = (float, "a number"), (lambda text: Path(text).expanduser(), "a path")
_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    **dict.fromkeys(("workers", "max_moves", "max_switchings"), (int, "a whole number")),
    **dict.fromkeys((f.name for f in FIELDS if f.elements or f.name == "scale_load"), (_items, "")),
    **dict.fromkeys(("min_bus_kv", "max_voltage_move", "short_term_limit"), _NUMBER),
    "shedding_price": _NUMBER,
    "load": (lambda text: text == "load", ""),
    "admm_contingencies": (lambda text: text if text == "all" else int(text), "a number, or all"),
    "areas": (lambda text: [*map(int, _words(text))], "whole numbers"),
    **dict.fromkeys(("kinds", "controls", "remedies"), (_words, "words")),
    **dict.fromkeys(
        ("rating", "objective", "balance"), (lambda text: None if text == _AUTO else text, "")
    ),
    **dict.fromkeys(
        ("v_min", "v_max", "loading_limit", "corrective_mw", "violation_price"), _NUMBER
    ),
    **dict.fromkeys(("time_limit", "seconds_per_contingency", "min_kv", "max_kv"), _NUMBER),
    **dict.fromkeys(("out", "base", "con", "sub", "mon", "rop", "inl", "offers", "changes"), _PATH),
    **dict.fromkeys(
        ("solution2", "radial", "n_2", "all_buses"), (lambda text: text == "yes", "yes or no")
    ),
}


def read_fields(texts: Mapping[str, str]) -> tuple[dict[str, Any], dict[str, str]]:
    """Parse the form's texts into values, and name the problem with each that is wrong."""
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
    """Return the plan that studies a case with the form's values."""
    command = values.get("command", "solve")
    inputs = pick(Inputs, {**values, "case": case})
    return Plan(command, inputs, pick(Settings, values), values.get("base"))


def unused_fields(command: str) -> set[str]:
    """Return the names of the fields that a study ignores."""
    return {*UNUSED_SETTINGS[command], *["base"] * (command in ("solve", "base", "headroom"))}
