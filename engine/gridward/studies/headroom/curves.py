"""Trace a transfer's PV curves (voltage against MW) up to the nose, ignoring the units' room."""

from collections.abc import Callable

import numpy as np

from gridward.arrays import Floats
from gridward.network import Case, State
from gridward.security.assessor import Assessor
from gridward.security.finding import BASE
from gridward.security.outage import solve_directly
from gridward.studies.headroom.direction import Direction
from gridward.studies.headroom.found import Curve

_RESOLUTION = 0.002  # a fraction of the amount at the nose
_MOST_POINTS, _STEPS = 80, 12
_SHARES_OF_NOSE, _HALVINGS = (0.5, 0.75, 0.9, 0.97), 5


def curves_of(
    case: Case, direction: Direction, base: State, positions: list[int], binding: int,
    should_stop: Callable[[], bool],
) -> tuple[Curve, ...]:  # fmt: skip
    """Return the PV curves of the base case and of the outage that collapses first.

    If no outage is found to collapse early, the outage at `binding` is traced instead.
    """
    if not direction.most:
        return ()
    tracer = _Tracer(case, direction, base, should_stop)
    first = tracer.curve(BASE, direction.most / 4)
    nose = first.mw[-1] / case.network.base_mva
    worst = tracer.first_to_collapse(positions, nose)
    worst = binding if worst is None else worst
    return (first,) if worst == BASE else (first, tracer.curve(worst, nose / _STEPS))


class _Tracer:
    """A tracer solves a transfer at rising amounts, each from the nearest solved amount below."""

    def __init__(
        self, case: Case, direction: Direction, base: State, should_stop: Callable[[], bool]
    ) -> None:
        self._case, self._direction, self._should_stop = case, direction, should_stop
        self._states = {0.0: base}

    def _assessor_at(self, amount: float) -> Assessor | None:
        """Solve the base case at an amount. Return its assessor, or None without a solution."""
        near = self._states[max(each for each in self._states if each <= amount)]
        if (solved := self._direction.state_at(amount, near, retry=False)) is None:
            return None
        self._states[amount] = solved[1]
        return Assessor(*solved)

    def _voltages(self, position: int, amount: float) -> Floats | None:
        """Return the bus voltages of one state at an amount, or None if it has no solution."""
        if (assessor := self._assessor_at(amount)) is None:
            return None
        if position == BASE:
            return assessor.base.base.v
        reached = assessor.solve(self._case.contingencies[position])
        if reached.solved is None or reached.solved_fraction < 1:
            return None
        return assessor.values(reached.flow, reached.solved.point, after_outage=True)["low voltage"]

    def curve(self, position: int, step: float) -> Curve:
        """Trace the PV curve of one state, at the monitored bus whose voltage falls furthest.

        The steps grow until one fails, and from then on they are halved at each failure.
        """
        points, amount, growth = dict[float, Floats](), 0.0, 1.25
        for _ in range(_MOST_POINTS):
            if (v := self._voltages(position, amount)) is not None:
                points[amount], step = v, step * growth
            else:
                step, growth = step / 2, 1.0
            if not points or step < _RESOLUTION * max(points) or self._should_stop():
                break
            amount = max(points) + step
        buses, mva = self._direction.watched_buses(), self._case.network.base_mva
        if not points:
            return Curve(position, int(buses[0]), [], [])
        voltages = np.array([*points.values()])[:, buses]
        weakest = int(np.nan_to_num(voltages[0] - voltages[-1], nan=-1).argmax())
        return Curve(
            position,
            int(buses[weakest]),
            [each * mva for each in points],
            voltages[:, weakest].tolist(),
        )

    def first_to_collapse(self, positions: list[int], nose: float) -> int | None:
        """Return the outage that collapses first, short of the base case's nose, or else None.

        The outages that fail at some fraction of the nose are narrowed down by bisection.
        """
        low, failing = 0.0, list[int]()
        for high in (share * nose for share in _SHARES_OF_NOSE):
            if failing := self._collapsing_outages(positions, high):
                break
            low = high
        for _ in range(_HALVINGS):
            if len(failing) > 1:
                if fewer := self._collapsing_outages(failing, middle := (low + high) / 2):
                    failing, high = fewer, middle
                else:
                    low = middle
        return failing[0] if failing else None

    def _collapsing_outages(self, positions: list[int], amount: float) -> list[int]:
        """Return the outages among `positions` for which no solution is found at this amount."""
        if self._should_stop() or (assessor := self._assessor_at(amount)) is None:
            return []
        outages = self._case.contingencies
        solved = assessor.assess_together(positions, [outages[k] for k in positions])
        return [
            k
            for k in positions
            if k not in solved
            and not self._should_stop()
            and solve_directly(assessor.base.flow_after(outages[k]), assessor.tolerance).solved
            is None
        ]
