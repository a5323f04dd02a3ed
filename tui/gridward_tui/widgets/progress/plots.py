"""How phase I converges: the best objective, and ADMM's residuals or else the rounds."""

import math
from collections.abc import Sequence

from gridward.runs.store import Timeline
from gridward.runs.tables import CENT
from gridward_tui.widgets.plot import Drawing, Point, Series

_LOG_FROM = 3.0  # the ratio of largest to smallest objective that calls for a log scale


def _logs(points: Sequence[Point]) -> list[Point]:
    """Replace each point's y by its logarithm, and drop the points that have none."""
    return [(x, math.log10(y)) for x, y in points if 0 < y < math.inf]


def best_objective(timeline: Timeline) -> Drawing:
    """Plot the best objective against time.

    A base case whose contingencies were not checked looks cheaper than it is, so it shows only if
    none was checked.
    """
    any_checked = any(each.event.checked for each in timeline.improvements)
    shown = (each for each in timeline.improvements if each.event.checked or not any_checked)
    best = [(e.elapsed, e.event.objective) for e in shown if math.isfinite(e.event.objective)]
    if not best:
        return Drawing()
    log = 0 < _LOG_FROM * min(y for _, y in best) < max(y for _, y in best)
    best = _logs(best) if log else best
    last = max(each.elapsed for each in (*timeline.improvements[-1:], *timeline.rounds[-1:]))
    ends = [*(x for x, _ in best[1:]), last]
    steps = [point for (x, y), end in zip(best, ends, strict=True) for point in ((x, y), (end, y))]
    series = [Series(steps, "text-primary", "braille" if last > best[0][0] else "●")]
    title = "Best objective ($/h, log scale)" if log else "Best objective ($/h)"
    legend = "as phase I found it" if any_checked else "with no contingency counted"
    return Drawing(title, legend, series, log, " s")


def residuals(timeline: Timeline) -> Drawing:
    """Plot ADMM's residuals by iteration or, if ADMM has not run, the rounds of phase I."""
    if not timeline.admm:
        return _rounds(timeline)
    steps = list(enumerate((each.event for each in timeline.admm), 1))
    last = steps[-1][1]
    series = (
        Series(_logs([(n, step.beta) for n, step in steps]), "text-warning", "β", "right"),
        Series(_logs([(n, step.consensus) for n, step in steps]), "text-success", "+"),
        Series(_logs([(n, step.residual) for n, step in steps]), "text-primary"),
    )
    legend = f"⠒ residual {last.residual:.0e}  + consensus {last.consensus:.0e}  β {last.beta:.0e}"
    return Drawing("ADMM by iteration (p.u.; β on the right)", legend, series, log=True)


def _rounds(timeline: Timeline) -> Drawing:
    """Plot how far each round of phase I lies above the best one."""
    rounds = [each.event for each in timeline.rounds if math.isfinite(each.event.objective)]
    if not rounds:
        return Drawing()
    best = min(each.objective for each in rounds)

    def gaps(accepted: bool) -> list[Point]:
        """Return the distance above the best of each accepted round, or of each refused one."""
        chosen = (each for each in rounds if each.accepted == accepted)
        return _logs([(each.round, max(each.objective - best, CENT)) for each in chosen])

    series = Series(gaps(False), "text-warning", "x"), Series(gaps(True), "text-primary", "●")
    title = "Each round above the best ($/h, log scale)"
    return Drawing(title, "● step taken  x step refused", series, log=True)
