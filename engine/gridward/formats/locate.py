"""Which files make up a case."""

import re
from dataclasses import dataclass
from pathlib import Path

from gridward.formats.problems import Findings, InputError
from gridward.formats.source import Source
from gridward.formats.trees import Tree, open_tree
from gridward.grammar import counted

_ROLES = {
    ".raw": "raw",
    ".rawx": "raw",
    ".m": "raw",
    ".mat": "raw",
    ".rop": "rop",
    ".inl": "inl",
    ".con": "con",
}
_OPTIONS = ("raw", "rop", "inl", "con")
_DATASET_DEPTH = 3


@dataclass(frozen=True)
class Located:
    name: str
    files: dict[str, Path]
    """By role: "raw" or "matpower", and those of "rop", "inl" and "con" that exist."""


def find_scenarios(path: Path | str) -> list[Path]:
    """The scenarios of a dataset folder or zip file, in natural order; `[path]` for one case."""
    path = Path(path)
    try:
        with open_tree(path) as tree:
            found = _scenarios(tree, path, _DATASET_DEPTH) if tree.is_folder(path) else []
    except InputError:
        found = []  # reading the path as a case reports the cause
    return found or [path]


def locate(tree: Tree, path: Path, given: dict[str, Path], findings: Findings) -> Located:
    """The files of the case at `path`, a folder or one of its files. `given` files override."""
    if tree.is_folder(path):
        folder, stem = path if "raw" in given else _only_scenario(tree, path), None
    elif role := _role(path):
        folder, stem, given = path.parent, path.stem.casefold(), {role: path, **given}
    else:
        expected = "a folder, a .zip, or a .raw, .m, .rop, .inl or .con file"
        raise InputError.at(path, None, f"expected {expected}; name any other file with --raw")

    files, here = dict(given), _by_role(tree, folder)
    if stem is None and "raw" in given and len(here["raw"]) > 1:
        stem = given["raw"].stem.casefold()
    for role in (role for role in _OPTIONS if role not in given):
        candidates = _belonging(here, role, stem) or _inherited(tree, folder, role, findings)
        if len(candidates) == 1:
            files[role] = candidates[0]
        elif candidates:
            names = ", ".join(each.name for each in candidates)
            kind = "network" if role == "raw" else role.upper()
            message = f"found {len(candidates)} {kind} files ({names}): choose one with --{role}"
            findings.error(str(folder), None, message)
        elif role == "raw":
            findings.error(str(folder), None, "expected a .raw or .m file here, found none")
        elif here[role]:
            names = ", ".join(each.name for each in here[role])
            findings.notes.append(
                f"Not used, as it may belong to another case: {names} (--{role})."
            )
    if "raw" not in files:
        return Located(path.stem, files)

    network = files.pop("raw")
    by_folder = stem is None or network.stem.casefold() == "case"
    name = re.sub(r"(?i)\.zip$", "", folder.resolve().name) if by_folder else network.stem
    role = "matpower" if network.suffix.lower() in (".m", ".mat") else "raw"
    return Located(name, {role: network} | {r: files[r] for r in _OPTIONS if r in files})


def _role(path: Path) -> str | None:
    return _ROLES.get(path.suffix.lower())


def _by_role(tree: Tree, folder: Path) -> dict[str, list[Path]]:
    files = tree.files(folder)
    found = {role: [each for each in files if _role(each) == role] for role in _OPTIONS}
    if 1 < len(found["raw"]) <= 4:  # a case may lie beside a few MATLAB scripts
        found["raw"] = [each for each in found["raw"] if not _is_script(tree, each)] or found["raw"]
    return found


def _is_script(tree: Tree, path: Path) -> bool:
    try:
        return path.suffix.lower() == ".m" and b"baseMVA" not in tree.read(path).replace(b"\0", b"")
    except InputError:
        return False


def _belonging(here: dict[str, list[Path]], role: str, stem: str | None) -> list[Path]:
    """Among several networks, a companion belongs to the one whose stem it shares."""
    if namesakes := [each for each in here[role] if each.stem.casefold() == stem]:
        return namesakes
    return here[role] if stem is None or role == "raw" or len(here["raw"]) <= 1 else []


def _inherited(tree: Tree, folder: Path, role: str, findings: Findings) -> list[Path]:
    """The files that a dataset's `inputfiles.ini` says all its scenarios share."""
    parent = tree.parent(folder)
    if (index := _dataset_index(tree, parent)) is None:
        return []
    source = Source.decode(str(index), tree.read(index), findings)
    for line, text in enumerate(source.lines, 1):
        key, _, value = (part.strip() for part in text.partition("="))
        if key.lower() == role:
            shared = _by_role(tree, parent)[role] if value == "." else []
            if not shared:
                where = parent if value == "." else folder
                source.error(line, f"promises a {role.upper()} file in {where}, which has none")
            return shared
    return []


def _dataset_index(tree: Tree, folder: Path) -> Path | None:
    try:
        return next((p for p in tree.files(folder) if p.name.lower() == "inputfiles.ini"), None)
    except InputError:
        return None  # the folder above a case need not be readable


def _only_scenario(tree: Tree, folder: Path) -> Path:
    found = _scenarios(tree, folder, _DATASET_DEPTH)
    if len(found) > 1:
        names = ", ".join(str(each.relative_to(folder)) for each in found[:20])
        more = ", ..." if len(found) > 20 else ""
        message = f"holds {counted(len(found), 'scenario')} ({names}{more}): name one of them"
        raise InputError.at(folder, None, message)
    return found[0] if found else folder


def _scenarios(tree: Tree, folder: Path, depth: int) -> list[Path]:
    below = sorted(tree.folders(folder), key=_natural_order)
    if _dataset_index(tree, folder) and (
        members := [each for each in below if any(map(_role, tree.files(each)))]
    ):
        return members
    roles = set(map(_role, tree.files(folder))) - {None}
    if "raw" in roles or (roles and _dataset_index(tree, tree.parent(folder))):
        return [folder]
    within = {each: _scenarios(tree, each, depth - 1) for each in below if depth}
    if sum(found == [each] for each, found in within.items()) > 1:
        # Beside scenarios, a folder of companions is one that lacks its network, and must show.
        within |= {
            each: [each]
            for each, found in within.items()
            if not found and any(map(_role, tree.files(each)))
        }
    return [scenario for found in within.values() for scenario in found]


def _natural_order(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name.casefold())
