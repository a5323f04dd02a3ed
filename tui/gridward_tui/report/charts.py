"""The geometry of the page's line charts. The template draws it as SVG."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

WIDTH, HEIGHT = 520, 220
LEFT, RIGHT, TOP, BOTTOM = 76, 504, 12, 180
_TICKS = 5

Point = tuple[float, float]


@dataclass(frozen=True)
class Chart:
    """A chart holds its lines and ticks at their positions in the SVG's own units."""

    title: str
    x_label: str
    series: dict[str, list[Point]]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


@dataclass(frozen=True)
class _Axis:
    ticks: list[float]
    start: float
    end: float

    def place(self, value: float) -> float:
        """Return the position along the axis of a value."""
        fraction = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + fraction * (self.end - self.start), 1)

    def labelled(self, *, log: bool = False) -> list[tuple[float, str]]:
        """Return the position and the label of each tick."""
        labels = [f"1e{tick:.0f}" for tick in self.ticks] if log else tick_labels(self.ticks)
        return list(zip(map(self.place, self.ticks), labels, strict=True))


def tick_labels(ticks: Sequence[float]) -> list[str]:
    """Format evenly spaced ticks with just enough decimals to tell them apart."""
    digits = max(0, -math.floor(math.log10(ticks[1] - ticks[0]) + 1e-3))
    return [f"{tick:,.{digits}f}" for tick in ticks]


def round_ticks(values: Sequence[float], count: int, finest: float) -> list[float]:
    """Return about `count` round ticks that span the values, at least `finest` apart."""
    low, high = min(values), max(values)
    rough = max((high - low) / count, finest)
    magnitude = 10 ** math.floor(math.log10(rough))
    step = next(m * magnitude for m in (1, 2, 5, 10) if m * magnitude >= rough)
    first = math.floor(low / step)
    last = max(math.ceil(high / step), first + 1)
    return [i * step for i in range(first, last + 1)]


def line_chart(
    title: str,
    x_label: str,
    series: Mapping[str, Sequence[Point]],
    *,
    log: bool = False,
    finest_x: float = 1.0,
) -> Chart | None:
    """Lay out a line chart, or return None if no series has two points to draw."""
    drawable = {
        name: [(x, math.log10(y) if log else y) for x, y in points if _drawable(y, log)]
        for name, points in series.items()
    }
    if all(len(points) < 2 for points in drawable.values()):
        return None
    xs, ys = zip(*(point for points in drawable.values() for point in points), strict=True)
    across = _Axis(round_ticks(xs, _TICKS, finest_x), LEFT, RIGHT)
    up = _Axis(round_ticks(ys, _TICKS, 1.0 if log else 0.01), BOTTOM, TOP)
    placed = {
        name: [(across.place(x), up.place(y)) for x, y in points]
        for name, points in drawable.items()
    }
    return Chart(title, x_label, placed, across.labelled(), up.labelled(log=log))


def _drawable(y: float, log: bool) -> bool:
    """Say whether a value can be drawn on a linear or a logarithmic axis."""
    return math.isfinite(y) and (y > 0 or not log)
