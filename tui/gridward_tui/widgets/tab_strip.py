"""One line of names, of which one is current."""

from collections.abc import Mapping
from dataclasses import dataclass

from textual import events
from textual.content import Content
from textual.message import Message
from textual.widget import Widget

from gridward_tui.widgets.text import plain


class TabStrip(Widget):
    """The current name stands in brackets as well as in colour. A click chooses one."""

    ALLOW_SELECT = False

    @dataclass
    class Chosen(Message):
        key: str

    def __init__(self, *, id: str | None = None, classes: str = "") -> None:
        super().__init__(id=id, classes=classes)
        self._labels: Mapping[str, str] = {}
        self._current = ""

    def show(self, labels: Mapping[str, str], current: str) -> None:
        if (labels, current) != (self._labels, self._current):
            self._labels, self._current = labels, current
            self.refresh(layout=True)

    def render(self) -> Content:
        return Content("").join(
            plain(f"[{label}]", "bold $text-accent")
            if key == self._current
            else plain(f" {label} ")
            for key, label in self._labels.items()
        )

    def on_click(self, event: events.Click) -> None:
        edge = self.gutter.left
        for key, label in self._labels.items():
            if event.x < (edge := edge + len(label) + 2):
                self.post_message(self.Chosen(key))
                return
