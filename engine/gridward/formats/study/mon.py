"""This module reads which flows and voltages a MON file asks to be monitored."""

import re
from collections.abc import Iterator

import numpy as np

from gridward.formats.problems import shown
from gridward.formats.source import Source
from gridward.formats.study.commands import BRANCH
from gridward.formats.study.subsystems import Subsystems, block, skip_unknown
from gridward.formats.study.words import Absent, NotUnderstood, Unusable, Words, statements
from gridward.grammar import counted
from gridward.network.controls import Interface, Monitoring

_COMMA_IN_NUMBER = re.compile(r"\d,\d")  # 1,200 could be one rating or two
_Member = tuple[int, bool]
"""A member is a branch, with a flag that says whether its flow is measured at its origin."""


def read_mon(source: Source, subsystems: Subsystems) -> Monitoring:
    return _Reader(source, subsystems).read()


class _Reader:
    def __init__(self, source: Source, subsystems: Subsystems) -> None:
        self.source, self.subsystems, self.elements = source, subsystems, subsystems.elements
        count = len(self.elements.number)
        self.branches = np.zeros(len(self.elements.origin), bool)
        self.buses, self.has_ranges = np.zeros(count, bool), False
        self.v_min, self.v_max = np.full((2, count), np.nan)
        self.v_drop, self.v_rise = np.full((2, count), np.inf)
        self.interfaces: dict[str, Interface] = {}
        self.absent: list[tuple[int, Absent]] = []
        self.unknown: list[tuple[int, Unusable]] = []
        self.skipped: list[_Member] = []

    def read(self) -> Monitoring:
        """Read all the statements of the MON file, and return what is to be monitored."""
        source, lines = self.source, statements(self.source)
        for words in lines:
            try:
                self._read_statement(words, lines)
            except Unusable as reason:
                self._report(words, reason)
        if self.absent:
            line, first = self.absent[0]
            which = f"{counted(len(self.absent), 'element')} that the network lacks ({first})"
            source.warn(line, f"{which}: not monitored")
        is_usable = self.branches.any() or self.buses.any() or self.interfaces or self.absent
        skip_unknown(source, self.unknown, is_usable=bool(is_usable))
        self.branches[[branch for branch, _ in self.skipped]] = False
        if not self.branches.any():
            source.warn(None, "monitors no branch")
        if not self.has_ranges:
            source.note(
                "The MON file gives no voltage range: every bus keeps the network's limits."
            )
        voltages = self.v_min, self.v_max, self.v_drop, self.v_rise
        buses = self.buses | (not self.has_ranges)
        return Monitoring(self.branches, buses, *voltages, tuple(self.interfaces.values()))

    def _report(self, words: Words, reason: Unusable) -> None:
        """Record why a statement cannot be used, as an error now or for a warning at the end."""
        if isinstance(reason, Absent):
            self.absent.append((words.line, reason))
        elif isinstance(reason, NotUnderstood):
            self.unknown.append((words.line, reason))
        else:
            self.source.error(words.line, str(reason))

    def _read_statement(self, words: Words, lines: Iterator[Words]) -> None:
        """Interpret one MON statement, and take any block that it opens from `lines`."""
        if words.is_end:
            return
        stated = words.accept("MONITOR")
        if not stated and words.accept("SKIP"):
            if len(words) == 1:
                words.accept(*BRANCH)
            self.skipped += (
                self._branches_of_statement(words)
                if words
                else self._branches_of_block(block(self.source, lines))
            )
        elif words.accept("VOLTAGE"):
            self._read_voltage_limits(words)
        elif words.accept("INTERFACE", "FLOWGATE"):
            self._read_interface(words, block(self.source, lines))
        elif len(words) == 1 and words.accept(*BRANCH):
            self._monitor_branches(self._branches_of_block(block(self.source, lines)))
        elif words.sees(*BRANCH, "TIE", "TIES", "ALL") or words.sees_number():
            self._monitor_branches(self._branches_of_statement(words))
        else:
            raise words.expected("MONITOR with BRANCHES, TIES, VOLTAGE or INTERFACE")

    def _monitor_branches(self, members: list[_Member]) -> None:
        self.branches[[branch for branch, _ in members]] = True

    def _branches_of_block(self, lines: list[Words], *, summed: bool = False) -> list[_Member]:
        """Return the branches that the lines of a block name, and report the unusable lines."""
        found = []
        for words in lines:
            try:
                words.accept("MONITOR")
                found += self._branches_of_statement(words, summed=summed)
            except Unusable as reason:
                self._report(words, reason)
        return found

    def _branches_of_statement(self, words: Words, *, summed: bool = False) -> list[_Member]:
        """Consume one statement's selection of branches, and return them with their metered ends.

        `summed` keeps only the branches that measure each flow once, as an interface needs.
        """
        subsystems, elements = self.subsystems, self.elements
        if words.accept("ALL"):
            words.expect(*BRANCH)
            words.finish()
            subsystems.spend(self.source, words, len(self.branches))
            return [(branch, True) for branch in range(len(self.branches))]
        kind = words.accept(*BRANCH, "TIE", "TIES")
        between_sets = words.means_after("SUBSYSTEM", "SYSTEM", "AREA", "ZONE", "OWNER")
        one_branch = words.sees("FROM") and words.holds("TO") and not between_sets
        if not kind or (kind in BRANCH and (one_branch or words.sees_number() or words.sees_id())):
            buses, branches = elements.circuit(words)
            near, circuits = {buses[0]}, [branches]
        else:
            leaving = words.accept("FROM") and (kind not in BRANCH or words.sees("BUS"))
            scope = subsystems.scope(self.source, words)
            near = scope.buses
            circuits = subsystems.circuits(self.source, words, scope, kind, leaving=bool(leaving))
        words.finish()
        return [
            (branch, elements.origin[branch] in near)
            for each in circuits
            for branch in each
            if not summed or not near.isdisjoint((elements.origin[branch], elements.end[branch]))
        ]

    def _read_interface(self, words: Words, lines: list[Words]) -> None:
        """Add an interface, with the name and ratings in `words` and the branches in `lines`."""
        name = words.name("an interface's name")
        ratings: list[float] = []
        start = words.text.upper().find(name, max(words.text.find("'"), words.text.find('"'), 0))
        name = words.text[start : start + len(name)] if start >= 0 else name  # in its own case
        if words.accept("RATING", "LIMIT"):
            if _COMMA_IN_NUMBER.search(words.text[max(start, 0) + len(name) :].partition("/")[0]):
                raise Unusable(f"expected ratings without commas in {shown(words.text)}")
            while not ratings or words.sees_number():
                ratings.append(abs(words.number()) / self.elements.network.base_mva or np.inf)
                words.accept("MW")
        words.finish()
        if name in self.interfaces or not name.isprintable():
            raise Unusable(f"expected a new, printable name for the interface, found {shown(name)}")
        members = dict(self._branches_of_block(lines, summed=True))
        if not members:
            self.source.warn(words.line, f"the interface {shown(name)} has no branch: left out")
            return
        if not np.isfinite(ratings).any():
            self.source.warn(words.line, f"the interface {shown(name)} has no rating: unlimited")
        a, b, c = (*ratings, np.inf, np.inf, np.inf)[:3]
        self.interfaces[name] = Interface(name, tuple(members), tuple(members.values()), (a, b, c))

    def _read_voltage_limits(self, words: Words) -> None:
        """Read a statement that monitors the voltage range or deviation of some buses.

        Where several statements cover a bus, all of them hold.
        """
        kind = words.expect("RANGE", "DEVIATION", "DROP", "LIMIT")
        self.has_ranges |= kind in ("RANGE", "LIMIT")
        buses = self.subsystems.buses(self.subsystems.scope(self.source, words))
        words.accept("NODES")
        first = np.nan if kind == "LIMIT" else words.number()
        second = words.number() if words and kind != "LIMIT" else np.nan
        words.accept("NODES")
        words.finish()
        most = 10 if kind == "RANGE" else 1
        if any(x < 0 or x > most for x in (first, second)) or (kind == "RANGE" and first > second):
            raise Unusable(f"expected limits in p.u., the lower one first, in {shown(words.text)}")
        self.buses[buses] = True
        if kind == "RANGE":
            self.v_min[buses] = np.fmax(self.v_min[buses], first)
            self.v_max[buses] = np.fmin(self.v_max[buses], second)
            if (self.v_min[buses] > self.v_max[buses]).any():
                raise Unusable(f"no voltage meets both an earlier range and {shown(words.text)}")
        elif kind != "LIMIT":
            self.v_drop[buses] = np.fmin(self.v_drop[buses], first or np.inf)
            self.v_rise[buses] = np.fmin(self.v_rise[buses], second or np.inf)
