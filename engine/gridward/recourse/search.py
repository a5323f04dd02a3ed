"""Search quickly for a contingency's best response, by power flows and linear programs in turn."""

import time
from dataclasses import dataclass

import numpy as np

from gridward.arrays import Ints
from gridward.powerflow.flow import OutageFlow, Solved
from gridward.powerflow.limits import BROKEN, Nearness, near_limits
from gridward.powerflow.sensitivities import Limits, linearise, predicted_limits
from gridward.recourse.correction import Correction, corrective_step
from gridward.recourse.response import Actions
from gridward.recourse.start import starting_point

_AT_LIMIT = Nearness(flow=0.005, voltage=1e-4, reserve=0.01)
_WORTH_A_SECOND_START = 5e4  # $/h
_WORTH_LOOKING_AHEAD = 1e3
"""A penalty below this many $/h takes a short step, which breaks little and needs no look ahead."""
_DELTA_PERTURBATION = 0.01
"""The search tries this many p.u. of response in the opposite direction."""
_MOST_WATCHDOG_STEPS = 3
_MOST_LOOKS_AHEAD = 2
_STEP_EXTENSION = 3
_MOST_MONITORED = 60
_SMALLEST_RADIUS = 0.003


@dataclass(frozen=True)
class Termination:
    """A termination holds the thresholds at which the search for a response stops."""

    tolerance: float
    """The power flow is solved until its mismatches sum to this tolerance, per unit."""
    steps: int
    gain: float
    """The search goes on only while a step is expected to save this fraction of the penalty."""
    saving: float
    """The search goes on only while a step is expected to save this many $/h."""
    large_saving: float = np.inf
    """While a step is expected to save this many $/h, up to three times the steps are allowed."""
    seconds: float = np.inf
    rows: float = np.inf
    """All the linear programs together may have this many rows, a repeatable measure of work."""


