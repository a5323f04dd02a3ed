"""A detached run has a process of its own, which outlives whoever started it.

The process reads its order from stdin and answers on stdout with one line of JSON, once its folder
can be followed or it has been refused. After that its output goes to logs/engine.log.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridward.errors import GridwardError, explain
from gridward.runs.execute.caller import Caller, stop_on_signals
from gridward.runs.settings import PathLike, Plan
from gridward.runs.store import RunFolder
from gridward.runs.store.json_files import plain

_ANSWER = "gridward-answer "


def start_detached(plan: Plan, out: PathLike, *, overwrite: bool = False) -> Path:
    """Start a run in its own process, and return its folder once that can be followed.

    The case has been read by then. A run that is refused raises a `GridwardError` here.
    """
    return _launch_process({"plan": plan, "out": out, "overwrite": overwrite})


def resume_detached(path: PathLike, **changes: Any) -> Path:
    """Resume a run in its own process, and return its folder once that can be followed."""
    return _launch_process({"out": path, "changes": changes})


def _launch_process(order: dict[str, Any]) -> Path:
    """Start the engine's process, send it an order, and wait until it accepts or refuses."""
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )
    assert process.stdin
    assert process.stdout
    threading.Thread(target=process.wait, name="reaper", daemon=True).start()
    last_output = "it said nothing"
    with process.stdout:
        with process.stdin:
            process.stdin.write(json.dumps(plain(order)).encode())
        for line in (raw.decode(errors="replace") for raw in process.stdout):
            if line.startswith(_ANSWER):
                if refusal := json.loads(line.removeprefix(_ANSWER)):
                    raise GridwardError(refusal)
                return RunFolder(order["out"]).path
            last_output = line.strip() or last_output
    raise GridwardError(f"the engine ended before it began the run: {last_output}")


def _carry_out_order(order: dict[str, Any], should_stop: Callable[[], bool]) -> None:
    """Begin or resume the ordered run in this process, and answer the parent on stdout."""

    def answer(refusal: str | None) -> None:
        """Print the reason for a refusal to the parent process, or None for acceptance."""
        print(_ANSWER + json.dumps(refusal), flush=True)

    def on_start(path: Path) -> None:
        """Tell the parent that the run has begun, and send further output to logs/engine.log."""
        logs = RunFolder(path).logs
        logs.mkdir(exist_ok=True)
        with (logs / "engine.log").open("ab") as log:
            answer(None)
            for stream in (sys.stdout, sys.stderr):
                os.dup2(log.fileno(), stream.fileno())

    caller = Caller(should_stop, on_start)
    try:
        from gridward.runs.execute import launch

        if "plan" in order:
            plan = Plan.from_json(order["plan"])
            launch.begin(plan, order["out"], caller, overwrite=order["overwrite"])
        else:
            launch.resume(order["out"], caller, **order["changes"])
        answer(None)  # a run that had finished never calls on_start
    except Exception as error:
        answer(explain(error))


if __name__ == "__main__":
    with stop_on_signals() as signalled:
        _carry_out_order(json.load(sys.stdin), signalled)
