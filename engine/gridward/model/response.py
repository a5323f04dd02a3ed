"""Generators respond to a contingency by two disjunctive rules, smoothed or restricted here.

active:    p = clip(p0 + alpha delta, p_min, p_max)
reactive:  v < v0 only if q = q_max, and v > v0 only if q = q_min
"""

import numpy as np

from gridward.arrays import Floats, Ints, sum_at
from gridward.model import equations
from gridward.model.grid_state import GridState
from gridward.model.modes import Modes
from gridward.network import Outage, State

# Big M bounds delta. With the largest delta that could ever matter, the relaxation allows nearly
# any redispatch and secures nothing. The next two constants bound the delta that a workable grid
# needs instead, which restricts a response that buys a large imbalance.
_MOST_EXTRA_LOSSES = 0.01  # An outage may add this fraction of the load to the losses.
_LEAST_UNSATURATED = 0.2  # At least this fraction of the participation stays within limits.
_REACTIVE_PER_VOLT = 100.0  # A stiff bus needs this much reactive power per p.u. of voltage.


def bus_modes(outage: Outage, v0: Floats, state: State, margin: float) -> Ints:
    """Return each bus's mode: +1 if its generators are at q_max, -1 at q_min, 0 if they hold v0."""
    generators, size = outage.network.generators, len(v0)
    at, running = generators.bus, outage.running
    below_max = sum_at(at, (generators.q_max - state.q) * running, size)
    above_min = sum_at(at, (state.q - generators.q_min) * running, size)
    at_max = below_max <= np.maximum(margin, v0 - state.v)
    at_min = above_min <= np.maximum(margin, state.v - v0)
    return np.where(at_max & at_min, np.where(state.v <= v0, 1, -1), 1 * at_max - 1 * at_min)


