"""What a run is asked to do. The command line imports this, so it imports nothing heavy."""

import math
import os
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

from gridward.errors import GridwardError
from gridward.rules import Rules

Command = Literal["solve", "base", "sweep"]
Method = Literal["default", "paper", "acopf"]
Recourse = Literal["auto", "ipopt"]
ElementKind = Literal["generator", "line", "transformer"]
PathLike = str | os.PathLike[str]

UNUSED_SETTINGS = {
    "base": ("recourse", "seconds_per_contingency", "solution2"),
    "sweep": ("method", "time_limit"),
}
"""By command: those of the phase that it leaves out."""

_PATHS = ("case", "raw", "rop", "inl", "con")
_Options = TypeVar("_Options", "Inputs", "Settings", Rules)


@dataclass(frozen=True)
class Inputs:
    """Where a case is, with the files that override those found there."""

    case: PathLike
    """A folder, one of its files, a zip, a MATPOWER file, or the name of a bundled sample."""
    raw: PathLike | None = field(default=None, kw_only=True)
    rop: PathLike | None = field(default=None, kw_only=True)
    inl: PathLike | None = field(default=None, kw_only=True)
    con: PathLike | None = field(default=None, kw_only=True)
    min_kv: float = field(default=0.0, kw_only=True)
    """This and the fields below narrow the list of outages."""
    max_kv: float | None = field(default=None, kw_only=True)
    areas: tuple[int, ...] = field(default=(), kw_only=True)
    kinds: tuple[ElementKind, ...] = field(default=(), kw_only=True)
    radial: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        for name in _PATHS:
            path = getattr(self, name)
            is_path = isinstance(path, str | os.PathLike) or (path is None and name != "case")
            _require(is_path, name, path, "a path")
        for name in ("areas", "kinds"):
            object.__setattr__(self, name, several(getattr(self, name)))
        _require(_is_finite_from_0(self.min_kv), "min_kv", self.min_kv, "0 kV or more")
        in_order = self.max_kv is None or (_is(self.max_kv, Real) and self.min_kv <= self.max_kv)
        _require(in_order, "max_kv", self.max_kv, f"at least the min kv, {self.min_kv:g}")
        for area in self.areas:
            _require(_is(area, Integral), "area", area, "a whole number")
        for kind in self.kinds:
            _require_choice("kind", kind, ElementKind)

    def absolute(self) -> "Inputs":
        paths: dict[str, Any] = {
            name: str(Path(path).absolute()) for name in _PATHS if (path := getattr(self, name))
        }
        return replace(self, **paths)


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: Method = "default"
    recourse: Recourse = "auto"
    time_limit: float = 600.0
    """Seconds for phase I, from the start of the run, less the wait for a remote cluster."""
    seconds_per_contingency: float = 2.0
    """Phase II's budget is this times the number of contingencies."""
    cluster: str = "local"
    workers: int | None = None
    """None leaves the number to the cluster."""
    solution2: bool = True

    def __post_init__(self) -> None:
        _require_choice("method", self.method, Method)
        _require_choice("recourse", self.recourse, Recourse)
        for name in ("time_limit", "seconds_per_contingency"):
            seconds = getattr(self, name)
            _require(_is_finite_from_0(seconds), name, seconds, "a finite number of seconds from 0")
        enough = self.workers is None or (_is(self.workers, Integral) and self.workers > 0)
        _require(enough, "workers", self.workers, "1 or more")
        _require(_is(self.cluster, str), "cluster", self.cluster, "a profile's name or short form")

    def changed(self, **changes: Any) -> "Settings":
        """The same settings, but for the changes that are given."""
        return replace(self, **{k: new for k, new in changes.items() if new not in (None, "")})


@dataclass(frozen=True)
class Plan:
    command: Command
    inputs: Inputs
    settings: Settings = field(default_factory=Settings)
    base: PathLike | None = None
    """The solution1.txt that a sweep starts from; without one, the case's own dispatch."""

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Plan":
        inputs, settings = pick(Inputs, entry["inputs"]), pick(Settings, entry["settings"])
        return cls(entry["command"], inputs, settings, entry["base"])

    def command_line(self, out: PathLike) -> str:
        """The shell command that does the same, with the options that are not defaults."""
        words = ["gridward", self.command, _operand(self.inputs.case)]
        if self.base is not None:
            words += ["--base", _operand(self.base)]
        words += ["--out", _operand(out)]
        unused = UNUSED_SETTINGS.get(self.command, ())
        for options, defaults in (
            (self.inputs, Inputs(self.inputs.case)),
            (self.settings, Settings()),
        ):
            for name, value in vars(options).items():
                if value != getattr(defaults, name) and name not in unused:
                    words += _option(name, value)
        return shlex.join(words)


def pick(kind: type[_Options], values: Mapping[str, Any]) -> _Options:
    """Options from those of the values that it knows and that are set."""
    names = (each.name for each in fields(kind))
    return kind(**{name: values[name] for name in names if values.get(name) is not None})


def several(given: Any) -> tuple[Any, ...]:
    """One value stands for a list of one; a string is never taken for its letters."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def _option(name: str, value: object) -> list[str]:
    flag = name.replace("_", "-")
    if value is False:
        return [f"--no-{flag}"]
    if isinstance(value, tuple):
        return [word for each in value for word in (f"--{flag.removesuffix('s')}", str(each))]
    return [f"--{flag}", f"{value:.15g}" if isinstance(value, float) else str(value)]


def _operand(path: PathLike) -> str:
    text = os.fspath(path)
    return f"./{text}" if text.startswith("-") else text


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _is_finite_from_0(value: float) -> bool:
    return _is(value, Real) and 0 <= value < math.inf


def _require(holds: bool, name: str, value: object, expected: str) -> None:
    if not holds:
        raise GridwardError(f"{name.replace('_', ' ')}: found {value!r}, expected {expected}")


def _require_choice(name: str, value: str, choices: object) -> None:
    *others, last = get_args(choices)
    _require(value in (*others, last), name, value, f"{', '.join(others)} or {last}")
