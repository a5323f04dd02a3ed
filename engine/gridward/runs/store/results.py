"""The numbers in a run folder, live or finished."""

from dataclasses import dataclass
from functools import cached_property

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
from gridward.runs.store.folder import RunFolder, stamp
from gridward.runs.store.json_files import Tail
from gridward.runs.store.ledger import Ledger


@dataclass(frozen=True, eq=False)
class BaseCase:
    """A base solution with what follows from it, worked out when first asked for."""

    case: Case
    solution: BaseSolution

    @cached_property
    def severity(self) -> Floats:
        return severity(self.case.network, self.solution.state, self.case.contingencies)

    @cached_property
    def ranked(self) -> Ints:
        """The positions of the contingencies, most severe first."""
        return ranking(self.case.network, self.solution.state, self.case.contingencies)

    @cached_property
    def rank(self) -> Ints:
        """By position, from 1."""
        return np.argsort(self.ranked) + 1

    @cached_property
    def fallbacks(self) -> Fallbacks:
        return Fallbacks(self.case, self.solution.state)

    @cached_property
    def in_admm(self) -> frozenset[int]:
        return frozenset(self.solution.in_admm.tolist())


class Results:
    """The case, the best base case so far and the outcomes so far. `poll` reads what is new."""

    def __init__(self, path: PathLike) -> None:
        self.folder = RunFolder(path)
        self.record = self.folder.read_record()
        self.case = snapshot.read_case(self.folder.case).under(self.record.rules)
        self.base: BaseCase | None = None
        self.outcomes: dict[int, Outcome] = {}
        self._base_stamp: object = None
        self._journal = Tail(self.folder.outcomes)
        self.poll()

    def poll(self) -> "Results":
        earlier, self.record = self.record, self.folder.read_record()
        if overwritten := self.record.id != earlier.id:
            self.case = snapshot.read_case(self.folder.case).under(self.record.rules)
            self.base = self._base_stamp = None
        if self._poll_base() or overwritten or self._journal.was_replaced():
            self.outcomes, self._journal = {}, Tail(self.folder.outcomes)
        self.outcomes.update((e["position"], Outcome.from_json(e)) for e in self._journal.read())
        return self

    def _poll_base(self) -> bool:
        if (latest := stamp(self.folder.base)) in (None, self._base_stamp):
            return False
        solution = snapshot.read_base(self.folder.base)
        self.base = BaseCase(self.case, solution) if solution else None
        self._base_stamp = latest
        return True

    def require_base(self) -> BaseCase:
        if self.base is None:
            raise GridwardError(f"the run in {self.folder.path} has no base case yet")
        return self.base

    def ledger(self) -> Ledger:
        charges = {position: outcome.charges for position, outcome in self.outcomes.items()}
        return Ledger.of(self.case, self.require_base().solution.state, charges)
