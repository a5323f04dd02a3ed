"""The arguments and options that several commands share."""

from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from gridward.runs.settings import UNUSED_SETTINGS, Inputs, Method, Recourse, Settings, pick

_DEFAULTS = Settings()


class Kind(StrEnum):
    generator = "generator"
    line = "line"
    transformer = "transformer"


Case = Annotated[
    Path,
    Argument(
        metavar="CASE",
        help="A scenario's folder, one of its files or its zip; a MATPOWER file; a sample's name.",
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
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV.")]
Workers = Annotated[
    int | None,
    Option(metavar="N", help="How many workers; by default, on this machine, one per core."),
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
            help="Only outages of: generator, line, transformer; repeatable.",
            metavar="KIND",
        ),
    ] = None,
    radial: Annotated[bool, Option(help="Keep the branch outages that split the network.")] = True,
) -> Inputs:
    return pick(Inputs, locals() | {"kinds": [kind.value for kind in kinds or ()]})


def _settings(
    time_limit: Annotated[
        float, Option(help="Phase I's limit, from the start of the command.", metavar="SECONDS")
    ] = _DEFAULTS.time_limit,
    seconds_per_contingency: Annotated[
        float, Option(help="Phase II's limit, per contingency.", metavar="SECONDS")
    ] = _DEFAULTS.seconds_per_contingency,
    method: Annotated[
        Method, Option(help="Phase I: paper is as published; acopf ignores security.")
    ] = _DEFAULTS.method,
    recourse: Annotated[
        Recourse, Option(help="Phase II: ipopt skips the fast power flow.")
    ] = _DEFAULTS.recourse,
    solution2: Annotated[
        bool, Option(help="Write solution2.txt. Scores and tables do not need it.")
    ] = _DEFAULTS.solution2,
    cluster: Cluster = _DEFAULTS.cluster,
    workers: Workers = None,
) -> Settings:
    return pick(Settings, locals())


class Output(NamedTuple):
    out: Out = None
    overwrite: Overwrite = False
    json: Json = False


_GROUPS: dict[str, Callable[..., object]] = {
    "inputs": _inputs,
    "settings": _settings,
    "output": Output,
}


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a command's `inputs`, `settings` and `output` as the options that make them."""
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
        for name, members in groups.items():
            values[name] = _GROUPS[name](**{member: values.pop(member) for member in members})
        command(**values)

    gather.__dict__["__signature__"] = signature(command).replace(parameters=parameters)
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gather
