"""This module selects sets of buses: a SUB file's subsystems, and other statements' scopes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints, sum_at
from gridward.formats.limits import MAX_SELECTED_BUSES, MAX_SELECTIONS_OF_ALL_BUSES
from gridward.formats.problems import shown
from gridward.formats.source import Source
from gridward.formats.study.elements import Elements
from gridward.formats.study.words import Absent, NotUnderstood, Unusable, Words, statements
from gridward.grammar import counted

CRITERIA = ("BUS", "BUSES", "AREA", "AREAS", "ZONE", "ZONES", "OWNER", "OWNERS", "KV", "KVRANGE")

_KV_ROUNDING = 1e-3
_NAMED_IN_WARNINGS = 20
_FOR_TRANSFERS = ("SCALE", "BASELOAD", "TURBINETYPE", "PARTICIPATE")


class Scope(NamedTuple):
    """A scope is the set of buses that a statement selects."""

    buses: set[int]
    voltages: tuple[float, float] = (-np.inf, np.inf)
    """A bus must also have a base voltage in this range, in kV."""
    owners: tuple[float, float] | None = None
    """If owners chose the buses, this is the range of their numbers."""


@dataclass
class _Group:
    """A group collects buses by criterion.

    A JOIN needs every criterion, and a subsystem any one.
    """

    line: int
    name: str
    buses: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    skipped: set[int] = field(default_factory=set)


class Subsystems:
    """This class keeps a SUB file's subsystems, and selects buses and branches for statements."""

    def __init__(self, elements: Elements) -> None:
        self.elements, self._selected = elements, 0
        self._limit = max(MAX_SELECTED_BUSES, MAX_SELECTIONS_OF_ALL_BUSES * elements.real_buses)
        self._named: dict[str, set[int]] | None = None
        self.used = False
        """This flag is set once a statement has named a subsystem."""
        self.damaged = False
        """This flag is set if the SUB file has errors, so a missing subsystem is not reported."""

    def read(self, source: Source) -> None:
        """Read the subsystems of a SUB file, and keep them by name."""
        self._named = {}
        groups: list[_Group] = []
        absent, ignored, unknown, lines = [], [], [], statements(source)
        for words in lines:
            try:
                if keyword := words.accept(*_FOR_TRANSFERS):
                    ignored.append(words.line)
                    for member in block(source, lines) if keyword == "PARTICIPATE" else ():
                        with suppress(Absent):
                            if groups and member.sees("BUS"):
                                groups[-1].buses["BUS"].add(self.elements.bus(member))
                while words and not keyword:
                    try:
                        self._read_clause(source, words, groups)
                    except Absent as reason:  # the rest of the line still counts
                        absent.append((words.line, reason))
            except NotUnderstood as reason:
                unknown.append((words.line, reason))
            except Unusable as reason:
                source.error(words.line, str(reason))
        skip_unknown(source, unknown, is_usable=bool(self._named or groups))
        if groups:
            message = f"the file ends before the END of {shown(groups[0].name)}: it looks truncated"
            source.error(len(source.lines), message)
        if absent:
            which = f"{counted(len(absent), 'bus')} that the network lacks ({absent[0][1]})"
            source.warn(absent[0][0], f"{which}: left out")
        if ignored:
            source.warn(ignored[0], f"{counted(len(ignored), 'statement')} on transfers: left out")

    def scope(self, source: Source, words: Words) -> Scope:
        """Consume the words that select a set of buses, and return the selection.

        The form is `SUBSYSTEM name`, `ALL BUSES` or a criterion, and then perhaps a range of
        voltages.
        """
        words.accept("NODES")  # a node has the voltage of its bus
        words.accept("IN")
        owners = None
        if words.accept("SUBSYSTEM", "SYSTEM"):
            buses = self._subsystem(words.name("a subsystem's name"))
        elif words.accept("ALL"):
            words.accept("BUSES", "NODES")
            buses = set(range(self.elements.real_buses))
        elif words.sees(*CRITERIA):
            is_of_owners = words.sees("OWNER", "OWNERS")
            owners = _parse_range(ahead := copy(words), ahead.word("")) if is_of_owners else None
            _, buses = self._criterion(source, words)
        else:
            raise words.expected("SUBSYSTEM, AREA, ZONE, OWNER, KV, BUS or ALL BUSES")
        self.spend(source, words, len(buses) + self._most_branches)
        if words.accept("IN") or words.sees("KV", "KVRANGE"):
            return Scope(buses, _parse_range(words, words.expect("KV", "KVRANGE")), owners)
        return Scope(buses, owners=owners)

    def circuits(
        self, source: Source, words: Words, scope: Scope, kind: str, *, leaving: bool
    ) -> list[tuple[int, ...]]:
        """Consume the rest of a statement, and return the branches that it selects by a scope.

        Each result holds one branch, or the three windings of a transformer.
        """
        to = self.scope(source, words) if words.accept("TO") else None
        any_winding, grid = bool(words.accept("3WLOWVOLTAGE")), self.elements.grid
        owners = None
        if words.accept("WITH"):
            words.expect("LINE", "BRANCH")
            words.expect("OWNER")
            if words.sees_number():
                owners = _parse_range(words, "OWNER")
            elif (owners := scope.owners) is None:
                raise words.expected("an owner's number")
            else:  # the branches' own owners count, in place of those of their buses
                scope = scope._replace(buses=set(range(self.elements.real_buses)))
        if leaving or to or kind.startswith("TIE"):
            found = self.ties(scope, to)
        else:
            found = self.inner(scope, any_winding=any_winding)
        if owners:
            stated = (
                grid.branch_owners()
                if grid.branch_owners
                else np.ones((1, len(grid.network.branches)))
            )
            owned = np.count_nonzero((stated >= owners[0]) & (stated <= owners[1]), axis=0)
            found = [each for each in found if owned[each[0]]]
        if kind == "BREAKER":
            circuit = grid.network.branches.circuit
            found = [
                k for k in found if k[0] in grid.switching_devices or circuit[k[0]][:1] in "@*"
            ]
        return found

    def buses(self, scope: Scope) -> list[int]:
        """List, in order, the buses of a scope that lie within its range of base voltages."""
        kv, (low, high) = self.elements.network.buses.base_kv, scope.voltages
        found = np.array(sorted(scope.buses), np.int64)
        return list(found[(kv[found] >= low) & (kv[found] <= high)].tolist())

    def inner(self, scope: Scope, *, any_winding: bool = False) -> list[tuple[int, ...]]:
        """Return the lines and transformers in service whose buses all lie in the scope.

        With `any_winding`, a three-winding transformer needs only one bus there.
        """
        inside = set(self.buses(scope))
        return [
            each
            for each in self._circuits_touching(inside)
            if (any_winding and len(each) > 1) or inside.issuperset(self.elements.terminals(each))
        ]

    def ties(self, scope: Scope, to: Scope | None) -> list[tuple[int, ...]]:
        """Return the lines and transformers in service that leave the scope, for `to` if given.

        A tie's highest base voltage must lie in the scopes' ranges of voltage.
        """
        kv, found = self.elements.network.buses.base_kv, []
        for each in self._circuits_touching(scope.buses):
            buses = self.elements.terminals(each)
            outside, highest = set(buses) - scope.buses, max(kv[bus] for bus in buses)
            ranges = scope.voltages, (to or scope).voltages
            if outside and (to is None or outside & to.buses):
                found += [each] * all(low <= highest <= high for low, high in ranges)
        return found

    def spend(self, source: Source, words: Words, count: int) -> None:
        """Count selected buses, and refuse the file once the statements have selected too many."""
        self._selected += count
        if self._selected > self._limit:
            raise source.refusal(words.line, f"selects more than {self._limit:,} buses in all")

    def _circuits_touching(self, buses: set[int]) -> list[tuple[int, ...]]:
        """Return the lines and transformers in service that have an end at any of these buses."""
        at, whole = self.elements.branches_at, self.elements.whole
        return sorted({whole.get(k, (k,)) for bus in buses for k in at.get(bus, ())})

    def _subsystem(self, name: str) -> set[int]:
        """Return the buses of the named subsystem, and note that the SUB file is needed."""
        self.used = True
        if self.damaged:
            return set()
        if self._named is None:
            raise Unusable(f"subsystem {shown(name)} needs a SUB file: name one with --sub")
        if name not in self._named:
            known = ", ".join(map(shown, list(self._named)[:10])) or "none"
            raise Absent(f"unknown subsystem {shown(name)} (the SUB file has {known})")
        return self._named[name]

    def _read_clause(self, source: Source, words: Words, groups: list[_Group]) -> None:
        """Consume one clause of a SUB file, and apply it to the stack of open groups."""
        if words.accept("END"):
            if groups:
                self._close_group(source, groups)
        elif words.accept("SUBSYSTEM", "SYSTEM"):
            if groups:
                source.error(words.line, f"expected END to close {shown(groups[0].name)}")
            groups[:] = [_Group(words.line, words.name("a name") if words else "")]
        elif not groups:
            raise words.expected("SUBSYSTEM or END")
        elif words.accept("NODES", "BREAKERS"):
            return  # a subsystem's nodes and breakers are those of its buses
        elif words.accept("JOIN"):
            if len(groups) > 1:
                raise Unusable("a JOIN cannot hold another")
            named = words and words.peek() not in CRITERIA
            groups.append(_Group(words.line, words.name("a name") if named else ""))
        elif words.accept("SKIP", "EXCEPT", "EXCLUDE"):
            groups[-1].skipped |= self._criterion(source, words)[1]
        else:
            kind, buses = self._criterion(source, words, groups[-1])
            groups[-1].buses[kind] |= buses

    def _close_group(self, source: Source, groups: list[_Group]) -> None:
        """End the innermost group: merge a JOIN into its subsystem, or store a subsystem."""
        group = groups.pop()
        sets = [*group.buses.values()] or [set()]
        if groups:
            groups[-1].buses["JOIN"] |= set.intersection(*sets) - group.skipped
            return
        if "KV" in group.buses and len(group.buses) > 1:
            message = "takes every bus of these voltages besides the others, as in PSS/E"
            source.warn(group.line, f"{shown(group.name)} {message}: JOIN asks for both at once")
        if self._named is not None:
            if group.name in self._named:
                source.error(group.line, f"duplicate subsystem {shown(group.name)}")
            self._named[group.name] = set.union(*sets) - group.skipped
            if not self._named[group.name]:
                source.warn(group.line, f"the subsystem {shown(group.name)} holds no bus")

    def _criterion(
        self, source: Source, words: Words, group: _Group | None = None
    ) -> tuple[str, set[int]]:
        """Consume a criterion such as `AREA 3`, and return its kind and the buses that meet it."""
        keyword = words.expect(*CRITERIA)
        kind = next(each for each in self._sorted_by_criterion if keyword.startswith(each))
        if group:
            group.buses[kind] |= set()  # a criterion that no bus meets still binds a JOIN
        if kind == "BUS" and words.accept("WITH"):
            return kind, self._buses_by_power(words)
        if keyword == "BUS":
            return kind, {self.elements.bus(words)}
        (low, high), (values, order) = _parse_range(words, keyword), self._sorted_by_criterion[kind]
        found = order[values.searchsorted(low) : values.searchsorted(high, "right")]
        self.spend(source, words, len(found))
        return kind, set(found.tolist())

    def _buses_by_power(self, words: Words) -> set[int]:
        """Consume a condition on generation or load, and return the buses that meet it.

        The form is `GENERATION` or `LOAD`, `LESS` or `GREATER`, and `[THAN] r [MW]`. A bus that has
        no generation, or no load, is never selected.
        """
        network, size = self.elements.network, len(self.elements.number)
        if words.expect("GENERATION", "LOAD") == "LOAD":
            power = (network.buses.load + network.buses.current_load).real
            has_some = power != 0
        else:
            power = sum_at(network.generators.bus, self.elements.grid.dispatch.p, size)
            has_some = np.isin(np.arange(size), network.generators.bus[network.generators.on])
        sign = -1 if words.expect("LESS", "GREATER", "MORE") == "LESS" else 1
        words.accept("THAN")
        beyond = sign * (power * network.base_mva - words.number()) > 1e-9
        words.accept("MW")
        return set(np.flatnonzero(has_some & beyond).tolist())

    @cached_property
    def _most_branches(self) -> int:
        """Return the largest number of branches at one bus.

        Each selection is charged this much more, since even one bus can bring that many branches.
        """
        return max(map(len, self.elements.branches_at.values()), default=0)

    @cached_property
    def _sorted_by_criterion(self) -> dict[str, tuple[Floats, Ints]]:
        """Return each criterion's values in rising order, with the buses in that order."""
        buses, inventory = self.elements.network.buses, self.elements.network.described
        columns = {"BUS": buses.number, "AREA": buses.area, "KV": buses.base_kv}
        found = {}
        for kind, column in (columns | {"ZONE": inventory.zone, "OWNER": inventory.owner}).items():
            order = np.argsort(column[: self.elements.real_buses])
            found[kind] = column[order].astype(float), order
        return found


