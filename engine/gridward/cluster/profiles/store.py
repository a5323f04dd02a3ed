"""This module saves and loads profiles, and converts them to and from their short forms."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from gridward.cluster.errors import ProfileError
from gridward.cluster.profiles.kinds import (
    LocalProfile,
    Profile,
    check_name,
    chosen_values,
    profile_from_text,
    profile_from_values,
    profile_to_text,
)
from gridward.files import replacing

FORMAT_VERSION = 1
_MAIN_SETTING = {"local": "workers", "ssh": "hosts", "slurm": "partition", "attach": "started"}


def profiles_path() -> Path:
    """Return the path of the file in which the user's cluster profiles are saved."""
    from platformdirs import user_config_path

    return user_config_path("gridward") / "clusters.toml"


def resolve_profile(text: str) -> Profile:
    """Return the profile for "local", for a saved name, or for a short form such as ssh://a,b."""
    if text == "local":
        return LocalProfile()
    if "://" in text:
        return _from_short_form(text)
    tables = _read_profiles_file().get("profiles", {})
    if text not in tables:
        raise ProfileError(
            f"There is no cluster profile {text!r} in {profiles_path()}. "
            f"Use one of {', '.join(['local', *tables])}, or a short form such as ssh://host1,host2."
        )
    return _from_table(text, tables[text])


def list_profiles() -> dict[str, Profile]:
    """Return all cluster profiles by name, beginning with the built-in "local"."""
    tables = _read_profiles_file().get("profiles", {})
    saved = {name: _from_table(name, table) for name, table in tables.items()}
    return {"local": LocalProfile()} | saved


def save_profile(name: str, profile: Profile) -> None:
    """Add or replace one profile. The rest of the file stays as it is, comments included."""
    check_name(name)
    if name == "local":
        raise ProfileError("The profile 'local' is built in; choose another name.")
    with _editing_profiles() as tables:
        tables[name] = {"kind": profile.kind} | chosen_values(profile)


def delete_profile(name: str) -> None:
    with _editing_profiles() as tables:
        if name not in tables:
            raise ProfileError(f"There is no saved cluster profile {name!r}.")
        del tables[name]


def short_form(profile: Profile) -> str:
    """Return a text that `resolve_profile` turns back into `profile`. The text holds no secret."""
    texts = profile_to_text(profile)
    chosen = {key: quote(texts[key], safe="/:,@[]=~") for key in chosen_values(profile)}
    if "address" in chosen:
        head = chosen.pop("address")
    else:
        head = f"{profile.kind}://{chosen.pop(_MAIN_SETTING[profile.kind], '')}"
    query = "&".join(f"{key}={text}" for key, text in chosen.items())
    return f"{head}?{query}" if query else "local" if head == "local://" else head


def _from_short_form(text: str) -> Profile:
    """Build a profile from a short form such as ssh://host1,host2?workers=4."""
    head, _, query = text.partition("?")
    scheme, _, main = head.partition("://")
    if scheme in ("tcp", "tls"):
        kind, texts = "attach", {"address": unquote(head)}
    elif scheme in _MAIN_SETTING:
        kind, texts = scheme, {_MAIN_SETTING[scheme]: unquote(main)}
    else:
        schemes = ", ".join(f"{name}://" for name in [*_MAIN_SETTING, "tcp", "tls"])
        raise ProfileError(f"Cluster {text!r}: a short form begins with one of {schemes}")
    for pair in filter(None, query.split("&")):
        key, _, value = pair.partition("=")
        if not value:
            raise ProfileError(f"Cluster {text!r}: expected SETTING=VALUE, not {pair!r}")
        texts[key] = unquote(value)
    try:
        return profile_from_text(kind, texts)
    except ProfileError as error:
        raise ProfileError(f"Cluster {text!r}: {error}") from None


def _from_table(name: str, table: object) -> Profile:
    """Build a profile from its table in the profiles file, naming that table in any error."""
    try:
        if name == "local":
            raise ProfileError("that name is built in; choose another")
        if not isinstance(table, dict):
            raise ProfileError("expected a table")
        return profile_from_values(table.get("kind"), {k: table[k] for k in table if k != "kind"})
    except ProfileError as error:
        raise ProfileError(f"{profiles_path()}, [profiles.{name}]: {error}") from None


def _read_profiles_file() -> dict[str, Any]:
    """Read and check the file of saved profiles. A missing file counts as empty."""
    path = profiles_path()
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        return {}
    except (OSError, ValueError) as error:
        raise ProfileError(f"{path}: {error}") from None
    version = document.get("version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise ProfileError(f"{path}: expected `version = {FORMAT_VERSION}`, not {version!r}")
    if version > FORMAT_VERSION:
        raise ProfileError(
            f"{path} has format version {version}, and this Gridward reads up to "
            f"{FORMAT_VERSION}. Upgrade Gridward to use it."
        )
    if document.keys() - {"version", "profiles"} or type(document.get("profiles", {})) is not dict:
        raise ProfileError(f"{path}: expected only `version` and [profiles.NAME] tables")
    return document


@contextmanager
def _editing_profiles() -> Iterator[Any]:
    """Lock the profiles file, yield its table of profiles for editing, and then save the file."""
    import tomlkit
    from filelock import FileLock

    path = profiles_path().resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            _read_profiles_file()
            document = tomlkit.parse(path.read_text(encoding="utf-8") if path.exists() else "")
            document["version"] = FORMAT_VERSION
            document.setdefault("profiles", tomlkit.table(is_super_table=True))
            yield document["profiles"]
            with replacing(path, private=True) as file:
                file.write(tomlkit.dumps(document).encode())
    except OSError as error:
        raise ProfileError(f"Cannot write {path}: {error.strerror}") from None
