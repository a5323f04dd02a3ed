"""The corrective step: a linear program over shunts and imbalances.

    minimise    price(imbalances) + price(what is left of each excess)
    subject to  excess + effect . (actions - present actions) <= what is left

It has a row for each limit and a column for each tier of each action. Few columns ever pay, so
they are added as the duals call for them.
"""

from dataclasses import dataclass

import highspy
import numpy as np

from gridward.arrays import Complexes, Floats, Ints, sum_at
from gridward.errors import SolverError
from gridward.network import Network
from gridward.powerflow.flow import OutageFlow, Solved
from gridward.powerflow.limits import HIGH, LOW, kind_and_element
from gridward.powerflow.sensitivities import Limits
from gridward.scoring.prices import price, relative_prices, tiers

# Prices here are relative to the first tier's.
_MARGIN_PRICE = 0.04  # a free step overshoots a little, or curvature would leave some excess
FREE_BELOW = 1.5 * _MARGIN_PRICE

_FIRST_COLUMNS, _MOST_PASSES = 40, 8
_WEAKEST_IMBALANCE, _WEAKEST_ENTRY = 0.01, 1e-6  # effects on a limit


@dataclass(frozen=True, eq=False)
class Correction:
    """The program's solution: the actions to try next, and what it expects of them."""

    slack: Complexes
    b: Floats
    excess: Floats
    """Per limit, after the actions."""
    duals: Floats
    """Per limit: the marginal price of its excess."""
    saving: float
    """In $/h."""
    considered: bool = True
    """False if no action was looked for."""


def _shunt_move_price(buses: int, penalty: float) -> float:
    """A shunt moves only for a reason.

    On a large grid hundreds would each help a little, and under a heavy penalty all would go to
    the end of their range, far beyond the linear model.
    """
    return min(max(4e-6 * buses, 2e-3), 2e-2) * min(max(penalty / 3e5, 1), 20)


class _Choices:
    """The imbalances that could matter, then the shunts, with their effects and their ranges."""

    def __init__(self, flow: OutageFlow, solved: Solved, limits: Limits, radius: float) -> None:
        buses, point, at = flow.network.buses, solved.point, flow.base.topology.switched
        effect, slack = limits.effect.reshape(-1, 2 * len(buses)), point.slack.view(float)
        strongest = np.maximum(effect.max(axis=0, initial=0), -effect.min(axis=0, initial=0))
        # What is left of a voltage limit's excess already is the Q imbalance at that bus.
        kind, element = kind_and_element(limits.keys)
        own = 2 * element[(kind == LOW) | (kind == HIGH)] + 1
        self.imbalances = np.flatnonzero((strongest > _WEAKEST_IMBALANCE) | (slack != 0))
        self.first_shunt = len(self.imbalances)
        by_shunt = effect[:, 2 * at + 1] * point.v[at] ** 2
        self.effect = np.hstack([effect[:, self.imbalances], by_shunt])
        slack = slack[self.imbalances]
        self.present = np.concatenate([slack, np.zeros(len(at))])

        up, down = (buses.b_max - point.b)[at], (buses.b_min - point.b)[at]
        size = np.maximum(abs(slack), tiers(flow.network)[0][0])
        step, turn = (radius * size, radius * (up - down)) if radius < 1 else (np.inf, np.inf)
        self.lowest = np.concatenate([slack - step, np.maximum(down, -turn)])
        self.highest = np.concatenate([slack + step, np.minimum(up, turn)])
        barred = np.flatnonzero(np.isin(self.imbalances, own))
        self.lowest[barred] = self.highest[barred] = 0

        self.first_price = np.ones(len(self.present))
        self.first_price[self.first_shunt :] = _shunt_move_price(len(buses), solved.penalty)

    def change(self, actions: Floats) -> Floats:
        """Of each excess, in going from the present actions to these."""
        moved = np.flatnonzero(actions != self.present)
        change: Floats = self.effect[:, moved] @ (actions - self.present)[moved]
        return change


def _silent_highs() -> highspy.Highs:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


def _solves(highs: highspy.Highs) -> bool:
    """Whether HiGHS finds the optimum. Raises if it can solve no program at all."""
    if highs.run() == highspy.HighsStatus.kError:
        # Its first user fixes the number of threads, and it refuses any other. 0 accepts theirs.
        highs.setOptionValue("threads", 0)
        if highs.run() == highspy.HighsStatus.kError:
            (trivial := _silent_highs()).addVar(0, 1)
            if trivial.run() == highspy.HighsStatus.kError:
                status = highs.modelStatusToString(highs.getModelStatus())
                raise SolverError(f"HiGHS cannot start: it reports an error, with status {status}")
            return False
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


