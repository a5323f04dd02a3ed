"""The framed diagram with its caption."""

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical
from textual.content import Content
from textual.widget import Widget

from gridward_tui.link.scene import Picture, Scene, Spot
from gridward_tui.widgets.diagram.caption import caption
from gridward_tui.widgets.diagram.drawing import Drawing
from gridward_tui.widgets.diagram.walk import Walk
from gridward_tui.widgets.text import MUTED, Note, paragraph, plain


class Canvas(Widget):
    def __init__(self) -> None:
        super().__init__()
        self.view: tuple[Walk, Picture] | str = ""

    def render(self) -> Content:
        if isinstance(self.view, str):
            return paragraph(self.view, MUTED)
        return Drawing(*self.view, *self.size).content()


class DiagramPanel(Vertical):
    """The panel frames a diagram. Unless it is `walkable`, it only follows a table's cursor."""

    BINDINGS = [
        Binding("right", "cross(1)", "Walk", key_display="←↑↓→", tooltip="Walk along the grid"),
        Binding("left", "cross(-1)", show=False),
        Binding("down", "step(1)", show=False),
        Binding("up", "step(-1)", show=False),
        Binding(
            "space", "undo", "Before/after", tooltip="Show the state before or after the outage"
        ),
        Binding("l", "to_loss", "To outage", tooltip="Go to what is lost"),
        Binding("home", "to_start", show=False, tooltip="Go back to where the walk began"),
    ]

    def __init__(self, *, walkable: bool) -> None:
        super().__init__(name="Diagram", classes="panel" if walkable else "panel -passive")
        self.can_focus = walkable
        self._canvas, self._caption = Canvas(), Note(classes="caption")
        self.walk: Walk | None = None
        self._start, self._undone = Spot(), False

    def compose(self) -> ComposeResult:
        yield from (self._canvas, self._caption)

    def say(self, text: str) -> None:
        """Show a message in place of the diagram."""
        self.walk, self._canvas.view = None, text
        self._caption.show(Content())
        self._canvas.refresh()

    def show(self, scene: Scene, spot: Spot) -> None:
        """Draw a scene, centred on a spot."""
        self.walk, self._start = Walk(scene, spot), spot
        self._draw()
        if self.can_focus:
            self.refresh_bindings()

    def _draw(self) -> None:
        """Redraw the diagram, its titles and its caption for the walk's current place."""
        assert self.walk
        scene = self.walk.scene
        picture = scene.before if self._undone else scene.after or scene.before
        when = "after the outage" if picture.is_after else "before the outage"
        when += " and the remedy" * bool(picture.is_after and scene.remedy)
        when += ", which has no solution" * (scene.after is None)
        self.border_title = plain(scene.title if not self.can_focus else "One-line diagram")
        self.border_subtitle = plain(f"power flow {when * bool(scene.physical.lost)}".strip())
        self._canvas.view = self.walk, picture
        self._canvas.refresh()
        self._caption.show(caption(self.walk, picture, in_full=self.can_focus))

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if self.walk is None:
            return False
        scene = self.walk.scene
        offered = {"to_loss": scene.lost_spot, "undo": scene.physical.lost and scene.after}
        return bool(offered.get(action, True))

    def action_cross(self, side: int) -> None:
        """Move the cursor to the left or the right, and on along a branch at the edge."""
        assert self.walk
        self.walk.cross(side)
        self._draw()

    def action_step(self, down: int) -> None:
        """Move the cursor up or down among the branches of its column."""
        assert self.walk
        self.walk.step(down)
        self._draw()

    def action_undo(self) -> None:
        """Switch between the state after the outage and the state before it."""
        self._undone = not self._undone
        self._draw()

    def action_to_loss(self) -> None:
        assert self.walk
        self.walk = Walk(self.walk.scene, self.walk.scene.lost_spot or self._start)
        self._draw()

    def action_to_start(self) -> None:
        assert self.walk
        self.show(self.walk.scene, self._start)
