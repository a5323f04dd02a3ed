"""The public Python API. `gridward` exports these names, and they do not change."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, cast

from gridward import formats, recourse
from gridward.display import Facts, Readable
from gridward.formats.solution import read_solution1
from gridward.libraries import library_of
from gridward.network import Case
from gridward.runs import study
from gridward.runs.execute import launch
from gridward.runs.execute.caller import Caller, never
from gridward.runs.inputs import case_of, check_inputs, competition_case, require_costs
from gridward.runs.physical import PhysicalState, physical_state
from gridward.runs.settings import Command, Inputs, PathLike, Plan, Settings, several
from gridward.runs.store import (
    Assessment,
    Follower,
    Ledger,
    Results,
    RunFolder,
    Score,
    Summary,
    solution1_at,
)
from gridward.runs.tables.catalogue import TABLES, named_table, tables_of
from gridward.runs.tables.contingencies import RankRow, ranked
from gridward.runs.tables.detail import Detail
from gridward.runs.tables.scenarios import ScenarioRow, read_dataset_summary
from gridward.runs.tables.table import Table

CaseLike = PathLike | Inputs | Any
"""A case may also be a pandapower or pypowsybl network, which `Any` stands for here."""
_DEFAULTS = Settings()


class Run(Readable):
    """A run folder, live or finished. Every question is answered from its present content."""

    table_names: tuple[str, ...] = tuple(TABLES)

    def __init__(self, path: PathLike) -> None:
        self._follower = Follower(path)
        self.table_names = tuple(tables_of(self._follower.record.plan))

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def _headline_and_facts(self) -> tuple[str, Facts]:
        follower = self._polled_follower()
        headline, facts = f"{follower.record.name}: {follower.status}", list[tuple[str, str]]()
        if follower.result:
            headline, facts[:] = follower.result._headline_and_facts()
        names = textwrap.wrap(", ".join(self.table_names), 70, break_on_hyphens=False)
        tables = [("" if n else "Tables", line) for n, line in enumerate(names)]
        return headline, [*facts, ("Folder", str(self.path)), *tables]

    @property
    def path(self) -> Path:
        return self._follower.folder.path

    @property
    def status(self) -> str:
        """The status is "running", "finished", "stopped", "failed" or "died"."""
        return self._polled_follower().status

    @property
    def summary(self) -> Summary | Assessment | None:
        """The summary is None until the run has finished or stopped."""
        return self._polled_follower().result

    def table(self, name: str) -> Table[Any]:
        return named_table(name, self._results.poll(), self._polled_follower().timeline)

    def contingency(self, label: str) -> Detail | PhysicalState:
        """Return the state after one contingency, named by its label or its lost element's id."""
        results = self._results.poll()
        if results.record.plan.is_operators:
            assessed = results.require_assessed()
            every = sorted({*range(-1, len(results.case.contingencies)), *assessed.findings})
            outages = [assessed.outage(k) for k in every]
            place = study.contingency_called(label, assessed.case.network, outages)
            return physical_state(results, outages[place])
        position = study.contingency_called(label, results.case.network, results.case.contingencies)
        return study.contingency_detail(results, position)

    def what_if(self, *elements: str) -> Detail | PhysicalState:
        """Lose these elements at once. Each is an id, or a name such as "line 1-2 (1)"."""
        results = self._results.poll()
        if results.record.plan.is_operators:
            network = results.require_assessed().case.network
            return physical_state(results, study.loss_of(network, elements))
        lost = study.loss_of(results.case.network, elements, "unit", "branch")
        return study.scored_loss(results, lost)

    def stop(self) -> None:
        """Ask a live run to end with complete files from its best so far."""
        self._polled_follower().stop()

    @cached_property
    def _results(self) -> Results:
        return Results(self.path)

    def _polled_follower(self) -> Follower:
        self._follower.poll()
        return self._follower


def solve(
    case: CaseLike,
    out: PathLike,
    settings: Settings = _DEFAULTS,
    *,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = never,
) -> Summary:
    """Minimise the competition's score: find a base case, and then answer every contingency."""
    return cast(Summary, _run_study("solve", case, out, settings, None, overwrite, should_stop))


def base(
    case: CaseLike,
    out: PathLike,
    settings: Settings = _DEFAULTS,
    *,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = never,
) -> Summary:
    """Find a base case for the competition's problem, which is phase I of `solve` alone."""
    return cast(Summary, _run_study("base", case, out, settings, None, overwrite, should_stop))


