"""Each kind of cluster has a class of profile, whose settings describe one such cluster."""

import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, ClassVar

from gridward.cluster.errors import ProfileError

_FORMS = {
    "name": (r"\w[\w.-]{0,63}", "letters, digits, '_', '.' and '-'"),
    "word": (r"\w[\w.,:@+-]*", "letters, digits and any of _ . , : @ + -"),
    "host": (r"(\w[\w.@-]*@)?(\w[\w.-]*|\[[0-9a-fA-F:]+\])(:\d{1,5})?", "[USER@]HOST[:PORT]"),
    "listener": (r"[\w.-]+:\d{1,5}", "HOST:PORT"),
    "address": (r"(tcp|tls)://([\w.-]+|\[[0-9a-fA-F:]+\]):\d{1,5}", "tcp:// or tls://HOST:PORT"),
    "memory": (r"[1-9]\d*(\.\d+)? ?[MGT](i?B)?", "a size such as 16G or 16GiB"),
    "walltime": (r"(\d+-)?\d+(:\d\d){0,2}", "a time such as 01:30:00"),
    "option": (r"--[a-z][a-z-]*(=[^\x00-\x1f\x7f]+)?", "--OPTION or --OPTION=VALUE"),
    "path": (r"[^\x00-\x1f\x7f-][^\x00-\x1f\x7f]*", "a path on one line"),
}  # fmt: skip


def _setting(default: Any, form: str, help: str) -> Any:
    """Declare a profile's field, with its default, the form of its values and its help text."""
    return field(default=default, metadata={"form": form, "help": help})


_DASHBOARD = "", "listener", "Serve Dask's dashboard at HOST:PORT, with no password"
_INTERFACE = "", "word", "The network interface that the hosts share, such as ib0"
_PORT = None, "port", "The scheduler's port; by default any free one"
_TLS = True, "flag", "Mutual TLS, with keys made for this cluster"
_SSH_CONFIG = "", "path", "An OpenSSH config file to read in place of ~/.ssh/config"


@dataclass(frozen=True, kw_only=True)
class _Checked:
    """This base class checks each setting, so that no profile with an unusable value can exist."""

    def __post_init__(self) -> None:
        for setting in fields(self):
            if isinstance(value := getattr(self, setting.name), list):
                object.__setattr__(self, setting.name, tuple(value))
        _require_usable(type(self), vars(self))


@dataclass(frozen=True, kw_only=True)
class LocalProfile(_Checked):
    kind: ClassVar[str] = "local"
    workers: int | None = _setting(None, "count", "How many workers; by default one per core")
    dashboard: str = _setting(*_DASHBOARD)


@dataclass(frozen=True, kw_only=True)
class SshProfile(_Checked):
    kind: ClassVar[str] = "ssh"
    hosts: tuple[str, ...] = _setting(MISSING, "hosts", "The hosts that get workers")
    python: str = _setting("python3", "path", "The hosts' Python, with Gridward installed")
    workers: int | None = _setting(None, "count", "Workers on each host; by default one per core")
    scheduler: str = _setting("", "host", "The scheduler's host; by default the first host")
    ssh_config: str = _setting(*_SSH_CONFIG)
    interface: str = _setting(*_INTERFACE)
    port: int | None = _setting(*_PORT)
    tls: bool = _setting(*_TLS)
    dashboard: str = _setting(*_DASHBOARD)


@dataclass(frozen=True, kw_only=True)
class SlurmProfile(_Checked):
    kind: ClassVar[str] = "slurm"
    partition: str = _setting("", "word", "The partition; by default Slurm's own default")
    account: str = _setting("", "word", "The account to charge")
    cores: int = _setting(1, "count", "Cores, and so workers, in each job")
    memory: str = _setting("", "memory", "Memory for each job; by default 2GiB per core")
    walltime: str = _setting("01:00:00", "walltime", "Each job's time limit")
    jobs: int = _setting(1, "count", "How many jobs to keep in the queue")
    python: str = _setting("", "path", "The compute nodes' Python; by default the manager's")
    options: tuple[str, ...] = _setting((), "options", "More sbatch options, such as --qos=high")
    interface: str = _setting(*_INTERFACE)
    port: int | None = _setting(*_PORT)
    tls: bool = _setting(*_TLS)
    dashboard: str = _setting(*_DASHBOARD)


@dataclass(frozen=True, kw_only=True)
class AttachProfile(_Checked):
    kind: ClassVar[str] = "attach"
    address: str = _setting("", "address", "The scheduler's address")
    scheduler_file: str = _setting("", "path", "Or its scheduler file, on the tunnel's host if any")
    started: str = _setting("", "name", "Or the name of a cluster from `gridward cluster start`")
    tunnel: str = _setting("", "host", "Reach the scheduler through this SSH host")
    ssh_config: str = _setting(*_SSH_CONFIG)
    tls_ca: str = _setting("", "path", "The certificate authority's PEM file, on this machine")
    tls_cert: str = _setting("", "path", "The client's certificate")
    tls_key: str = _setting("", "path", "The client's private key, unless it is in tls_cert")


Profile = LocalProfile | SshProfile | SlurmProfile | AttachProfile
KINDS: dict[str, type[Profile]] = {
    kind.kind: kind for kind in (LocalProfile, SshProfile, SlurmProfile, AttachProfile)
}


@dataclass(frozen=True)
class Setting:
    """A setting describes one field of a kind of profile, for a form to show."""

    name: str
    help: str
    default: str
    """The default is written as the text that `profile_from_text` takes."""
    required: bool


