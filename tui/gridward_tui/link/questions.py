"""What the sidecar is asked. These functions run in its process."""

from functools import lru_cache
from pathlib import Path

from gridward.cluster import CheckReport, Profile, check_profile
from gridward.runs import study
from gridward.runs.store.results import Results
from gridward.runs.tables.detail import Detail
from gridward_tui.link.sidecar import Asker
from gridward_tui.report.html import write_page

_results_of = lru_cache(maxsize=1)(Results)


def _latest(run: Path) -> Results:
    results = _results_of(run)
    results.poll()
    return results


def get_ready(_: Asker, run: Path) -> None:
    """Load the run and the solver while the user is still choosing."""
    from gridward.powerflow import compile_kernels

    _latest(run)
    compile_kernels()


def solve_contingency(asker: Asker, run: Path, position: int) -> Detail:
    return study.contingency_detail(_latest(run), position, asker.has_moved_on)


def solve_what_if(asker: Asker, run: Path, lost: list[study.Element]) -> Detail:
    return study.what_if(_latest(run), lost, asker.has_moved_on)


def write_report(_: Asker, run: Path) -> Path:
    return write_page(run, None)


def check_cluster(asker: Asker, profile: Profile) -> CheckReport:
    return check_profile(profile, should_stop=asker.has_moved_on, on_message=asker.tell)
