"""This module checks that the manager and every worker have the same software."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

from gridward.cluster.errors import ClusterError

PACKAGES = ("gridward", "distributed")
SOURCE = "gridward source"


def own_versions() -> dict[str, str]:
    """Return this process's versions of Python, Gridward and Dask, and a digest of the source."""
    numbers = {package: metadata.version(package) for package in PACKAGES}
    return {"Python": platform.python_version()} | numbers | {SOURCE: source_digest()}


def source_digest() -> str:
    """Return a digest of the engine's modules, since checkouts of one version may differ."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in sorted(str(path.relative_to(root)) for path in root.rglob("*.py")):
        # Editors leave files, such as .#grid.py, that are not modules.
        if all(map(str.isidentifier, name.removesuffix(".py").split("/"))):
            text = (root / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(b"%s\0%s\0" % (name.encode(), text))
    return digest.hexdigest()[:12]


def source_in_use() -> str:
    """Return the digest of the source that this process loaded, and the new digest if it changed.

    A long-lived process keeps the code that it loaded, but its runners load the files anew.
    """
    first, now = _first_digest(), source_digest()
    return now if first == now else f"{first}, since changed to {now}"


@cache
def _first_digest() -> str:
    """Return the digest that the source had when this process first asked for it."""
    return source_digest()


def require_same(manager: dict[str, str], remote: dict[str, str], where: str) -> None:
    """Raise `ClusterError` unless a remote process has the manager's versions and source.

    Only the major and minor versions of Python need to agree.
    """
    for name in ("Python", *PACKAGES):
        ours, theirs = manager[name], remote.get(name)
        if theirs is None:
            raise ClusterError(f"{name} is not installed on {where}; install {name} {ours} there.")
        significant = 2 if name == "Python" else None
        if ours.split(".")[:significant] != theirs.split(".")[:significant]:
            raise ClusterError(
                f"{name} is {theirs} on {where}, but {ours} on the manager; they must be the same."
            )
    if (ours := manager.get(SOURCE, "that of an earlier release")) != remote[SOURCE]:
        raise ClusterError(
            f"Gridward's source is {remote[SOURCE]} on {where}, but {ours} on the manager. "
            "Install the same code on both, and restart a cluster that is running."
        )
