"""Every full screen of the application has the same top bar, footer and ways to move on."""

from pathlib import Path

from textual import events, getters, on
from textual.app import App, ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal
from textual.screen import Screen
from textual.widget import Widget
from textual.widgets import Label

from gridward_tui.link.follow_up import FollowUp
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Subject
from gridward_tui.widgets.keys import Keys
from gridward_tui.widgets.tab_strip import TabStrip
from gridward_tui.widgets.text import Note

_PLACES = {"start": "n New", "run": "v Run", "runs": "r Runs", "clusters": "c Clusters"}


class Navigator(App[list[Path]]):
    """A screen asks the navigator to go elsewhere. Each main screen is one of Textual's modes."""

    def __init__(self) -> None:
        super().__init__()
        self.cluster = "local"
        """The next run uses the cluster profile of this name."""
        self._modes_of = {place: place for place in ("start", "runs", "clusters")}
        self._place, self._earlier_place = "", "start"

    def open_run(self, path: Path, follow_up: FollowUp | None = None) -> object:
        raise NotImplementedError

    def start_follow_up(self, follow_up: FollowUp) -> object:
        raise NotImplementedError

    def show_remedy(self, run: OpenRun, position: int) -> None:
        raise NotImplementedError

    def show_outage(self, run: OpenRun, subject: Subject) -> None:
        raise NotImplementedError

    def can_go(self, place: str) -> bool:
        """Say whether a main screen exists. The run's screen does only once a run is open."""
        return place in self._modes_of

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "go" or self.can_go(str(parameters[0]))

    def action_go(self, place: str) -> None:
        """Switch to one of the main screens: start, run, runs or clusters."""
        if place != self._place:
            self._place, self._earlier_place = place, self._place or "start"
        self.switch_mode(self._modes_of[place])

    def action_leave(self) -> None:
        """Go back to the screen below, or else to the run or the start screen."""
        if len(self.screen_stack) > 1:
            self.pop_screen()
        elif self._place != "run":
            self.action_go(self._earlier_place if self._earlier_place == "run" else "start")


class Place(Screen[None]):
    """A place is a full screen, with a bar of places to go, a body, and a footer of keys."""

    app = getters.app(Navigator)

    PLACE = ""
    BINDINGS = [Binding("escape", "app.leave", show=False, tooltip="Go back")]

    def __init__(self) -> None:
        super().__init__()
        self.status = Note(id="status")
        self._places = TabStrip(id="places")
        self._framed: Widget | None = None

    def body(self) -> ComposeResult:
        """Yield the widgets between the top bar and the footer."""
        yield from ()

    def compose(self) -> ComposeResult:
        yield Horizontal(Label("Gridward", id="brand"), self._places, self.status, id="top")
        yield from self.body()
        yield Keys()

    def watch_focused(self, focused: Widget | None) -> None:
        """Frame the focused panel. `:focus-within` would restyle all that is in it, every time."""
        around = focused.ancestors_with_self if focused else []
        panel = next((w for w in around if isinstance(w, Widget) and w.has_class("panel")), None)
        if panel is not self._framed:
            for each in filter(None, (self._framed, panel)):
                each.set_class(each is panel, "-framed", update=False)
                self.app.stylesheet.apply(each)
            self._framed = panel

    @on(events.ScreenResume)
    def _show_places(self) -> None:
        places = {key: label for key, label in _PLACES.items() if self.app.can_go(key)}
        self._places.show(places, self.PLACE)

    def on_tab_strip_chosen(self, chosen: TabStrip.Chosen) -> None:
        if chosen.key in _PLACES:
            self.app.action_go(chosen.key)


class Subplace(Place):
    """A subplace is a closer look that is pushed over a place, and left with escape."""

    BINDINGS = [Binding("escape", "app.leave", "Back", tooltip="Go back")]

    @on(events.Mount)
    def _take_the_bar_below(self) -> None:
        """Keep showing the place and the status of the screen underneath."""
        below = self.app.screen_stack[-2]
        if isinstance(below, Place):
            self.PLACE = below.PLACE
            self.status.show(below.status.shown)
            self.set_interval(1.0, lambda: self.status.show(below.status.shown))
