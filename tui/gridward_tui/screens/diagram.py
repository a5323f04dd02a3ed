"""This screen shows one state of the grid as a one-line diagram that the user can walk along."""

from dataclasses import replace

from textual import work
from textual.app import ComposeResult
from textual.binding import Binding
from textual.content import Content

from gridward.runs.execute import explain
from gridward_tui.link.open_run import OpenRun
from gridward_tui.link.scene import Scene, Spot, Subject
from gridward_tui.screens.study import StateScreen
from gridward_tui.widgets.diagram import DiagramPanel
from gridward_tui.widgets.text import BAD, MUTED, Note, plain


class DiagramScreen(StateScreen):
    HELP = """
    The branch in the middle joins two buses, each drawn with what else ends there. ← and → move to
    a side, ↑ and ↓ choose a branch there, and the same way again follows it.

    An arrow is the direction of active power, and a percentage is of the rating that applies in
    this state. ═ is overloaded, ◎ a transformer, (G) a unit, ✗ what the outage takes out, and ◆
    the shortest way to it. A voltage marked ! is out of its range. With a remedy, the branches
    that it switches are marked OPENED, CLOSED, or MOVED to another busbar.

    The shift that relieves an overload is the best between two units, to first order and for this
    outage alone. Securing the case finds moves that suit every outage.
    """
    BINDINGS = [
        Binding("enter", "open", "Outage", tooltip="List all that this outage does"),
        Binding("b", "dispatch", "Unsecured/secured", tooltip="Show the other dispatch"),
    ]

    def __init__(self, run: OpenRun, subject: Subject, spot: Spot | None) -> None:
        """Open the diagram at a spot or, without one, where the subject's remedy acts."""
        super().__init__(run, subject)
        self._spot = spot
        self._heading, self._diagram = Note(id="heading"), DiagramPanel(walkable=True)

    def body(self) -> ComposeResult:
        yield from (self._heading, self._diagram)

    @work(exclusive=True, group="read")
    async def on_mount(self) -> None:
        self._diagram.say("Solving the power flow …")
        try:
            scene = await self.run.scene(self.subject)
        except Exception as error:
            self._diagram.say(f"✗ {explain(error)}\nEscape goes back.")
            return
        self._heading.show(self._title(scene))
        self.is_insecure = scene.solution.finding.needs_remedy and not scene.remedy
        self._diagram.show(scene, self._spot or scene.remedy_spot)

    def _title(self, scene: Scene) -> Content:
        """Name the outage and the dispatch that are drawn, and say if there is no solution."""
        title = plain(scene.title, "bold") + plain(
            self.run.dispatch_name(scene.subject.before), MUTED
        )
        if scene.after is None:
            title += plain(f". No solution: {scene.physical.worst_violation}", BAD)
        return title

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if action in ("dispatch", "open") and self.subject.remedy is not None:
            return False
        is_offered = action != "dispatch" or self.run.command == "secure"
        return is_offered and super().check_action(action, parameters)

    def current_place(self) -> tuple[Subject, Spot | None]:
        walk = self._diagram.walk
        branch = walk.branch if walk else None
        return self.subject, self._spot if branch is None else Spot("branch", branch)

    def action_dispatch(self) -> None:
        """Switch between the secured dispatch and the file's own, at the same place."""
        self._spot = self.current_place()[1]
        self.subject = replace(self.subject, before=not self.subject.before)
        self.on_mount()

    def action_open(self) -> None:
        """Leave the diagram for the screen that lists all that this outage does."""
        self.dismiss()
        self.app.show_outage(self.run, self.subject)
