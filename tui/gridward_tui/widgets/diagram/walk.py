"""A walk remembers where the diagram is centred, and where its cursor is."""

from gridward_tui.link.scene import Scene, Spot

LEFT, MIDDLE, RIGHT = -1, 0, 1


class Walk:
    """A walk has three columns: the circuits between two buses, and each bus's other branches."""

    def __init__(self, scene: Scene, spot: Spot) -> None:
        self.scene, branches = scene, scene.network.branches
        self.column: int = MIDDLE
        kind, element = scene.located(spot)
        if kind == "branch":
            # Power flows from left to right.
            forward = (scene.after or scene.before).entering[0, element].real >= 0
            left = int((branches.origin if forward else branches.end)[element])
            self._centre(element, left)
        else:
            self._centre(next(iter(scene.branches_at(element)), None), element)

    @property
    def branch(self) -> int | None:
        """Return the branch under the cursor, or None at a bus that has no branch."""
        return self.columns[self.column][self.rows[self.column]] if self.columns[MIDDLE] else None

    def step(self, down: int) -> None:
        """Move the cursor up or down within its column."""
        last = max(len(self.columns[self.column]) - 1, 0)
        self.rows[self.column] = min(max(self.rows[self.column] + down, 0), last)

    def cross(self, side: int) -> None:
        """Move the cursor to the next column or, from an outer one, on to the next bus."""
        if self.column != side:
            self.column += side * bool(self.columns[self.column + side])
            return
        branch, bus, came = self.branch, self.buses[side], self.columns[MIDDLE][self.rows[MIDDLE]]
        assert branch is not None
        self._centre(branch, bus if side == RIGHT else self.scene.far_end(branch, bus))
        if came in self.columns[-side]:
            self.rows[-side] = self.columns[-side].index(came)
        self.column = side if self.columns[side] else MIDDLE

    def _centre(self, branch: int | None, left: int) -> None:
        """Put a branch in the middle of the diagram, with the given bus on its left."""
        scene = self.scene
        right = left if branch is None else scene.far_end(branch, left)
        self.buses = {LEFT: left, RIGHT: right}
        between = [e for e in scene.branches_at(left) if scene.far_end(e, left) == right]
        self.columns = {MIDDLE: between} | {
            side: [e for e in scene.branches_at(bus) if e not in between]
            for side, bus in self.buses.items()
        }
        self.rows = {LEFT: 0, MIDDLE: 0 if branch is None else between.index(branch), RIGHT: 0}
        self.column = MIDDLE
