"""A deck shows several panels together where there is room, and otherwise one at a time."""

from collections.abc import Mapping, Sequence

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.geometry import Size
from textual.widget import Widget

from gridward_tui.widgets.tab_strip import TabStrip
from gridward_tui.widgets.table import Listing, TablePanel
from gridward_tui.widgets.text import plain

_DIAGRAM_LINES = 15


def _shared(wanted: Mapping[Horizontal, int], lines: int) -> dict[Horizontal, int]:
    """Share the lines equally among the rows of panels, but give no row more than it wants."""
    heights = {}
    for done, row in enumerate(sorted(wanted, key=wanted.__getitem__)):
        heights[row] = min(wanted[row], lines // (len(wanted) - done))
        lines -= heights[row]
    return heights


def _is_roomy(terminal: Size) -> bool:
    """Say whether the terminal is large enough to show a deck's panels together."""
    return terminal.width >= 120 and terminal.height >= 36


class Panel(VerticalScroll, inherit_bindings=False):
    """A panel is a titled frame. Its name labels its tab in a deck."""

    BINDINGS = [
        Binding("up", "scroll_up", show=False),
        Binding("down", "scroll_down", show=False),
        Binding("pageup", "page_up", show=False),
        Binding("pagedown", "page_down", show=False),
    ]

    def __init__(self, name: str, *children: Widget, id: str | None = None) -> None:
        super().__init__(*children, name=name, id=id, classes="panel")
        self.border_title = plain(name)


class Deck(Vertical):
    """A deck lays out rows of panels. A short table leaves its room to the other rows.

    A panel that takes no focus shows only beside the others, never alone.
    """

    BINDINGS = [
        Binding("right", "turn(1)", "Panel", key_display="←→", tooltip="Next or previous panel"),
        Binding("left", "turn(-1)", show=False),
        Binding("z", "zoom", "Zoom", tooltip="Give this panel the whole area, or take it back"),
    ]

    def __init__(self, *rows: Widget | Sequence[Widget], id: str) -> None:
        super().__init__(id=id)
        grouped = [[row] if isinstance(row, Widget) else row for row in rows]
        self._rows = {Horizontal(*row, classes="row"): row for row in grouped}
        self._panels = [panel for row in grouped for panel in row]
        self._focusable = [panel for panel in self._panels if not panel.has_class("-passive")]
        self._current, self._is_chosen = self._panels[0], False
        self._tabs = TabStrip()
        self._zoomed, self._roomy = False, _is_roomy(self.app.size)
        self._withdrawn: set[Widget] = set()
        self._counts: dict[Widget, str] = {}
        for panel in self._panels:
            panel.add_class("card")
        self._arrange()

    def compose(self) -> ComposeResult:
        yield from (self._tabs, *self._rows)

    def offer(self, panel: Widget, offered: bool) -> None:
        """Take a panel out of the deck, or put it back. The first stands in if none is left."""
        if offered == (panel in self._withdrawn):
            self._withdrawn ^= {panel}
            self.refresh_bindings()
            if self._current not in self._offered or not self._is_chosen:
                self.turn_to(self._offered[0], focus=self.has_focus_within)
            self._arrange()

    def fill(self, panel: TablePanel, listing: Listing | None) -> None:
        """Show a table with its number of rows on its tab, or withdraw it if it has none."""
        if listing:
            panel.show(listing)
        rows = len(listing.table) if listing else 0
        self._counts[panel] = f" {rows:,}" * bool(rows and panel.has_tools)
        self.offer(panel, bool(rows))
        self._arrange()

    def turn_to(self, panel: Widget | None = None, *, focus: bool = True) -> None:
        """Make a panel the current one, and give it the focus unless `focus` is False."""
        self._current = panel or self._current
        self._arrange()
        if focus:
            inside = self._current.walk_children(Widget, with_self=True)
            target = next(each for each in inside if each.can_focus)
            self.screen.set_focus(target, scroll_visible=False)

    @property
    def is_single(self) -> bool:
        """Say whether the deck shows one panel at a time."""
        return self._zoomed or not self._roomy

    @property
    def _offered(self) -> list[Widget]:
        """Return the panels that the user can turn to."""
        return [p for p in self._focusable if p not in self._withdrawn] or self._focusable[:1]

    @on(TablePanel.Fitted)
    def _arrange(self) -> None:
        """Show the panels that belong on the screen, and share the height among their rows."""
        offered = self._offered
        self.set_class(self.is_single, "-single")
        self._tabs.display = self.is_single and len(offered) > 1
        shown = (
            {self._current} if self.is_single else {*self._panels} - self._withdrawn | {*offered}
        )
        for panel in self._panels:
            panel.display = panel in shown
        wanted = {
            row: max(getattr(panel, "lines_wanted", 1000) for panel in shown & {*panels})
            for row, panels in self._rows.items()
            if shown & {*panels}
        }
        heights = _shared(wanted, self.size.height)
        for row in wanted:
            is_drawn = any(each.has_class("-passive") for each in shown & {*self._rows[row]})
            if is_drawn and heights[row] < (least := min(_DIAGRAM_LINES, self.size.height // 2)):
                others = {each: lines for each, lines in wanted.items() if each is not row}
                heights = _shared(others, self.size.height - least) | {row: least}
        last = [*wanted][-1]
        for row in self._rows:
            row.display = row in wanted
            row.styles.height = "1fr" if row is last else heights.get(row) or "1fr"
        labels = {f"{p.name}": f"{p.name}{self._counts.get(p, '')}" for p in offered}
        self._tabs.show(labels, f"{self._current.name}")

    def on_resize(self) -> None:
        if self._roomy != _is_roomy(self.app.size):
            self._roomy = not self._roomy
            self.refresh_bindings()
        self._arrange()

    def on_descendant_focus(self) -> None:
        focused = self.screen.focused
        for panel in self._focusable:
            if focused and panel in focused.ancestors_with_self and panel is not self._current:
                self._is_chosen = True
                self.turn_to(panel, focus=False)

    def on_tab_strip_chosen(self, chosen: TabStrip.Chosen) -> None:
        chosen.stop()
        self._is_chosen = True
        self.turn_to(next(panel for panel in self._panels if panel.name == chosen.key))

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return len(self._offered) > 1 and (action != "zoom" or self._roomy)

    def action_turn(self, step: int) -> None:
        """Turn to the next panel, or to the previous one if `step` is -1."""
        offered, self._is_chosen = self._offered, True
        self.turn_to(offered[(offered.index(self._current) + step) % len(offered)])

    def action_zoom(self) -> None:
        """Give the current panel the whole area, or share the area again."""
        self._zoomed = not self._zoomed
        self._arrange()
