"""A run keeps only each state's costliest violations. The others are read from solution2.txt."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from heapq import nlargest

from gridward.errors import GridwardError
from gridward.formats.solution import read_solution2_entry
from gridward.network import Network
from gridward.phase2.outcome import ITEMISED, NEGLIGIBLE, Charges
from gridward.runs.store import BaseCase, Ledger, Results, RunFolder, stamp
from gridward.scoring import StateScore, score_base, score_contingency

_BUSES_READ = 250_000  # over all the states of one table: a second or two


def in_full(charges: Charges, network: Network, score: StateScore) -> Charges:
    return replace(charges, violations=tuple(score.violations(network, NEGLIGIBLE)))


def itemised_charges(results: Results) -> dict[int, Charges]:
    """By position. Of very many states that were cut short, the costliest are read again."""
    charges = {position: outcome.charges for position, outcome in results.outcomes.items()}
    if results.base and (written := stamp(results.folder.solution2)):
        cut = (k for k, each in charges.items() if len(each.violations) >= ITEMISED)
        most = max(_BUSES_READ // len(results.case.network.buses), 10)
        known = _read_so_far(results.base, written)
        with suppress(GridwardError):  # the run names a damaged file
            for k in nlargest(most, cut, key=lambda k: charges[k].penalty):
                if k not in known:
                    known[k] = _read(results.base, results.folder, k, charges[k])
                charges[k] = known[k]
    return charges


def itemised_ledger(results: Results) -> Ledger:
    network, state = results.case.network, results.require_base().solution.state
    ledger = Ledger.of(results.case, state, itemised_charges(results))
    return replace(ledger, base=in_full(ledger.base, network, score_base(network, state)))


@lru_cache(maxsize=2)
def _read_so_far(_base: BaseCase, _written: object) -> dict[int, Charges]:
    return {}


def _read(base: BaseCase, folder: RunFolder, position: int, kept: Charges) -> Charges:
    case, state = base.case, read_solution2_entry(folder.solution2, base.case, position)
    score = score_contingency(
        case.network, base.solution.state, case.contingencies[position], state
    )
    return in_full(kept, case.network, score)
