"""The footer: the keys that work here and now."""

from textual import events
from textual.binding import Binding
from textual.content import Content
from textual.widget import Widget

from gridward_tui.widgets.text import plain

_FIRST_TO_GO = {"command_palette": 4, "export": 3, "filter": 2, "sort": 1}


class Keys(Widget):
    """The footer is one line of text, which is quicker to update than Textual's own.

    Where the keys do not fit, the commonest are left out, but never help and quit.
    """

    ALLOW_SELECT = False

    def __init__(self) -> None:
        super().__init__()
        self._keys: list[Binding] = []

    def on_mount(self) -> None:
        self.screen.bindings_updated_signal.subscribe(self, lambda _: self._update())

    def on_resize(self) -> None:
        self._update()

    def _update(self) -> None:
        """Choose the keys to show, and drop the least needed until they fit."""
        active = [each.binding for each in self.screen.active_bindings.values()]
        by_action: dict[str, Binding] = {}
        # ctrl+q shows only where a field takes q for typing.
        for key in sorted(active, key=lambda key: key.key == "ctrl+q"):
            if key.show:
                by_action.setdefault(key.action, key)
        keys = list(by_action.values())
        keys.sort(key=lambda key: {"command_palette": 1, "help": 2, "quit": 3}.get(key.action, 0))
        while len(keys) > 2 and sum(len(self._label(key)) for key in keys) > self.size.width + 1:
            keys.remove(max(keys[-3::-1], key=lambda key: _FIRST_TO_GO.get(key.action, 0)))
        if keys != self._keys:
            self._keys = keys
            self.refresh()

    def _label(self, key: Binding) -> Content:
        name = plain(self.app.get_key_display(key), "bold $footer-key-foreground")
        return Content.assemble(" ", name, f" {key.description} ")

    def render(self) -> Content:
        return Content("").join(map(self._label, self._keys))

    def on_click(self, event: events.Click) -> None:
        edge = 0
        for key in self._keys:
            if event.x < (edge := edge + len(self._label(key))):
                self.app.simulate_key(key.key)
                return
