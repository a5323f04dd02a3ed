"""This module reads a whole case, and finds everything that is wrong with it in one pass."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gridward.formats.converted import network_files
from gridward.formats.kinds import COMPANIONS
from gridward.formats.locate import Located, locate
from gridward.formats.problems import Findings, InputError, Problem
from gridward.formats.reading import NO_COSTS, NetworkFile, Reading
from gridward.formats.study import Skipped
from gridward.formats.study.outages import OutageFilter
from gridward.formats.trees import Memory, Tree, open_tree
from gridward.network import Case

CaseSource: TypeAlias = Path | str | Any
"""A case is read from a path, or from a pandapower or a pypowsybl network."""
_File: TypeAlias = Path | str | None

_ALL_OUTAGES = OutageFilter()


@dataclass(frozen=True)
class Inspection:
    """An inspection holds a case as it was read, with the errors, warnings and notes about it."""

    case: Case | None
    """The case is None if there are errors."""
    errors: tuple[Problem, ...]
    warnings: tuple[Problem, ...]
    """The warnings say what was approximated, was left out or looks wrong."""
    notes: tuple[str, ...]
    """The notes say which defaults were used."""
    files: dict[str, Path]
    """The files are listed by role.

    The network's role comes first: "raw", "matpower", "ucte", "xiidm", "pandapower", or "cgmes",
    "cgmes 2" and so on. Then come "rop", "inl", "con", "sub" and "mon". A member of a zip file has
    the path `a.zip/name`.
    """
    network_file: NetworkFile | None = field(default=None, repr=False)
    """The network file is the input of `rewrite`. It is None if there are errors."""
    skipped: tuple[Skipped, ...] = ()
    """The operator's rules leave out these contingencies, each for the reason given with it."""
    companions: dict[str, bytes] = field(default_factory=dict, repr=False)
    """This maps roles to the other files' content, which `secure` keeps beside its own file."""


def read_case(
    path: CaseSource,
    *,
    raw: _File = None,
    rop: _File = None,
    inl: _File = None,
    con: _File = None,
    sub: _File = None,
    mon: _File = None,
    outages: OutageFilter = _ALL_OUTAGES,
    operator: bool = False,
) -> Case:
    """Read the case in a folder, in a zip file, or beside one of its files.

    `path` may also be a pandapower or a pypowsybl network. The keywords `raw` to `mon` name files
    to use in place of those that are found. `operator` reads the case for the operator's rules,
    with the warnings that hold under them.

    Raise InputError with every error. Use `inspect_case` to see the warnings too.
    """
    found = _inspect(path, (raw, rop, inl, con, sub, mon), outages, operator)
    if found.case is None:
        raise InputError(found.errors)
    return found.case


def inspect_case(
    path: CaseSource,
    *,
    raw: _File = None,
    rop: _File = None,
    inl: _File = None,
    con: _File = None,
    sub: _File = None,
    mon: _File = None,
    outages: OutageFilter = _ALL_OUTAGES,
    operator: bool = False,
) -> Inspection:
    """Read a case as `read_case` does, and return it with its errors, warnings and notes.

    Bad input never raises an exception.
    """
    return _inspect(path, (raw, rop, inl, con, sub, mon), outages, operator)


def check_case(
    path: CaseSource, *, outages: OutageFilter = _ALL_OUTAGES, **files: _File
) -> Inspection:
    """Inspect a case under both the operator's and the competition's rules.

    A warning that holds under only one set of rules says which. A case with a ROP file must suit
    the competition's rules, and any other case may suit either set.
    """
    ours = inspect_case(path, **files, outages=outages, operator=True)
    if ours.case and ours.case.network.costs is None:
        return replace(ours, notes=(NO_COSTS, *ours.notes))
    theirs = inspect_case(path, **files, outages=outages, operator=False)
    if not (ours.case or theirs.case):
        return theirs if "rop" in theirs.files else ours
    judge = theirs if "rop" in theirs.files or not ours.case else ours
    shared = set(ours.warnings) & set(theirs.warnings)
    warnings = [each for each in judge.warnings if each in shared]
    for found, commands in ((ours, "assess and secure"), (theirs, "solve, base and sweep")):
        own = [(each, f"for {commands}") for each in found.warnings if each not in shared]
        own += [(each, f"{commands} refuse this") for each in found.errors if found is not judge]
        warnings += (replace(each, message=f"{each.message} ({scope})") for each, scope in own)
    notes = tuple(dict.fromkeys(theirs.notes * (theirs.files == judge.files) + ours.notes))
    return replace(judge, warnings=tuple(warnings), notes=notes, skipped=ours.skipped)


def _inspect(
    source: CaseSource, overrides: tuple[_File, ...], outages: OutageFilter, operator: bool
) -> Inspection:
    """Locate and read a case's files, and return the case with its problems in file order."""
    named = zip(("raw", *COMPANIONS), overrides, strict=True)
    given = {role: Path(file) for role, file in named if file is not None}
    findings, case, located = Findings(operator), None, Located("", {})
    reading = None
    try:
        # NaN stands in for each bad number, and spreads quietly.
        with (
            _open_case_source(source) as (tree, path),
            np.errstate(all="ignore"),
            _garbage_collector_paused(),
        ):
            located = locate(tree, path, given, findings)
            reading = Reading(tree, located.files, findings, set(given))
            case = reading.case(located.name, outages)
    except InputError as error:
        findings.errors += error.problems

    if reading:
        reading.drop_generated_lines()
    order = {str(file): place for place, file in enumerate(located.files.values())}
    errors, warnings = (
        tuple(sorted(dict.fromkeys(problems), key=lambda p: (order.get(p.file, -1), p.line or 1e9)))
        for problems in (findings.errors, findings.warnings)
    )
    found = Inspection(case, errors, warnings, tuple(findings.notes), located.files)
    if reading and case:
        kept = reading.network_file, reading.skipped, reading.companions
        return Inspection(case, errors, warnings, found.notes, located.files, *kept)
    return found


@contextmanager
def _open_case_source(source: CaseSource) -> Iterator[tuple[Tree, Path]]:
    """Yield the file tree that holds a case, and the case's path within that tree."""
    if isinstance(source, str | os.PathLike):
        with open_tree(Path(source)) as tree:
            yield tree, Path(source)
    else:
        memory = Memory(network_files(source))
        yield memory, next(iter(memory.contents))


@contextmanager
def _garbage_collector_paused() -> Iterator[None]:
    """Pause Python's garbage collector while a case is read.

    Records hold no reference cycles, and searching them for cycles takes a quarter of a large read.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
