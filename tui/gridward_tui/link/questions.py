"""The application asks the sidecar to run these functions in its own process."""

from functools import lru_cache
from pathlib import Path

from gridward.cluster import CheckReport, Profile, check_profile
from gridward.runs import execute
from gridward.runs.store import Contingency, Remedy, Results
from gridward.runs.tables import Detail
from gridward_tui.link.sidecar import Asker
from gridward_tui.report.page.html import write_page

_results_of = lru_cache(maxsize=1)(Results)


def get_ready(_: Asker, run: Path) -> None:
    """Load the run and the solver while the user is still choosing what to solve."""
    _results_of(run)
    execute.compile_kernels()


def solve_contingency(asker: Asker, run: Path, position: int) -> Detail:
    """Solve one of the run's contingencies under the competition's rules."""
    return execute.contingency_detail(_results_of(run).poll(), position, asker.has_moved_on)


def solve_what_if(asker: Asker, run: Path, lost: Contingency) -> Detail:
    """Solve an outage that the user made up, under the competition's rules."""
    return execute.scored_loss(_results_of(run).poll(), lost, asker.has_moved_on)


def find_remedies(asker: Asker, run: Path, position: int) -> tuple[Remedy, ...] | None:
    """Search for one outage's remedies. Return None if the user has moved on."""
    return execute.remedies_of(_results_of(run).poll(), position, asker.has_moved_on)


def write_report(_: Asker, run: Path, origin: Path | None) -> Path:
    return write_page(run, against=origin)


def check_cluster(asker: Asker, profile: Profile) -> CheckReport:
    return check_profile(profile, should_stop=asker.has_moved_on, on_message=asker.tell)
