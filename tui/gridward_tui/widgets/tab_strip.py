"""A line of names, of which one is current."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from textual import events
from textual.content import Content
from textual.geometry import Size
from textual.message import Message
from textual.widget import Widget

from gridward_tui.widgets.text import plain


class TabStrip(Widget):
    """A tab strip shows the current name in brackets and in colour. A click chooses a name.

    Names that do not fit go on a further line.
    """

    ALLOW_SELECT = False

    @dataclass
    class Chosen(Message):
        key: str

    def __init__(self, *, id: str | None = None, classes: str = "") -> None:
        super().__init__(id=id, classes=classes)
        self._labels: Mapping[str, str] = {}
        self._current = ""

    def show(self, labels: Mapping[str, str], current: str) -> None:
        """Show these names by their keys, with one marked as current."""
        if (labels, current) != (self._labels, self._current):
            self.refresh(layout=labels != self._labels)
            self._labels, self._current = labels, current

    def _places(self, width: int) -> Iterator[tuple[str, int, int]]:
        """Yield each name's key, with its line and the column at which it ends."""
        line = edge = 0
        for key, label in self._labels.items():
            if edge and edge + len(label) + 2 > width:
                line, edge = line + 1, 0
            yield key, line, (edge := edge + len(label) + 2)

    def get_content_width(self, container: Size, viewport: Size) -> int:
        return sum(len(label) + 2 for label in self._labels.values())

    def get_content_height(self, container: Size, viewport: Size, width: int) -> int:
        return 1 + max((line for _, line, _ in self._places(width)), default=0)

    def render(self) -> Content:
        parts, last_line = [], 0
        for key, line, _ in self._places(self.size.width):
            label, is_current = self._labels[key], key == self._current
            parts += [Content("\n")] * (line - last_line)
            parts.append(
                plain(f"[{label}]", "bold $text-accent") if is_current else plain(f" {label} ")
            )
            last_line = line
        return Content("").join(parts)

    def on_click(self, event: events.Click) -> None:
        x, y = event.x - self.gutter.left, event.y - self.gutter.top
        for key, line, edge in self._places(self.size.width):
            if line == y and x < edge:
                self.post_message(self.Chosen(key))
                return
