"""The form that makes or changes a cluster profile."""

import shlex
from collections.abc import Iterator

from textual import on
from textual.containers import Horizontal
from textual.widget import Widget
from textual.widgets import Button, Input

from gridward import cluster
from gridward_tui.widgets.dialogs import Dialog
from gridward_tui.widgets.form import Field, Form
from gridward_tui.widgets.text import BAD, MUTED, Note, lines, plain

_NAME = "name"


class ProfileDialog(Dialog[str]):
    """This dialog saves a cluster profile, and answers with its name."""

    AUTO_FOCUS = "Input"

    def __init__(self, kind: str, name: str = "", profile: cluster.Profile | None = None) -> None:
        super().__init__(f"{'Change' if profile else 'New'} profile", "enter save · esc cancel")
        self._kind, self._earlier_name = kind, name
        texts = cluster.profile_to_text(profile) if profile else {}
        fields = [Field(_NAME, _NAME, "What --cluster calls it", name, "required")]
        for each in cluster.profile_settings(kind):
            text = texts.get(each.name, "")
            placeholder = "required" if each.required else each.default
            value = "" if text == each.default else text
            fields.append(Field(each.name, each.name, each.help, value, placeholder))
        self._form, self._problems = Form(kind, fields), Note()
        self._command = Note(classes="command")

    def body(self) -> Iterator[Widget]:
        yield from (self._form, self._command, self._problems)
        yield Horizontal(Button("Save", "primary", compact=True), classes="buttons")

    def on_mount(self) -> None:
        self._show_command()

    @on(Form.Changed)
    def _show_command(self) -> None:
        """Show how a command names the same cluster without a saved profile."""
        texts, words = self._form.values, "The command shows here once the settings are complete."
        del texts[_NAME]
        if not cluster.validate_profile(self._kind, texts):
            short_form = cluster.short_form(cluster.profile_from_text(self._kind, texts))
            words = shlex.join(["gridward", "cluster", "check", short_form])
        self._command.show(plain(words, MUTED))

    @on(Button.Pressed)
    @on(Input.Submitted)
    def _save(self) -> None:
        """Save the profile and close the dialog, or else mark the fields that are wrong."""
        texts = self._form.values
        name = texts.pop(_NAME)
        problems = cluster.validate_profile(self._kind, texts)
        try:
            if name != self._earlier_name and name in cluster.list_profiles():
                problems[_NAME] = f"there is already a profile called {name}"
            if not problems:
                cluster.save_profile(name, cluster.profile_from_text(self._kind, texts))
                if self._earlier_name not in ("", name):
                    cluster.delete_profile(self._earlier_name)
                self.dismiss(name)
        except cluster.ProfileError as error:
            problems[_NAME] = str(error)
        self._form.mark(problems)
        self._problems.show(lines(plain(f"✗ {key}: {why}", BAD) for key, why in problems.items()))
