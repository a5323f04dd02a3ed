"""Search for one outage's remedies on request, ahead of the run's own search."""

from collections.abc import Callable
from functools import lru_cache

from gridward.network import Case
from gridward.network.set_points import SetPoints
from gridward.remedies.finder import Finder
from gridward.runs.physical import assessor_of
from gridward.runs.store import Assessed, Results
from gridward.security.assessor import Assessor
from gridward.security.remedy import Remedy


def remedies_of(
    results: Results, position: int, should_stop: Callable[[], bool]
) -> tuple[Remedy, ...] | None:
    """Return the remedies that the run itself would find for an outage, or None if stopped."""
    assessed = results.require_assessed()
    with assessor_of(assessed) as assessor:
        finder = _finder(assessor, assessed, results.as_read)
        found = finder.remedies(assessed.outage(position), should_stop)
    return None if should_stop() else found


@lru_cache(maxsize=1)
def _finder(assessor: Assessor, assessed: Assessed, as_read: Case) -> Finder:
    """Return the search for remedies from an assessed dispatch. The latest one is kept."""
    set_points = assessed.base.set_points or SetPoints.of(as_read)
    return Finder(assessor, assessed.case, as_read.network, set_points)
