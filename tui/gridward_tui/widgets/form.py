"""Labelled fields, each with a line of help."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from textual import on
from textual.app import ComposeResult
from textual.containers import Horizontal, VerticalScroll
from textual.message import Message
from textual.widgets import Input, Label, Select

from gridward_tui.widgets.text import plain


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    help: str
    value: str = ""
    placeholder: str = ""
    choices: Sequence[str] = ()
    """A field with no choices takes any text."""
    is_rare: bool = False
    """A rare field is folded away until it is asked for, unless its value has been changed."""
    elements: Sequence[str] = ()
    """The field names elements of these kinds, which the user can pick from a list."""


class FieldRow(Horizontal):
    def __init__(self, field: Field) -> None:
        super().__init__()
        self.field = field
        self.editor: Input | Select[str]
        if field.choices:
            options = [(plain(choice), choice) for choice in field.choices]
            value = field.value or field.choices[0]
            self.editor = Select(options, value=value, allow_blank=False, compact=True)
        else:
            self.editor = Input(field.value, field.placeholder, compact=True)
        self.editor.id = field.name

    @property
    def is_changed(self) -> bool:
        """Say whether the field holds something other than its first value."""
        first = self.field.value or next(iter(self.field.choices), "")
        return self.editor.value != first

    def compose(self) -> ComposeResult:
        yield Label(plain(self.field.label), classes="label")
        yield self.editor
        yield Label(plain(self.field.help), classes="help")


class Form(VerticalScroll, can_focus=False):
    """A form shows the focused field's help on its frame, in case it does not fit beside it."""

    class Changed(Message):
        pass

    def __init__(self, title: str, fields: Sequence[Field], *, id: str | None = None) -> None:
        self.rows = {field.name: FieldRow(field) for field in fields}
        super().__init__(*self.rows.values(), id=id, classes="panel")
        self.border_title = plain(title)
        self._hidden: Collection[str] = ()
        self.is_unfolded = False

    @property
    def values(self) -> dict[str, str]:
        """Return the text of each field that applies, whether it is folded away or not."""
        return {
            name: str(row.editor.value).strip()
            for name, row in self.rows.items()
            if name not in self._hidden
        }

    def set_choices(self, name: str, choices: Sequence[str], chosen: str) -> None:
        select = self.rows[name].query_one(Select)
        select.set_options((plain(choice), choice) for choice in choices)
        select.value = chosen if chosen in choices else choices[0]

    def offer(self, hidden: Collection[str]) -> None:
        """Show every field except the hidden ones and the rare ones that are folded away."""
        self._hidden = hidden
        for name, row in self.rows.items():
            is_in_use = row.is_changed or row.has_focus_within
            is_folded = row.field.is_rare and not (self.is_unfolded or is_in_use)
            row.display = name not in hidden and not is_folded

    @property
    def folded_count(self) -> int:
        """Count the rare fields that are folded away."""
        return sum(not row.display and name not in self._hidden for name, row in self.rows.items())

    def mark(self, problems: Mapping[str, str]) -> None:
        """Flag the fields that hold a wrong value."""
        for name, row in self.rows.items():
            if (name in problems) != row.has_class("-wrong"):
                row.set_class(name in problems, "-wrong")
                label = f"✗ {row.field.label}" if name in problems else row.field.label
                row.query_one(".label", Label).update(plain(label))

    @on(Input.Changed)
    @on(Select.Changed)
    def _pass_on(self, event: Message) -> None:
        """Report a change of any field as a change of the form."""
        event.stop()
        self.post_message(self.Changed())

    def on_descendant_focus(self) -> None:
        for row in self.rows.values():
            if row.has_focus_within:
                self.border_subtitle = plain(row.field.help)
