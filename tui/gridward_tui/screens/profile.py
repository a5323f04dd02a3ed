"""The form that makes or changes a cluster profile."""

from collections.abc import Iterator

from textual import on
from textual.containers import Horizontal
from textual.widget import Widget
from textual.widgets import Button, Input

from gridward import cluster
from gridward_tui.widgets.dialogs import Dialog
from gridward_tui.widgets.form import Field, Form
from gridward_tui.widgets.text import BAD, Note, lines, plain

_NAME = "name"


class ProfileDialog(Dialog[str]):
    """Saves the profile, and answers with its name."""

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

    def body(self) -> Iterator[Widget]:
        yield from (self._form, self._problems)
        yield Horizontal(Button("Save", "primary", compact=True), classes="buttons")

    @on(Button.Pressed)
    @on(Input.Submitted)
    def _save(self) -> None:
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
