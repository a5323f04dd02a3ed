"""Where a run is: its stage, its progress and its time; or how it ended."""

from textual.content import Content

from gridward.runs.store import Follower
from gridward_tui.report import wording
from gridward_tui.widgets.text import BAD, GOOD, MUTED, WARNING, bar, lines, paragraph, plain

_STEPS = wording.STAGES | {"cluster": "cluster"}
_PHASE_I = ("base", "screening", "admm")
_MARKS = {
    "running": ("●", "$text-primary"),
    "finished": ("✓", GOOD),
    "stopped": ("■", WARNING),
    "failed": ("✗", BAD),
    "died": ("✗", BAD),
}


def headline(follower: Follower) -> Content:
    """The case and its status, short enough for the top bar."""
    mark, style = _MARKS.get(follower.status, ("?", ""))
    timeline = follower.timeline
    status: str = "stopping" if follower.stopping else follower.status
    if status == "running" and timeline.stage:
        status = _STEPS.get(timeline.stage.stage, status)
        if (progress := timeline.progress) and progress.total and progress.stage != "admm":
            status += f" {progress.done / progress.total:.0%}"
    if follower.summary and not follower.summary.base_found:
        (mark, style), status = _MARKS["failed"], "no base case"
    name = follower.record.name
    name = name if len(name) <= 18 else f"{name[:17]}…"
    return plain(f"{name}  ", "bold") + plain(f"{mark} {status}", style)


def status_lines(follower: Follower, width: int) -> Content:
    if follower.status == "running":
        gauge = max(width // 7, 8)
        return lines([_steps(follower), _progress(follower, gauge), _time(follower, gauge)])
    took = wording.duration(follower.elapsed)
    if (summary := follower.summary) is None:
        way_back = "What it saved is kept. Press u to resume it, on this cluster or another."
        cause = paragraph(f"✗ The run {follower.status} after {took}: {follower.problem}", BAD)
        return lines([cause, plain(way_back)])
    stands = summary.feasible and summary.base_found
    mark, style = ("✗", BAD) if not stands else ("!", WARNING)
    remainder = wording.qualifications(summary)
    if stands and not (summary.flagged or remainder):
        mark, style = "✓", GOOD
    ending = f"Finished in {took}. {remainder}".strip()
    if summary.ran_out_of_time:
        ending += " Press u to give it more time."
    if follower.status == "stopped":
        ending = f"Stopped after {took}, with its best solution so far. Press u to resume it."
    return lines([plain(f"{mark} {wording.verdict(summary)}", f"bold {style}"), plain(ending)])


def _steps(follower: Follower) -> Content:
    stage = follower.timeline.stage
    current = stage.stage if stage else "cluster"
    order = list(_STEPS)
    # Phase I goes round its three stages, so none of them is done until all are.
    reached = order.index("base" if current in _PHASE_I else current)
    return plain(" › ", MUTED).join(  # noqa: RUF001
        plain(f"[{name}]", "bold $text-accent")
        if step == current
        else plain(name, "" if order.index(step) < reached or step in _PHASE_I else MUTED)
        for step, name in _STEPS.items()
    )


def _gauge(fraction: float, width: int, words: str) -> Content:
    drawn = bar(fraction, width).rstrip()
    rest = plain("·" * (width - len(drawn)), MUTED)
    return plain(drawn, "$text-primary") + rest + plain(f" {words}")


def _progress(follower: Follower, width: int) -> Content:
    progress = follower.timeline.progress
    fraction = progress.done / progress.total if progress and progress.total else 0.0
    return _gauge(fraction, width, wording.stage(follower))


def _time(follower: Follower, width: int) -> Content:
    if follower.time_used is None:
        return _gauge(0.0, width, f"{follower.elapsed:,.0f} s so far")
    phase, used, limit = follower.time_used
    words = f"phase {'I' * phase}: {used:,.0f} s of its {limit:,.0f} s limit"
    return _gauge(used / limit if limit else 1.0, width, words)