def profile_settings(kind: str) -> list[Setting]:
    """Return the settings that one kind of profile has, with their help texts and defaults."""
    return [
        Setting(f.name, f.metadata["help"], _as_text(f.default), f.default is MISSING)
        for f in fields(_profile_class(kind))
    ]


def profile_to_text(profile: Profile) -> dict[str, str]:
    """Return each of a profile's settings as the text that a user would type."""
    return {f.name: _as_text(getattr(profile, f.name)) for f in fields(profile)}


def profile_from_text(kind: str, texts: Mapping[str, str]) -> Profile:
    """Build a profile from the texts that a user typed. An empty text leaves the default."""
    return profile_from_values(kind, _parse_settings(_profile_class(kind), texts))


def validate_profile(kind: str, texts: Mapping[str, str]) -> dict[str, str]:
    """Return what is wrong with each typed setting that `profile_from_text` would refuse."""
    return _problems(_profile_class(kind), _parse_settings(_profile_class(kind), texts))


def profile_from_values(kind: object, values: Mapping[str, Any]) -> Profile:
    """Build a profile from parsed values, or raise `ProfileError` if any is unusable."""
    _require_usable(_profile_class(kind), values)
    return _profile_class(kind)(**values)


def chosen_values(profile: Profile) -> dict[str, Any]:
    """Return the settings of a profile that differ from their defaults."""
    return {f.name: v for f in fields(profile) if (v := getattr(profile, f.name)) != f.default}


def check_name(name: str) -> None:
    """Raise `ProfileError` unless the text can be the name of a profile or a cluster."""
    if not _matches_form("name", name):
        raise ProfileError(f"{name!r} cannot be a name: use {_FORMS['name'][1]}.")


def _profile_class(kind: object) -> type[Profile]:
    """Return the class for a kind of profile, or raise `ProfileError` if the kind is unknown."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise ProfileError(f"kind: expected one of {', '.join(KINDS)}, not {kind!r}")
    return KINDS[kind]


def _as_text(value: object) -> str:
    """Write a setting's value as the text that a user would type."""
    if isinstance(value, tuple):
        return shlex.join(value) if value and value[0].startswith("--") else ",".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None or value is MISSING else str(value)


def _parse_settings(kind: type[Profile], texts: Mapping[str, str]) -> dict[str, Any]:
    """Convert the texts that a user typed to the values of settings, leaving out empty texts."""
    forms = {f.name: f.metadata["form"] for f in fields(kind)}
    return {
        key: _parse(forms.get(key), text.strip()) for key, text in texts.items() if text.strip()
    }


def _parse(form: str | None, text: str) -> object:
    """Convert one setting's text to a value of the given form.

    A text that does not parse is returned as it is, so that the checks can name it.
    """
    with suppress(ValueError):
        match form:
            case "count" | "port":
                return int(text)
            case "flag":
                return {"true": True, "false": False}.get(text.lower(), text)
            case "hosts":
                return tuple(text.replace(",", " ").split())
            case "options":
                return tuple(shlex.split(text))
    return text


def _require_usable(kind: type[_Checked], values: Mapping[str, Any]) -> None:
    """Raise `ProfileError` with all the problems of these settings, if they have any."""
    if problems := _problems(kind, values):
        raise ProfileError("; ".join(f"{key}: {text}" for key, text in problems.items()))


def _problems(kind: type[_Checked], values: Mapping[str, Any]) -> dict[str, str]:
    """Return a message for each of a profile's settings that is unknown, missing or unusable."""
    settings = {f.name: f for f in fields(kind)}
    problems = {
        key: f"not a setting; these are: {', '.join(settings)}"
        for key in values
        if key not in settings
    }
    for key, setting in settings.items():
        if key not in values:
            if setting.default is MISSING:
                problems[key] = "required"
        elif expected := _unmet_expectation(setting, values[key]):
            problems[key] = f"expected {expected}, not {values[key]!r}"
    if kind is AttachProfile:
        if sum(bool(values.get(key)) for key in ("address", "scheduler_file", "started")) != 1:
            problems.setdefault(
                "address", "give exactly one of address, scheduler_file and started"
            )
        if any(values.get(key) for key in ("tls_ca", "tls_cert", "tls_key")):
            problems |= {k: "required for TLS" for k in ("tls_ca", "tls_cert") if not values.get(k)}
    return problems


def _unmet_expectation(setting: Field[Any], value: object) -> str:
    """Describe the values that a setting expects, or return "" if `value` is acceptable."""
    if type(value) is type(setting.default) and value == setting.default:
        return ""
    match form := setting.metadata["form"]:
        case "count" | "port":
            most = 65535 if form == "port" else 10_000
            return "" if type(value) is int and 1 <= value <= most else f"a number from 1 to {most}"
        case "flag":
            return "" if isinstance(value, bool) else "true or false"
        case "hosts" | "options":
            listed = isinstance(value, list | tuple) and all(
                _matches_form(form[:-1], v) for v in value
            )
            usable = listed and (value or form == "options")
            return "" if usable else f"a list of {_FORMS[form[:-1]][1]}"
    return "" if _matches_form(form, value) else _FORMS[form][1]


def _matches_form(form: str, value: object) -> bool:
    """Say whether a value is a string of the named form, such as a host or a path."""
    return isinstance(value, str) and re.fullmatch(_FORMS[form][0], value, re.ASCII) is not None
