"""The commands, as `gridward --help` lists them."""

from collections.abc import Callable
from typing import Annotated

import typer

import gridward
from gridward_tui.cli import cluster, comparing, inspecting, running, viewing
from gridward_tui.cli.options import grouped

app = typer.Typer(
    rich_markup_mode=None,  # the boxed help is slower, and cuts long option names short
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
    epilog="Example: gridward solve tiny --out run",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gridward {gridward.__version__}")
        raise typer.Exit


@app.callback(invoke_without_command=True)
def _application(
    context: typer.Context,
    _version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Find the cheapest way to run a power grid that survives the loss of any element.

    With no command, open the terminal application.
    """
    if context.invoked_subcommand is not None:
        return
    if viewing.on_terminal():
        viewing.open_application()
    else:
        print(context.get_help())


def _add(command: Callable[..., None], example: str) -> None:
    """Register a command with its shared options, and with an example for its help."""
    epilog = f"Example: gridward {command.__name__} {example}"
    app.command(epilog=epilog)(grouped(command))


_add(running.assess, "tiny --out assessed")
_add(running.secure, "tiny --out secured")
_add(running.headroom, "ridge --bus 4 --load --out headroom")
_add(running.solve, "tiny --out run --workers 2")
_add(running.base, "tiny --out base --time-limit 60")
_add(running.sweep, "tiny --base base/solution1.txt --out sweep")
_add(running.resume, "run")
_add(running.stop, "run")
_add(running.demo, "goc500")
_add(viewing.watch, "run")
_add(viewing.report, "run --html")
_add(comparing.compare, "assessed secured")
_add(inspecting.score, "tiny run --json")
_add(inspecting.check, "tiny")
_add(inspecting.rank, "tiny --base run/solution1.txt --top 5")
_add(inspecting.export, "tiny --out model.nl --top 2")
app.add_typer(cluster.app, name="cluster")