class _Program:
    def __init__(self, choices: _Choices, limits: Limits, network: Network) -> None:
        self._choices, self._widths = choices, tiers(network)[0]
        self._starts = np.array(network.rules.tier_starts) / network.base_mva
        self._prices = np.r_[_MARGIN_PRICE, relative_prices(network), np.inf]
        # Row 0 is for raising an action, and row 1 for lowering it.
        self._next_price = np.tile(choices.first_price, (2, 1))
        self._tiers_in = np.zeros(self._next_price.shape, np.int64)
        self._columns: list[Ints] = [np.zeros((2, 0), np.int64)]

        self._highs = highs = _silent_highs()
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        count, none = len(limits.keys), np.zeros(0, np.int32)
        margin = 0.1 * limits.excess.clip(0, 0.5) + 1e-4
        upper = -(limits.excess + choices.change(0 * choices.present) + margin)
        highs.addRows(count, np.full(count, -np.inf), upper, 0, none, none, np.zeros(0))
        widths = np.concatenate([margin, *np.outer(self._widths, limits.breadth)])
        self._slacks = size = len(widths)
        each, prices = np.arange(size, dtype=np.int32), np.repeat(self._prices[:-1], count)
        highs.addCols(size, prices, 0 * prices, widths, size, each, each % count, -np.ones(size))

    def _add_columns(self, downward: Ints, action: Ints) -> None:
        """Add the next tier of these actions, in these directions."""
        choices, sign, tier = self._choices, 1 - 2 * downward, self._tiers_in[downward, action]
        is_shunt, start = action >= choices.first_shunt, self._starts[tier]
        width = np.where(is_shunt, np.inf, self._widths[tier])
        ends = np.sort([sign * choices.lowest[action], sign * choices.highest[action]], axis=0)
        lower, upper = (ends - start).clip(0, width)
        entries = (choices.effect[:, action] * sign).T
        column, row = np.nonzero(abs(entries) > _WEAKEST_ENTRY)
        first = np.searchsorted(column, np.arange(len(action))).astype(np.int32)
        self._highs.addCols(
            len(action), self._next_price[downward, action], lower, upper,
            len(row), first, row.astype(np.int32), entries[column, row],
        )  # fmt: skip
        self._columns.append(np.array([action, sign]))
        self._tiers_in[downward, action] += 1
        exhausted = is_shunt | (ends[1] <= start + width)
        self._next_price[downward, action] = np.where(exhausted, np.inf, self._prices[tier + 2])

    def _add_paying_columns(self, duals: Floats, most: int) -> bool:
        choices, slope = self._choices, duals @ self._choices.effect
        next_price = np.where(slope > 0, self._next_price[1], self._next_price[0])
        action = np.flatnonzero(abs(slope) > 1.002 * next_price)
        downward = (slope[action] > 0).astype(np.int64)
        if len(action) > most:
            saving = abs(slope[action]) - next_price[action]
            room = np.where(downward, -choices.lowest[action], choices.highest[action])
            saving *= np.where(action >= choices.first_shunt, room, self._widths[0])
            best = np.sort(np.argpartition(-saving, most)[:most])
            downward, action = downward[best], action[best]
        if len(action):
            self._add_columns(downward, action)
        return bool(len(action))

    def solve(self, guess: Floats) -> tuple[Floats, Floats] | None:
        """The best actions and the duals, given a guess at the duals."""
        present = self._choices.present
        for start in self._starts:
            if len(used := np.flatnonzero(abs(present) > start)):
                self._add_columns((present[used] < 0).astype(np.int64), used)
        self._add_paying_columns(guess, _FIRST_COLUMNS)
        for passes in range(1, _MOST_PASSES + 1):
            columns = self._slacks + self._tiers_in.sum()  # HiGHS refuses those with huge entries
            if self._highs.getNumCol() != columns or not _solves(self._highs):
                return None
            solution = self._highs.getSolution()
            duals = np.maximum(-np.array(solution.row_dual), 0)
            most = _FIRST_COLUMNS * 2**passes
            if passes == _MOST_PASSES or not self._add_paying_columns(duals, most):
                break
        action, sign = np.hstack(self._columns)
        amount = np.array(solution.col_value[self._slacks :])
        return sum_at(action, sign * amount, len(present)), duals


def no_correction(flow: OutageFlow, solved: Solved, limits: Limits) -> Correction:
    """Keep the present actions, and pay for each excess as it stands."""
    network = flow.network
    mw = limits.excess * network.base_mva / limits.breadth
    tier = np.searchsorted(network.rules.tier_starts, mw)
    duals, point = np.r_[0, relative_prices(network)][tier], solved.point
    return Correction(point.slack, point.b, limits.excess, duals, 0.0, considered=False)


def corrective_step(
    flow: OutageFlow, solved: Solved, limits: Limits, radius: float = 1.0
) -> Correction | None:
    """With a trust `radius` below 1, each action moves by at most that fraction of its size."""
    network, buses = flow.network, flow.network.buses
    if not np.isfinite(limits.effect.sum()):
        return None
    choices = _Choices(flow, solved, limits, radius)
    guess = np.minimum(no_correction(flow, solved, limits).duals, relative_prices(network)[1])
    found: tuple[Floats, Floats] | None = np.clip(0.0, choices.lowest, choices.highest), guess
    if len(limits.keys):
        found = _Program(choices, limits, network).solve(guess)
    if found is None:
        return None
    actions, duals = found
    excess = limits.excess + choices.change(actions)

    def cost(actions: Floats, excess: Floats) -> float:
        of_limits = price(np.maximum(excess, 0) / limits.breadth, network) @ limits.breadth
        return float(price(abs(actions[: choices.first_shunt]), network).sum() + of_limits)

    slack, b = np.zeros(len(buses), complex), solved.point.b.copy()
    slack.view(float)[choices.imbalances] = actions[: choices.first_shunt]
    b[flow.base.topology.switched] += actions[choices.first_shunt :]
    saving = cost(choices.present, limits.excess) - cost(actions, excess)
    return Correction(slack, b.clip(buses.b_min, buses.b_max), excess, duals, saving)
