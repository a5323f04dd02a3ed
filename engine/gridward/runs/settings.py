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
from gridward.libraries import library_of
from gridward.rules import COMPETITION, DEFAULT_CONTROLS, OPERATOR, VIOLATION_PRICE, Control, Rules
from gridward.rules import Balance as Balance
from gridward.rules import Goal as Goal
from gridward.rules import Rating as Rating
from gridward.rules import RemedyKind as RemedyKind
from gridward.rules import Responders as Responders
from gridward.rules import Shunts as Shunts
from gridward.rules import Taps as Taps

Command = Literal["solve", "base", "sweep", "assess", "secure", "headroom"]
Method = Literal["default", "paper", "admm", "acopf"]
Solver = Literal["auto", "ipopt"]
Recourse = Literal["auto", "ipopt"]
OutageKind = Literal["generator", "line", "transformer", "dc", "busbar"]
PathLike = str | os.PathLike[str]

OPERATOR_COMMANDS = ("assess", "secure", "headroom")
CHANGES = ("open", "close", "scale_load", "add_load", "add_generation", "changes")

_OF_PHASE1 = ("method", "admm_contingencies", "time_limit")
_OF_PHASE2 = ("recourse", "seconds_per_contingency", "solution2")
_OF_REMEDIES = (
    "remedies", "max_switchings", "short_term_limit", "shedding_price", "corrective_mw", "hold",
    "move_only",
)  # fmt: skip
_OF_ASSESS = (
    "rating", "response", "shunts", "taps", "balance", "v_min", "v_max", "loading_limit", "n_2",
    *_OF_REMEDIES, *CHANGES,
)  # fmt: skip
_OF_SECURE = ("objective", "violation_price", "controls", "max_moves", "max_voltage_move", "offers")
_OF_HEADROOM = ("buses", "all_buses", "load", "min_bus_kv", "transfer_from", "transfer_to")
_OF_OPERATORS = (*_OF_ASSESS, *_OF_SECURE, *_OF_HEADROOM)
UNUSED_SETTINGS = {
    "solve": _OF_OPERATORS,
    "base": (*_OF_PHASE2, *_OF_OPERATORS),
    "sweep": (*_OF_PHASE1, *_OF_OPERATORS),
    "assess": (*_OF_PHASE1, *_OF_PHASE2, *_OF_SECURE, *_OF_HEADROOM, "solver"),
    "secure": ("method", "admm_contingencies", *_OF_PHASE2, *_OF_HEADROOM),
    "headroom": (*_OF_PHASE1, *_OF_PHASE2, *_OF_SECURE, *_OF_REMEDIES, "solver", "n_2"),
}
_FLAGS = {
    "areas": "area", "kinds": "kind", "buses": "bus", "transfer_from": "from", "transfer_to": "to",
}  # fmt: skip

COMPANIONS = ("rop", "inl", "con", "sub", "mon")
_PATHS = ("case", "raw", *COMPANIONS)
_Options = TypeVar("_Options", "Inputs", "Settings", Rules)


