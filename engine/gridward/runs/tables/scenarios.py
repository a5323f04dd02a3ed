"""Summarise the results of a dataset's scenarios, with the geometric mean of their objectives."""

import statistics
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from gridward.errors import GridwardError
from gridward.runs.store import Assessment, Follower, Summary
from gridward.runs.store.folder import RunFolder, read_dataset
from gridward.runs.store.json_files import read_json
from gridward.runs.tables.table import MaybeMoney, Shown, Table

NOT_STARTED = "not started"


@dataclass(frozen=True)
class ScenarioResult:
    name: str
    summary: Summary | Assessment | None
    error: str = ""
    """The error says why the scenario has no summary."""

    @property
    def failed(self) -> bool:
        """Say whether the scenario has an error, other than still running or not having started."""
        return self.error not in ("", NOT_STARTED, "running")


class ScenarioRow(NamedTuple):
    scenario: str
    objective: MaybeMoney
    cost: MaybeMoney
    penalty: MaybeMoney
    time: Annotated[float | None, Shown("s")]
    result: str


@dataclass(frozen=True)
class DatasetSummary:
    scenarios: list[ScenarioResult]
    geometric_mean: float | None
    """The mean is taken over the objectives of the `counted` scenarios, in $/h."""
    counted: int
    """A scenario counts if it finished feasible, with a base case and a positive objective."""
    stopped: bool

    @classmethod
    def of(cls, results: Iterable[ScenarioResult], *, stopped: bool) -> "DatasetSummary":
        """Summarise the scenarios' results, and take the geometric mean of their objectives."""
        scenarios = list(results)
        objectives = [
            each.objective
            for each in (scenario.summary for scenario in scenarios)
            if isinstance(each, Summary) and each.status == "finished" and each.base_found
            if each.feasible and each.objective > 0
        ]
        mean = statistics.geometric_mean(objectives) if objectives else None
        return cls(scenarios, mean, len(objectives), stopped)

    @property
    def table(self) -> Table[ScenarioRow]:
        """Return a table with a row for each scenario."""
        return Table("Scenarios", ScenarioRow, map(_scenario_row, self.scenarios))


def read_dataset_summary(folder: RunFolder) -> DatasetSummary:
    """Summarise a dataset's run from its scenarios' own folders.

    The stored summary is not enough, since a scenario may be running or have been resumed alone.
    """
    if (dataset := read_dataset(folder)) is None:
        raise GridwardError(
            f"{folder.path} is not a dataset's run: it has no {folder.dataset.name}"
        )
    refusals, stopped = {}, False
    with suppress(GridwardError, KeyError, TypeError):  # the stored summary is optional here
        last = read_json(folder.summary)
        refusals, stopped = {s["name"]: s["error"] for s in last["scenarios"]}, last["stopped"]

    def result(name: str) -> ScenarioResult:
        """Read one scenario's summary from its folder, or the reason why it has none."""
        if not RunFolder(folder.path / name).record.exists():
            return ScenarioResult(name, None, refusals.get(name) or NOT_STARTED)
        try:
            follower = Follower(folder.path / name)
        except GridwardError as damage:
            return ScenarioResult(name, None, str(damage))
        error = "" if follower.result else follower.problem or follower.status
        return ScenarioResult(name, follower.result, error)

    return DatasetSummary.of(map(result, dataset[1]), stopped=stopped)


def _scenario_row(scenario: ScenarioResult) -> ScenarioRow:
    """Return the table row of one scenario, with its result in a few words."""
    if (summary := scenario.summary) is None:
        result = "failed" if scenario.failed else scenario.error
        return ScenarioRow(scenario.name, None, None, None, None, result)
    if isinstance(summary, Assessment):
        result = (
            "secure" if summary.secure else "not secure" if summary.base_found else "no base case"
        )
        result += ", stopped" * (summary.status == "stopped")
        return ScenarioRow(scenario.name, None, summary.cost, None, summary.seconds, result)
    result = "feasible" if summary.feasible else "infeasible"
    result = result if summary.base_found else "no base case"
    result += ", stopped" * (summary.status == "stopped")
    parts = summary.objective, summary.cost, summary.base_penalty + summary.contingency_penalty
    return ScenarioRow(scenario.name, *parts, summary.seconds, result)
