"""The arguments and options that several commands share."""

from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from gridward.runs.settings import (
    UNUSED_SETTINGS,
    Balance,
    Goal,
    Inputs,
    Method,
    Rating,
    Recourse,
    Responders,
    Settings,
    Shunts,
    Solver,
    Taps,
    pick,
)

_DEFAULTS = Settings()


class Kind(StrEnum):
    generator = "generator"
    line = "line"
    transformer = "transformer"
    dc = "dc"
    busbar = "busbar"


Case = Annotated[
    Path,
    Argument(
        metavar="CASE",
        help="A PSS/E, MATPOWER, CGMES, UCTE, XIIDM or pandapower case, or a sample.",
    ),
]
RunFolder = Annotated[Path, Argument(metavar="DIR", help="A run's folder.")]
Out = Annotated[
    Path | None,
    Option("--out", "-o", metavar="DIR", help="The run's folder; by default a new one in runs/."),
]
Base = Annotated[
    Path | None,
    Option(
        metavar="SOLUTION1",
        help="A solution1.txt or its folder; by default the case's own dispatch.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is already there.")]
ExitCode = Annotated[bool, Option("--exit-code", help="Exit with 1 if the grid is not secure.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV.")]
Workers = Annotated[
    int | None,
    Option(metavar="N", help="How many workers, or 0 for none; by default one per core if needed."),
]
Cluster = Annotated[
    str | None,
    Option(
        metavar="PROFILE",
        help="local, a saved profile's name, or a short form such as ssh://host1,host2.",
    ),
]


def _inputs(
    case: Case,
    raw: Annotated[
        Path | None, Option(help="The network, in place of the one found.", metavar="FILE")
    ] = None,
    rop: Annotated[Path | None, Option(help="The costs.", metavar="FILE")] = None,
    inl: Annotated[Path | None, Option(help="The participation factors.", metavar="FILE")] = None,
    con: Annotated[Path | None, Option(help="The contingencies.", metavar="FILE")] = None,
    sub: Annotated[Path | None, Option(help="The subsystems.", metavar="FILE")] = None,
    mon: Annotated[Path | None, Option(help="What is monitored.", metavar="FILE")] = None,
    min_kv: Annotated[float, Option(help="Only outages from this voltage up.", metavar="KV")] = 0.0,
    max_kv: Annotated[
        float | None, Option(help="Only outages up to this voltage.", metavar="KV")
    ] = None,
    areas: Annotated[
        list[int] | None,
        Option("--area", help="Only outages in this area; repeatable.", metavar="N"),
    ] = None,
    kinds: Annotated[
        list[Kind] | None,
        Option(
            "--kind",
            help="Only outages of: generator, line, transformer, dc, busbar; repeatable.",
            metavar="KIND",
        ),
    ] = None,
    radial: Annotated[bool, Option(help="Keep the branch outages that split the network.")] = True,
) -> Inputs:
    """Gather the options that name a case's files and choose its outages."""
    return pick(Inputs, locals() | {"kinds": [kind.value for kind in kinds or ()]})


