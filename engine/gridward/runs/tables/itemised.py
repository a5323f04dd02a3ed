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

_BUSES_READ = 250_000  # summed over the states of one table; reading takes a second or two


def in_full(charges: Charges, network: Network, score: StateScore) -> Charges:
    """Return a state's charges with every violation of its score listed, unless negligible."""
    return replace(charges, violations=tuple(score.violations(network, NEGLIGIBLE)))


def itemised_charges(results: Results) -> dict[int, Charges]:
    """Return each solved contingency's charges by position, with all violations where possible.

    A state whose list of violations was cut short is read again from solution2.txt. If there are
    very many such states, only the costliest are read.
    """
    charges = {position: outcome.charges for position, outcome in results.outcomes.items()}
    if results.base and (written := stamp(results.folder.solution2)):
        cut = (k for k, each in charges.items() if len(each.violations) >= ITEMISED)
        most = max(_BUSES_READ // len(results.case.network.buses), 10)
        known = _charges_cache(results.base, written)
        with suppress(GridwardError):  # the run names a damaged file
            for k in nlargest(most, cut, key=lambda k: charges[k].penalty):
                if k not in known:
                    known[k] = _read_full_charges(results.base, results.folder, k, charges[k])
                charges[k] = known[k]
    return charges


def itemised_ledger(results: Results) -> Ledger:
    """Return a run's ledger, with the violations that the run did not keep listed again."""
    network, state = results.case.network, results.require_base().solution.state
    ledger = Ledger.of(results.case, state, itemised_charges(results))
    return replace(ledger, base=in_full(ledger.base, network, score_base(network, state)))


@lru_cache(maxsize=2)
def _charges_cache(_base: BaseCase, _written: object) -> dict[int, Charges]:
    """Return the cache of charges already read, for one base case and version of solution2.txt."""
    return {}


def _read_full_charges(base: BaseCase, folder: RunFolder, position: int, kept: Charges) -> Charges:
    """Score one contingency's state in solution2.txt again, to list all its violations."""
    case, state = base.case, read_solution2_entry(folder.solution2, base.case, position)
    score = score_contingency(
        case.network, base.solution.state, case.contingencies[position], state
    )
    return in_full(kept, case.network, score)
