"""Compute how injections and set points would move the limits of one outage's state."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints, sum_at
from gridward.network import Network
from gridward.network.equipment.limits import ACTIVE, CURRENT, QUANTITIES, limited_quantities
from gridward.powerflow.adjoint import Adjoint
from gridward.powerflow.flow import Solved, branch_derivatives
from gridward.powerflow.system import BIG_NUMBER, Point, gain, holds_voltage
from gridward.rules import MVA_PER_VOLT
from gridward.security.finding import LimitKind
from gridward.security.margins import UP, Margins, limit_of


class Sensitivity(NamedTuple):
    """A sensitivity holds the derivatives of one limit's excess, per unit."""

    effect: Floats
    """The effect is the derivative by the P and Q injected at each bus, with shape (buses, 2).

    The response balances each injection.
    """
    by_held: Floats
    """This derivative is by the voltage that each bus holds."""
    branches: Ints
    by_branch: Floats
    """This direct derivative is by the (theta_o - theta_e, v_o, v_e) of each of `branches`.

    Its shape is (3, branches).
    """
    by_v: Floats
    """This direct derivative is by each bus's voltage."""


def flow_gradient(network: Network, point: Point, branches: Ints, *, after_outage: bool) -> Floats:
    """Differentiate some branches' rated flows by (theta_o - theta_e, v_o, v_e)."""
    derivative = branch_derivatives(network, point.v, point.phasor, branches)
    v = point.v[np.array([network.branches.origin[branches], network.branches.end[branches]])]
    power = (derivative[:, 1:] * v).sum(axis=1) / 2  # S is of degree 2 in the voltages
    weights, each = network.limit_weights[after_outage][branches], np.arange(len(branches))
    weighted = (limited_quantities(power, v) * weights).reshape(len(branches), 2 * len(QUANTITIES))
    end, quantity = np.divmod(weighted.argmax(axis=1), len(QUANTITIES))
    power, per_volt = power[end, each], np.where(quantity == CURRENT, v[end, each], 1)
    direction = np.exp(-1j * np.angle(np.where(quantity == ACTIVE, power.real, power)))
    gradient: Floats = (derivative[end, :, each].T * direction).real / per_volt
    gradient[1 + end, each] -= (quantity == CURRENT) * abs(power) / per_volt**2
    gradient *= weights[each, end, quantity]
    return gradient


class Sensitivities:
    """The sensitivities of a state take one factorisation, and an adjoint solve for each limit."""

    def __init__(self, margins: Margins, solved: Solved) -> None:
        self._margins, self._flow, self._solved = margins, margins.flow, solved
        flow, spec, point = self._flow, self._flow.spec, solved.point
        self._known: dict[int, Sensitivity] = {}
        flow.refactorise(point)
        gains = np.full(len(point.v), BIG_NUMBER)
        gains[spec.control.sharing] = [
            gain(share) for share in spec.control.share[spec.control.sharing]
        ]
        self._gains = gains * holds_voltage(point.mode) * ~flow.dead

        # Each island's units share one more unit of power, as far as they still can.
        where, count = spec.island[spec.unit_bus], len(spec.reference)
        moved = flow.state(solved).p - flow.p0
        room = np.where(point.needed[where] >= 0, spec.room_up, spec.room_down)
        alpha = spec.alpha * (abs(moved) < room - 1e-9)
        supply = sum_at(spec.unit_bus, alpha, len(point.v))
        supply += sum_at(where, alpha, count)[spec.island] == 0
        self._adjoint = Adjoint(flow, supply / sum_at(spec.island, supply, count)[spec.island])

    def of(self, key: int) -> Sensitivity:
        """Return the sensitivity of the limit with this key, computing it only once."""
        if key not in self._known:
            self._known[key] = self._compute_sensitivity(*limit_of(key), self._flow.spec.lead)
        return self._known[key]

    def of_balance(self, island: int) -> Sensitivity:
        """Return the sensitivity of the power that an island needs from its responding units."""
        return self._compute_sensitivity("reserve", UP, island)

    def _compute_sensitivity(self, kind: LimitKind, element: int, island: int) -> Sensitivity:
        """Differentiate one limit's excess by injections and held voltages, by an adjoint solve."""
        flow, point = self._flow, self._solved.point
        network, size = flow.network, len(point.v)
        branches, by_branch, by_v = np.zeros(0, np.int64), np.zeros((3, 0)), np.zeros(size)
        by_needed, by_pin = 0.0, np.zeros(size)
        if kind == "overload":
            branches = np.array([element])
            by_branch = flow_gradient(
                network, point, branches, after_outage=not self._margins.is_base
            )
        elif kind == "interface":
            branches, by_branch = self._interface_gradient(element)
        elif kind == "reserve":
            by_needed = 1 if element == UP else -1
        elif kind == "no solution":  # what holds a voltage is the big number times its error
            by_pin = BIG_NUMBER * np.sign(self._solved.held) * ~flow.dead
        else:
            sign = 1 if kind in ("high voltage", "voltage rise") else -1
            by_v[self._margins.worst_part(element, sign)] = sign * MVA_PER_VOLT / network.base_mva

        effect = np.zeros((size, 2))
        effect[:, 1] = by_v - by_pin
        by_angle, by_origin, by_end = by_branch
        np.add.at(effect, network.branches.origin[branches], np.c_[by_angle, by_origin])
        np.add.at(effect, network.branches.end[branches], np.c_[-by_angle, by_end])
        self._adjoint.solve(effect.reshape(1, -1, 2))
        self._adjoint.add_response(effect, island, by_needed)
        effect[flow.dead] = 0
        return Sensitivity(effect, effect[:, 1] * self._gains + by_pin, branches, by_branch, by_v)

    def _interface_gradient(self, element: int) -> tuple[Ints, Floats]:
        """Return an interface's branches, and its flow's gradient by their angles and voltages."""
        network, point = self._flow.network, self._solved.point
        assert network.monitoring
        interface = network.monitoring.interfaces[element]
        branches, end = np.array(interface.branches), 1 - np.array(interface.at_origin)
        each, live = np.arange(len(branches)), self._flow.outage.in_service[branches]
        derivative = branch_derivatives(network, point.v, point.phasor, branches)[end, :, each].T
        power = np.array(network.branches.flows(point.v * point.phasor))[end, branches]
        return branches, np.sign(power.real @ live) * derivative.real * live