@dataclass(frozen=True)
class Inputs:
    """The inputs say where a case is, which files replace those found there, and which outages
    to study."""

    case: PathLike | Any
    """The case is a folder, one of its files, a zip, a sample's name, or a network object."""
    raw: PathLike | None = field(default=None, kw_only=True)
    rop: PathLike | None = field(default=None, kw_only=True)
    inl: PathLike | None = field(default=None, kw_only=True)
    con: PathLike | None = field(default=None, kw_only=True)
    sub: PathLike | None = field(default=None, kw_only=True)
    mon: PathLike | None = field(default=None, kw_only=True)
    min_kv: float = field(default=0.0, kw_only=True)
    """This and the fields below narrow the list of outages."""
    max_kv: float | None = field(default=None, kw_only=True)
    areas: tuple[int, ...] = field(default=(), kw_only=True)
    kinds: tuple[OutageKind, ...] = field(default=(), kw_only=True)
    radial: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        for name in _PATHS:
            path = getattr(self, name)
            is_path = isinstance(path, str | os.PathLike) or (path is None and name != "case")
            is_path |= name == "case" and library_of(path) is not None
            _require(is_path, name, path, "a path")
        for name in ("areas", "kinds"):
            object.__setattr__(self, name, several(getattr(self, name)))
        _require(_is_finite_from_0(self.min_kv), "min_kv", self.min_kv, "0 kV or more")
        in_order = self.max_kv is None or (_is(self.max_kv, Real) and self.min_kv <= self.max_kv)
        _require(in_order, "max_kv", self.max_kv, f"at least the min kv, {self.min_kv:g}")
        for area in self.areas:
            _require(_is(area, Integral), "area", area, "a whole number")
        for kind in self.kinds:
            _require_choice("kind", kind, OutageKind)

    def absolute(self) -> "Inputs":
        """Return the same inputs with every path made absolute."""
        paths: dict[str, Any] = {
            name: str(Path(path).absolute()) for name in _PATHS if (path := getattr(self, name))
        }
        return replace(self, **paths)


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: Method = "default"
    recourse: Recourse = "auto"
    time_limit: float = 600.0
    """Phase I has this many seconds from the run's start, less the wait for a remote cluster."""
    seconds_per_contingency: float = 2.0
    """Phase II's budget is this times the number of contingencies."""
    cluster: str = "local"
    workers: int | None = None
    """None leaves the number to the cluster, and 0 does all the work in the calling process."""
    solution2: bool = True
    solver: Solver = "auto"
    admm_contingencies: int | Literal["all"] | None = None
    """This many contingencies get a block in ADMM. None leaves the number to the method."""
    rating: Rating | None = None
    """This and the fields below are the operator's rules: see `Rules`."""
    response: Responders = OPERATOR.response
    shunts: Shunts = OPERATOR.shunts
    taps: Taps = OPERATOR.taps
    balance: Balance | None = None
    v_min: float | None = None
    v_max: float | None = None
    loading_limit: float = OPERATOR.loading_limit
    n_2: bool = False
    objective: Goal | None = None
    violation_price: float = VIOLATION_PRICE
    corrective_mw: float = 0.0
    controls: tuple[Control, ...] = DEFAULT_CONTROLS
    hold: tuple[str, ...] = ()
    move_only: tuple[str, ...] = ()
    max_moves: int | None = None
    max_voltage_move: float | None = None
    offers: PathLike | None = None
    """The offers are a CSV file with the columns id, min_mw, max_mw, up_price and down_price."""
    remedies: tuple[RemedyKind, ...] = ()
    """The kinds of action to try after each insecure outage. "all" stands for every kind."""
    max_switchings: int = OPERATOR.max_switchings
    short_term_limit: float = OPERATOR.short_term_limit
    shedding_price: float = OPERATOR.shedding_price
    open: tuple[str, ...] = ()
    """This and the next five change the case. Each takes the texts of the option of its name."""
    close: tuple[str, ...] = ()
    scale_load: tuple[str, ...] = ()
    add_load: tuple[str, ...] = ()
    add_generation: tuple[str, ...] = ()
    changes: tuple[PathLike, ...] = ()
    buses: tuple[str, ...] = ()
    """This and the fields below say where `headroom` adds power, or between what it moves it."""
    all_buses: bool = False
    load: bool = False
    min_bus_kv: float = 0.0
    transfer_from: tuple[str, ...] = ()
    transfer_to: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._check_studies()
        self._check_remedies()
        self._check_rules()
        self._check_restrictions()
        _require_choice("solver", self.solver, Solver)
        blocks = self.admm_contingencies
        is_count = blocks in (None, "all") or (isinstance(blocks, Integral) and int(blocks) > 0)
        _require(is_count, "admm_contingencies", blocks, "1 or more, or all")
        _require_choice("method", self.method, Method)
        _require_choice("recourse", self.recourse, Recourse)
        for name in ("time_limit", "seconds_per_contingency"):
            seconds = getattr(self, name)
            _require(_is_finite_from_0(seconds), name, seconds, "a finite number of seconds from 0")
        enough = self.workers is None or (_is(self.workers, Integral) and self.workers >= 0)
        _require(enough, "workers", self.workers, "0 or more")
        _require(_is(self.cluster, str), "cluster", self.cluster, "a profile's name or short form")

    def _check_rules(self) -> None:
        for name, choices in (("rating", Rating), ("objective", Goal), ("balance", Balance)):
            if getattr(self, name) is not None:
                _require_choice(name, getattr(self, name), choices)
        _require_choice("response", self.response, Responders)
        _require_choice("shunts", self.shunts, Shunts)
        _require_choice("taps", self.taps, Taps)
        for name in ("v_min", "v_max"):
            v = getattr(self, name)
            _require(v is None or (_is(v, Real) and 0 < v < 2), name, v, "between 0 and 2 p.u.")
        if self.v_min and self.v_max:
            _require(self.v_min < self.v_max, "v_max", self.v_max, f"more than {self.v_min:g}")
        percent = self.loading_limit
        _require(
            _is(percent, Real) and 1 <= percent <= 1000,
            "loading_limit",
            percent,
            "1 to 1,000 percent",
        )
        price, mw = self.violation_price, self.corrective_mw
        _require(_is(price, Real) and 0 < price <= 1e6, "violation_price", price, "above 0, to 1e6")
        _require(_is_finite_from_0(mw), "corrective_mw", mw, "0 MW or more")
        names = _listed(self.controls)
        _require(bool(names), "controls", self.controls, "at least one")
        for name in names:
            _require_choice("controls", name, Control)
        object.__setattr__(self, "controls", tuple(dict.fromkeys(names)))

    def _check_studies(self) -> None:
        for name in (*CHANGES, "buses", "transfer_from", "transfer_to"):
            texts = several(getattr(self, name))
            for each in texts:
                _require(isinstance(each, str | Real | os.PathLike), name, each, "a text")
            object.__setattr__(self, name, tuple(map(str, texts)))
        _require(_is_finite_from_0(self.min_bus_kv), "min_bus_kv", self.min_bus_kv, "0 kV or more")

    def _check_remedies(self) -> None:
        names, every = _listed(self.remedies or ()), get_args(RemedyKind)
        for name in names:
            _require_choice("remedies", name, Literal["all", RemedyKind])
        kinds = tuple(kind for kind in every if kind in names or "all" in names)
        object.__setattr__(self, "remedies", kinds)
        count, percent, price = self.max_switchings, self.short_term_limit, self.shedding_price
        _require(_is(count, Integral) and 0 <= count <= 10, "max_switchings", count, "0 to 10")
        is_percent = _is(percent, Real) and 1 <= percent <= 1000
        _require(is_percent, "short_term_limit", percent, "1 to 1,000 percent")
        _require(_is(price, Real) and 50 <= price <= 1e6, "shedding_price", price, "50 to 1e6")

    def _check_restrictions(self) -> None:
        for name in ("hold", "move_only"):
            selectors = several(getattr(self, name))
            for each in selectors:
                _require(_is(each, str) or _is(each, Integral), name, each, "a selector")
            object.__setattr__(self, name, tuple(map(str, selectors)))
        count, pu, offers = self.max_moves, self.max_voltage_move, self.offers
        is_count = count is None or (_is(count, Integral) and count >= 0)
        _require(is_count, "max_moves", count, "a whole number from 0")
        _require(pu is None or _is_finite_from_0(pu), "max_voltage_move", pu, "0 p.u. or more")
        _require(isinstance(offers, str | os.PathLike | None), "offers", offers, "a path")
        has_prices = offers is not None and self.objective == "cost"
        _require(
            not has_prices, "objective", "cost", "redispatch, since the offers have the prices"
        )

    def changed(self, **changes: Any) -> "Settings":
        """Return a copy with these changes. A change that is None or empty is ignored."""
        return replace(self, **{k: new for k, new in changes.items() if new not in (None, "")})


