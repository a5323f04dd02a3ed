"""This module finds the files that make up a case."""

import re
from dataclasses import dataclass
from pathlib import Path

from gridward.formats import kinds
from gridward.formats.problems import Findings, InputError
from gridward.formats.source import Source
from gridward.formats.trees import Tree, open_tree
from gridward.grammar import counted

_ROLES = {".raw": "raw", ".m": "raw", ".rop": "rop", ".inl": "inl", ".con": "con"}
_OPTIONS = ("raw", *kinds.COMPANIONS)
_DATASET_DEPTH = 3


@dataclass(frozen=True)
class Located:
    """A located case has a name and the paths of its files."""

    name: str
    files: dict[str, Path]
    """The files are listed by role: first the network's, and then its companions.

    `kinds.network_kind` names the network's role.
    """


def find_scenarios(path: Path | str) -> list[Path]:
    """List the scenarios of a dataset folder or zip file, in natural order.

    Return `[path]` if the path is a single case.
    """
    path = Path(path)
    try:
        with open_tree(path) as tree:
            found = _any_scenarios(tree, path) if tree.is_folder(path) else []
    except InputError:
        found = []  # reading the path as a case reports the cause
    return found or [path]


def locate(tree: Tree, path: Path, given: dict[str, Path], findings: Findings) -> Located:
    """Find the files of the case at `path`, which is a folder or one of the case's files.

    The `given` files override those that are found.
    """
    if tree.is_folder(path):
        folder, stem = path if "raw" in given else _only_scenario(tree, path), None
    elif role := _scenario_role(path) or _other_role(path) or "raw" * _is_json(path):
        folder, stem, given = path.parent, path.stem.casefold(), {role: path, **given}
    else:
        kinds.refuse_foreign(path)
        networks = ".raw, .rawx, .m, .mat, .xml, .uct, .xiidm, .json"
        expected = f"a folder, a .zip, or a {networks}, .rop, .inl, .con, .sub or .mon file"
        raise InputError.at(path, None, f"expected {expected}; name any other file with --raw")

    files, here = dict(given), _files_by_role(tree, folder)
    if (
        "raw" in given
        and given["raw"].parent == folder
        and (_other_role(given["raw"]) == "raw" or _is_json(given["raw"]))
    ):
        here["raw"] = list(dict.fromkeys([*here["raw"], given["raw"]]))
    if stem is None and "raw" in given and len(here["raw"]) > 1:
        stem = given["raw"].stem.casefold()
    for role in (role for role in _OPTIONS if role not in given):
        candidates = _files_of_case(here, role, stem) or _shared_dataset_files(
            tree, folder, role, findings
        )
        # Only the operator's rules need a MON file, and only some CON files a SUB file.
        optional = role == "sub" or (role == "mon" and not findings.operator)
        if len(candidates) == 1:
            files[role] = candidates[0]
        elif candidates and not optional:
            names = ", ".join(each.name for each in candidates)
            kind = "network" if role == "raw" else role.upper()
            message = f"found {len(candidates)} {kind} files ({names}): choose one with --{role}"
            findings.error(str(folder), None, message)
        elif role == "raw":
            for each in filter(kinds.is_foreign, tree.files(folder)):
                kinds.refuse_foreign(each)
            others = "RAWX, MAT, CGMES, UCTE, XIIDM or pandapower JSON"
            message = f"expected a .raw or .m file here, or {others}, found none"
            findings.error(str(folder), None, message)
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
    found = _network_files(tree, network, whole_folder=stem is None and "raw" not in given)
    if "matpower" in found and "con" not in files:
        files |= _find_change_table(tree, folder, network, len(here["raw"]) <= 1, findings)
    return Located(name, found | {role: files[role] for role in _OPTIONS if role in files})


def _network_files(tree: Tree, network: Path, *, whole_folder: bool) -> dict[str, Path]:
    """Return the files that hold the network, by role.

    Only a CGMES model has several: all the profiles of the folder, or those that share the name of
    the profile that the user named.
    """
    if not kinds.is_profile(network):
        return {
            kinds.network_kind(network, tree.read(network) if _is_json(network) else b""): network
        }
    if kinds.network_kind(network, tree.read(network)) != "cgmes":
        return {"xiidm": network}
    profiles = [each for each in tree.files(network.parent) if kinds.is_profile(each)]
    own = [each for each in profiles if kinds.model_of(each) == kinds.model_of(network)]
    if len(own) > 1 and not whole_folder:
        profiles = [each for each in profiles if each in own or kinds.model_of(each) is None]
    others = [each for each in profiles if each != network]
    return {"cgmes": network} | {f"cgmes {n}": each for n, each in enumerate(others, 2)}


def _find_change_table(
    tree: Tree, folder: Path, network: Path, alone: bool, findings: Findings
) -> dict[str, Path]:
    """Return a MATPOWER case's change table in the role "con", if it is to be used unasked.

    MATPOWER keeps the contingencies of `case_x.m` in `contab_x.m`. A table that is not used is
    mentioned in a note.
    """
    own = network.stem.casefold().removeprefix("case").strip("_")
    tables = [each for each in tree.files(folder) if _is_change_table(each)]
    tables = [
        each
        for each in tables
        if alone or each.stem.casefold().replace("contab", "").strip("_") == own
    ]
    if len(tables) == 1 and alone and findings.operator:
        return {"con": tables[0]}
    if tables:
        names = ", ".join(each.name for each in tables)
        findings.notes.append(f"A change table lies beside the case: {names} (--con).")
    return {}


def _scenario_role(path: Path) -> str | None:
    """Return a file's role if its suffix marks a folder as a scenario, and otherwise None."""
    return _ROLES.get(path.suffix.lower())


