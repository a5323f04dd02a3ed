"""Add up the penalties of a solution's states, for its score and its penalty tables."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from gridward import scoring
from gridward.errors import GridwardError
from gridward.formats.solution import read_solution1, read_solution2
from gridward.network import Case, State
from gridward.phase2.outcome import NEGLIGIBLE, Charges
from gridward.runs.store.folder import RunFolder
from gridward.runs.store.summary import Score
from gridward.scoring import Kind, Violation, score_base, score_contingency


@dataclass
class ElementTotal:
    """A total sums the penalties of one element over all states."""

    penalty: float = 0.0
    """The penalty is weighted, and in $/h."""
    states: int = 0
    worst_amount: float = 0.0
    worst_state: int | None = None


ElementTotals = dict[tuple[Kind, int], ElementTotal]


def _tally(
    totals: ElementTotals, state: int | None, weight: float, violations: Iterable[Violation]
) -> None:
    """Add one state's violations, weighted, to the totals of their elements."""
    for kind, element, amount, penalty in violations:
        total = totals.get((kind, element)) or totals.setdefault((kind, element), ElementTotal())
        total.penalty += weight * penalty
        total.states += 1
        if abs(amount) > abs(total.worst_amount):
            total.worst_amount, total.worst_state = amount, state


@dataclass(frozen=True, eq=False)
class Ledger:
    """A ledger holds a solution's generation cost, and the penalties of each of its states."""

    case: Case
    cost: float
    base: Charges
    contingencies: Mapping[int, Charges]
    """The charges of the contingencies that have been solved are kept by position."""
    tallied: ElementTotals | None = None
    """The totals here count every violation. They are None unless whole states were at hand."""

    @classmethod
    def of(cls, case: Case, base: State, contingencies: Mapping[int, Charges]) -> "Ledger":
        """Score a base state, and make a ledger of it and the contingencies' charges."""
        network = case.network
        charges = Charges.of(network, score_base(network, base))
        return cls(case, scoring.generation_cost(network, base.p), charges, contingencies)

    @classmethod
    def of_files(cls, case: Case, path: Path) -> "Ledger":
        """Score a folder of solution files, one state at a time, or a solution1.txt alone."""
        network, folder = case.network, RunFolder(path)
        base = read_solution1(solution1_at(path), network)
        charges, weight = {}, case.contingency_weight
        totals: ElementTotals = {}
        in_base = score_base(network, base).violations(network, NEGLIGIBLE)
        _tally(totals, None, network.rules.base_weight, in_base)
        if folder.solution2.exists():
            for position, state in read_solution2(folder.solution2, case):
                lost = case.contingencies[position]
                score = score_contingency(network, base, lost, state)
                charges[position] = Charges.of(network, score, lost)
                _tally(totals, position, weight, score.violations(network, NEGLIGIBLE))
        return replace(cls.of(case, base, charges), tallied=totals)

    def elements(self) -> ElementTotals:
        """Return each violated element's total penalty over all states, by kind and element."""
        if self.tallied is not None:
            return self.tallied
        totals: ElementTotals = {}
        for position, weight, charges in self.states():
            _tally(totals, position, weight, charges.violations)
        return totals

    def states(self) -> Iterator[tuple[int | None, float, Charges]]:
        """Yield the position (None for the base case), weight and charges of every state."""
        yield None, self.case.network.rules.base_weight, self.base
        weight = self.case.contingency_weight
        for position, charges in self.contingencies.items():
            yield position, weight, charges

    def state_name(self, position: int | None) -> str:
        return "base case" if position is None else self.case.contingencies[position].label

    def score(self) -> Score:
        """Return the competition's score: the cost, the weighted penalties and feasibility."""
        solved, states = self.contingencies.values(), list(self.states())
        base_penalty = self.case.network.rules.base_weight * self.base.penalty
        contingency_penalty = self.case.contingency_weight * sum(
            charges.penalty for charges in solved
        )
        where, _, worst = max(states, key=lambda state: state[2].hard_violation)
        constraint = worst.hard_constraint and f"{worst.hard_constraint} ({self.state_name(where)})"
        base_lost_load = self.base.lost_load or 0.0
        return Score(
            case=self.case.name,
            objective=self.cost + base_penalty + contingency_penalty,
            cost=self.cost,
            base_penalty=base_penalty,
            contingency_penalty=contingency_penalty,
            feasible=worst.hard_violation <= scoring.HARD_TOLERANCE,
            complete=len(solved) == len(self.case.contingencies),
            max_hard_violation=worst.hard_violation,
            hard_constraint=constraint,
            contingencies=len(solved),
            penalty_by_kind={
                kind: sum(weight * charges.by_kind[kind] for _, weight, charges in states)
                for kind in scoring.KINDS
            },
            base_lost_load=base_lost_load,
            contingencies_losing_load=sum((c.lost_load or 0) > base_lost_load for c in solved),
            contingencies_with_penalty=sum(charges.penalty >= NEGLIGIBLE for charges in solved),
        )


def solution1_at(path: Path) -> Path:
    """Return the path if it is a file, or a folder's solution1.txt. Raise if there is neither."""
    file = RunFolder(path).solution1 if path.is_dir() else path
    if not file.is_file():
        raise GridwardError(f"{file}: no such file; expected a base case in solution1.txt's format")
    return file
