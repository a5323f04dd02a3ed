"""A table's own small menu, over its rows."""

from collections.abc import Callable, Sequence

from textual.binding import Binding
from textual.widget import Widget
from textual.widgets import OptionList

from gridward_tui.widgets.text import plain


class TableMenu(OptionList):
    BINDINGS = [Binding("escape", "close", "Cancel")]

    def __init__(self, table: Widget) -> None:
        super().__init__()
        self._table = table
        self._then: Callable[[int], None] = lambda _: None
        self.display = False

    def ask(
        self, title: str, options: Sequence[str], current: int, then: Callable[[int], None]
    ) -> None:
        """Show the options over the table, and call `then` with the index of the chosen one."""
        self._then, self.border_title = then, title
        self.set_options(map(plain, options))
        self.highlighted, self.display = current, True
        self.screen.set_focus(self, scroll_visible=False)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.action_close()
        self._then(event.option_index)

    def action_close(self) -> None:
        self.screen.set_focus(self._table, scroll_visible=False)
        self.display = False

    def on_blur(self) -> None:
        self.display = False
