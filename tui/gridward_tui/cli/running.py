"""The commands that start, continue and stop runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from gridward import GridwardError, RunFailed
from gridward.runs import execute, store, tables
from gridward.runs.execute import INTERRUPTED, Caller, samples, stop_on_signals
from gridward.runs.settings import Inputs, Plan, Settings
from gridward.runs.store import Assessment, Summary, to_json
from gridward_tui.cli import options, viewing
from gridward_tui.cli.options import Output
from gridward_tui.cli.output import FAILED, INFEASIBLE, complain, say
from gridward_tui.report import text, wording


def assess(
    inputs: Inputs, settings: Settings, output: Output, base: options.Base = None,
    exit_code: options.ExitCode = False,
) -> None:  # fmt: skip
    """Is the grid secure, and what is overloaded?

    Solves the AC power flow of the case as it stands, and of every outage. It needs no costs.
    """
    _begin(Plan("assess", inputs, settings, base), output, exit_code=exit_code)


def secure(
    inputs: Inputs, settings: Settings, output: Output, base: options.Base = None,
    exit_code: options.ExitCode = False,
) -> None:  # fmt: skip
    """What must move to make the grid secure?

    Finds the dispatch of least cost, or of least change, and writes it into a copy of the file.
    """
    _begin(Plan("secure", inputs, settings, base), output, exit_code=exit_code)


def headroom(inputs: Inputs, settings: Settings, output: Output) -> None:
    """How much can connect here, or be moved from there to there?

    Finds the MW at which any outage first breaks a limit, or worsens one that is broken.
    """
    _begin(Plan("headroom", inputs, settings), output)


def solve(inputs: Inputs, settings: Settings, output: Output) -> None:
    """Minimise the competition's score: a base case, then its responses.

    Given a dataset's folder, solve each of its scenarios on one cluster.
    """
    _begin(Plan("solve", inputs, settings), output)


def base(inputs: Inputs, settings: Settings, output: Output) -> None:
    """Phase I of solve alone: find a base case."""
    _begin(Plan("base", inputs, settings), output)


def sweep(inputs: Inputs, settings: Settings, output: Output, base: options.Base = None) -> None:
    """Phase II of solve alone: answer every contingency for anyone's base case."""
    _begin(Plan("sweep", inputs, settings, base), output)


def resume(
    run: options.RunFolder,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="A new limit for phase I, in all.")
    ] = None,
    seconds_per_contingency: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="A new limit for phase II, in all.")
    ] = None,
    json: options.Json = False,
    exit_code: options.ExitCode = False,
) -> None:
    """Go on with a run, or a dataset, that did not finish.

    It may have been stopped, have failed or been killed. A finished run is left as it is, unless
    a file of it is damaged, or it ran out of time and is given more.
    """
    limits = {"time_limit": time_limit, "seconds_per_contingency": seconds_per_contingency}
    with _attended(run) as caller:
        result = execute.resume_any(run, caller, cluster=cluster, workers=workers, **limits)
    _conclude(result, run, json, exit_code=exit_code)


def stop(run: options.RunFolder) -> None:
    """Ask a live run, or a dataset, to stop.

    It ends with complete files from its best so far, and can be resumed.
    """
    folder = store.RunFolder(run)
    if folder.dataset.exists():
        status = "running" if folder.is_locked() else "ended"
    else:
        _, status = store.read_status(folder)
    if status == "running":
        folder.request_stop()
    say(f"Asked {run} to stop." if status == "running" else f"The run in {run} has {status}.")


def demo(
    sample: Annotated[
        str,
        typer.Argument(
            metavar="SAMPLE", help="ridge, tiny or goc500.", autocompletion=lambda: [*samples()]
        ),
    ] = "ridge",
) -> None:
    """Open a sample in the application; without a terminal, solve or secure it."""
    if sample not in samples():
        raise GridwardError(f"no sample is called {sample!r}; there are: {', '.join(samples())}")
    if viewing.on_terminal():
        viewing.open_application(case=samples()[sample])
    else:
        has_costs = any(samples()[sample].glob("*.rop"))
        (solve if has_costs else secure)(Inputs(samples()[sample]), Settings(), Output())


def _begin(plan: Plan, output: Output, *, exit_code: bool = False) -> None:
    """Run a study with its progress shown, and then print its answer."""
    out = output.out or store.fresh_folder(plan.inputs.case)
    with _attended(out) as caller:
        result = execute.begin_any(plan, out, caller, overwrite=output.overwrite)
    _conclude(result, out, output.json, exit_code=exit_code)


@contextmanager
def _attended(out: Path) -> Iterator[Caller]:
    """Show a run's progress and stop it on a signal. The run's time limit counts from here."""
    from gridward_tui.cli.progress import Display

    try:
        with stop_on_signals() as signalled, Display() as display:
            yield Caller(signalled, display.follow)
    except RunFailed as error:
        raise RunFailed(f"{error}\nwhat was done is kept; {wording.how_to_resume(out)}") from error


def _conclude(
    result: "Summary | Assessment | tables.DatasetSummary",
    out: Path,
    json: bool,
    *,
    exit_code: bool,
) -> None:
    """Print a run's answer and any advice on resuming it, and exit with the matching status."""
    if isinstance(result, Summary | Assessment):
        summaries, stopped, failed = [result], result.status == "stopped", False
    else:
        summaries = [each.summary for each in result.scenarios if each.summary]
        stopped, failed = result.stopped, len(summaries) < len(result.scenarios)
        viewing.complain_of_failures(result)
    if json:
        print(to_json(result), end="")
    else:
        say(f"{_words(result, out)}\n\nThe files are in {out}")
    if stopped:
        complain(wording.how_to_resume(out), "stopped")
        raise typer.Exit(INTERRUPTED)
    for option, endings in (
        ("--time-limit", [summary.phase1_ending for summary in summaries]),
        ("--seconds-per-contingency", [summary.phase2_ending for summary in summaries]),
    ):
        if "time limit" in endings:
            complain(f"{wording.how_to_resume(out)} with a larger {option}", "out of time")
    assessments = [each for each in summaries if isinstance(each, Assessment)]
    if (
        failed
        or not all(each.base_found for each in summaries)
        or any(each.not_solved or each.targets_done != each.targets for each in assessments)
    ):
        raise typer.Exit(FAILED)
    infeasible = any(isinstance(each, Summary) and not each.feasible for each in summaries)
    if infeasible or (exit_code and not all(each.secure for each in assessments)):
        raise typer.Exit(INFEASIBLE)


def _words(result: "Summary | Assessment | tables.DatasetSummary", out: Path) -> str:
    """Return the answer of a run, or of a dataset's runs, as text for the terminal."""
    if isinstance(result, Assessment):
        from gridward_tui.report.answer import answer

        return answer(result, out)
    return text.summary(result, out) if isinstance(result, Summary) else text.dataset(result)