@dataclass(frozen=True)
class Plan:
    """A plan is everything that a run is asked to do: its command, inputs and settings."""

    command: Command
    inputs: Inputs
    settings: Settings = field(default_factory=Settings)
    base: PathLike | None = None
    """The run starts from this solution1.txt, or else from the case's own dispatch."""

    @property
    def is_operators(self) -> bool:
        return self.command in OPERATOR_COMMANDS

    @property
    def rules(self) -> Rules:
        """Return the rules by which the plan's study is judged."""
        if not self.is_operators:
            return COMPETITION
        names = {*_OF_ASSESS, *_OF_SECURE} - {*UNUSED_SETTINGS[self.command], "offers"}
        chosen = {name: getattr(self.settings, name) for name in names & vars(OPERATOR).keys()}
        if self.command == "assess" or (self.command == "secure" and self.settings.remedies):
            # Redispatch after an outage is then one kind of remedy, and no step of its own.
            chosen |= {"corrective_mw": 0.0, "remedy_mw": self.settings.corrective_mw or None}
        return replace(OPERATOR, tier_prices=(self.settings.violation_price,), **chosen)

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Plan":
        inputs, settings = pick(Inputs, entry["inputs"]), pick(Settings, entry["settings"])
        return cls(entry["command"], inputs, settings, entry["base"])

    def command_line(self, out: PathLike) -> str:
        """Return the shell command that runs this plan, with the options that are not defaults."""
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
    """Build inputs, settings or rules from the values that name their fields and are not None."""
    names = (each.name for each in fields(kind))
    return kind(**{name: values[name] for name in names if values.get(name) is not None})