class ResponseRules:
    """The response rules tie a contingency's state to the base case inside one program.

    `p0` has the base-case variable of each generator's output, and `v0` that of each controlled
    bus's voltage.
    """

    def __init__(self, state: GridState, p0: Ints, v0: Ints, delta_start: float) -> None:
        self._state, self._program, self._name = state, state.program, state.name
        self._generators = generators = state.network.generators
        self._p0 = p0
        self._v0 = np.full(len(state.v), -1)
        self._v0[state.network.controlled_buses] = v0

        outage, span = state.outage, generators.p_max - generators.p_min
        follows = (outage.alpha > 0) & (span > 0)
        self._following = np.flatnonzero(follows)
        self._regulating = np.flatnonzero(outage.running & (generators.q_max > generators.q_min))
        # Beyond this delta, every generator is at a limit.
        self._delta_max = float((span[follows] / outage.alpha[follows]).max(initial=0))
        self._delta_start = delta_start

        still = np.flatnonzero(outage.running & ~follows & (span > 0))
        # If p kept its own bounds, a unit whose p0 is at a bound would leave no interior.
        self._program.variable_blocks.set_bounds(state.p[still], -np.inf, np.inf)
        rows = self._add_constraints("unmoved", still, 0, 0)
        self._program.add_linear(rows, np.array([state.p[still], p0[still]]), [[1], [-1]])

    def _add_constraints(
        self, name: str, keys: Ints, lower: Floats | float, upper: Floats | float
    ) -> Ints:
        """Add a block of constraints named after this grid state, and return their rows."""
        return self._program.constraints(f"{self._name}_{name}", keys, lower, upper)

    def _add_delta(self, lower: float, upper: float) -> None:
        """Add the variable for the response signal delta, between these bounds."""
        # The variable is the power that delta moves, since participation factors have any scale.
        alpha = self._state.outage.alpha[self._following]
        self._total_alpha = total = float(alpha.sum()) or 1.0
        self._share = alpha / total
        self._moved = self._program.variables(
            f"{self._name}_response", np.zeros(1, np.int64),
            lower * total, upper * total, self._delta_start * total,
        )  # fmt: skip

    def _add_excess(self, rows: Ints) -> None:
        """Add p0 + alpha delta - p to a row for each generator that follows delta."""
        at, add = self._following, self._program.add_linear
        add(rows, self._p0[at], 1)
        add(rows, self._moved, self._share)
        add(rows, self._state.p[at], -1)

    def delta(self, x: Floats) -> float:
        """Extract the response signal delta from a vector of the program's variables."""
        return float(x[self._moved[0]]) / self._total_alpha

    def smooth_active(self, epsilon: float) -> None:
        """Add the active power response, with its clipping at the limits smoothed by `epsilon`."""
        at, generators, p = self._following, self._generators, self._state.p
        self._add_delta(-self._delta_max, self._delta_max)
        # The smoothed output keeps its own bounds; a second pair would leave no interior.
        self._program.variable_blocks.set_bounds(p[at], -np.inf, np.inf)
        rows = self._add_constraints("active_response", at, 0, 0)
        self._program.add_linear(rows, p[at], -1)
        self._program.add_elements(
            equations.smoothed_output, [rows], [self._p0[at], self._moved], alpha=self._share,
            p_min=generators.p_min[at], p_max=generators.p_max[at], epsilon=epsilon,
        )  # fmt: skip

    def big_m_active(self) -> None:
        """Add the active power response as the continuous relaxation of its big-M formulation.

        In the mixed-integer form, the variables that say whether a unit is at a limit are binary.
        """
        at, generators, program = self._following, self._generators, self._program
        outage, load = self._state.outage, self._state.network.buses.load.real
        lost = generators.p_max[list(outage.contingency.generators)].sum()
        most_needed = lost + _MOST_EXTRA_LOSSES * abs(load).sum()
        usual = most_needed / (_LEAST_UNSATURATED * (outage.alpha[at].sum() or 1))
        delta_max = min(self._delta_max, usual)
        self._add_delta(-delta_max, delta_max)
        p_min, p_max = generators.p_min[at], generators.p_max[at]
        big_m = outage.alpha[at] * delta_max
        at_max = program.variables(f"{self._name}_at_p_max", at, 0, 1, 0.5)
        at_min = program.variables(f"{self._name}_at_p_min", at, 0, 1, 0.5)
        for name, at_limit, excess, p in (
            ("p_max", at_max, (-np.inf, 0.0), (p_min, np.inf)),
            ("p_min", at_min, (0.0, np.inf), (-np.inf, p_max)),
        ):
            sign = -1 if name == "p_max" else 1
            rows = self._add_constraints(f"excess_needs_{name}", at, *excess)
            self._add_excess(rows)
            program.add_linear(rows, at_limit, sign * big_m)
            rows = self._add_constraints(f"held_at_{name}", at, *p)
            program.add_linear(rows, self._state.p[at], 1)
            program.add_linear(rows, at_limit, sign * (p_max - p_min))

    def restrict_active(self, p0: Floats, delta: float) -> None:
        """Keep delta on its present linear piece of the active response, at a fixed base case."""
        at, generators = self._following, self._generators
        alpha = self._state.outage.alpha[at]
        to_min, to_max = (generators.p_min - p0)[at] / alpha, (generators.p_max - p0)[at] / alpha
        kinks = np.r_[to_min, to_max]
        self._add_delta(kinks[kinks <= delta].max(initial=-self._delta_max),
                        kinks[kinks > delta].min(initial=self._delta_max))  # fmt: skip
        free = (to_min <= delta) & (delta < to_max)
        limit = np.where(delta < to_min, generators.p_min[at], generators.p_max[at])
        self._program.variable_blocks.set_bounds(
            self._state.p[at], np.where(free, -np.inf, limit), np.where(free, np.inf, limit)
        )
        self._following, self._share = at[free], self._share[free]
        self._add_excess(self._add_constraints("active_response", at[free], 0, 0))

    def smooth_reactive(self, epsilon: float) -> None:
        """Add the rule that a voltage leaves its base value only at a Q limit, smoothed by
        `epsilon`.
        """
        at, generators, program = self._regulating, self._generators, self._program
        buses, bus_of = np.unique(generators.bus[at], return_inverse=True)
        limits = self._state.network.buses
        span = (limits.v_max_emergency - limits.v_min_emergency)[buses]
        shift_rows = self._add_voltage_shift_rows("voltage_shift", buses, 0, 0)
        starts = program.variable_blocks.joined("start")
        rise = starts[self._state.v[buses]] - starts[self._v0[buses]]
        for name, side, limit in (("drop", 1, generators.q_max), ("rise", -1, generators.q_min)):
            # The shift is in units of epsilon, which is all its room until q is at its limit.
            start = np.maximum(-side * rise / epsilon, 0.1)
            shift = program.variables(f"{self._name}_{name}", buses, 0, span / epsilon, start)
            program.add_linear(shift_rows, shift, side * epsilon)
            rows = self._add_constraints(f"{name}_at_q_limit", at, -np.inf, np.log(2))
            program.add_elements(
                equations.smoothed_switch, [rows], [shift[bus_of], self._state.q[at]],
                limit=limit[at], side=side, epsilon=epsilon,
            )  # fmt: skip

    def restrict_reactive(self, mode: Ints | int = 0) -> None:
        """Add the voltage control rule with each bus fixed in one mode, as `bus_modes` numbers
        them.
        """
        at, generators = self._regulating, self._generators
        mode = np.broadcast_to(mode, self._v0.shape)
        buses = np.unique(generators.bus[at])
        lower, upper = np.where(mode > 0, -np.inf, 0), np.where(mode < 0, np.inf, 0)
        self._add_voltage_shift_rows("voltage_shift", buses, lower[buses], upper[buses])
        at = at[mode[generators.bus[at]] != 0]
        limit = np.where(mode[generators.bus[at]] > 0, generators.q_max[at], generators.q_min[at])
        self._program.variable_blocks.set_bounds(self._state.q[at], limit, limit)

    def switched_active(self) -> Modes:
        """Add the exact active power response, and return the units' modes, which can be switched.

        Each unit stays in the mode that it starts in until it is switched.
        """
        at, generators, program = self._following, self._generators, self._program
        self._add_delta(-self._delta_max, self._delta_max)
        rows = self._add_constraints("active_response", at, 0, 0)
        self._add_excess(rows)
        starts = program.variable_blocks.joined("start")
        wanted = starts[self._p0[at]] + self._share * starts[self._moved]
        limits = np.array([generators.p_max[at], generators.p_min[at]])
        unmet = wanted - wanted.clip(limits[1], limits[0])
        return Modes(
            self._state, "p", rows, at, self._state.p[at], np.arange(len(at)), limits,
            unmet, np.sign(unmet).astype(np.int64), 1.0,
        )  # fmt: skip

    def switched_reactive(self, mode: Ints, reactive_per_volt: float = _REACTIVE_PER_VOLT) -> Modes:
        """Add the voltage control rule, and return the buses' modes, which can change between
        solves.

        Missing a voltage set point by 1 p.u. is priced like `reactive_per_volt` p.u. of reactive
        power.
        """
        state, at, generators = self._state, self._regulating, self._generators
        buses, bus_of = np.unique(generators.bus[at], return_inverse=True)
        starts = self._program.variable_blocks.joined("start")
        rows = self._add_constraints("voltage_shift", buses, 0, 0)
        self._program.add_linear(rows, np.array([self._v0[buses], state.v[buses]]), [[1], [-1]])
        return Modes(
            state, "q", rows, buses, state.q[at], bus_of,
            np.array([generators.q_max[at], generators.q_min[at]]),
            starts[self._v0[buses]] - starts[state.v[buses]], mode[buses], reactive_per_volt,
        )  # fmt: skip

    def _add_voltage_shift_rows(
        self, name: str, buses: Ints, low: Floats | float, high: Floats | float
    ) -> Ints:
        """Add constraints that bound v - v0 at some buses, and return their rows."""
        rows = self._add_constraints(name, buses, low, high)
        self._program.add_linear(
            rows, np.array([self._state.v[buses], self._v0[buses]]), [[1], [-1]]
        )
        return rows
