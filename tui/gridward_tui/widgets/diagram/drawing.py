"""The diagram as lines of text. Each side is drawn outward from its bus; the left is mirrored."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from textual.content import Content

from gridward.runs.tables import given_name
from gridward_tui.link.scene import Picture
from gridward_tui.widgets.diagram.walk import LEFT, MIDDLE, RIGHT, Walk
from gridward_tui.widgets.text import BAD, GOOD, MUTED, OVERLOADED, WARNING, lines, plain

_MIRROR = str.maketrans("▶◀▷◁┠┨├┤", "◀▶◁▷┨┠┤├")
_HEAVY = 90.0  # %
_WIRE, _SHORT_WIRE = 19, 11  # cells
_ROOMY_SIDE = 52
_LOST, _SWITCHED = "bold $text-accent", f"bold {GOOD}"


class Piece(NamedTuple):
    text: str
    style: str = ""
    is_drawn: bool = False
    """Lines and arrows are drawn, and so are mirrored on the left side. Words are not."""


Line = list[Piece]


def loading_style(percent: float) -> str:
    """Return the colour for a loading: one for overloaded, one for heavy, or none."""
    return f"bold {BAD}" if percent > OVERLOADED else WARNING if percent >= _HEAVY else ""


class Drawing:
    """A drawing lays out the walk's branch, its two buses and their neighbours as text."""

    def __init__(self, walk: Walk, picture: Picture, width: int, height: int) -> None:
        self._walk, self._picture = walk, picture
        self._scene, self._network = walk.scene, walk.scene.network
        self._middle = min(max(width // 4, 22), 26)
        self._side = max((width - self._middle - 2) // 2, 1)
        self._height = max(height - 2, 2)

    def content(self) -> Content:
        """Return the whole diagram as lines of styled text."""
        walk = self._walk
        columns = {side: self._fan(side) for side in (LEFT, RIGHT)}
        circuits = [self._circuit(e) for e in walk.columns[MIDDLE]]
        columns[MIDDLE] = self._window(circuits, walk.rows[MIDDLE])
        if not circuits:
            columns[RIGHT] = []
        rows = self._headings()
        for y in range(max(1, *map(len, columns.values()))):
            left, middle, right = (
                columns[side][y] if y < len(columns[side]) else [] for side in (LEFT, MIDDLE, RIGHT)
            )
            parts = [_fitted(left, self._side, mirrored=True), self._busbar(LEFT, left, middle)]
            if circuits:
                parts += _fitted(middle, self._middle), self._busbar(RIGHT, middle, right)
            rows.append(Content("").join([*parts, _fitted(right, self._side)]))
        return lines([Content()] * ((self._height + 2 - len(rows)) // 3) + rows)

    def _headings(self) -> list[Content]:
        """Return the two lines that give each bus's name and voltage above its bar."""
        half, rows = self._side + 1 + self._middle // 2, []
        for describe in (self._name, self._level):
            row = Content()
            for side, centre in ((LEFT, self._side), (RIGHT, self._middle - self._middle // 2)):
                if side == LEFT or self._walk.columns[MIDDLE]:
                    piece = describe(self._walk.buses[side])
                    text = plain(piece.text, piece.style or "bold")
                    start = min(centre - text.cell_length // 2, half - 1 - text.cell_length)
                    row += text.pad_left(max(start, 1)).truncate(half, ellipsis=True, pad=True)
            rows.append(row)
        return rows

    def _busbar(self, side: int, left: Line, right: Line) -> Content:
        """Return one character of a bus's bar, joined to whatever is drawn on either side."""
        joins = [
            bool(line) and line[0].is_drawn and line[0].text[0] != " " for line in (left, right)
        ]
        glyph = "┃┠┨╂"[2 * joins[0] + joins[1]]
        return plain(glyph, self._level(self._walk.buses[side]).style or "$text-primary")

    def _name(self, bus: int) -> Piece:
        """Return a bus's name, after its number unless the case has no numbers of its own."""
        name = (
            "star point" if self._network.operation.is_star[bus] else given_name(self._network, bus)
        )
        if name and self._network.described.ids:  # A converted case has no bus numbers of its own.
            return Piece(name)
        return Piece(f"{self._network.buses.number[bus]} {name}".strip())

    def _level(self, bus: int, unit: str = " p.u.") -> Piece:
        """Return a bus's nominal kV and its voltage, marked if it is dead or out of range."""
        kv, v = self._network.buses.base_kv[bus], self._picture.v[bus]
        level = f"{kv:g} kV " * bool(kv)
        if not v:
            return Piece(f"{level}dead", _LOST)
        if self._picture.is_out_of_range(bus):
            return Piece(f"{level}{v:.3f}{unit}!", f"bold {BAD}")
        return Piece(f"{level}{v:.3f}{unit}")

    def _wire(self, e: int, bus: int, width: int) -> Line:
        """Draw a branch outward from a bus, with an arrow in the direction of active power."""
        picture, branches, scene = self._picture, self._network.branches, self._scene
        is_lost = e in scene.lost.branches
        mw = picture.entering[int(branches.origin[e] != bus), e].real
        stroke, style = "─", loading_style(picture.loading[e])
        if picture.live[e]:
            loading = f"{picture.loading[e]:.0f}%" * bool(np.isfinite(scene.solution.rating[e]))
            figures = [f"{abs(mw):.0f} MW" * (width > _SHORT_WIRE), loading]
            words, arrow = " ".join(filter(None, figures)), "▶" if mw >= 0 else "◀"
            stroke = "═" if picture.loading[e] > OVERLOADED else stroke
            style = _LOST if is_lost else style
        else:
            words = "OUT" if is_lost else "dead" if branches.on[e] else "open"
            stroke, arrow, style = "╌", "✗" if is_lost else "╌", _LOST if is_lost else MUTED
        if picture.is_after and (mark := scene.switched.get(e)):
            loading = words.split()[-1] if picture.live[e] and words.endswith("%") else ""
            words, style = f"{mark} {loading * (width > _SHORT_WIRE)}", _SWITCHED
            words, arrow = words.strip(), arrow if picture.live[e] else "/"
        towards = not is_lost and scene.hops[scene.far_end(e, bus)] < scene.hops[bus]
        start = f"{stroke}{stroke if branches.is_line[e] else '◎'}{arrow}"
        words = words and f" {words} "
        spare = max(width - len(start) - len(words) - 1, 0)
        lead = spare // 2 * (width > _WIRE)
        return [
            Piece(stroke * lead + start, style, True),
            Piece(
                words,
                f"{style} reverse" if e == self._walk.branch and width > _SHORT_WIRE else style,
            ),
            Piece(stroke * (spare - lead), style, True),
            Piece("◆", _LOST, True) if towards else Piece(stroke, style, True),
        ]

    def _circuit(self, e: int) -> list[Line]:
        """Draw one of the circuits between the two middle buses, with its name below."""
        branches = self._network.branches
        name = f"{'line' if branches.is_line[e] else 'transformer'} ({branches.circuit[e]})"
        name = "coupler" if branches.circuit[e] == "coupler" else name
        is_current = e == self._walk.branch
        label = Piece(
            f"{'▸ ' * is_current}{name}".center(self._middle), "" if is_current else MUTED
        )
        return [self._wire(e, self._walk.buses[LEFT], self._middle), [label]]

    def _fan(self, side: int) -> list[Line]:
        """Draw the branches, units and loads of one side's bus, in as much detail as fits."""
        bus, spokes, entries = self._walk.buses[side], self._walk.columns[side], []
        for beyond in (6, 3, 2, 1, 0):
            entries = [self._spoke(e, bus, beyond) for e in spokes]
            for k, (e, following) in enumerate(pairwise(spokes)):
                if self._scene.far_end(e, bus) == self._scene.far_end(following, bus):
                    entries[k] = [entries[k][0][:-1]]  # the last circuit names the bus
            entries += ([line] for line in self._injections(bus))
            if sum(map(len, entries)) <= self._height:
                break
        return self._window(entries, self._walk.rows[side])

    def _spoke(self, e: int, bus: int, beyond: int) -> list[Line]:
        """Draw the branch to a neighbouring bus, and up to `beyond` branches from there on."""
        far, gap = self._scene.far_end(e, bus), Piece(" ")
        name, level = self._name(far), self._level(far, "")
        cursor = (
            Piece("◂" if bus == self._walk.buses[RIGHT] else "▸") if e == self._walk.branch else gap
        )
        bar = Piece("┨", level.style or "$text-primary", True)
        if self._side < _WIRE + 20:
            number, _, given = name.text.partition(" ")
            wire = self._wire(e, bus, min(_WIRE, self._side - len(number) - 2))
            return [[*wire, bar, cursor, Piece(number)], [gap, level, gap, Piece(given, MUTED)]]
        indent, rows = Piece(" " * _WIRE), [[*self._wire(e, bus, _WIRE), bar, cursor, name]]
        others = [k for k in self._scene.branches_at(far) if self._scene.far_end(k, far) != bus]
        shown = others[: beyond * (self._side >= _ROOMY_SIDE)]
        more = Piece(f"+{len(others) - len(shown)} more" * (others != shown), MUTED)
        rows.append([indent, bar._replace(text="┃"), gap, level, gap, more])
        for k in shown:
            further = self._scene.far_end(k, far)
            next_level = self._level(further, "")
            wire, end = self._wire(k, far, _SHORT_WIRE), Piece("┤", "", True)
            if self._network.buses.base_kv[further] == self._network.buses.base_kv[far]:
                next_level = next_level._replace(text=next_level.text.split()[-1])
            named = self._name(further), gap, next_level._replace(style=next_level.style or MUTED)
            rows.append([indent, bar._replace(text="┠"), *wire, end, gap, *named])
        if beyond and self._side >= _ROOMY_SIDE:
            rows += (
                [indent, bar._replace(text="┠"), *line]
                for line in self._injections(far, total=True)
            )
        return [*rows, []] if beyond > 1 else rows

    def _injections(self, bus: int, *, total: bool = False) -> list[Line]:
        """Draw the units, the load and the shunt at a bus. `total` sums the units in one line."""
        picture, units, found = self._picture, self._network.generators, []
        here = np.flatnonzero(units.on & (units.bus == bus)).tolist()
        if total and len(here) > 1:
            found.append(("─◀", f"(G) {len(here)} units {picture.p[here].sum():z.0f} MW", ""))
        for g in [] if found else here:
            if picture.is_after and g in self._scene.lost.generators:
                found.append(("╌✗", f"(G) {units.unit[g]} OUT", _LOST))
            else:
                power = f"{picture.p[g]:z.0f} MW {picture.q[g]:z.0f} Mvar"
                found.append(("─◀", f"(G) {units.unit[g]} {power}", ""))
        if load := picture.load[bus]:
            power = f"{load.real:z.0f} MW {load.imag:z.0f} Mvar"
            found.append(
                ("─▷", f"load {power}", "") if picture.v[bus] else ("╌✗", f"lost {power}", _LOST)
            )
        if abs(picture.shunt[bus]) >= 0.5:
            found.append(("─┤├", f"shunt {picture.shunt[bus]:.0f} Mvar", ""))
        return [
            [Piece(sign, style, True), Piece(" "), Piece(words, style)]
            for sign, words, style in found
        ]

    def _window(self, entries: Sequence[list[Line]], cursor: int) -> list[Line]:
        """Return the entries that fit, with the cursor's among them, and a count of the others."""
        first, last = 0, len(entries)

        def height() -> int:
            return sum(map(len, entries[first:last])) + (first > 0) + (last < len(entries))

        while height() > self._height and last - first > 1:
            if last - 1 > cursor:
                last -= 1
            else:
                first += 1
        above, below = (
            [[Piece(f" ⋮ {n} more ", MUTED)]] * bool(n) for n in (first, len(entries) - last)
        )
        return [*above, *(line for entry in entries[first:last] for line in entry), *below]


def _fitted(line: Line, width: int, *, mirrored: bool = False) -> Content:
    """Cut or pad a line of pieces to a width, and mirror it for the left side if asked."""
    parts, room = [], width
    for text, style, is_drawn in line:
        shown = plain(
            text[::-1].translate(_MIRROR) if mirrored and is_drawn else text, style.strip()
        )
        if room > 0 and text:
            parts.append(shown.truncate(room, ellipsis=True))
            room -= parts[-1].cell_length
    parts.append(Content(" " * room))
    return Content("").join(parts[::-1] if mirrored else parts)
