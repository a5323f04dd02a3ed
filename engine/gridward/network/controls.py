"""What a file says of how its grid is operated, beyond what the competition's model keeps."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.network.columns import Columns

LOCKED, STEPPED, CONTINUOUS = range(3)
ON_VOLTAGE, ON_ACTIVE_POWER, ON_REACTIVE_POWER, ON_CURRENT = range(4)


@dataclass(frozen=True, eq=False)
class Regulators(Columns):
    """The sources of reactive power: every generator in its order, and then the compensators."""

    regulated: Ints
    """The bus whose voltage it holds, or -1 if its reactive output stays as stated."""
    v_set: Floats
    rmpct: Floats
    """Its plant's weight among those that hold one bus. Positive."""


@dataclass(frozen=True, eq=False)
class Compensators(Columns):
    """VSC converters, STATCOMs and SVCs in service. `q` is the stated or estimated output."""

    bus: Ints
    name: tuple[str, ...]
    q_min: Floats
    q_max: Floats
    q: Floats


@dataclass(frozen=True, eq=False)
class SwitchedShunts(Columns):
    """Those in service. Shunt s can take the susceptances `levels[first[s]:first[s + 1]]`.

    They rise, and include the stated one. A continuous shunt can take any between them.
    """

    bus: Ints
    name: tuple[str, ...]
    mode: Ints
    regulated: Ints
    v_low: Floats
    v_high: Floats
    b: Floats
    """As stated. The shunts of one bus add up to its `b` in the case's dispatch."""
    first: Ints
    levels: Floats

    def levels_of(self, shunt: int) -> Floats:
        return self.levels[self.first[shunt] : self.first[shunt + 1]]


@dataclass(frozen=True, eq=False)
class TapChangers(Columns):
    """The transformers whose ratio `abs(tap)`, or phase shift `angle(tap)`, can be set."""

    branch: Ints
    shifts_phase: Bools
    low: Floats
    high: Floats
    positions: Ints
    """How many, evenly spaced from `low` to `high`; 0 for a continuous range."""


@dataclass(frozen=True, eq=False)
class AutomaticTaps(Columns):
    """The tap changers that move by themselves, to keep a quantity between `low` and `high`."""

    branch: Ints
    shifts_phase: Bools
    quantity: Ints
    bus: Ints
    """The bus whose voltage is kept, or the end at which the flow into the branch is measured."""
    low: Floats
    high: Floats
    aims_at_middle: Bools
    """Once out of its band, it makes for the middle, and otherwise for the nearer edge."""

    def __len__(self) -> int:
        return len(self.branch)


@dataclass(frozen=True, eq=False)
class ImpedanceTables(Columns):
    """Table t gives `factors[first[t]:first[t + 1]]` at those `points` of its branch's tap."""

    branch: Ints
    by_angle: Bools
    """Its points are values of `angle(tap)`, and otherwise of `abs(tap)`."""
    first: Ints
    points: Floats
    factors: Complexes

    def at(self, tap: Complexes) -> Complexes:
        """Each branch's impedance correction at these taps."""
        factor = np.ones(len(tap), complex)
        for table, branch in enumerate(self.branch):
            part = slice(self.first[table], self.first[table + 1])
            setting = np.angle(tap[branch]) if self.by_angle[table] else abs(tap[branch])
            factor[branch] *= np.interp(setting, self.points[part], self.factors[part])
        return factor


@dataclass(frozen=True, eq=False)
class Controls(Columns):
    swing: Ints
    """The swing buses."""
    is_star: Bools
    """Per bus: it is the star point of a three-winding transformer, and no real bus."""
    limits_current: Bools
    """Per branch: its tightest limit is on current, or would be if it had one."""
    impedance_factor: Complexes
    """Per branch: the impedance correction at its stated tap."""
    load_correction: Complexes
    """Per bus: what a closer model of DC converters and other devices adds to its load."""
    regulators: Regulators
    compensators: Compensators
    shunts: SwitchedShunts
    taps: TapChangers
    impedance_tables: ImpedanceTables | None = None
    """What gives `impedance_factor`, for a tap that moves."""
    automatic_taps: AutomaticTaps | None = None


@dataclass(frozen=True)
class Interface:
    """A limit on the summed active power that enters some branches."""

    name: str
    branches: tuple[int, ...]
    at_origin: tuple[bool, ...]
    """Per branch: the end where the power is measured, going into the branch."""
    ratings: tuple[float, float, float]
    """A, B and C, per unit and in either direction; `inf` where there is none."""


@dataclass(frozen=True, eq=False)
class Monitoring(Columns):
    """What a MON file asks to be watched."""

    branches: Bools
    buses: Bools
    v_min: Floats
    v_max: Floats
    """Per bus; NaN where the network file's limit stands."""
    v_drop: Floats
    v_rise: Floats
    """Per bus: the most that an outage may move its voltage; `inf` where there is no limit."""
    interfaces: tuple[Interface, ...] = ()
