"""This module collects a file's contingencies as they are read, and those that are skipped."""

from typing import NamedTuple

from gridward.formats.limits import MAX_CHANGES, MAX_CONTINGENCIES
from gridward.formats.problems import Problem, shown
from gridward.formats.source import Source
from gridward.formats.study.effects import Effects
from gridward.formats.study.words import Unusable
from gridward.grammar import counted
from gridward.network import Contingency

_NAMED_IN_WARNINGS = 20


class Skipped(NamedTuple):
    """A contingency or a list is skipped if it names something absent or is not supported."""

    label: str
    problem: Problem


class Listing:
    """A listing holds the contingencies that have been read from one file, and the skipped ones."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.contingencies: list[Contingency] = []
        self.skipped: list[Skipped] = []
        self.from_lists: set[Contingency] = set()
        self._count = self._changes = 0
        self._idle: list[int] = []
        self._repeated: list[int] = []

    def reserve(self, line: int, contingencies: int, changes: int = 0) -> None:
        """Count coming contingencies and changes, and refuse too long a list before it is built."""
        self._count, self._changes = self._count + contingencies, self._changes + changes
        for count, limit, thing in (
            (self._count, MAX_CONTINGENCIES, "contingencies"),
            (self._changes, MAX_CHANGES, "changes"),
        ):
            if count > limit:
                message = f"the list expands to {count:,} {thing}, over the limit of {limit:,}"
                raise self.source.refusal(line, message)

    def add(
        self,
        label: str,
        effects: Effects,
        commands: list[tuple[int, bool, bool]],
        *,
        reserved: bool = False,
    ) -> None:
        """Add the contingency that some commands have built up in `effects`.

        `commands` gives each command's line, whether it was idle, and whether it repeated another.
        """
        self.contingencies.append(found := effects.contingency(label))
        size = sum(map(len, (found.generators, found.branches, found.others)))
        if size > len(commands) and not reserved:
            self.reserve(commands[0][0], 0, size)
        self._idle += [line for line, idle, _ in commands if idle]
        self._repeated += [line for line, _, repeated in commands if repeated]

    def reject(self, label: str, reasons: list[tuple[int, Unusable]]) -> None:
        """Record why a contingency cannot be used.

        Under the operator's rules it is skipped, and the rest of the list is still studied. Under
        the competition's rules each reason is an error.
        """
        if self.source.operator:
            line, reason = reasons[0]
            self.skipped.append(Skipped(label, Problem(self.source.name, line, str(reason))))
            return
        for line, reason in reasons:
            self.source.error(line, f"{shown(label)}: {reason}")

    def finish(self) -> "Listing":
        """Warn of idle, repeated and skipped outages, and return this listing.

        It is an error if every contingency was skipped.
        """
        source, skipped = self.source, self.skipped
        if idle := self._idle:
            source.warn(
                idle[0], f"{counted(len(idle), 'outage')} of what is already out of service"
            )
        if repeats := self._repeated:
            message = "named again within one contingency (was another circuit meant?): lost once"
            source.warn(repeats[0], f"{counted(len(repeats), 'element')} {message}")
        skipped.sort(key=lambda each: each.problem.line or 0)
        for label, problem in skipped[:_NAMED_IN_WARNINGS]:
            source.warn(problem.line, f"{shown(label)} is skipped: {problem.message}")
        if skipped:
            total = counted(len(skipped) + len(self.contingencies), "contingency")
            if self.contingencies:
                source.warn(None, f"{len(skipped):,} of {total} skipped, and so not studied")
            else:
                first = f"{shown(skipped[0].label)}: {skipped[0].problem.message}"
                message = f"none of its {total} can be used: is it for another case? {first}"
                source.error(skipped[0].problem.line, message)
        return self
