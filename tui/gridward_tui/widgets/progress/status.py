"""Where a run is: its stage, its progress and its time; or how it ended."""

from textual.content import Content

from gridward.runs.store import Follower
from gridward.runs.tables import counted
from gridward_tui.report import wording
from gridward_tui.report.security import short_verdict
from gridward_tui.widgets.text import BAD, GOOD, MUTED, WARNING, bar, lines, paragraph, plain

_STEPS = wording.STAGES | {"cluster": "cluster"}
_HEADLINE_WIDTH = 33  # what the top bar leaves of 80 columns
_PHASE_I = ("base", "screening", "admm")
_MARKS = {
    "running": ("●", "$text-primary"),
    "finished": ("✓", GOOD),
    "stopped": ("■", WARNING),
    "failed": ("✗", BAD),
    "died": ("✗", BAD),
}
_VERDICT_MARKS = {"good": ("✓", GOOD), "wary": ("!", WARNING), "bad": ("✗", BAD)}


def headline(follower: Follower) -> Content:
    """Return the case's name and the run's status, short enough for the top bar."""
    mark, style = _MARKS.get(follower.status, ("?", ""))
    timeline = follower.timeline
    status: str = "stopping" if follower.stopping else follower.status
    if status == "running" and timeline.stage:
        status = _STEPS.get(timeline.stage.stage, status)
        if (progress := timeline.progress) and progress.total and progress.stage != "admm":
            status += f" {progress.done / progress.total:.0%}"
    if (
        found := short_verdict(follower.result, follower.record.contingencies)
    ) and status == "finished":
        (mark, style), status = _VERDICT_MARKS[found[0]], found[1]
    name, room = follower.record.name, min(_HEADLINE_WIDTH - len(status) - 4, 18)
    name = name if len(name) <= room else f"{name[: room - 1]}…"
    return plain(f"{name}  ", "bold") + plain(f"{mark} {status}", style)


def progress_lines(follower: Follower, width: int) -> Content:
    """Return the lines that show a live run's stages, its progress and its time."""
    gauge = max(width // 7, 8)
    return lines([_steps(follower), _progress(follower, gauge), _time(follower, gauge)])


def ending(follower: Follower) -> Content:
    """Say how a run ended, and how to resume it if that would help."""
    result = follower.result
    took = wording.duration(result.seconds if result else follower.elapsed)
    if result is None:
        way_back = "What it saved is kept. Press u to resume it, on this cluster or another."
        cause = paragraph(f"✗ The run {follower.status} after {took}: {follower.problem}", BAD)
        return lines([cause, plain(way_back)])
    if follower.status == "stopped":
        return plain(
            f"Stopped after {took}, with what it had so far. Press u to resume it.", WARNING
        )
    more = " Press u to give it more time." * result.ran_out_of_time
    return plain(f"Finished in {took}.{more}")


def _steps(follower: Follower) -> Content:
    """List the stages of the run's study, with the current one marked."""
    stage = follower.timeline.stage
    current = stage.stage if stage else "cluster"
    order, command = list(_STEPS), follower.record.plan.command
    skipped = {
        "assess": ("screening", "admm"),
        "headroom": ("screening", "admm"),
        "secure": ("admm",),
    }.get(command, ())
    # Phase I goes round its three stages, so none of them is done until all are.
    reached = order.index("base" if current in _PHASE_I else current)
    return plain(" › ", MUTED).join(  # noqa: RUF001
        plain(f"[{name}]", "bold $text-accent")
        if step == current
        else plain(name, "" if order.index(step) < reached or step in _PHASE_I else MUTED)
        for step, name in _STEPS.items()
        if step not in skipped
    )


def _gauge(fraction: float, width: int, words: str) -> Content:
    """Draw a bar that is filled to a fraction, followed by some words."""
    drawn = bar(fraction, width).rstrip()
    rest = plain("·" * (width - len(drawn)), MUTED)
    return plain(drawn, "$text-primary") + rest + plain(f" {words}")


def _progress(follower: Follower, width: int) -> Content:
    """Draw how far the current stage has come."""
    progress = follower.timeline.progress
    fraction = progress.done / progress.total if progress and progress.total else 0.0
    return _gauge(fraction, width, wording.stage(follower))


def _time(follower: Follower, width: int) -> Content:
    """Draw how much of its time limit the current phase has used."""
    busy = sum(worker.activity != "idle" for worker in follower.workers)
    workers = f"; {busy} of {counted(len(follower.workers), 'worker')} busy" * bool(
        follower.workers
    )
    if follower.time_used is None:
        return _gauge(0.0, width, f"{follower.elapsed:,.0f} s so far{workers}")
    phase, used, limit = follower.time_used
    words = f"phase {'I' * phase}: {used:,.0f} s of its {limit:,.0f} s limit{workers}"
    return _gauge(used / limit if limit else 1.0, width, words)
