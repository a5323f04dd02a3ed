"""Panels that share an area: all at once where there is room, else one at a time."""

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Container, VerticalScroll
from textual.geometry import Size
from textual.widget import Widget

from gridward_tui.widgets.tab_strip import TabStrip
from gridward_tui.widgets.text import plain


def _is_roomy(terminal: Size) -> bool:
    return terminal.width >= 120 and terminal.height >= 36


class Panel(VerticalScroll, inherit_bindings=False):
    """A titled frame. Its name is its tab in a deck."""

    BINDINGS = [
        Binding("up", "scroll_up", show=False),
        Binding("down", "scroll_down", show=False),
        Binding("pageup", "page_up", show=False),
        Binding("pagedown", "page_down", show=False),
    ]

    def __init__(self, name: str, *children: Widget, id: str | None = None) -> None:
        super().__init__(*children, name=name, id=id, classes="panel")
        self.border_title = plain(name)


class Deck(Container):
    BINDINGS = [
        Binding("right", "turn(1)", "Panel", key_display="←→", tooltip="Next or previous panel"),
        Binding("left", "turn(-1)", show=False),
        Binding("z", "zoom", "Zoom", tooltip="Give this panel the whole area, or take it back"),
    ]

    def __init__(self, *panels: Widget, pinned: Widget | None = None, id: str) -> None:
        """The pinned widget shows whichever panel is current."""
        super().__init__(id=id)
        self._panels, self._pinned, self._current = panels, pinned, panels[0]
        self._tabs = TabStrip()
        self._zoomed, self._roomy = False, _is_roomy(self.app.size)
        self._withdrawn: set[Widget] = set()
        self._counts: dict[Widget, str] = {}
        for panel in panels:
            panel.add_class("card")
        self._arrange()

    def compose(self) -> ComposeResult:
        yield from filter(None, [self._pinned, self._tabs, *self._panels])

    def offer(self, panel: Widget, offered: bool) -> None:
        """Take a panel out of the deck, or put it back."""
        if offered == (panel in self._withdrawn):
            self._withdrawn ^= {panel}
            if panel is self._current and not offered:
                self.turn_to(self._offered[0], focus=panel.has_focus_within)
            self._arrange()

    def count(self, panel: Widget, rows: int) -> None:
        """Say on a panel's tab how much it holds."""
        self._counts[panel] = f" {rows:,}"
        self._arrange()

    def turn_to(self, panel: Widget | None = None, *, focus: bool = True) -> None:
        self._current = panel or self._current
        self._arrange()
        if focus:
            inside = self._current.walk_children(Widget, with_self=True)
            target = next(each for each in inside if each.can_focus)
            self.screen.set_focus(target, scroll_visible=False)

    @property
    def _offered(self) -> list[Widget]:
        return [panel for panel in self._panels if panel not in self._withdrawn]

    def _arrange(self) -> None:
        single = self._zoomed or not self._roomy
        self.set_class(single, "-single")
        for panel in self._panels:
            panel.display = panel is self._current if single else panel not in self._withdrawn
        labels = {f"{p.name}": f"{p.name}{self._counts.get(p, '')}" for p in self._offered}
        self._tabs.show(labels, f"{self._current.name}")

    def on_resize(self) -> None:
        if self._roomy != _is_roomy(self.app.size):
            self._roomy = not self._roomy
            self._arrange()
            self.refresh_bindings()

    def on_descendant_focus(self) -> None:
        focused = self.screen.focused
        for panel in self._panels:
            if focused and panel in focused.ancestors_with_self:
                self.turn_to(panel, focus=False)

    def on_tab_strip_chosen(self, chosen: TabStrip.Chosen) -> None:
        chosen.stop()
        self.turn_to(next(panel for panel in self._panels if panel.name == chosen.key))

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "zoom" or self._roomy

    def action_turn(self, step: int) -> None:
        offered = self._offered
        self.turn_to(offered[(offered.index(self._current) + step) % len(offered)])

    def action_zoom(self) -> None:
        self._zoomed = not self._zoomed
        self._arrange()
