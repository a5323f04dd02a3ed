"""This module reads the files of a case, in the order in which they depend on each other."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from gridward.formats import kinds
from gridward.formats.checks import check_islands, check_supply
from gridward.formats.converted import packed, read_pandapower, read_powsybl
from gridward.formats.equipment import Grid
from gridward.formats.matpower import mat_as_text, read_matpower
from gridward.formats.problems import Findings, InputError, Problem, shown
from gridward.formats.psse import read_inl, read_raw, read_rop
from gridward.formats.source import Source
from gridward.formats.study import (
    Elements,
    Listing,
    Skipped,
    Subsystems,
    read_con,
    read_contab,
    read_mon,
)
from gridward.formats.study.outages import (
    OutageFilter,
    filtered_contingencies,
    inexpressible,
    single_outages,
    sole_source,
    with_requested_kinds,
)
from gridward.formats.trees import Tree
from gridward.grammar import counted
from gridward.network import Case, Contingency, Element
from gridward.network.controls import Monitoring
from gridward.network.ids import owners_name

NO_COSTS = "No costs: the case can be assessed and swept. To minimise its cost, give --rop."
CONVERTED_SUFFIXES = ".xiidm", ".jiidm", ".biidm", ".uct", ".zip", ".json"

_Result = TypeVar("_Result")


class NetworkFile(NamedTuple):
    """A network file holds the content and the name of the file that a network was read from.

    A MAT file is first turned into text, and the profiles of a CGMES model into one zip file.
    """

    data: bytes
    name: str

    @property
    def suffix(self) -> str:
        """Return the usual suffix of the file's format.

        A RAW file's own name may have any suffix.
        """
        suffix = Path(self.name).suffix.lower()
        return suffix if suffix in (".m", ".rawx", *CONVERTED_SUFFIXES) else ".raw"

    @property
    def is_converted(self) -> bool:
        """Say whether the file is of a format that is read through pypowsybl or pandapower."""
        return self.suffix in CONVERTED_SUFFIXES


@dataclass
class Reading:
    """This class reads the located files of one case, and keeps what a rewrite will need."""

    tree: Tree
    files: dict[str, Path]
    findings: Findings
    named: set[str]
    """The user named the files of these roles, and did not just leave them beside the case."""
    network_file: NetworkFile | None = None
    skipped: tuple[Skipped, ...] = ()
    companions: dict[str, bytes] = field(default_factory=dict)
    """This maps roles to the content of the other files, except a MATPOWER change table."""
    _generated: dict[str, list[str]] = field(default_factory=dict)
    """This maps each MAT file to the lines of the text that was generated from it."""

    def case(self, name: str, outages: OutageFilter) -> Case | None:
        """Read all the files and build the case. Return None if any file has errors."""
        role = next((role for role in self.files if role not in kinds.COMPANIONS), "raw")
        grid = (
            self._read_converted(role)
            if role in kinds.CONVERTED
            else self._read_file(role, self._read_grid)
        )
        # Without a grid the companions are still read, for the errors of their own.
        network = grid.network if grid else None
        costs = self._read_file("rop", lambda source: read_rop(source, network))
        alpha = self._read_file("inl", lambda source: read_inl(source, network))
        listing, monitoring = self._read_study_files(grid)
        if grid is None or self.findings.errors:
            return None

        network, notes = replace(grid.network, monitoring=monitoring), self.findings.notes
        if costs is not None:
            if network.costs is not None:
                notes.append("The costs of the ROP file replace those of the MATPOWER file.")
            network = replace(network, costs=costs)
        elif network.costs is None and not self.findings.operator:
            notes.append(NO_COSTS)
        if alpha is None:
            notes.append("No INL data: generators respond in proportion to their capacity.")
        else:
            network = replace(network, generators=replace(network.generators, alpha=alpha))
        self.skipped = tuple(listing.skipped) if listing else ()
        case = Case(
            name, network, tuple(self._contingencies(grid, listing, outages)), grid.dispatch
        )
        if not self.findings.operator and (labels := inexpressible(case)):
            which = f"{counted(len(labels), 'contingency')} (the first is {shown(labels[0])})"
            message = "beyond the loss of units and branches: no solution file can express that"
            self.findings.warn(str(self.files["con"]), None, f"{which} {message}")
        return case

    def drop_generated_lines(self) -> None:
        """Remove the line numbers from the problems that were found in MAT files.

        The numbers refer to generated text that the user does not have, so an error quotes its
        record instead.
        """

        def without_generated_line(problem: Problem, *, quoted: bool) -> Problem:
            if not (problem.line and (lines := self._generated.get(problem.file))):
                return problem
            record = f" (in {shown(lines[min(problem.line, len(lines)) - 1])})" * quoted
            return Problem(problem.file, None, problem.message + record)

        self.findings.errors = [
            without_generated_line(each, quoted=True) for each in self.findings.errors
        ]
        self.findings.warnings = [
            without_generated_line(each, quoted=False) for each in self.findings.warnings
        ]

    def _read_file(self, role: str, reader: Callable[[Source], _Result]) -> _Result | None:
        """Decode the file of a role and pass it to `reader`.

        Return None if there is no such file, or if it is refused. The refusal is recorded as an
        error.
        """
        if (path := self.files.get(role)) is None:
            return None
        try:
            data, name = self.tree.read(path), path.name
            kinds.refuse_foreign(path, data)
            if converted := path.suffix.lower() == ".mat":
                data, name = mat_as_text(str(path), data).encode(), f"{path.stem}.m"
            if role not in kinds.COMPANIONS:
                is_misnamed = Path(name).suffix.lower() in CONVERTED_SUFFIXES
                self.network_file = NetworkFile(data, f"{name}.raw" if is_misnamed else name)
            elif not name.lower().endswith(".m"):
                self.companions[role] = data
            source = Source.decode(str(path), data, self.findings)
            if converted:
                self._generated[source.name] = source.lines
            return reader(source)
        except InputError as error:
            self.findings.errors += error.problems
            return None

    def _read_converted(self, role: str) -> Grid | None:
        """Read a network through pypowsybl or pandapower."""
        path = self.files[role]
        source = Source(str(path), [], self.findings)
        parts = [each for key, each in self.files.items() if key.split()[0] == role]
        try:
            if role == "pandapower":
                data, suffix = self.tree.read(path), ".json"
                grid = read_pandapower(source, data)
            else:
                data, suffix = packed(role, {each: self.tree.read(each) for each in parts})
                grid = read_powsybl(source, role, data, suffix)
        except InputError as error:
            self.findings.errors += error.problems
            return None
        self.network_file = NetworkFile(data, path.stem + suffix)
        return self._check_grid(source, grid)

    def _read_grid(self, source: Source) -> Grid | None:
        """Read and check the network of a MATPOWER or a RAW file."""
        grid = read_matpower(source) if "matpower" in self.files else read_raw(source)
        return grid and self._check_grid(source, grid)

    def _check_grid(self, source: Source, grid: Grid) -> Grid:
        """Check a grid's supply and its islands, and return the same grid."""
        check_supply(source, grid.network)
        if not self.findings.errors:
            check_islands(source, grid.network)
        return grid

    def _read_study_files(self, grid: Grid | None) -> tuple[Listing | None, Monitoring | None]:
        """Read the SUB, CON and MON files, and return the contingencies and what is monitored."""
        findings = self.findings
        if grid is None:
            return self._read_file(
                "con", lambda source: self._read_contingency_file(source, None)
            ), None
        subsystems = Subsystems(Elements(grid, findings))
        with self._errors_set_aside() as of_sub:
            self._read_file("sub", subsystems.read)
        subsystems.damaged = bool(of_sub)
        listing = self._read_file(
            "con", lambda source: self._read_contingency_file(source, subsystems)
        )
        needs_sub = subsystems.used or "sub" in self.named
        with self._errors_set_aside() as of_mon:
            monitoring = self._read_file("mon", lambda source: read_mon(source, subsystems))
        needs_mon = findings.operator or "mon" in self.named
        self._restore_errors(of_sub, needed=needs_sub or (needs_mon and subsystems.used))
        self._restore_errors(of_mon, needed=needs_mon)
        if "mon" in self.files and not findings.operator:
            findings.notes.append("Only assess, secure and headroom use the MON file.")
        return listing, monitoring if findings.operator else None

    def _read_contingency_file(
        self, source: Source, subsystems: Subsystems | None
    ) -> Listing | None:
        """Read the contingencies of a CON file or of a MATPOWER change table."""
        if self.files["con"].suffix.lower() not in (".m", ".mat"):
            return read_con(source, subsystems)
        if subsystems and "matpower" not in self.files:
            raise source.refusal(None, "a change table names rows, so it needs a MATPOWER case")
        return read_contab(source, subsystems.elements if subsystems else None)

    @contextmanager
    def _errors_set_aside(self) -> Iterator[list[Problem]]:
        """Collect new errors separately, until it is known whether the case needs their file."""
        others, self.findings.errors = self.findings.errors, []
        try:
            yield self.findings.errors
        finally:
            self.findings.errors = others

    def _restore_errors(self, errors: list[Problem], *, needed: bool) -> None:
        """Report a file's set-aside errors if the case needs the file, and otherwise warn once."""
        if needed:
            self.findings.errors += errors
        elif errors:
            message = f"not used here, but it has {counted(len(errors), 'error')}"
            self.findings.warn(errors[0].file, errors[0].line, f"{message}: {errors[0].message}")

    def _contingencies(
        self, grid: Grid, listing: Listing | None, outages: OutageFilter
    ) -> list[Contingency]:
        """Return the listed contingencies, or else every single outage, after the outage filter."""
        notes, network, operator = self.findings.notes, grid.network, self.findings.operator
        if listing:
            listed = listing.contingencies
            if operator:
                listed = with_requested_kinds(listed, network, outages.kinds)
        else:
            listed = single_outages(network, operator=operator, busbars="busbar" in outages.kinds)
            what = (
                "generator, branch and DC line"
                if operator and network.described.dc_lines.name
                else "generator and branch"
            )
            what += (
                " outage, and every busbar" if operator and "busbar" in outages.kinds else " outage"
            )
            notes.append(f"No CON file: every single {what} ({len(listed):,}).")
            if operator and (unit := sole_source(network)) is not None:
                name = owners_name(network, Element("unit", unit))
                notes.append(f"The loss of {name} is not among them: it is the grid's only source.")
        if outages == OutageFilter():
            return listed
        kept = filtered_contingencies(listed, grid.network, outages)
        notes.append(
            f"The outage filter keeps {len(kept):,} of {counted(len(listed), 'contingency')}."
        )
        if not kept:
            network_file = str(next(iter(self.files.values())))
            self.findings.warn(network_file, None, "the outage filter leaves no contingency")
        return kept