def _settings(
    buses: Annotated[
        list[str] | None,
        Option("--bus", metavar="ID", help="Add generation at this bus; repeatable."),
    ] = None,
    all_buses: Annotated[bool, Option("--all-buses", help="Every bus, ranked.")] = False,
    load: Annotated[bool, Option("--load", help="Add load at the buses, not generation.")] = False,
    min_bus_kv: Annotated[
        float, Option(metavar="KV", help="With --all-buses: only from this voltage up.")
    ] = 0.0,
    transfer_from: Annotated[
        list[str] | None,
        Option(
            "--from",
            metavar="SELECTOR",
            help="A transfer raises these units: an id, area=N, zone=N, owner=N or fuel=NAME.",
        ),
    ] = None,
    transfer_to: Annotated[
        list[str] | None, Option("--to", metavar="SELECTOR", help="A transfer lowers these units.")
    ] = None,
    open: Annotated[
        list[str] | None,
        Option(
            "--open",
            metavar="ID",
            help="Take this out of service first. Each change is repeatable.",
        ),
    ] = None,
    close: Annotated[
        list[str] | None, Option("--close", metavar="ID", help="Put this in service first.")
    ] = None,
    scale_load: Annotated[
        list[str] | None,
        Option(
            "--scale-load",
            metavar="[SELECTOR=]FACTOR",
            help="Scale every load, or the selected ones.",
        ),
    ] = None,
    add_load: Annotated[
        list[str] | None, Option("--add-load", metavar="BUS=MW[,MVAR]", help="Add a load.")
    ] = None,
    add_generation: Annotated[
        list[str] | None,
        Option("--add-generation", metavar="BUS=MW", help="Add generation that holds no voltage."),
    ] = None,
    changes: Annotated[
        list[Path] | None,
        Option(
            "--changes",
            metavar="FILE",
            help="A CSV file of action, id and value, as in the remedies table.",
        ),
    ] = None,
    remedies: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="Find what to do after each outage: all, or some of switching, splits, taps, "
            "shunts, voltages, redispatch, shedding.",
        ),
    ] = None,
    max_switchings: Annotated[
        int, Option(metavar="N", help="The most branches and switches that one remedy operates.")
    ] = _DEFAULTS.max_switchings,
    short_term_limit: Annotated[
        float,
        Option(
            metavar="PERCENT",
            help="The loading allowed until a remedy acts, where there is no temporary limit.",
        ),
    ] = _DEFAULTS.short_term_limit,
    shedding_price: Annotated[
        float, Option(metavar="P", help="$/MWh of shed load, against 50 for redispatch.")
    ] = _DEFAULTS.shedding_price,
    objective: Annotated[
        Goal | None, Option(help="What to minimise; by default the cost, if the case has costs.")
    ] = None,
    controls: Annotated[
        str, Option(metavar="LIST", help="Of: generators, voltages, shunts, taps, phase-shifters.")
    ] = ",".join(_DEFAULTS.controls),
    corrective_mw: Annotated[
        float | None, Option(metavar="MW", help="How far each unit may move after an outage.")
    ] = None,
    violation_price: Annotated[
        float, Option(metavar="P", help="$/h for each MVA over a rating in each outage.")
    ] = _DEFAULTS.violation_price,
    hold: Annotated[
        list[str] | None,
        Option(
            metavar="SELECTOR", help="Leave as it is: an id, area=N, zone=N, owner=N or fuel=NAME."
        ),
    ] = None,
    move_only: Annotated[
        list[str] | None, Option(metavar="SELECTOR", help="Move nothing else. Both are repeatable.")
    ] = None,
    max_moves: Annotated[int | None, Option(metavar="N", help="The most moves to make.")] = None,
    max_voltage_move: Annotated[
        float | None, Option(metavar="PU", help="The most that a voltage set point may move.")
    ] = None,
    offers: Annotated[
        Path | None,
        Option(metavar="FILE", help="A CSV file of id, min_mw, max_mw, up_price and down_price."),
    ] = None,
    rating: Annotated[
        Rating | None, Option(help="The rating after an outage; by default each branch's highest.")
    ] = None,
    response: Annotated[
        Responders, Option(help="The units that make up for lost power.")
    ] = _DEFAULTS.response,
    shunts: Annotated[
        Shunts, Option(help="Switched shunts keep their bands as the file says, or all stay.")
    ] = _DEFAULTS.shunts,
    taps: Annotated[
        Taps, Option(help="Tap changers all stay, or the automatic ones keep their bands.")
    ] = _DEFAULTS.taps,
    balance: Annotated[
        Balance | None,
        Option(help="Who takes the base case's mismatch; by default as is usual for the format."),
    ] = None,
    v_min: Annotated[
        float | None,
        Option(metavar="V", help="The lowest voltage in p.u., in place of the file's."),
    ] = None,
    v_max: Annotated[float | None, Option(metavar="V", help="The highest, likewise.")] = None,
    loading_limit: Annotated[
        float, Option(metavar="PERCENT", help="The loading above which a branch is overloaded.")
    ] = _DEFAULTS.loading_limit,
    n_2: Annotated[bool, Option("--n-2", help="Pairs of outages too.")] = False,
    time_limit: Annotated[
        float, Option(help="Phase I's limit, from the start of the command.", metavar="SECONDS")
    ] = _DEFAULTS.time_limit,
    seconds_per_contingency: Annotated[
        float, Option(help="Phase II's limit, per contingency.", metavar="SECONDS")
    ] = _DEFAULTS.seconds_per_contingency,
    method: Annotated[
        Method,
        Option(help="Phase I: paper is as published; admm uses no cuts; acopf ignores security."),
    ] = _DEFAULTS.method,
    admm_contingencies: Annotated[
        str | None, Option(metavar="N|all", help="How many contingencies --method paper takes.")
    ] = None,
    solver: Annotated[
        Solver, Option(help="auto is the built-in interior-point solver, with Ipopt behind it.")
    ] = _DEFAULTS.solver,
    recourse: Annotated[
        Recourse, Option(help="Phase II: ipopt skips the fast power flow.")
    ] = _DEFAULTS.recourse,
    solution2: Annotated[
        bool, Option(help="Write solution2.txt. Scores and tables do not need it.")
    ] = _DEFAULTS.solution2,
    cluster: Cluster = _DEFAULTS.cluster,
    workers: Workers = None,
) -> Settings:
    """Gather the options that say how a study is run."""
    is_count = admm_contingencies is not None and admm_contingencies.isdecimal()
    blocks = int(admm_contingencies or 0) if is_count else admm_contingencies
    settings = pick(Settings, locals() | {"admm_contingencies": blocks})
    if corrective_mw == 0:  # which in `Settings` would mean that it was not given
        kinds = tuple(kind for kind in settings.remedies if kind != "redispatch")
        return replace(settings, remedies=kinds)
    return settings


class Output(NamedTuple):
    """The output options say where a run is written and how its summary is printed."""

    out: Out = None
    overwrite: Overwrite = False
    json: Json = False


_GROUPS: dict[str, Callable[..., object]] = {
    "inputs": _inputs,
    "settings": _settings,
    "output": Output,
}


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Expand a command's `inputs`, `settings` and `output` arguments into their many options."""
    own = signature(command).parameters
    unused = UNUSED_SETTINGS.get(command.__name__, ())
    groups = {
        name: {key: each for key, each in signature(make).parameters.items() if key not in unused}
        for name, make in _GROUPS.items()
        if name in own
    }
    parameters = [
        parameter.replace(kind=Parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (groups[name].values() if name in groups else [own[name]])
    ]

    @wraps(command)
    def gather(**values: Any) -> None:
        """Rebuild each group of options as one object, and call the command with it."""
        for name, members in groups.items():
            values[name] = _GROUPS[name](**{member: values.pop(member) for member in members})
        command(**values)

    gather.__dict__["__signature__"] = signature(command).replace(parameters=parameters)
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gather
