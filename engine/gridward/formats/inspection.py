"""Reading a whole case, with everything that is wrong with it found in one pass."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from gridward.formats.checks import check_islands, check_supply
from gridward.formats.equipment import Grid
from gridward.formats.locate import Located, locate
from gridward.formats.matpower import mat_as_text, read_matpower
from gridward.formats.outages import OutageFilter, filtered, single_outages
from gridward.formats.problems import Findings, InputError, Problem
from gridward.formats.psse import read_con, read_inl, read_raw, read_rop
from gridward.formats.source import Source
from gridward.formats.trees import Tree, open_tree
from gridward.grammar import counted
from gridward.network import Case, Contingency

_ALL_OUTAGES = OutageFilter()
_Result = TypeVar("_Result")


class NetworkFile(NamedTuple):
    """The text that a network was read from. Any other kind of file is first converted to one."""

    data: bytes
    name: str

    @property
    def suffix(self) -> str:
        """ ".raw", ".rawx" or ".m"."""
        suffix = Path(self.name).suffix.lower()
        return suffix if suffix in (".m", ".rawx") else ".raw"


@dataclass(frozen=True)
class Inspection:
    case: Case | None
    """None if there are errors."""
    errors: tuple[Problem, ...]
    warnings: tuple[Problem, ...]
    """What was approximated, left out or looks wrong."""
    notes: tuple[str, ...]
    """The defaults that were used."""
    files: dict[str, Path]
    """By role: "raw" or "matpower", "rop", "inl", "con". A zip's members are `a.zip/name`."""
    network_file: NetworkFile | None = field(default=None, repr=False)
    """What `rewrite` takes. None if there are errors."""


def read_case(
    path: Path | str,
    *,
    raw: Path | str | None = None,
    rop: Path | str | None = None,
    inl: Path | str | None = None,
    con: Path | str | None = None,
    outages: OutageFilter = _ALL_OUTAGES,
    operator: bool = False,
) -> Case:
    """The case in a folder, a zip file, or beside one of its files. The keywords override files.

    `operator` reads it for the operator's rules, with the warnings that hold under them.
    Raises InputError with every error. Use `inspect_case` to see the warnings too.
    """
    found = inspect_case(
        path, raw=raw, rop=rop, inl=inl, con=con, outages=outages, operator=operator
    )
    if found.case is None:
        raise InputError(found.errors)
    return found.case


def inspect_case(
    path: Path | str,
    *,
    raw: Path | str | None = None,
    rop: Path | str | None = None,
    inl: Path | str | None = None,
    con: Path | str | None = None,
    outages: OutageFilter = _ALL_OUTAGES,
    operator: bool = False,
) -> Inspection:
    """Like `read_case`, but returns errors, warnings and notes and never raises for bad input."""
    overrides = {"raw": raw, "rop": rop, "inl": inl, "con": con}
    given = {role: Path(file) for role, file in overrides.items() if file is not None}
    findings, case, located = Findings(operator), None, Located("", {})
    text = None
    try:
        # NaN stands in for each bad number, and spreads quietly.
        with open_tree(Path(path)) as tree, np.errstate(all="ignore"), _collector_paused():
            located = locate(tree, Path(path), given, findings)
            reading = _Reading(tree, located, findings)
            case = reading.case(outages)
            text = reading.network_file if case else None
    except InputError as error:
        findings.errors += error.problems

    order = {str(file): place for place, file in enumerate(located.files.values())}
    errors, warnings = (
        tuple(sorted(dict.fromkeys(problems), key=lambda p: (order.get(p.file, -1), p.line or 1e9)))
        for problems in (findings.errors, findings.warnings)
    )
    return Inspection(case, errors, warnings, tuple(findings.notes), located.files, text)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Records hold no cycles, and searching them for some takes a quarter of a large read."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@dataclass
class _Reading:
    tree: Tree
    located: Located
    findings: Findings
    network_file: NetworkFile | None = None

    def case(self, outages: OutageFilter) -> Case | None:
        grid = self._read("raw" if "raw" in self.located.files else "matpower", self._grid)
        # Without a grid the companions are still read, for the errors of their own.
        network = grid.network if grid else None
        costs = self._read("rop", lambda source: read_rop(source, network))
        alpha = self._read("inl", lambda source: read_inl(source, network))
        listed = self._read("con", lambda source: read_con(source, grid))
        if grid is None or self.findings.errors:
            return None

        network, notes = grid.network, self.findings.notes
        if costs is not None:
            if network.costs is not None:
                notes.append("The costs of the ROP file replace those of the MATPOWER file.")
            network = replace(network, costs=costs)
        elif network.costs is None and not self.findings.operator:
            notes.append("No costs: the case can be checked and swept. To optimise it, give --rop.")
        if alpha is None:
            notes.append("No INL data: generators respond in proportion to their capacity.")
        else:
            network = replace(network, generators=replace(network.generators, alpha=alpha))
        contingencies = self._contingencies(grid, listed, outages)
        return Case(self.located.name, network, tuple(contingencies), grid.dispatch)

    def _read(self, role: str, reader: Callable[[Source], _Result]) -> _Result | None:
        if (path := self.located.files.get(role)) is None:
            return None
        try:
            data, name = self.tree.read(path), path.name
            if path.suffix.lower() == ".mat":
                data, name = mat_as_text(str(path), data).encode(), f"{path.stem}.m"
            if role in ("raw", "matpower"):
                self.network_file = NetworkFile(data, name)
            return reader(Source.decode(str(path), data, self.findings))
        except InputError as error:
            self.findings.errors += error.problems
            return None

    def _grid(self, source: Source) -> Grid | None:
        grid = read_raw(source) if "raw" in self.located.files else read_matpower(source)
        if grid:
            check_supply(source, grid.network)
        if grid and not self.findings.errors:
            check_islands(source, grid.network)
        return grid

    def _contingencies(
        self, grid: Grid, listed: list[Contingency] | None, outages: OutageFilter
    ) -> list[Contingency]:
        notes = self.findings.notes
        if listed is None:
            listed = single_outages(grid)
            notes.append(
                f"No CON file: every single generator and branch outage ({len(listed):,})."
            )
        if outages == _ALL_OUTAGES:
            return listed
        kept = filtered(listed, grid.network, outages)
        notes.append(
            f"The outage filter keeps {len(kept):,} of {counted(len(listed), 'contingency')}."
        )
        if not kept:
            network_file = str(next(iter(self.located.files.values())))
            self.findings.warn(network_file, None, "the outage filter leaves no contingency")
        return kept
