"""This module adds up the commands of one contingency. Amounts are in per unit."""

from collections.abc import Iterator
from typing import Literal

from gridward.errors import GridwardError
from gridward.formats.study.elements import Elements, Parts
from gridward.formats.study.words import Absent, Unusable
from gridward.network import Contingency
from gridward.network.action_rows import require_possible
from gridward.network.actions import Action, Element, Verb, opening
from gridward.network.effect import effect_of

Injection = Literal["load", "shunt", "blockless shunt"]

NOTHING: Parts = (0j, 0j, 0j)
_VERBS: tuple[Verb, ...] = ("load", "current load", "admittance")


def power_drawn(parts: Parts) -> complex:
    """Return the complex power that the three parts of a load or a shunt draw at 1 p.u."""
    return parts[0] + parts[1] + parts[2].conjugate()


def scaled_parts(parts: Parts, active: float, reactive: float) -> Parts:
    """Scale the active and the reactive components of a load or a shunt by separate factors."""
    first, second, third = (complex(z.real * active, z.imag * reactive) for z in parts)
    return first, second, third


def added(one: Parts, other: Parts) -> Parts:
    """Add two loads or shunts, part by part."""
    return one[0] + other[0], one[1] + other[1], one[2] + other[2]


class Effects:
    """This class accumulates the effects of one contingency's commands.

    Commands act in turn, each on what the earlier ones have left.
    """

    def __init__(self, elements: Elements) -> None:
        self.elements = elements
        self.idle = self.repeated = False
        """A command is idle if its element was already out, and repeated if another had lost it."""
        self._units: dict[int, None] = {}  # ordered sets
        self._opened: dict[int, None] = {}
        self._closed: dict[int, None] = {}
        self._switched: dict[int, None] = {}
        self._output: dict[int, float] = {}
        self._set: set[int] = set()
        self._injections: dict[tuple[Injection, int], dict[str, Parts]] = {}
        self._by_id: list[Action] = []

    def open(self, branches: tuple[int, ...]) -> None:
        """Take branches out of service, and note whether they were out or opened already."""
        self.idle |= not self.elements.in_service(branches)
        self.repeated |= not self._opened.keys().isdisjoint(branches)
        for branch in branches:
            self._closed.pop(branch, None)
            self._opened[branch] = None

    def close(self, branches: tuple[int, ...]) -> None:
        """Put branches in service, and cancel any earlier command that opened them."""
        for branch in branches:
            self._opened.pop(branch, None)
            if not self.elements.branch_on[branch]:
                self._closed[branch] = None

    def remove_unit(self, unit: int) -> None:
        self.idle |= not self.elements.unit_on[unit]
        self.repeated |= unit in self._units
        self._units[unit] = None

    def disconnect(self, bus: int) -> None:
        """Disconnect a bus by opening its branches and removing its units.

        Whatever else is at the bus is lost with it, as the bus is then dead.
        """
        branches = self.elements.branches_at.get(bus, [])
        self.idle |= not branches
        self._opened |= dict.fromkeys(branches)
        self._units |= dict.fromkeys(self.elements.units_at.get(bus, []))
        ends = self.elements.origin, self.elements.end
        self._closed = {k: None for k in self._closed if bus not in (ends[0][k], ends[1][k])}

    def block(self, name: str) -> bool:
        """Block the DC line of this name, and return whether there is one."""
        names = [
            " ".join(each.upper().split()) for each in self.elements.network.described.dc_lines.name
        ]
        if (wanted := " ".join(name.upper().split())) in names:
            self._by_id.append(opening("dc line", names.index(wanted)))
        return wanted in names

    def operate(self, named: list[Element], *, on: bool) -> None:
        """Put elements that were named by id in or out of service."""
        kind, positions = named[0].kind, tuple(each.position for each in named)
        if kind == "branch":
            (self.close if on else self.open)(positions)
        elif on and kind not in ("switch", "load", "shunt"):
            raise Unusable(f"a {kind} cannot be put in service")
        elif kind == "unit":
            self.remove_unit(positions[0])
        elif kind == "bus":
            self.disconnect(positions[0])
        else:
            self._by_id += (Action("close" if on else "open", each) for each in named)

    def act(self, action: Action) -> None:
        """Add an action that sets or sheds something.

        Raise Unusable if its element cannot take it.
        """
        try:
            require_possible(self.elements.network, action)
        except GridwardError as error:
            raise Unusable(str(error)) from None
        self._by_id.append(action)

    def remove_switched(self, bus: int, name: str | None) -> None:
        """Remove the named switched shunt at a bus, or all of them if there is no name."""
        found = [s for own, s in self.elements.switched_at.get(bus, ()) if name in (None, own)]
        self._switched |= dict.fromkeys(found)
        listed = self.elements.attached["blockless shunt"].get(bus, ())
        if any(name in (None, own) for own, _, _ in listed):
            self.switch("blockless shunt", bus, name, on=False, idle=not found)
        elif not found:
            raise Absent(f"{self._describe_device('switched shunt', bus, name)} is unknown")

    def switch(
        self, kind: Injection, bus: int, name: str | None, *, on: bool, idle: bool = True
    ) -> None:
        """Put the named load or shunt at a bus in or out of service, or all if there is no name."""
        listed = [
            each for each in self.elements.attached[kind].get(bus, ()) if name in (None, each[0])
        ]
        if not listed:
            if kind == "shunt" and not on and self.elements.network.described.ids:
                self.remove_switched(bus, name)  # a converted case has only one kind of shunt
                return
            raise Absent(f"{self._describe_device(kind, bus, name)} is unknown")
        self.idle |= idle and not on and not any(was_on for _, was_on, _ in listed)
        present = self.injections(kind, bus)
        if name is None and not on:
            present.clear()
        for own, _, parts in listed:
            if on:
                present.setdefault(own, parts)
            else:
                present.pop(own, None)

    def injections(self, kind: Injection, bus: int) -> dict[str, Parts]:
        """Return the loads or shunts in service at a bus, by identifier, to read and to change."""
        if (kind, bus) not in self._injections:
            self._injections[kind, bus] = self._stated_injections(kind, bus)
        return self._injections[kind, bus]

    def chosen(self, kind: Injection, bus: int, name: str | None) -> dict[str, Parts]:
        """Return the named load or shunt in service at a bus, or all if there is no name."""
        present = self.injections(kind, bus)
        if name is not None and name not in present:
            raise Absent(f"{self._describe_device(kind, bus, name)} is unknown or out of service")
        return {own: parts for own, parts in present.items() if name in (None, own)}

    def total(self, kind: Injection, bus: int, name: str | None = None) -> complex:
        """Return the power that a bus's loads or shunts, or the named one, now draw at 1 p.u."""
        return sum(map(power_drawn, self.chosen(kind, bus, name).values()), 0j)

    def draw(self, kind: Injection, bus: int, name: str | None, power: complex) -> None:
        """Scale a bus's loads or shunts, or just the named one, to draw this power at 1 p.u."""
        now, present = self.total(kind, bus, name), self.injections(kind, bus)
        active = power.real / now.real if now.real else 1.0
        reactive = power.imag / now.imag if now.imag else 1.0
        for own, parts in self.chosen(kind, bus, name).items():
            present[own] = scaled_parts(parts, active, reactive)
        if rest := complex(power.real * (not now.real), power.imag * (not now.imag)):
            self.add(
                kind, bus, (rest, 0j, 0j) if kind == "load" else (0j, 0j, rest.conjugate()), name
            )

    def add(self, kind: Injection, bus: int, parts: Parts, name: str | None = None) -> None:
        """Add `parts` to the named load or shunt at a bus, or to an unnamed one."""
        present = self.injections(kind, bus)
        present[name or ""] = added(present.get(name or "", NOTHING), parts)

    def running(self, bus: int) -> list[int]:
        """Return the units at a bus that still run after the commands so far."""
        return [unit for unit in self.elements.units_at.get(bus, ()) if unit not in self._units]

    def output(self, unit: int) -> float:
        """Return a unit's active output after the commands so far."""
        return self._output.get(unit, float(self.elements.grid.dispatch.p[unit]))

    def generate(self, units: list[int], total: float, *, absolute: bool = False) -> None:
        """Share a new total output among units, in proportion to their output or else capacity.

        `absolute` makes the new outputs set values, and not changes from the base case.
        """
        capacity = [float(self.elements.network.generators.p_max[unit]) for unit in units]
        choices = [*map(self.output, units)], capacity, [1.0] * len(units)
        weights = next(each for each in choices if abs(sum(each)) > 1e-9)
        for unit, weight in zip(units, weights, strict=True):
            self._output[unit] = total * weight / sum(weights)
        self._set.update(units if absolute else ())

    def shortfall(self) -> float:
        """Return the active power that the commands so far leave to be made up."""
        p, effect = (
            self.elements.grid.dispatch.p,
            effect_of(self.elements.network, self.contingency("")),
        )
        lost = sum(float(p[unit]) for unit in effect.lost_units if unit < len(p))
        lost += sum(
            float(p[unit]) - new for unit, new in effect.set_outputs.items() if unit < len(p)
        )
        added = sum(float(parts.sum().real) for parts in effect.drawn.values())
        return lost + added - sum(effect.output_changes.values())

    def contingency(self, label: str) -> Contingency:
        """Return the effects of the commands so far as a contingency with this label."""
        return Contingency(
            label, tuple(self._units), tuple(self._opened), tuple(self._other_actions())
        )

    def _other_actions(self) -> Iterator[Action]:
        """Yield the contingency's actions other than the loss of units and branches."""
        yield from (Action("close", Element("branch", branch)) for branch in self._closed)
        yield from self._by_id
        net: dict[int, Parts] = {}
        for (kind, bus), present in self._injections.items():
            before = after = NOTHING
            for parts in self._stated_injections(kind, bus).values():
                before = added(before, parts)
            for parts in present.values():
                after = added(after, parts)
            net[bus] = added(net.get(bus, NOTHING), added(after, scaled_parts(before, -1, -1)))
        for bus, parts in net.items():
            for verb, amount in zip(_VERBS, parts, strict=True):
                if abs(amount) > 1e-12:
                    yield Action(verb, Element("bus", bus), amount)
        for unit, p in self._output.items():
            if unit in self._set and unit not in self._units:
                yield Action("output", Element("unit", unit), complex(p))
            elif unit not in self._units:
                change = p - self.elements.grid.dispatch.p[unit]
                yield Action("generation", Element("unit", unit), complex(change))
        yield from (opening("switched shunt", shunt) for shunt in self._switched)

    def _stated_injections(self, kind: Injection, bus: int) -> dict[str, Parts]:
        """Return the loads or shunts that the file has in service at a bus, by identifier."""
        found: dict[str, Parts] = {}
        for name, on, parts in self.elements.attached[kind].get(bus, ()):
            if on:
                found[name] = added(found[name], parts) if name in found else parts
        return found

    def _describe_device(self, kind: str, bus: int, name: str | None) -> str:
        """Name a device for a message, as in "load 1 at bus 5" or "a load at bus 5"."""
        return f"{f'{kind} {name}' if name else f'a {kind}'} at bus {self.elements.number[bus]}"
