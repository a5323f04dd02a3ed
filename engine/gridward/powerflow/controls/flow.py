"""Solve an outage's power flow under the operator's rules, which inject no power from nowhere."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints, complex_sum_at, sum_at
from gridward.network import Contingency, Element, Network, Outage, State
from gridward.network.controls import LOCKED
from gridward.network.effect import Effect, effect_of
from gridward.network.equipment.injections import ADMITTANCE, CONSTANT_CURRENT, CONSTANT_POWER
from gridward.network.rearranged import rearranged
from gridward.network.steps import settings_at
from gridward.powerflow import system
from gridward.powerflow.block_lu import add_to_row, empty_factors
from gridward.powerflow.controls import response
from gridward.powerflow.controls.angles import AngleLoop, HeldAngle
from gridward.powerflow.controls.capability import CapabilityLoop
from gridward.powerflow.controls.islanding import Parts, parts_of, split
from gridward.powerflow.controls.loop import MOST_ROUNDS, OuterLoop
from gridward.powerflow.controls.shunts import ShuntLoop, banks_of
from gridward.powerflow.controls.taps import TapLoop, changers_of
from gridward.powerflow.controls.voltage import held_locally, modes_at, regulation
from gridward.powerflow.flow import BaseFlow, OutageFlow, Solved
from gridward.powerflow.switching import pin_in_factors
from gridward.powerflow.system import (
    AT_Q_MAX,
    AT_SET_POINT,
    BIG_NUMBER,
    Jacobian,
    Point,
    Specification,
)


class ControlledBase(BaseFlow):
    """A controlled base is a factorised base case with its set points and automatic controls.

    The base case need not be solved if it serves only as a start.
    """

    def __init__(self, network: Network, base: State, parent: Ints | None = None) -> None:
        network, self.parent = network.with_taps(base.tap), parent
        """In a rearranged network, `parent` gives the original bus that each bus came from."""
        self.q_limits = network.reactive_limits(base.p, base.v)
        self.shunt_b = settings_at(network, base.b)
        self.load = (network.buses.load + network.buses.current_load).real
        super().__init__(network, base)
        shunts = network.operation.shunts
        free = (shunts.mode != LOCKED) & ~self.regulation.shunt_holds & ~self.dead[shunts.bus]
        free &= self.spec.island[shunts.bus] == self.spec.island[shunts.regulated]
        self.banks = banks_of(network, free, self.shunt_b)
        self.changers = changers_of(network)

    def _intact(self) -> tuple[Specification, Ints]:
        """Return the intact base case's specification, and the mode of each bus there.

        The base case's voltage control and its dead parts are worked out and stored on the way.
        """
        network, topology, on = self.network, self.topology, self.network.generators.on
        self.regulation = regulation(network, self.base, self.shunt_b, topology.island)
        self.parts = parts_of(
            network,
            topology,
            topology.island,
            topology.reference,
            on,
            self.load,
            self.base.unsolved,
        )
        self.dead = self.parts.dead[topology.island]
        self.running = on & ~self.dead[network.generators.bus]
        asked = None if network.rules.response == "swing" else self.running
        spec = self.specify(self.parts, self.running, self.base.p, self.running, asked)
        return spec, np.where(
            self.dead, AT_SET_POINT, modes_at(network, self.base, self.regulation, self.q_limits)
        )

    def original_bus(self, bus: int) -> int:
        """Return the number that a bus had before any switching rearranged the network."""
        return bus if self.parent is None else int(self.parent[bus])

    def flow_after(self, contingency: Contingency, moves: Floats | None = None) -> "ControlledFlow":
        """Set up the power flow of an outage, in a network of its own if it needs one."""
        base, effect = self, effect_of(self.network, contingency)
        if effect.rearranges:
            network, start, effect, parent = rearranged(self.network, self.base, effect)
            base = ControlledBase(network, start, parent)
        return ControlledFlow(base, effect, moves=moves)

    def specify(
        self, parts: Parts, running: Bools, p: Floats, available: Bools, asked: Bools | None
    ) -> Specification:
        """Build the power flow's specification for these islands, running units and outputs.

        The units that respond are those that are both `available` and `asked`. If `asked` is None,
        the swing bus takes the imbalance.
        """
        network, (v_set, control, _) = self.network, self.regulation
        units, size, island = network.generators, len(v_set), parts.island
        q_min, q_max, p0 = (sum_at(units.bus, each * running, size) for each in (*self.q_limits, p))
        regulates = (q_max > q_min) | (control.b_up > control.b_down)
        v_min, v_max = np.full(size, -np.inf), np.full(size, np.inf)
        if len(parts.reference) > 1 or parts.dead.any():
            # A dead bus is held where it was. A plant cut off from the bus it held holds its own.
            dead = parts.dead[island]
            local = dead | (island != island[control.regulated])
            if control.share[local].any():
                control = held_locally(control, local)
            v_set, regulates = np.where(local, self.base.v, v_set), regulates | dead
            v_min[dead] = v_max[dead] = v_set[dead]

        if asked is None:
            shares = response.by_swing(network, p, available, parts)
        else:
            shares = response.by_participation(network, p, available, asked, parts)
        if available is not running and (running & ~available).any():
            shares = response.with_last_resort(network, shares, p, running, parts)
        sizes = np.bincount(island).astype(float)
        lead, live = int(np.argmax(sizes * ~parts.dead)), np.flatnonzero(~parts.dead)
        return Specification(
            v_set, v_min, v_max, q_min, q_max, regulates, p0, units.bus.copy(), *shares,
            island, sizes, parts.reference, lead, live[live != lead], control,
        )  # fmt: skip


class ControlledFlow(OutageFlow):
    """A controlled flow is the power flow of one outage, with the grid's automatic controls.

    `asked` replaces the rules' choice of the units that respond. The parts that `blackout` marks
    are dead, whatever their units could carry. `moves` are added to the units' outputs before they
    respond.
    """

    base: ControlledBase

    def __init__(
        self, base: ControlledBase, effect: Effect, *, asked: Bools | None = None,
        blackout: Bools | None = None, moves: Floats | None = None,
    ) -> None:  # fmt: skip
        self.effect, self._asked, self._blackout, self.moves = effect, asked, blackout, moves
        self.closed, self.q_limits = effect.closed, base.q_limits
        self.held_angles: list[HeldAngle] = []
        """In the base case, each further swing bus of an island holds its angle."""
        self._added = effect.added(len(base.load)) if effect.drawn else None
        super().__init__(base, Contingency("", tuple(effect.lost_units), tuple(effect.opened)))
        topology, branches = base.topology, self.network.branches
        self.admittance = topology.branch_data[2]
        """The admittance of each branch is that at its present tap."""
        self.hunting: list[Element] = []
        for e in self.closed:
            np.add.at(
                self.grid.admittance, topology.branch_entries[:, e], branches.admittance[:, e]
            )
            self.rating[e] = branches.rating_emergency[e]
        if self._added is not None:
            np.add.at(self.grid.admittance, topology.bus_entries, self._added[ADMITTANCE])
            self.grid = self.grid._replace(
                load=self.grid.load + self._added[CONSTANT_POWER],
                current_load=self.grid.current_load + self._added[CONSTANT_CURRENT],
            )
        if self.parts.dead.any():
            self.rating[self.dead[branches.origin]] = np.inf

    def afresh(
        self, *, asked: Bools | None = None, blackout: Bools | None = None,
        injected: tuple[int, complex] | None = None,
    ) -> "ControlledFlow":  # fmt: skip
        """Return a new power flow of the same outage, free of what earlier solves have changed.

        `injected` is a bus, and a power that is added there.
        """
        effect = self.effect
        if injected:
            bus, power = injected
            drawn = effect.drawn.get(bus, 0) - power * np.eye(3, dtype=complex)[CONSTANT_POWER]
            effect = replace(effect, drawn=effect.drawn | {bus: drawn})
        return ControlledFlow(
            self.base, effect, asked=self._asked if asked is None else asked,
            blackout=self._blackout if blackout is None else blackout, moves=self.moves,
        )  # fmt: skip

    def keep_factors(self) -> None:
        """Take a copy of the factors, which the base case's next outage would overwrite."""
        lu, pinned, balance, work = self.jacobian
        self.jacobian = Jacobian(
            empty_factors(lu.pattern), pinned.copy(), balance.copy(), work.copy()
        )
        self.jacobian.lu.blocks[:] = lu.blocks

    def move_taps(self, tap: Complexes) -> None:
        """Put every transformer on these taps. The Jacobian's factors stay as they are."""
        if tap is self.network.branches.tap:
            return
        moved = np.flatnonzero((tap != self.network.branches.tap) & self.outage.in_service)
        self.network = self.base.network.with_taps(tap)
        admittance, matrix = self.network.branches.admittance, self.grid.admittance.copy()
        entries = self.base.topology.branch_entries[:, moved]
        np.add.at(matrix, entries, admittance[:, moved] - self.admittance[:, moved])
        self.admittance, self.grid = admittance, self.grid._replace(admittance=matrix)

    def _specify(self) -> tuple[Outage, Specification]:
        """Apply the outage to the units, loads and islands; return it with its specification."""
        base, network, lost = self.base, self.network, self.contingency
        topology, units = base.topology, network.generators
        running, in_service = base.running.copy(), network.branches.on.copy()
        running[list(lost.generators)] = in_service[self.opened] = False
        in_service[self.closed] = True
        self.p0, available, self.load = base.base.p.copy(), running.copy(), base.load
        if self.moves is not None:
            self.p0 += self.moves
        self.lost_shunts = (effect := self.effect).lost_shunts
        for g, p in effect.set_outputs.items():
            self.p0[g], available[g] = p, False
        for g, change in effect.output_changes.items():
            self.p0[g], available[g] = self.p0[g] + change, False
        for g, change in effect.redispatched.items():
            self.p0[g] += change
        if self._added is not None:
            self.load = (
                base.load + (self._added[CONSTANT_POWER] + self._added[CONSTANT_CURRENT]).real
            )

        island, reference = topology.island, topology.reference
        if self.closed or len(self.opened) > 1 or topology.is_bridge[self.opened].any():
            island, reference = split(topology, in_service)
        self.parts, self.dead = base.parts, base.dead
        if lost.generators or island is not topology.island:
            self.parts = parts_of(
                network, topology, island, reference, running, self.load, base.base.unsolved
            )
            if self._blackout is not None:
                self.parts = self.parts._replace(dead=self.parts.dead | self._blackout)
            self.dead = self.parts.dead[island]
            running &= ~self.dead[units.bus]

        asked = self._asked
        if asked is None:
            asked = (
                Outage.of(network, lost).responds if network.rules.response == "area" else running
            )
        if (
            self.parts is base.parts
            and asked is running
            and not effect.changes_injections
            and self.moves is None
        ):
            spec = base.spec
        else:
            asked = None if network.rules.response == "swing" else asked
            spec = base.specify(self.parts, running, self.p0, available & running, asked)
        if self.lost_shunts:
            spec = self._without_lost_shunts(spec)
        return Outage(network, lost, running, in_service, spec.alpha > 0), spec

    def _without_lost_shunts(self, spec: Specification) -> Specification:
        """Return the specification without the voltage control of the shunts that are lost."""
        kept = np.ones(len(spec.v_set), bool)
        kept[self.network.operation.shunts.bus[self.lost_shunts]] = False
        control = spec.control._replace(
            b_down=spec.control.b_down * kept, b_up=spec.control.b_up * kept
        )
        regulates = spec.regulates & (kept | self.dead | (spec.q_max > spec.q_min))
        return spec._replace(control=control, regulates=regulates)

    def start(self) -> Point:
        """Return the base case as the first iterate, and reset the shunts and factors to match."""
        spec, base, dead = self.spec, self.base, self.dead
        point = base.point.copy()._replace(needed=np.zeros(len(spec.reference)))
        if spec is not base.spec:
            point.mode[~spec.regulates], point.mode[dead] = AT_Q_MAX, AT_SET_POINT
        self.shunt_b = base.shunt_b.copy()
        for s in self.lost_shunts:
            point.b[self.network.operation.shunts.bus[s]] -= self.shunt_b[s]
            self.shunt_b[s] = 0
        if self.parts.dead.any():  # the slack cancels all there is at a dead bus
            system.update_drawn(self.grid, point)
            point.slack[dead] = point.drawn[dead]

        self.jacobian, self.factorised_at = base.fresh_jacobian(), base.point
        if not self._try_updating_factors(point):
            system.refactorise(self.grid, spec, point, self.jacobian)
        return point

    def _try_updating_factors(self, point: Point) -> bool:
        """Update the base case's factors for the outage, and say whether that succeeded.

        It fails, for example, if the outage closes a branch or makes a new live island. The caller
        must then refactorise.
        """
        spec, before, jacobian = self.spec, self.base.spec, self.jacobian
        known, dead = len(before.reference), self.parts.dead
        if self.closed or not dead[known:].all() or (dead[:known] != self.base.parts.dead).any():
            return False
        if spec.control is not before.control:
            changed = spec.control.share != before.control.share
            if (changed & ~self.dead).any():
                return False
            released = self.base.point._replace(
                mode=np.where(changed, AT_Q_MAX, self.base.point.mode).astype(np.int8)
            )
            if not pin_in_factors(before.control, released, jacobian):
                return False
        if len(spec.reference) > known:
            # Fix the dead parts first, or opening their last branch would leave them singular.
            fixed = (BIG_NUMBER, 0.0, 0.0, 0.0)
            for bus in spec.reference[known:].tolist():
                add_to_row(jacobian.lu, jacobian.work, bus, fixed, bus, fixed)
            jacobian.balance[self.dead] = 0
            if not pin_in_factors(spec.control, point, jacobian):
                return False
        self._open_in_factors()
        return True

    def settle(self, point: Point, tolerance: float, *, with_taps: bool = True) -> Solved | None:
        """Solve the power flow, and let each control act in turn until none has more to do.

        The quicker controls come first, and act again after each move of a slower one.
        """
        solved = self.solve(point, tolerance)
        loops = self._outer_loops(tolerance, with_taps=with_taps) if solved else []
        rounds = dict.fromkeys(loops, 0)
        while solved and loops:
            point, b, tap = solved.point.copy(), self.shunt_b, self.network.branches.tap
            able = (each for each in loops if rounds[each] < MOST_ROUNDS)
            if (loop := next((each for each in able if each.adjust(point)), None)) is None:
                break
            rounds[loop] += 1
            rounds |= dict.fromkeys(loops[: loops.index(loop)], 0)
            if (adjusted := self.solve(point, tolerance)) is None and loop.may_stop:
                self.shunt_b = b
                self.move_taps(tap)
                self.refactorise(solved.point)
                break
            solved = adjusted
        self.hunting = [device for loop in loops for device in loop.hunting()]
        return solved

    def _outer_loops(self, tolerance: float, *, with_taps: bool) -> list[OuterLoop]:
        """Return the outer loops of the controls that this network has, the quickest first."""
        equipment, loops = self.network.described, list[OuterLoop]()
        if self.held_angles or equipment.droops:
            loops.append(AngleLoop(self, tolerance))
        if equipment.curves:
            loops.append(CapabilityLoop(self, tolerance))
        if len(self.base.banks.bus):
            loops.append(ShuntLoop(self))
        if with_taps and self.base.changers:
            loops.append(TapLoop(self, self.base.changers))
        return loops

    def outputs(self, point: Point) -> Floats:
        """Return each unit's active power, with its response."""
        spec, units = self.spec, self.network.generators
        delta, _ = system.respond(spec, point.needed, np.empty(len(point.v)))
        moved = (spec.alpha * delta[spec.island[units.bus]]).clip(-spec.room_down, spec.room_up)
        outputs: Floats = (self.p0 + moved) * self.outage.running
        return outputs

    def _reactive_limits(self) -> Floats:
        """Return each unit's present reactive limits, which may follow a capability curve."""
        return self.q_limits

    def shortfall(self, solved: Solved) -> Floats:
        """Return the active power that each live island needs beyond its units' response."""
        _, shortfall = system.respond(self.spec, solved.point.needed, np.empty(len(self.dead)))
        return shortfall * ~self.parts.dead

    def lost_power(self, point: Point) -> Complexes:
        """Return the injections that would keep the base case a solution after the outage."""
        base, units = self.base.base, self.network.generators
        system.update_drawn(self.grid, point)
        left = (self.p0 + 1j * base.q) * self.outage.running
        return (point.drawn - complex_sum_at(units.bus, left, len(base.v))) * ~self.dead

    def state(self, solved: Solved) -> State:
        """Convert a solved power flow to a `State`, in which a dead bus has no voltage."""
        spec, point = self.spec, solved.point
        by_shunt = spec.control.b_up > spec.control.b_down
        b = point.b + by_shunt * ~self.dead * (point.drawn.imag - spec.q_max) / point.v**2
        state = super().state(solved)
        tap = None if self.network is self.base.network else self.network.branches.tap
        return replace(state, v=point.v * ~self.dead, b=b, p=self.outputs(point), tap=tap)
