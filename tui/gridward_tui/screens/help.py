"""The help explains the screen that it was asked from, and lists its keys."""

import inspect
from collections.abc import Iterator
from typing import Any

from textual.binding import ActiveBinding, Binding
from textual.containers import VerticalScroll
from textual.screen import Screen
from textual.widget import Widget
from textual.widgets import Static

from gridward_tui.widgets.dialogs import Dialog
from gridward_tui.widgets.text import facts, lines, plain


def explained_keys(screen: Screen[Any]) -> list[ActiveBinding]:
    """Return Gridward's own keys that work on a screen now. Only those have a tooltip."""
    active = (each for each in screen.active_bindings.values() if each.binding.tooltip)
    ours = (each for each in active if type(each.node).__module__.startswith("gridward_tui"))
    return list({each.binding.tooltip: each for each in reversed([*ours])}.values())[::-1]


class HelpScreen(Dialog[None]):
    BINDINGS = [Binding("question_mark,f1,q", "dismiss", show=False)]

    def __init__(self, screen: Screen[Any]) -> None:
        super().__init__("Help", "↑↓ scroll · esc close")
        nodes = (screen.focused or screen).ancestors_with_self
        ours = (node for node in nodes if type(node).__module__.startswith("gridward_tui"))
        self._about = next(filter(None, (getattr(node, "HELP", "") for node in ours)), "")
        self._bindings_shown = [each.binding for each in explained_keys(screen)]

    def body(self) -> Iterator[Widget]:
        paragraphs = inspect.cleandoc(self._about).split("\n\n")
        about = lines(plain(" ".join(each.split())) + "\n" for each in paragraphs)
        keys = [(self.app.get_key_display(each), each.tooltip) for each in self._bindings_shown]
        keys += [("↑↓ pgup pgdn", "Move in a table or list"), ("tab", "Next field or panel")]
        yield VerticalScroll(Static(about), Static(facts(keys)), classes="message")
