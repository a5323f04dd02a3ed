"""Hold a dispatch with the findings of its outages, as `assess` and `secure` keep them."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from gridward.arrays import Floats
from gridward.network import Case, Contingency
from gridward.phase1.result import BaseSolution
from gridward.rules import Rules
from gridward.runs.store import snapshot
from gridward.runs.store.folder import stamp
from gridward.runs.store.json_files import Tail
from gridward.security.finding import Finding
from gridward.security.positions import outage_at
from gridward.security.short_term import short_term_loadings


@dataclass(eq=False)
class Assessed:
    """An assessed dispatch is a solved base case with the findings of its outages so far."""

    case: Case
    """The case is under the operator's rules, and has this dispatch's set points."""
    base: BaseSolution
    findings: dict[int, Finding] = field(default_factory=dict)
    """The findings so far are kept by position, and include the base case's."""
    before: "Assessed | None" = None
    """A secured dispatch refers here to the file's own dispatch, before it was secured."""

    @classmethod
    def of(cls, as_read: Case, rules: Rules, base: BaseSolution) -> "Assessed":
        """Apply a base solution's set points and the rules to a case, with no findings yet."""
        stated = base.set_points.applied_to(as_read) if base.set_points else as_read
        case = stated.under(rules)
        return cls(replace(case, network=case.network.with_taps(base.state.tap)), base)

    @cached_property
    def id(self) -> str:
        """Return a hash of the base case, which ties each stored finding to that base case."""
        state = self.base.state
        arrays = (state.v, state.theta, state.b, state.p, self.case.network.branches.tap)
        return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()[:16]

    def outage(self, position: int) -> Contingency:
        """Return the outage at a position, which may also stand for the base case or a pair."""
        return outage_at(self.case.contingencies, position)

    @cached_property
    def _short_term_loadings(self) -> Floats:
        return short_term_loadings(self.case.network)

    def exceeds_short_term_limit(self, finding: Finding) -> bool:
        """Say whether an outage passes a short-term limit, or collapses, before anyone can act."""
        highest = self._short_term_loadings + 100 * self.case.network.rules.flow_tolerance
        overloads = (each for each in finding.violations if each.kind == "overload")
        is_beyond = any(each.loading > highest[each.element] for each in overloads)
        return is_beyond or finding.result == "no solution"

    def read(self, journal: Tail) -> Iterator[Finding]:
        """Yield the findings in the journal's new lines that belong to this base case."""
        for entry in journal.read():
            if entry.get("base") == self.id:
                with suppress(KeyError, TypeError, ValueError):
                    yield Finding.from_json(entry)


def without_corrective_actions(rules: Rules) -> Rules:
    """Return the rules that judge the file's own dispatch: nobody acts after an outage."""
    return replace(rules, corrective_mw=0.0, remedies=())


class AssessedFiles:
    """An instance follows a base case's file and the journal of its findings as they change."""

    def __init__(self, base: Path, journal: Path, as_read: Case, rules: Rules) -> None:
        self._base, self._journal, self._as_read, self._rules = base, journal, as_read, rules
        self._stamp: object = None
        self._tail = Tail(journal)
        self._assessed: Assessed | None = None

    def poll(self) -> Assessed | None:
        """Read what is new, and return the assessed dispatch, or None if it has no file yet."""
        if (latest := stamp(self._base)) not in (None, self._stamp):
            base = snapshot.read_base(self._base)
            self._assessed = Assessed.of(self._as_read, self._rules, base) if base else None
            self._stamp, self._tail = latest, Tail(self._journal)
        if assessed := self._assessed:
            if self._tail.was_replaced():
                assessed.findings.clear()
                self._tail = Tail(self._journal)
            assessed.findings.update((each.position, each) for each in assessed.read(self._tail))
        return assessed