def sweep(
    case: CaseLike,
    out: PathLike,
    settings: Settings = _DEFAULTS,
    *,
    base: PathLike | None = None,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = never,
) -> Summary:
    """Answer every contingency for a solution1.txt, or else for the case's own dispatch."""
    return cast(Summary, _run_study("sweep", case, out, settings, base, overwrite, should_stop))


def assess(
    case: CaseLike,
    out: PathLike | None = None,
    settings: Settings = _DEFAULTS,
    *,
    base: PathLike | None = None,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = never,
) -> Assessment:
    """Solve the power flow after every outage, and check it. Without `out`, no folder is kept."""
    return cast(Assessment, _run_study("assess", case, out, settings, base, overwrite, should_stop))


def secure(
    case: CaseLike,
    out: PathLike,
    settings: Settings = _DEFAULTS,
    *,
    base: PathLike | None = None,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = never,
) -> Assessment:
    """Find the best dispatch that keeps every limit, and judge it as `assess` would."""
    return cast(Assessment, _run_study("secure", case, out, settings, base, overwrite, should_stop))


def headroom(
    case: CaseLike,
    out: PathLike,
    settings: Settings,
    *,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = never,
) -> Assessment:
    """Find how many MW the settings' buses or transfer can take. The run's tables have them."""
    return cast(
        Assessment, _run_study("headroom", case, out, settings, None, overwrite, should_stop)
    )


def resume(
    run: PathLike,
    *,
    cluster: str | None = None,
    workers: int | None = None,
    time_limit: float | None = None,
    seconds_per_contingency: float | None = None,
    should_stop: Callable[[], bool] = never,
) -> Summary | Assessment:
    """Go on with a run that was stopped, failed, died or ran out of time. Limits are totals."""
    limits = {"time_limit": time_limit, "seconds_per_contingency": seconds_per_contingency}
    return launch.resume(
        run, Caller(should_stop), shared=None, cluster=cluster, workers=workers, **limits
    )


def scenarios(run: PathLike) -> Table[ScenarioRow]:
    """List each scenario's result in the folder that `gridward solve` wrote for a dataset."""
    return read_dataset_summary(RunFolder(run)).table


def check(case: CaseLike) -> list[str]:
    """Read a case and return its warnings. Raise a GridwardError that lists any errors."""
    with _as_inputs(case) as inputs:
        inspection = check_inputs(inputs)
    case_of(inspection)
    return [*map(str, inspection.warnings)]


def rank(case: CaseLike, *, base: PathLike | None = None) -> Table[RankRow]:
    """Rank the contingencies by severity, at a solution1.txt or at the case's own dispatch."""
    read = _read_competition_case(case)
    if base is not None:
        return ranked(read, read_solution1(solution1_at(Path(base)), read.network))
    return ranked(read, recourse.balanced_dispatch(read))


def score(case: CaseLike, solution: PathLike) -> Score:
    """Score a folder of anyone's solution files, or a solution1.txt alone."""
    return Ledger.of_files(_read_competition_case(case), Path(solution)).score()


def pyomo_model(
    case: CaseLike,
    contingencies: Sequence[str] = (),
    *,
    response: Literal["smooth", "big-m"] = "smooth",
) -> Any:
    """Build a Pyomo ConcreteModel of the base case and the contingencies with these labels."""
    from gridward import model

    read = _read_competition_case(case)
    require_costs(read)
    labels = (each.label for each in read.contingencies)
    chosen = study.positions_of(several(contingencies), labels, "contingency")
    lost = [read.contingencies[k] for k in dict.fromkeys(chosen)]
    return model.pyomo_model(read, lost, response=response)


def _run_study(
    command: Command, case: CaseLike, out: PathLike | None, settings: Settings,
    base: PathLike | None, overwrite: bool, should_stop: Callable[[], bool],
) -> Summary | Assessment:  # fmt: skip
    caller = Caller(should_stop)
    with (
        _as_inputs(case) as inputs,
        TemporaryDirectory() if out is None else nullcontext(out) as folder,
    ):
        return launch.begin(
            Plan(command, inputs, settings, base), folder, caller, overwrite=overwrite
        )


@contextmanager
def _as_inputs(case: CaseLike) -> Iterator[Inputs]:
    """Yield the case as `Inputs`. A network object is saved as files while they are needed."""
    inputs = case if isinstance(case, Inputs) else Inputs(case)
    if not library_of(inputs.case):
        yield inputs
        return
    with TemporaryDirectory() as folder:
        yield replace(inputs, case=formats.save_network(inputs.case, Path(folder)))


def _read_competition_case(case: CaseLike) -> Case:
    with _as_inputs(case) as inputs:
        return competition_case(inputs)
