"""A framed plot of a few series, drawn in characters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from textual.app import ComposeResult, RenderResult
from textual.color import Color
from textual.containers import Vertical
from textual.geometry import Size
from textual_plotext import PlotextPlot

from gridward_tui.report.charts import round_ticks, tick_labels
from gridward_tui.widgets.text import plain

Point = tuple[float, float]

_MOST_POINTS = 160
_FINEST_TICK = 0.01

Source = TypeVar("Source")


@dataclass(frozen=True)
class Series:
    points: Sequence[Point]
    colour: str
    """The colour is the name of one of the theme's variables."""
    marker: str = "braille"
    """Braille is drawn as a line, any other character as single points."""
    side: str = "left"


@dataclass(frozen=True)
class Drawing:
    title: str = ""
    legend: str = ""
    series: Sequence[Series] = ()
    log: bool = False
    """This says whether the points hold the logarithms of their values."""
    x_unit: str = ""


class Canvas(PlotextPlot):
    """Plotext is slow, so a picture is kept until it is replaced or resized."""

    def __init__(self) -> None:
        super().__init__()
        self._picture: tuple[Size, RenderResult] | None = None

    def redraw(self) -> None:
        self._picture = None
        self.refresh()

    def render(self) -> RenderResult:
        if self._picture is None or self._picture[0] != self.size:
            self._picture = self.size, super().render()
        return self._picture[1]


class Plot(Vertical, Generic[Source], can_focus=True):
    def __init__(self, name: str, draw: Callable[[Source], Drawing], *, id: str) -> None:
        super().__init__(name=name, id=id, classes="panel")
        self._draw, self._drawing = draw, Drawing()
        self._tick_count = 2
        self._canvas = Canvas()

    def compose(self) -> ComposeResult:
        yield self._canvas

    def on_mount(self) -> None:
        self.app.theme_changed_signal.subscribe(self, lambda _: self._plot())

    def on_resize(self) -> None:
        if self._tick_count != (count := max(self.size.height // 3, 2)):
            self._tick_count = count
            self._plot()

    def show(self, source: Source) -> bool:
        """Draw the plot from its source, and say whether there was anything to draw."""
        if (drawing := self._draw(source)) != self._drawing:
            self._drawing = drawing
            self._plot()
        return any(each.points for each in drawing.series)

    def _plot(self) -> None:
        """Draw the series with their axes, in the colours of the current theme."""
        drawing = self._drawing
        plt: Any = self._canvas.plt  # its stubs take `yside` for a number
        series = [each for each in drawing.series if each.points]
        self.border_title = plain(drawing.title)
        self.border_subtitle = plain(drawing.legend)
        plt.clear_figure()
        for each in series:
            colour = Color.parse(self.app.theme_variables[each.colour])
            draw = plt.plot if each.marker == "braille" else plt.scatter
            xs, ys = zip(*_thinned(each.points), strict=True)
            draw(xs, ys, marker=each.marker, color=colour.rgb, yside=each.side)
        for side in {each.side for each in series}:
            ys = tuple(y for each in series if each.side == side for _, y in each.points)
            count = self._tick_count
            ticks, labels = _decades(ys, count) if drawing.log else _ticks(ys, count, _FINEST_TICK)
            plt.ylim(ticks[0], ticks[-1], yside=side)
            plt.yticks(ticks, labels, yside=side)
        if series:
            xs = tuple(x for each in series for x, _ in each.points)
            ticks, labels = _ticks(xs, 5, 1.0)
            plt.xlim(ticks[0], ticks[-1])
            plt.xticks(ticks, [label + drawing.x_unit for label in labels])
        self._canvas.redraw()


def _thinned(points: Sequence[Point]) -> Sequence[Point]:
    """Keep no more points than a terminal can show, always with the last among them."""
    return points[:: -math.ceil(len(points) / _MOST_POINTS)][::-1]


def _ticks(values: Sequence[float], count: int, finest: float) -> tuple[list[float], list[str]]:
    """Return round ticks that span the values, with their labels."""
    ticks = round_ticks(values, count, finest)
    return ticks, tick_labels(ticks)


def _decades(logs: Sequence[float], count: int) -> tuple[list[float], list[str]]:
    """Return ticks at whole powers of ten that span some logarithms, with their labels."""
    low = math.floor(min(logs))
    span = max(math.ceil(max(logs)) - low, 1)
    step = math.ceil(span / count)
    ticks = [float(tick) for tick in range(low, low + span + step, step)]
    return ticks, [f"1e{tick:.0f}" for tick in ticks]