def several(given: Any) -> tuple[Any, ...]:
    """Return one value, or several, as a tuple. A string is one value, and not its letters."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def _listed(given: Any) -> list[str]:
    """Split a list of words, or several lists, at the commas."""
    return [name.strip() for each in several(given) for name in str(each).split(",")]


def _option(name: str, value: object) -> list[str]:
    """Return the words of the command line that give a setting this value."""
    flag = _FLAGS.get(name, name.replace("_", "-"))
    if value is False:
        return [f"--no-{flag}"]
    if value is True:
        return [f"--{flag}"]
    if isinstance(value, tuple):
        if name == "remedies" and value == get_args(RemedyKind):
            return ["--remedies", "all"]
        if name in ("controls", "remedies"):
            return [f"--{flag}", ",".join(value)]
        return [word for each in value for word in (f"--{flag}", str(each))]
    return [f"--{flag}", f"{value:.15g}" if isinstance(value, float) else str(value)]


def _operand(path: PathLike) -> str:
    """Spell a path so that a command cannot take it for an option."""
    text = os.fspath(path)
    return f"./{text}" if text.startswith("-") else text


def _is(value: object, kind: type) -> bool:
    """Say whether a value is of this type. True and False do not count as numbers."""
    return isinstance(value, kind) and not isinstance(value, bool)


def _is_finite_from_0(value: float) -> bool:
    return _is(value, Real) and 0 <= value < math.inf


def _require(holds: bool, name: str, value: object, expected: str) -> None:
    """Refuse a setting unless the condition holds, and say what was found and expected."""
    if not holds:
        raise GridwardError(f"{name.replace('_', ' ')}: found {value!r}, expected {expected}")


def _require_choice(name: str, value: str, choices: object) -> None:
    *others, last = get_args(choices)
    _require(value in (*others, last), name, value, f"{', '.join(others)} or {last}")
