"""The fast search for one contingency's best response: power flows and linear programs in turn."""

import time
from dataclasses import dataclass

import numpy as np

from gridward.arrays import Ints
from gridward.powerflow.flow import OutageFlow, Solved
from gridward.powerflow.limits import BROKEN, Nearness, near_limits
from gridward.powerflow.sensitivities import Limits, foreseen_limits, linearise
from gridward.recourse.relief import Relief, cheapest_relief
from gridward.recourse.response import Actions
from gridward.recourse.start import starting_point

_AT_LIMIT = Nearness(flow=0.005, voltage=1e-4, reserve=0.01)
_WORTH_A_SECOND_START = 5e4  # $/h
_WORTH_FORESIGHT = 1e3  # $/h; a smaller penalty takes a short step, which breaks little
_NUDGE = 0.01  # p.u. of response
_LONGEST_DETOUR = 3
_MOST_LOOKS_AHEAD = 2
_PERSISTENCE = 3
_MOST_WATCHED = 60
_SHORTEST_REACH = 0.003


@dataclass(frozen=True)
class Patience:
    tolerance: float
    """Of the power flow: the sum of its mismatches, per unit."""
    steps: int
    gain: float
    """Go on while a step is expected to save this fraction of the penalty..."""
    saving: float
    """...and this many $/h."""
    windfall: float = np.inf
    """While it is expected to save this many, take up to three times the steps."""
    seconds: float = np.inf


class Search:
    """`best` is the cheapest solved power flow so far, or None if none converged."""

    def __init__(self, flow: OutageFlow, patience: Patience, start: Actions | None = None) -> None:
        self.flow, self._patience = flow, patience
        self._give_up = time.monotonic() + patience.seconds
        self.keys: Ints = np.zeros(0, np.int64)
        self.settled = False
        self.promised = np.inf
        """What the last linear program still expected to save on `best`, in $/h."""
        self._limits: Limits | None = None
        self._relief: Relief | None = None
        self.best = starting_point(flow, start or Actions(), patience.tolerance)

    def watch(self, keys: Ints) -> bool:
        """Have the linear programs respect these limits too. True if any is new."""
        known, self.keys = len(self.keys), np.union1d(self.keys, keys)
        if grew := len(self.keys) > known:
            self._limits = self._relief = None
        return grew

    def limits(self) -> Limits:
        """The watched limits, linearised at `best`."""
        assert self.best is not None
        self._limits = self._limits or linearise(self.flow, self.best, self.keys)
        return self._limits

    def relief(self) -> Relief | None:
        assert self.best is not None
        self._relief = self._relief or cheapest_relief(self.flow, self.best, self.limits())
        return self._relief

    def improve(self) -> None:
        self._descend()
        best, patience = self.best, self._patience
        if best is None or best.penalty < _WORTH_A_SECOND_START:
            return
        if not (self.settled and len(self.flow.rules.alpha)):
            return
        # Other generators move when delta changes sign, which may hide a better optimum.
        rules = self.flow.rules
        other_side = -np.copysign(_NUDGE / rules.alpha.sum(), best.delta)
        relief = cheapest_relief(self.flow, best, linearise(self.flow, best, self.keys, other_side))
        if relief is None or relief.saving < 3 * patience.gain * best.penalty:
            return
        solved, settled = self._try(relief, best), self.settled
        if solved and (solved.delta * best.delta <= 0 or solved.penalty < best.penalty):
            self._move_to(solved)
            self._descend()
            if self.best is None or self.best.penalty >= best.penalty:
                self._move_to(best)
                self.settled = settled

    def _move_to(self, solved: Solved) -> None:
        self.best, self._limits, self._relief = solved, None, None

    def _try(self, relief: Relief, start: Solved) -> Solved | None:
        point = start.point.copy()._replace(borrowed=relief.borrowed.copy(), b=relief.b.copy())
        return self.flow.solve(point, self._patience.tolerance)

    def _plan(self, here: Solved, reach: float, to_beat: float) -> Relief | None:
        """The cheapest relief from `here`, minding the limits that it would itself break."""
        flow = self.flow
        # Only actions that are paid for have to be justified by limits that are not broken.
        self.watch(near_limits(flow, here, _AT_LIMIT if here.point.borrowed.any() else BROKEN))
        looks = _MOST_LOOKS_AHEAD if here.penalty > _WORTH_FORESIGHT else 0
        while True:
            limits = self.limits() if here is self.best else linearise(flow, here, self.keys)
            as_usual = here is self.best and reach == 1
            relief = self.relief() if as_usual else cheapest_relief(flow, here, limits, reach)
            if relief is None or here.penalty - relief.saving >= to_beat:
                return relief
            if not (looks and self.watch(foreseen_limits(flow, here, relief.borrowed, relief.b))):
                break
            looks -= 1
        if len(self.keys) > _MOST_WATCHED:
            tightest = np.argsort(-relief.excess, kind="stable")[:_MOST_WATCHED]
            self.keys = limits.keys[np.sort(tightest)]
        return relief

    def _descend(self) -> None:
        """Sequential linear programming, in a trust region `reach`.

        A step often breaks an unwatched limit, at a great price, and the next step mends
        that. So a few steps in a row may be worse than the best before the region shrinks.
        """
        patience, reach = self._patience, 1.0
        detour: Solved | None = None
        self.settled, detours = True, 0
        for step in range(_PERSISTENCE * patience.steps):
            weary = step >= patience.steps and not self.promised > patience.windfall
            if (best := self.best) is None or weary or time.monotonic() > self._give_up:
                break
            worth = max(patience.saving, patience.gain * best.penalty)
            if best.penalty <= worth or reach < _SHORTEST_REACH:
                return
            here, solved = detour or best, None
            relief = self._plan(here, reach, to_beat=best.penalty - worth)
            if relief and (promised := best.penalty - here.penalty + relief.saving) > worth:
                self.promised, solved = promised, self._try(relief, here)
            elif detour is None:
                self.settled = relief is not None
                return

            if solved and (gained := best.penalty - solved.penalty) > 0:
                if gained > 0.8 * self.promised and detour is None:
                    reach = min(2 * reach, 1)
                elif gained < min(worth, 0.1 * self.promised):
                    reach /= 4
                self._move_to(solved)
                self.promised = min(self.promised, solved.penalty)
                detour, detours = None, 0
            elif solved and detours < _LONGEST_DETOUR:
                detour, detours = solved, detours + 1
            else:
                detour, detours, reach = None, 0, reach / 4
        self.settled = False

    def actions(self) -> Actions:
        if self.best is None:
            return Actions()
        point = self.best.point
        moved = point.b != self.flow.base.point.b
        position = np.flatnonzero(np.r_[point.borrowed.real != 0, point.borrowed.imag != 0, moved])
        return Actions(position, np.r_[point.borrowed.real, point.borrowed.imag, point.b][position])