def _other_role(path: Path) -> str | None:
    """Return the role of a companion file or of a less usual network file, or None.

    This includes the roles whose files alone do not make a folder a scenario.
    """
    suffix = path.suffix.lower()
    if suffix in kinds.OTHER or kinds.is_profile(path):
        return "raw"
    return suffix[1:] if suffix[1:] in kinds.COMPANIONS else None


def _is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _is_pandapower(tree: Tree, path: Path) -> bool:
    try:
        return _is_json(path) and kinds.is_pandapower(tree.read(path))
    except InputError:
        return False


def _is_change_table(path: Path) -> bool:
    return "contab" in path.stem.lower() and path.suffix.lower() in (".m", ".mat")


def _files_by_role(tree: Tree, folder: Path) -> dict[str, list[Path]]:
    """List a folder's candidate files for each role. The role "raw" is the network's."""
    files = tree.files(folder)
    found = {role: [each for each in files if _other_role(each) == role] for role in _OPTIONS}
    usual = [each for each in files if _scenario_role(each) == "raw"]
    others = [each for each in found["raw"] if not kinds.is_profile(each)]
    others = [each for each in others if not _is_change_table(each)] or found["raw"][:1]
    if len(usual) + bool(others) > 1 and len(usual) <= 4:  # a case may lie beside MATLAB scripts
        usual = [each for each in usual if not _is_matlab_script(tree, each)] or others or usual
    return found | {
        "raw": usual or others or [each for each in files if _is_pandapower(tree, each)]
    }


def _is_matlab_script(tree: Tree, path: Path) -> bool:
    """Say whether a `.m` file is some other MATLAB code than a MATPOWER case."""
    try:
        return path.suffix.lower() == ".m" and b"baseMVA" not in tree.read(path).replace(b"\0", b"")
    except InputError:
        return False


def _files_of_case(here: dict[str, list[Path]], role: str, stem: str | None) -> list[Path]:
    """Return the folder's files of one role that belong to the case named `stem`.

    Among several networks, a companion belongs to the network whose stem it shares.
    """
    if namesakes := [each for each in here[role] if each.stem.casefold() == stem]:
        return namesakes
    return here[role] if stem is None or role == "raw" or len(here["raw"]) <= 1 else []


def _shared_dataset_files(tree: Tree, folder: Path, role: str, findings: Findings) -> list[Path]:
    """Return the files of one role that a dataset's `inputfiles.ini` gives to all scenarios."""
    parent = tree.parent(folder)
    if (index := _dataset_index(tree, parent)) is None:
        return []
    source = Source.decode(str(index), tree.read(index), findings)
    for line, text in enumerate(source.lines, 1):
        key, _, value = (part.strip() for part in text.partition("="))
        if key.lower() == role:
            shared = _files_by_role(tree, parent)[role] if value == "." else []
            if not shared:
                where = parent if value == "." else folder
                source.error(line, f"promises a {role.upper()} file in {where}, which has none")
            return shared
    return []


def _dataset_index(tree: Tree, folder: Path) -> Path | None:
    """Return the path of a folder's `inputfiles.ini`, or None if the folder has none."""
    try:
        return next((p for p in tree.files(folder) if p.name.lower() == "inputfiles.ini"), None)
    except InputError:
        return None  # the folder above a case need not be readable


def _only_scenario(tree: Tree, folder: Path) -> Path:
    """Return the single scenario within a folder, or the folder itself if there is none.

    Raise InputError if the folder holds several scenarios.
    """
    found = _any_scenarios(tree, folder)
    if len(found) > 1:
        names = ", ".join(str(each.relative_to(folder)) for each in found[:20])
        more = ", ..." if len(found) > 20 else ""
        message = f"holds {counted(len(found), 'scenario')} ({names}{more}): name one of them"
        raise InputError.at(folder, None, message)
    return found[0] if found else folder


def _any_scenarios(tree: Tree, folder: Path) -> list[Path]:
    """Find the case folders at or below a folder, preferring those of RAW and MATPOWER cases."""
    return _usual_scenarios(tree, folder, _DATASET_DEPTH) or _other_cases(
        tree, folder, _DATASET_DEPTH
    )


def _other_cases(tree: Tree, folder: Path, depth: int) -> list[Path]:
    """Find the folders, down to `depth` levels, that hold a network of a less usual format."""
    if any(_other_role(each) == "raw" or _is_pandapower(tree, each) for each in tree.files(folder)):
        return [folder]
    below = sorted(tree.folders(folder), key=_natural_order) if depth else []
    return [found for each in below for found in _other_cases(tree, each, depth - 1)]


def _usual_scenarios(tree: Tree, folder: Path, depth: int) -> list[Path]:
    """Find the folders, down to `depth` levels, that hold a RAW or a MATPOWER scenario."""
    below = sorted(tree.folders(folder), key=_natural_order)
    if _dataset_index(tree, folder) and (
        members := [each for each in below if any(map(_scenario_role, tree.files(each)))]
    ):
        return members
    roles = set(map(_scenario_role, tree.files(folder))) - {None}
    if "raw" in roles or (roles and _dataset_index(tree, tree.parent(folder))):
        return [folder]
    within = {each: _usual_scenarios(tree, each, depth - 1) for each in below if depth}
    if sum(found == [each] for each, found in within.items()) > 1:
        # Beside scenarios, a folder of companions is one that lacks its network, and must show.
        within |= {
            each: [each]
            for each, found in within.items()
            if not found and any(map(_scenario_role, tree.files(each)))
        }
    return [scenario for found in within.values() for scenario in found]


def _natural_order(path: Path) -> str:
    """Return a sort key that orders names by their numbers, so that 2 comes before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name.casefold())
