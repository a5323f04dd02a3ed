"""Small questions and messages, over whatever is on the screen. Escape closes each."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from textual import events
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.dom import DOMNode
from textual.screen import ModalScreen
from textual.suggester import Suggester
from textual.widget import Widget
from textual.widgets import Button, Input, OptionList, Static

from gridward.runs.execute import explain
from gridward.runs.tables import printable
from gridward_tui.widgets.text import paragraph, plain

Result = TypeVar("Result")


class Dialog(ModalScreen[Result | None]):
    BINDINGS = [Binding("escape", "dismiss", "Cancel")]

    def __init__(self, title: str, keys: str = "") -> None:
        super().__init__()
        self._title, self._keys = title, keys

    def body(self) -> Iterator[Widget]:
        yield from ()

    def compose(self) -> ComposeResult:
        frame = Vertical(*self.body(), classes="dialog")
        frame.border_title, frame.border_subtitle = plain(self._title), plain(self._keys)
        yield frame


class Menu(Dialog[str]):
    def __init__(self, title: str, options: Sequence[str]) -> None:
        super().__init__(title, "enter choose · esc cancel")
        self._options = options

    def body(self) -> Iterator[Widget]:
        yield OptionList(*map(plain, self._options), compact=True)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(self._options[event.option_index])


class Choice(Dialog[str]):
    """A choice shows a message with a key for each answer, and a last button that gives none."""

    AUTO_FOCUS = "Button"
    BINDINGS = [
        Binding("right", "app.focus_next", show=False),
        Binding("left", "app.focus_previous", show=False),
    ]

    def __init__(self, title: str, text: str, answers: Mapping[str, str]) -> None:
        super().__init__(title)
        self.text, self._answers = text, answers

    def body(self) -> Iterator[Widget]:
        yield VerticalScroll(Static(paragraph(self.text)), classes="message")
        buttons = [
            Button(plain(f"{label} ({key})"), name=key, compact=True)
            for key, label in self._answers.items()
        ]
        leave = Button(plain("Cancel (esc)" if buttons else "Back (esc)"), compact=True)
        yield Horizontal(*buttons, leave, classes="buttons")

    def on_button_pressed(self, event: Button.Pressed) -> None:
        self.dismiss(event.button.name)

    def on_key(self, event: events.Key) -> None:
        if event.key in self._answers:
            event.stop()
            self.dismiss(event.key)


class PathSuggester(Suggester):
    """The suggester completes the last part of a path. The right arrow accepts it."""

    def __init__(self) -> None:
        super().__init__(use_cache=False, case_sensitive=True)

    async def get_suggestion(self, value: str) -> str | None:
        folder, begun = os.path.split(os.path.expanduser(value))  # noqa: PTH111
        try:
            with os.scandir(folder or ".") as entries:
                names = [e.name + "/" * e.is_dir() for e in entries if e.name.startswith(begun)]
        except (OSError, ValueError):
            return None
        names = [name for name in names if begun and name == printable(name)]
        return value + min(names).removeprefix(begun) if names else None


class Prompt(Dialog[str]):
    """A prompt asks for a path or, if it is given a question, for any text."""

    def __init__(self, title: str, value: str = "", question: str = "") -> None:
        super().__init__(title, f"enter confirm{' · → complete' * (not question)} · esc cancel")
        self._value, self._question = value, question

    def body(self) -> Iterator[Widget]:
        if self._question:
            yield Static(plain(self._question))
        yield Input(
            self._value, suggester=None if self._question else PathSuggester(), compact=True
        )

    def on_input_submitted(self, event: Input.Submitted) -> None:
        self.dismiss(event.value.strip())


async def confirmed(node: DOMNode, title: str, text: str, verb: str) -> bool:
    """Ask before something is lost. The verb's first letter is its key."""
    answer = await node.app.push_screen_wait(Choice(title, text, {verb[0].lower(): verb}))
    return answer is not None


@contextmanager
def reporting(node: DOMNode, title: str) -> Iterator[None]:
    """Turn any error inside the block into a dialog that names the cause."""
    try:
        yield
    except Exception as error:
        node.app.push_screen(Choice(title, explain(error), {}).add_class("-problem"))


def tell(node: DOMNode, text: str) -> None:
    """Show a short notice that goes away by itself."""
    node.app.notify(printable(text), markup=False)
