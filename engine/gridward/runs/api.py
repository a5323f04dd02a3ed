"""The public Python API. `gridward` exports these names, and they do not change."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, cast

from gridward import formats, recourse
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
"""The last is a pandapower or pypowsybl network."""
_DEFAULTS = Settings()


class Run:
    """A run folder, live or finished. Every question is answered from its present content."""

    table_names: tuple[str, ...] = tuple(TABLES)

    def __init__(self, path: PathLike) -> None:
        self._follower = Follower(path)
        self.table_names = tuple(tables_of(self._follower.record.plan))

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @property
    def path(self) -> Path:
        return self._follower.folder.path

    @property
    def status(self) -> str:
        """One of running, finished, stopped, failed and died."""
        return self._followed().status

    @property
    def summary(self) -> Summary | Assessment | None:
        """None unless the run has finished or stopped."""
        return self._followed().result

    def table(self, name: str) -> Table[Any]:
        return named_table(name, self._results.poll(), self._followed().timeline)

    def contingency(self, label: str) -> Detail | PhysicalState:
        """The label may also be the id of the element that is lost."""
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
        self._followed().stop()

    @cached_property
    def _results(self) -> Results:
        return Results(self.path)

    def _followed(self) -> Follower:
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
    """Both phases."""
    return cast(Summary, _begin("solve", case, out, settings, None, overwrite, should_stop))


def base(
    case: CaseLike,
    out: PathLike,
    settings: Settings = _DEFAULTS,
    *,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = never,
) -> Summary:
    """Phase I alone."""
    return cast(Summary, _begin("base", case, out, settings, None, overwrite, should_stop))


def sweep(
    case: CaseLike,
    out: PathLike,
    settings: Settings = _DEFAULTS,
    *,
    base: PathLike | None = None,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = never,
) -> Summary:
    """Phase II alone, for a solution1.txt or else for the case's own dispatch."""
    return cast(Summary, _begin("sweep", case, out, settings, base, overwrite, should_stop))


def assess(
    case: CaseLike,
    out: PathLike | None = None,
    settings: Settings = _DEFAULTS,
    *,
    base: PathLike | None = None,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = never,
) -> Assessment:
    """The physical state of every outage. Without `out`, no folder is kept."""
    return cast(Assessment, _begin("assess", case, out, settings, base, overwrite, should_stop))


def secure(
    case: CaseLike,
    out: PathLike,
    settings: Settings = _DEFAULTS,
    *,
    base: PathLike | None = None,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = never,
) -> Assessment:
    """The best dispatch that keeps every limit, judged as `assess` would judge it."""
    return cast(Assessment, _begin("secure", case, out, settings, base, overwrite, should_stop))


def headroom(
    case: CaseLike,
    out: PathLike,
    settings: Settings,
    *,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = never,
) -> Assessment:
    """How many MW the settings' buses or transfer can take. The run's tables have the figures."""
    return cast(Assessment, _begin("headroom", case, out, settings, None, overwrite, should_stop))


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
    """How each scenario stands in the folder that `gridward solve` wrote for a dataset."""
    return read_dataset_summary(RunFolder(run)).table


def check(case: CaseLike) -> list[str]:
    """The case's warnings. Raises a GridwardError that lists its errors, if it has any."""
    with _inputs(case) as inputs:
        inspection = check_inputs(inputs)
    case_of(inspection)
    return [*map(str, inspection.warnings)]


def rank(case: CaseLike, *, base: PathLike | None = None) -> Table[RankRow]:
    """The contingencies by the severity index, at a solution1.txt or the case's own dispatch."""
    read = _read(case)
    if base is not None:
        return ranked(read, read_solution1(solution1_at(Path(base)), read.network))
    return ranked(read, recourse.balanced_dispatch(read))


def score(case: CaseLike, solution: PathLike) -> Score:
    """Score a folder of anyone's solution files, or a solution1.txt alone."""
    return Ledger.of_files(_read(case), Path(solution)).score()


def pyomo_model(
    case: CaseLike,
    contingencies: Sequence[str] = (),
    *,
    response: Literal["smooth", "big-m"] = "smooth",
) -> Any:
    """The base case and the contingencies with these labels as a Pyomo ConcreteModel."""
    from gridward import model

    read = _read(case)
    require_costs(read)
    labels = (each.label for each in read.contingencies)
    chosen = study.positions_of(several(contingencies), labels, "contingency")
    lost = [read.contingencies[k] for k in dict.fromkeys(chosen)]
    return model.pyomo_model(read, lost, response=response)


def _begin(
    command: Command, case: CaseLike, out: PathLike | None, settings: Settings,
    base: PathLike | None, overwrite: bool, should_stop: Callable[[], bool],
) -> Summary | Assessment:  # fmt: skip
    caller = Caller(should_stop)
    with (
        _inputs(case) as inputs,
        TemporaryDirectory() if out is None else nullcontext(out) as folder,
    ):
        return launch.begin(
            Plan(command, inputs, settings, base), folder, caller, overwrite=overwrite
        )


@contextmanager
def _inputs(case: CaseLike) -> Iterator[Inputs]:
    """A network object is saved as files for as long as they are needed."""
    inputs = case if isinstance(case, Inputs) else Inputs(case)
    if not library_of(inputs.case):
        yield inputs
        return
    with TemporaryDirectory() as folder:
        yield replace(inputs, case=formats.save_network(inputs.case, Path(folder)))


def _read(case: CaseLike) -> Case:
    with _inputs(case) as inputs:
        return competition_case(inputs)