class Search:
    """A search lowers one contingency's penalty by moving shunts and paid imbalances.

    `best` is the cheapest solved power flow so far, or None if none has converged.
    """

    def __init__(
        self, flow: OutageFlow, termination: Termination, start: Actions | Solved | None = None
    ) -> None:
        """Solve the first power flow from `start`, which is actions or a roughly solved flow."""
        self.flow, self.termination = flow, termination
        self._deadline = time.monotonic() + termination.seconds
        self.keys: Ints = np.zeros(0, np.int64)
        self.settled, self._rows = False, 0
        self.predicted = np.inf
        """The last linear program still expected to save this much on `best`, in $/h."""
        self._limits: Limits | None = None
        self._correction: Correction | None = None
        self.best = starting_point(flow, start or Actions(), termination.tolerance)

    @property
    def is_over_row_limit(self) -> bool:
        return self._rows > self.termination.rows

    def monitor(self, keys: Ints) -> bool:
        """Add the limits `keys` to the linear programs, and say whether any of them is new."""
        known, self.keys = len(self.keys), np.union1d(self.keys, keys)
        if grew := len(self.keys) > known:
            self._limits = self._correction = None
        return grew

    def limits(self) -> Limits:
        """Return the monitored limits, linearised at the best power flow so far."""
        assert self.best is not None
        self._limits = self._limits or linearise(self.flow, self.best, self.keys)
        return self._limits

    def correction(self) -> Correction | None:
        """Return the corrective step from the best power flow so far, computing it only once."""
        assert self.best is not None
        self._correction = self._correction or corrective_step(self.flow, self.best, self.limits())
        return self._correction

    def improve(self) -> None:
        """Lower the penalty by linear steps, and keep the cheapest power flow in `best`.

        If a large penalty remains, also try a start in which the response has the opposite sign.
        """
        self._iterate()
        best, termination = self.best, self.termination
        if best is None or best.penalty < _WORTH_A_SECOND_START:
            return
        if not (self.settled and len(self.flow.spec.alpha)):
            return
        # Other generators move when delta changes sign, which may hide a better optimum.
        spec = self.flow.spec
        other_side = -np.copysign(_DELTA_PERTURBATION / spec.alpha.sum(), best.delta)
        correction = corrective_step(
            self.flow, best, linearise(self.flow, best, self.keys, other_side)
        )
        if correction is None or correction.saving < 3 * termination.gain * best.penalty:
            return
        solved, settled = self._solve_with_correction(correction, best), self.settled
        if solved and (solved.delta * best.delta <= 0 or solved.penalty < best.penalty):
            self._set_best(solved)
            self._iterate()
            if self.best is None or self.best.penalty >= best.penalty:
                self._set_best(best)
                self.settled = settled

    def _set_best(self, solved: Solved) -> None:
        """Make a power flow the search's best, and discard the linearisation at the old best."""
        self.best, self._limits, self._correction = solved, None, None

    def _solve_with_correction(self, correction: Correction, start: Solved) -> Solved | None:
        """Solve the power flow from `start` with a correction's imbalances and shunts."""
        point = start.point.copy()._replace(slack=correction.slack.copy(), b=correction.b.copy())
        return self.flow.solve(point, self.termination.tolerance)

    def _plan_step(self, here: Solved, radius: float, to_beat: float) -> Correction | None:
        """Find the corrective step from `here`, adding the limits that it would itself break."""
        flow = self.flow
        # Only actions that are paid for have to be justified by limits that are not broken.
        self.monitor(near_limits(flow, here, _AT_LIMIT if here.point.slack.any() else BROKEN))
        looks = _MOST_LOOKS_AHEAD if here.penalty > _WORTH_LOOKING_AHEAD else 0
        limits = self.limits() if here is self.best else linearise(flow, here, self.keys)
        while True:
            self._rows += len(limits.keys)
            as_usual = here is self.best and radius == 1
            correction = (
                self.correction() if as_usual else corrective_step(flow, here, limits, radius)
            )
            if correction is None or here.penalty - correction.saving >= to_beat:
                return correction
            known = self.keys
            if not looks or self.is_over_row_limit:
                break
            if not self.monitor(predicted_limits(flow, here, correction.slack, correction.b)):
                break
            new = np.setdiff1d(self.keys, np.concatenate([known, limits.keys]))
            looks, limits = looks - 1, limits.joined(linearise(flow, here, new))
            if here is self.best:
                self._limits = limits
        if len(self.keys) > _MOST_MONITORED:
            tightest = np.argsort(-correction.excess, kind="stable")[:_MOST_MONITORED]
            self.keys = np.sort(limits.keys[tightest])
        return correction

    def _iterate(self) -> None:
        """Run sequential linear programming in a trust region, with a watchdog.

        A step often breaks an unmonitored limit, at a great price, and the next step mends
        that. So a few steps in a row may be worse than the best before the region shrinks.
        """
        termination, radius = self.termination, 1.0
        watchdog: Solved | None = None
        self.settled, watchdog_steps, diverged = True, 0, False
        for step in range(_STEP_EXTENSION * termination.steps):
            exhausted = step >= termination.steps and not self.predicted > termination.large_saving
            exhausted |= self.is_over_row_limit
            if (best := self.best) is None or exhausted or time.monotonic() > self._deadline:
                break
            worth = max(termination.saving, termination.gain * best.penalty)
            if radius < _SMALLEST_RADIUS and diverged:
                # At the nose of a PV curve linear steps cannot go on, however far the optimum is.
                self.predicted = best.penalty
                break
            if best.penalty <= worth or radius < _SMALLEST_RADIUS:
                return
            here, solved = watchdog or best, None
            correction = self._plan_step(here, radius, to_beat=best.penalty - worth)
            if (
                correction
                and (predicted := best.penalty - here.penalty + correction.saving) > worth
            ):
                self.predicted, solved = predicted, self._solve_with_correction(correction, here)
                diverged = solved is None
            elif watchdog is None:
                self.settled = correction is not None
                return

            if solved and (gained := best.penalty - solved.penalty) > 0:
                if gained > 0.8 * self.predicted and watchdog is None:
                    radius = min(2 * radius, 1)
                elif gained < min(worth, 0.1 * self.predicted):
                    radius /= 4
                self._set_best(solved)
                self.predicted = min(self.predicted, solved.penalty)
                watchdog, watchdog_steps = None, 0
            elif solved and watchdog_steps < _MOST_WATCHDOG_STEPS:
                watchdog, watchdog_steps = solved, watchdog_steps + 1
            else:
                watchdog, watchdog_steps, radius = None, 0, radius / 4
        self.settled = False

    def actions(self) -> Actions:
        """Return the imbalances and shunt settings of the best power flow so far."""
        if self.best is None:
            return Actions()
        point = self.best.point
        return Actions.of(point.slack, point.b, self.flow.base.point.b)
