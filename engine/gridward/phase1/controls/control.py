"""Every control states its variables, their bounds and prices, and how they are applied."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.network import Case, Network, State
from gridward.network.actions import Action
from gridward.network.selectors import Selected
from gridward.network.set_points import SetPoints
from gridward.phase1.cuts.features import Features
from gridward.phase1.secure.explanation import Setting
from gridward.rules import Control as ControlName


class Start(NamedTuple):
    """Every control starts from the file's own dispatch, under the operator's rules."""

    case: Case
    as_read: Network
    set_points: SetPoints
    state: State
    """The state is the dispatch's power flow, or the stated values if it has none."""
    features: Features
    allowed: Selected
    is_least_cost: bool
    is_running: Bools
    is_swing: Bools
    """`is_running` and `is_swing` have an entry for each unit."""
    island: Ints
    is_live: Bools
    """`island` and `is_live` have an entry for each bus."""
    shunt_holds: Bools
    """The mask says which switched shunts hold a voltage set point."""
    as_remedy: bool
    """As a remedy, the controls act after an outage, when even a locked shunt can be switched by
    hand."""


class Control(ABC):
    """A control is one kind of set point.

    Each array has an entry for each element that may move, in per unit. A limit's gradient for a
    variable is its gradient for that variable's `feature`.
    """

    name: ClassVar[ControlName]
    """The name is the word of `--controls` that frees this control."""
    setting: ClassVar[Setting]
    mw: float
    """A move of one per unit counts as this many MW of redispatch."""
    element: Ints
    feature: Ints
    own: Floats
    """Each variable has this value in the file."""
    low: Floats
    high: Floats
    radius: Floats
    """The radius is the first move limit: a step that changes a flow by about a tenth, with an
    error of 1%."""

    def __init__(self, start: Start) -> None:
        self._start, self._network = start, start.case.network

    @property
    def step(self) -> Floats:
        """Return each variable's usual distance between two steps, or 0 if it is continuous."""
        return np.zeros(len(self.element))

    @property
    def rows(self) -> Floats:
        """Return the most rows that each variable adds to the table `moves` when it moves."""
        return np.ones(len(self.element))

    def prices(self, per_mw: float) -> Floats:
        """Return two rows of prices, in $/h per p.u., for moving each variable up and down."""
        return np.full((2, len(self.element)), per_mw * self.mw)

    @property
    def is_actionable(self) -> Bools:
        """Return which variables an action can set after an outage."""
        return np.ones(len(self.element), bool)

    @abstractmethod
    def actions(self, k: int, change: float) -> tuple[list[Action], float]:
        """Return the actions that come nearest to a change of variable k, and their own change."""

    def rounded(self, x: Floats) -> Floats:
        """Return `x` on the nearest steps. A continuous control leaves it unchanged."""
        return x

    def holding(self, network: Network, state: State, centre: Floats) -> Floats:
        """Return the values at which the power flow gives a state proposed near `centre`."""
        return self._start.features.of(state)[self.feature]

    @abstractmethod
    def of(self, set_points: SetPoints, state: State) -> Floats:
        """Return this control's values under the given set points, whose power flow is `state`."""

    @abstractmethod
    def applied(self, set_points: SetPoints, x: Floats) -> SetPoints:
        """Return the set points with each value of `x` that differs from the file's own."""

    def settled(self, set_points: SetPoints, x: Floats, state: State) -> SetPoints:
        """Complete the set points, now that their power flow is known."""
        return set_points


def with_moves(stated: Floats, at: Ints, x: Floats, own: Floats) -> Floats:
    """Return a copy of `stated` whose entries `at` take `x`, wherever `x` is not `own`."""
    values = stated.copy()
    values[at[x != own]] = x[x != own]
    return values


def nearest_ahead(levels: Floats, own: float, change: float) -> int:
    """Return the index of the level that a change from `own` leads to.

    The rounding leans in the direction of the change, so part of a step counts as the whole.
    """
    aim = own + change + 0.35 * np.sign(change) * np.ptp(levels) / max(len(levels) - 1, 1)
    return int(abs(levels - aim).argmin())


def in_thousandths(own: float, change: float) -> float:
    """Return the set point that an operator would enter for a change of voltage."""
    return round(own + change + 0.0004 * float(np.sign(change)), 3)
