"""Read the numerical results in a run folder, whether the run is live or finished."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.errors import GridwardError
from gridward.network import Case
from gridward.phase1.ranking import ranking, severity
from gridward.phase1.result import BaseSolution
from gridward.phase2.fallbacks import Fallbacks
from gridward.phase2.outcome import Outcome
from gridward.runs.settings import PathLike
from gridward.runs.store import snapshot
from gridward.runs.store.findings import Assessed, AssessedFiles, without_corrective_actions
from gridward.runs.store.folder import RunFolder, stamp
from gridward.runs.store.json_files import Tail
from gridward.runs.store.ledger import Ledger


@dataclass(frozen=True, eq=False)
class BaseCase:
    """A base case holds a base solution, and works out what follows from it when first asked."""

    case: Case
    solution: BaseSolution

    @cached_property
    def severity(self) -> Floats:
        """Return each contingency's estimated penalty in $/h if nothing responded to it."""
        return severity(self.case.network, self.solution.state, self.case.contingencies)

    @cached_property
    def ranked(self) -> Ints:
        """Return the positions of the contingencies, most severe first."""
        return ranking(self.case.network, self.solution.state, self.case.contingencies)

    @cached_property
    def rank(self) -> Ints:
        """Return each contingency's rank by severity, where 1 is the most severe."""
        return np.argsort(self.ranked) + 1

    @cached_property
    def fallbacks(self) -> Fallbacks:
        """Return the fallback answers to the contingencies from this base case."""
        return Fallbacks(self.case, self.solution.state)

    @cached_property
    def in_admm(self) -> frozenset[int]:
        """Return the positions of the contingencies that ADMM was given."""
        return frozenset(self.solution.in_admm.tolist())


def read_outcomes(journal: Tail, base_id: str) -> Iterator[tuple[Outcome, dict[str, Any]]]:
    """Yield each new outcome in the journal that belongs to this base case, with its entry.

    The first release's lines do not name their base case, and are all accepted.
    """
    for entry in journal.read():
        if entry.get("base", base_id) == base_id:
            with suppress(KeyError, TypeError, ValueError):
                yield Outcome.from_json(entry), entry


class Results:
    """The results are a run's case, and its best base case and outcomes so far.

    `poll` reads what is new.
    """

    def __init__(self, path: PathLike) -> None:
        self.folder = RunFolder(path)
        self.record = self.folder.read_record()
        self._open_case()
        self.base: BaseCase | None = None
        self.assessed: Assessed | None = None
        """The operator's commands fill `assessed` in place of `base` and `outcomes`."""
        self.before: Assessed | None = None
        """A run of `secure` keeps the file's own dispatch here."""
        self.outcomes: dict[int, Outcome] = {}
        self._base_stamp: object = None
        self._journal = Tail(self.folder.outcomes)
        self.poll()

    def poll(self) -> "Results":
        """Read whatever has changed in the run folder, and return these results."""
        earlier, self.record = self.record, self.folder.read_record()
        if overwritten := self.record.id != earlier.id:
            self._open_case()
            self.base = self._base_stamp = self.assessed = self.before = None
            self.outcomes = {}
        if self.record.plan.is_operators:
            with _advising_resume():
                self.assessed, self.before = (files.poll() for files in self._assessed_files)
                if self.assessed:
                    self.assessed.before = self.before
            return self
        has_new_base = self.record.base_id != earlier.base_id
        if self._poll_base() or overwritten or has_new_base or self._journal.was_replaced():
            self.outcomes, self._journal = {}, Tail(self.folder.outcomes)
        arrived = read_outcomes(self._journal, self.record.base_id)
        self.outcomes.update((outcome.position, outcome) for outcome, _ in arrived)
        return self

    def _open_case(self) -> None:
        """Read the run's stored case, and start following its assessed dispatches."""
        folder, rules = self.folder, self.record.rules
        with _advising_resume():
            self.as_read = case = snapshot.read_case(folder.case)
        self.case = case.under(rules)
        self._assessed_files = (
            AssessedFiles(folder.base, folder.outcomes, case, rules),
            AssessedFiles(
                folder.before, folder.findings_before, case, without_corrective_actions(rules)
            ),
        )

    def _poll_base(self) -> bool:
        """Read base.npz again if it has changed, and say whether it had."""
        if (latest := stamp(self.folder.base)) in (None, self._base_stamp):
            return False
        with _advising_resume():
            solution = snapshot.read_base(self.folder.base)
        self.base = BaseCase(self.case, solution) if solution else None
        self._base_stamp = latest
        return True

    def require_base(self) -> BaseCase:
        """Return a competition run's base case, or raise an error if it has none."""
        if self.base is None:
            raise self._missing_base_error()
        return self.base

    def require_assessed(self) -> Assessed:
        """Return the run's assessed dispatch, or raise an error if it has none.

        Until `secure` has a dispatch of its own, the file's dispatch is returned.
        """
        if (assessed := self.assessed or self.before) is None:
            raise self._missing_base_error()
        return assessed

    def _missing_base_error(self) -> GridwardError:
        is_lost = self.folder.base.name in self.record.checksums
        cause = f"has lost its {self.folder.base.name}" if is_lost else "has no base case yet"
        return GridwardError(f"the run in {self.folder.path} {cause}")

    def ledger(self) -> Ledger:
        """Return the cost and penalties of the base case and of the outcomes so far."""
        charges = {position: outcome.charges for position, outcome in self.outcomes.items()}
        return Ledger.of(self.case, self.require_base().solution.state, charges)


@contextmanager
def _advising_resume() -> Iterator[None]:
    """Add to an error about a damaged file the advice that `gridward resume` repairs it."""
    try:
        yield
    except GridwardError as damage:
        raise GridwardError(f"{damage}; `gridward resume` makes it again from the rest") from damage