def block(source: Source, lines: Iterator[Words]) -> list[Words]:
    """Consume and return the statements up to the next END. Refuse a file that ends before it."""
    found: list[Words] = []
    for words in lines:
        if words.is_end:
            return found
        found.append(words)
    raise source.refusal(len(source.lines), "the file ends before an END: it looks truncated")


def skip_unknown(
    source: Source, unknown: Sequence[tuple[int, Unusable]], *, is_usable: bool
) -> None:
    """Warn that statements of unknown forms are skipped.

    They are errors instead if the file has nothing else that is usable.
    """
    for line, reason in unknown[:_NAMED_IN_WARNINGS] if is_usable else ():
        source.warn(line, f"a statement is skipped: {reason}")
    if is_usable and len(unknown) > _NAMED_IN_WARNINGS:
        source.warn(None, f"{counted(len(unknown), 'statement')} skipped in all")
    for line, reason in () if is_usable else unknown:
        source.error(line, str(reason))


def _parse_range(words: Words, keyword: str) -> tuple[float, float]:
    """Consume one number, or two after a plural or RANGE keyword, and return them as a range."""
    if not words.sees_number():  # the form is known, so this is a mistake and not another form
        raise Unusable(str(words.expected("a number")))
    low = words.number()
    high = words.number() if keyword.endswith(("S", "RANGE")) else low
    if low > high:
        raise Unusable(f"expected the lower end of the range first in {shown(words.text)}")
    margin = _KV_ROUNDING * keyword.startswith("KV")
    return low - margin, high + margin
