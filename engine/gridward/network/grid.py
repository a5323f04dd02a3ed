"""The solvers see a grid as these arrays. Elements refer to buses by position, not by number."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.errors import GridwardError
from gridward.network.columns import Columns
from gridward.network.controls import Controls, Monitoring
from gridward.network.costs import CostCurves
from gridward.network.equipment import Equipment
from gridward.network.equipment.injections import Injections
from gridward.network.equipment.limits import Limits, LimitWeights, limited_quantities
from gridward.rules import COMPETITION, Rules


@dataclass(frozen=True, eq=False)
class Buses(Columns):
    """At voltage v a bus draws `load + current_load * v + conj(shunt + j b) * v**2`."""

    number: Ints
    name: tuple[str, ...]
    base_kv: Floats
    area: Ints
    load: Complexes
    current_load: Complexes
    shunt: Complexes
    b_min: Floats
    b_max: Floats
    v_min: Floats
    v_max: Floats
    v_min_emergency: Floats
    v_max_emergency: Floats

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True, eq=False)
class Generators(Columns):
    """This table lists every unit of the input. All four bounds are finite, and 0 if it is off."""

    bus: Ints
    unit: tuple[str, ...]
    on: Bools
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    alpha: Floats
    """The participation factor sets the response, p = clip(p0 + alpha * delta), and is at least 0.
    """

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Branches(Columns):
    """Each line or transformer is an ideal tap at its origin, an impedance, and a shunt at each
    bus.

    A rating limits either current (`|S| <= rating * v`) or apparent power: see
    `Network.limits_current`. An unlimited rating is `inf`.
    """

    origin: Ints
    end: Ints
    circuit: tuple[str, ...]
    on: Bools
    is_line: Bools
    impedance: Complexes
    tap: Complexes
    shunt_origin: Complexes
    shunt_end: Complexes
    rating: Floats
    rating_emergency: Floats

    def __len__(self) -> int:
        return len(self.origin)

    @cached_property
    def admittance(self) -> Complexes:
        """Return the entries of each branch's admittance matrix, as rows oo, oe, eo and ee.

        The currents at the origin and the end are `I_o = oo V_o + oe V_e` and
        `I_e = eo V_o + ee V_e`.
        """
        y, tap = 1 / self.impedance, self.tap
        return np.array(
            [y / abs(tap) ** 2 + self.shunt_origin, -y / tap.conj(), -y / tap, y + self.shunt_end]
        )

    def open_ended_admittance(self, which: list[int] | Ints) -> Complexes:
        """Return the shunt admittance that some branches present at one end if the other is open.

        The first row is seen from the origin, and the second from the end.
        """
        y, near, far = 1 / self.impedance[which], self.shunt_origin[which], self.shunt_end[which]
        square = abs(self.tap[which]) ** 2
        behind_tap = near * square
        return np.array(
            [near + y * far / (y + far) / square, far + y * behind_tap / (y + behind_tap)]
        )

    def flows(self, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """Return the power entering each branch at its origin and its end, were it in service."""
        oo, oe, eo, ee = self.admittance
        at_origin, at_end = voltage[self.origin], voltage[self.end]
        return (
            at_origin * (oo * at_origin + oe * at_end).conj(),
            at_end * (eo * at_origin + ee * at_end).conj(),
        )


@dataclass(frozen=True, eq=False)
class Network:
    """A network holds a grid's buses, generators and branches, and the rules that apply to them."""

    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    costs: CostCurves | None
    """The costs are None if the input has none. Such a network can be swept but not optimised."""
    rules: Rules = COMPETITION
    controls: Controls | None = None
    """The controls are None in a case stored without them, which needs the competition's rules."""
    monitoring: Monitoring | None = None
    """The monitoring is None when every rated branch and every bus is monitored."""
    equipment: Equipment | None = None
    """The equipment is None in a network that was stored or built without it: see `described`."""
    weights: LimitWeights | None = None
    """The operator's rules derive these weights from the equipment's limits."""

    @cached_property
    def described(self) -> Equipment:
        """Return the network's equipment, or if it has none the plainest that gives its arrays."""
        if self.equipment is not None:
            return self.equipment
        branches = self.branches
        ratings = np.array([branches.rating, *[branches.rating_emergency] * 2])
        return plain_equipment(self.buses, ratings, self.limits_current)

    @cached_property
    def windings(self) -> dict[int, tuple[int, ...]]:
        """Map each winding of a three-winding transformer to all three branches, in order."""
        if self.controls is None:
            return {}
        legs = np.flatnonzero(self.controls.is_star[self.branches.end])
        groups = legs[np.argsort(self.branches.end[legs], kind="stable")].reshape(-1, 3).tolist()
        return {branch: tuple(group) for group in groups for branch in group}

    @property
    def limit_weights(self) -> LimitWeights:
        """Return the weights that let one rating stand for all the limits of each branch."""
        assert self.weights, "only a network under the operator's rules has them"
        return self.weights

    def limited_quantities(self, voltage: Complexes) -> Floats:
        """Return each branch's current, MVA and MW at each end, were it in service."""
        branches = self.branches
        at_ends = abs(voltage)[np.array([branches.origin, branches.end])]
        return limited_quantities(np.array(branches.flows(voltage)), at_ends)

    def rated_flows(self, voltage: Complexes, *, after_outage: bool) -> Floats:
        """Return the flow that each branch's rating is compared with, were it in service."""
        weighted = self.limited_quantities(voltage) * self.limit_weights[after_outage]
        flows: Floats = weighted.max(axis=(1, 2))
        return flows

    def end_limits(self, *, after_outage: bool) -> tuple[Floats, Bools]:
        """Return the tightest limit on current or MVA at each end of each branch.

        The second result is true where that limit is on current. Both have a row for the origins
        and a row for the ends.
        """
        rating = self.branches.rating_emergency if after_outage else self.branches.rating
        if not self.rules.physical:
            return np.array([rating] * 2), np.array([self.limits_current] * 2)
        by_current, by_mva, _ = self.limit_weights[after_outage].T
        with np.errstate(divide="ignore"):
            return rating / np.maximum(by_current, by_mva), by_current > by_mva

    def reactive_limits(self, p: Floats, v: Floats) -> Floats:
        """Return rows of each unit's q_min and q_max at these outputs and bus voltages."""
        units, curves = self.generators, self.described.curves
        limits = np.array([units.q_min, units.q_max])
        if curves:
            limits[:, curves.unit] = curves.at(p[curves.unit], v[units.bus[curves.unit]])
        return limits

    @property
    def controlled_buses(self) -> Ints:
        """Return the buses whose units may have to hold the base-case voltage after an outage."""
        units = self.generators
        return np.unique(units.bus[units.q_max > units.q_min])

    @property
    def limits_current(self) -> Bools:
        """Say for each branch whether its rating limits current, as opposed to apparent power."""
        return self.operation.limits_current if self.rules.physical else self.branches.is_line

    @property
    def shares_imbalance(self) -> bool:
        """Say whether the responding units take the base case's mismatch, and not the swing bus."""
        chosen = self.rules.balance
        return chosen == "system" if chosen else self.described.spreads_imbalance

    def with_taps(self, tap: Complexes | None) -> "Network":
        """Return a copy of the network with these taps, and with impedances corrected for them.

        The network must be under the operator's rules.
        """
        if tap is None or np.array_equal(tap, self.branches.tap):
            return self
        controls, impedance = self.operation, self.branches.impedance
        if controls.impedance_tables:
            factor = controls.impedance_tables.at(tap)
            impedance = impedance * factor / controls.impedance_factor
            controls = replace(controls, impedance_factor=factor)
        branches = replace(self.branches, tap=tap, impedance=impedance)
        return replace(self, branches=branches, controls=controls)

    @property
    def operation(self) -> Controls:
        """Return the network's controls, or raise an error if it was stored without them."""
        if self.controls is None:
            raise GridwardError("this case was stored without its controls: read its files again")
        return self.controls

    @property
    def unit_count(self) -> int:
        """Return the number of real generating units.

        Under the operator's rules, `generators` also holds the compensators, after the units.
        """
        extra = len(self.operation.compensators.bus) if self.rules.physical else 0
        return len(self.generators) - extra

    def bus_name(self, bus: int) -> str:
        return f"bus {self.buses.number[bus]}"

    def generator_name(self, generator: int) -> str:
        bus = self.buses.number[self.generators.bus[generator]]
        kind = "unit " if generator < self.unit_count else ""
        return f"{kind}{self.generators.unit[generator]} at bus {bus}"

    def branch_name(self, branch: int) -> str:
        branches, number = self.branches, self.buses.number
        kind = "line" if branches.is_line[branch] else "transformer"
        ends = f"{number[branches.origin[branch]]}-{number[branches.end[branch]]}"
        return f"{kind} {ends} ({branches.circuit[branch]})"


def plain_equipment(buses: Buses, ratings: Floats, limits_current: Bools) -> Equipment:
    """Describe a grid of which only the sums at each bus are known, with ratings A, B and C."""
    nothing, ones = np.zeros(len(buses), complex), np.ones(len(buses))
    return Equipment(
        limits=Limits.of_ratings(ratings, limits_current),
        loads=Injections.one_per_bus(np.array([buses.load, buses.current_load, nothing])),
        shunts=Injections.one_per_bus(np.array([nothing, nothing, buses.shunt])),
        zone=ones,
        owner=ones,
    )
