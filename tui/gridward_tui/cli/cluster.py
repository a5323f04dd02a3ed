"""`gridward cluster`: list, try out, start and stop clusters."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Annotated

import typer

from gridward.runs.store import to_json
from gridward_tui.cli import options
from gridward_tui.cli.output import complain, say
from gridward_tui.report.text import grid

app = typer.Typer(
    help="List, try out, start and stop clusters.",
    epilog="Example: gridward cluster check local",
    no_args_is_help=True,
)

ProfileText = Annotated[
    str,
    typer.Argument(
        metavar="PROFILE", help="A profile's name, or a short form such as ssh://host1,host2."
    ),
]


@app.command("list")
def list_(json: options.Json = False) -> None:
    """List the saved profiles and the clusters started on this machine.

    Example: gridward cluster list
    """
    from gridward import cluster

    profiles = {
        name: cluster.short_form(profile) for name, profile in cluster.list_profiles().items()
    }
    started = [
        {"name": r.name, "host": r.host, "address": r.address, "profile": r.profile}
        for r in cluster.started_clusters()
    ]
    if json:
        listed = {"file": cluster.profiles_path(), "profiles": profiles, "started": started}
        print(to_json(listed), end="")
        return
    _table(["PROFILE", "CLUSTER"], profiles.items())
    if started:
        say("")
        _table(["STARTED", "HOST", "ADDRESS", "PROFILE"], [list(row.values()) for row in started])
    say(f"\nProfiles are kept in {cluster.profiles_path()}")


@app.command()
def check(
    profile: ProfileText = "local",
    timeout: Annotated[float, typer.Option(min=1, help="Seconds to wait for workers.")] = 120,
    json: options.Json = False,
) -> None:
    """Try out a cluster.

    Connect, and report each worker's host, versions and a tiny Ipopt solve.

    Example: gridward cluster check 'ssh://host1,host2?python=/opt/gridward/bin/python'
    """
    from gridward import cluster

    report = cluster.check_profile(
        cluster.resolve_profile(profile), timeout=timeout, on_message=_note
    )
    if json:
        print(to_json({"ok": report.ok} | asdict(report)), end="")
    elif report.problem:
        complain(report.problem)
    else:
        rows = [
            [
                worker.name,
                worker.host,
                "FAILED" if worker.problem else f"{1000 * worker.solve_seconds:.0f} ms",
                worker.problem or ", ".join(map(" ".join, worker.versions.items())),
            ]
            for worker in report.workers
        ]
        _table(["WORKER", "HOST", "SOLVE", "DETAILS"], rows)
        good = sum(not worker.problem for worker in report.workers)
        say(f"\n{good} of {len(rows)} workers can solve ({report.seconds:.1f} s).")
    raise typer.Exit(0 if report.ok else 1)


@app.command()
def start(
    profile: ProfileText,
    name: Annotated[
        str, typer.Option(help="By default the profile's name, or else its kind.")
    ] = "",
    idle_hours: Annotated[
        float, typer.Option(min=0, help="End after this long without work; 0 for never.")
    ] = 4,
) -> None:
    """Start a cluster that stays up.

    Runs here, or on a laptop, can then attach to it.

    Example: gridward cluster start 'slurm://compute?cores=36&jobs=4' --name big
    """
    from gridward import cluster

    resolved = cluster.resolve_profile(profile)
    name = name or (resolved.kind if "://" in profile else profile)
    record = cluster.start_cluster(name, resolved, idle_hours=idle_hours, on_message=_note)
    say(
        f"Started {name} at {record.address}.\n"
        f"  Use it here:       --cluster attach://{name}\n"
        f"  Use it elsewhere:  --cluster 'attach://{name}?tunnel={record.host}'\n"
        f"  Stop it:           gridward cluster stop {name}"
    )


@app.command()
def stop(name: Annotated[str, typer.Argument(help="As `gridward cluster list` shows it.")]) -> None:
    """Stop a started cluster, with its workers and Slurm jobs.

    Example: gridward cluster stop big
    """
    from gridward import cluster

    cluster.stop_cluster(name)
    say(f"Stopped {name}.")


def _note(text: str) -> None:
    """Print a cluster's progress message on stderr."""
    complain(text, "note")


def _table(header: list[str], rows: Iterable[Sequence[str]]) -> None:
    """Print rows under a header, in aligned columns."""
    say(grid([header, *rows], [False] * len(header)))
