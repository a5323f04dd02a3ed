"""These tables hold what a file says about how its grid is operated.

They go beyond what the competition's model keeps.
"""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.network.columns import Columns

LOCKED, STEPPED, CONTINUOUS = range(3)
ON_VOLTAGE, ON_ACTIVE_POWER, ON_REACTIVE_POWER, ON_CURRENT = range(4)


@dataclass(frozen=True, eq=False)
class Regulators(Columns):
    """This table has a row for each source of reactive power: the generators, then the
    compensators.
    """

    regulated: Ints
    """Each source holds the voltage of this bus. With -1, its reactive output stays as stated."""
    v_set: Floats
    rmpct: Floats
    """Each source's plant has this positive weight among the plants that hold the same bus."""


@dataclass(frozen=True, eq=False)
class Compensators(Columns):
    """This table lists the VSC converters, STATCOMs and SVCs that are in service.

    `q` is the stated or estimated reactive output of each.
    """

    bus: Ints
    name: tuple[str, ...]
    q_min: Floats
    q_max: Floats
    q: Floats


@dataclass(frozen=True, eq=False)
class SwitchedShunts(Columns):
    """This table lists the switched shunts that are in service.

    Shunt s can take the susceptances `levels[first[s]:first[s + 1]]`, which are in rising order and
    include the stated susceptance. A continuous shunt can also take any value between its levels.
    """

    bus: Ints
    name: tuple[str, ...]
    mode: Ints
    regulated: Ints
    v_low: Floats
    v_high: Floats
    b: Floats
    """Each shunt has this stated susceptance. Those at a bus add up to its `b` in the dispatch."""
    first: Ints
    levels: Floats

    def levels_of(self, shunt: int) -> Floats:
        """Return the susceptances that one switched shunt can take, in rising order."""
        return self.levels[self.first[shunt] : self.first[shunt + 1]]


@dataclass(frozen=True, eq=False)
class TapChangers(Columns):
    """This table lists the transformers whose ratio `abs(tap)` or shift `angle(tap)` can be set."""

    branch: Ints
    shifts_phase: Bools
    low: Floats
    high: Floats
    positions: Ints
    """Each has this many positions, evenly spaced from `low` to `high`, or 0 if it is continuous.
    """


@dataclass(frozen=True, eq=False)
class AutomaticTaps(Columns):
    """An automatic tap changer moves by itself, to keep a quantity between `low` and `high`."""

    branch: Ints
    shifts_phase: Bools
    quantity: Ints
    bus: Ints
    """The tap changer controls the voltage of this bus, or the flow into its branch at this bus."""
    low: Floats
    high: Floats
    aims_at_middle: Bools
    """If this is true, a quantity that leaves its band is steered to the middle of the band.

    Otherwise it is steered to the nearer edge.
    """

    def __len__(self) -> int:
        return len(self.branch)


@dataclass(frozen=True, eq=False)
class ImpedanceTables(Columns):
    """An impedance correction table scales a transformer's impedance as its tap moves.

    Table t gives the `factors[first[t]:first[t + 1]]` at the corresponding `points` of the tap.
    """

    branch: Ints
    by_angle: Bools
    """If this is true the table's points are values of `angle(tap)`, and otherwise of `abs(tap)`.
    """
    first: Ints
    points: Floats
    factors: Complexes

    def at(self, tap: Complexes) -> Complexes:
        """Return each branch's impedance correction factor at the given taps."""
        factor = np.ones(len(tap), complex)
        for table, branch in enumerate(self.branch):
            part = slice(self.first[table], self.first[table + 1])
            setting = np.angle(tap[branch]) if self.by_angle[table] else abs(tap[branch])
            factor[branch] *= np.interp(setting, self.points[part], self.factors[part])
        return factor


@dataclass(frozen=True, eq=False)
class Controls(Columns):
    """The controls hold the swing buses, and the devices that regulate voltages and flows."""

    swing: Ints
    """The swing buses are at these positions."""
    is_star: Bools
    """This mask marks the star points of three-winding transformers, which are not real buses."""
    limits_current: Bools
    """This mask marks each branch whose tightest limit is on current, or would be if it had one."""
    impedance_factor: Complexes
    """Each branch's impedance is corrected by this factor at its stated tap."""
    load_correction: Complexes
    """A closer model of DC converters and other devices adds this power to each bus's load."""
    regulators: Regulators
    compensators: Compensators
    shunts: SwitchedShunts
    taps: TapChangers
    impedance_tables: ImpedanceTables | None = None
    """These tables give the new `impedance_factor` when a tap moves."""
    automatic_taps: AutomaticTaps | None = None


@dataclass(frozen=True)
class Interface:
    """An interface limits the sum of the active power that enters some branches."""

    name: str
    branches: tuple[int, ...]
    at_origin: tuple[bool, ...]
    """The power into each branch is measured at its origin if this is true, and else at its end."""
    ratings: tuple[float, float, float]
    """Ratings A, B and C are in per unit and apply in either direction. A missing one is `inf`."""


@dataclass(frozen=True, eq=False)
class Monitoring(Columns):
    """A MON file asks for these branches, buses and interfaces to be monitored."""

    branches: Bools
    buses: Bools
    v_min: Floats
    v_max: Floats
    """`v_min` and `v_max` are each bus's limits, and are NaN where the network file's limit holds.
    """
    v_drop: Floats
    v_rise: Floats
    """An outage may lower a bus's voltage by `v_drop` or raise it by `v_rise`.

    `inf` is no limit.
    """
    interfaces: tuple[Interface, ...] = ()
