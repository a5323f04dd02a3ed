"""The power flow equations give the power that each bus draws, and its Jacobian."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.jit import kernel
from gridward.powerflow.block_lu import Factors, Indices, add_to_row, factorise, solve_transposed
from gridward.powerflow.blocks import Block

# The big-number method: a variable is fixed by adding this to its diagonal entry,
# so the pattern never changes.
BIG_NUMBER = 1e9
# Remote voltage control puts the big number off the diagonal. There it grows in the factors, so it
# must be smaller.
_REMOTE_GAIN = 1e7

# A bus's mode says where it is on its Q-V characteristic. Holding its voltage
# at a bound takes a Q imbalance, which is priced but keeps the state feasible.
AT_V_MIN, AT_Q_MAX, AT_SET_POINT, AT_Q_MIN, AT_V_MAX = -2, -1, 0, 1, 2


class Grid(NamedTuple):
    """A grid holds the loads, and the admittance matrix by rows.

    `block` gives the place of each entry of the matrix among the blocks of the LU factors.
    """

    first: Indices
    column: Indices
    admittance: Complexes
    block: Indices
    load: Complexes
    current_load: Complexes


class VoltageControl(NamedTuple):
    """A voltage control describes remote and shared regulation, and shunts that hold a voltage."""

    regulated: Ints
    """Each bus holds the voltage of the bus that is given here."""
    share: Floats
    """Each bus supplies this share of the reactive power that holds its regulated bus.

    The share is 0 for a bus that holds its own voltage alone.
    """
    sharing: Ints
    """This array lists the buses that have a share."""
    b_down: Floats
    b_up: Floats
    """`b_down` and `b_up` say how far a shunt that holds a set point can move at each bus.

    That range adds to the bus's Q range.
    """

    @classmethod
    def local(cls, size: int) -> "VoltageControl":
        """Return the control in which every bus holds only its own voltage."""
        zero = np.zeros(size)
        return cls(np.arange(size), zero, np.zeros(0, np.int64), zero, zero)


class Specification(NamedTuple):
    """A specification states what the response rules ask of each bus and unit after an outage."""

    v_set: Floats
    v_min: Floats
    v_max: Floats
    q_min: Floats
    q_max: Floats
    regulates: Bools
    """A marked bus keeps `v_set` while it can. If it has no Q range, it keeps it at any price."""
    p0: Floats
    """Each bus generates this active power before any response."""
    unit_bus: Ints
    alpha: Floats
    room_down: Floats
    room_up: Floats
    island: Ints
    island_size: Floats
    reference: Ints
    lead: int
    """The balance of this island sets the response signal, delta."""
    others: Ints
    """These further islands each have a delta of their own."""
    control: VoltageControl


class Point(NamedTuple):
    """A point is an iterate of Newton's method. Its arrays are changed in place."""

    v: Floats
    theta: Floats
    phasor: Complexes
    """The phasor of each bus is exp(j theta)."""
    mode: NDArray[np.int8]
    needed: Floats
    """Each island needs this active power beyond p0, from the response or as a shortfall."""
    b: Floats
    slack: Complexes
    """The balance slack of each bus is an imbalance that is chosen and paid for."""
    drawn: Complexes
    """The generators must supply this power at each bus."""

    def copy(self) -> "Point":
        return Point._make(array.copy() for array in self)


class Jacobian(NamedTuple):
    """The Jacobian d(P, Q) / d(theta, v) is kept as LU factors.

    The reference angles and the `pinned` voltages are held fixed.
    """

    lu: Factors
    pinned: Bools
    balance: Floats
    """A unit of P, or of Q, injected at a bus saves this power at its island's reference."""
    work: Floats


@kernel
def holds_voltage(mode: Any) -> Any:
    """Say whether a bus in this mode has a fixed voltage. The mode may be an array of modes."""
    return mode % 2 == 0


@kernel
def gain(share: float) -> float:
    """Return the Jacobian's reactive power per unit of voltage error at a bus with this share."""
    return _REMOTE_GAIN * share if share else BIG_NUMBER


@kernel
def update_drawn(grid: Grid, point: Point) -> None:
    """Compute the power that generators must supply at each bus, and store it in `point.drawn`."""
    first, column, admittance, v = grid.first, grid.column, grid.admittance, point.v
    voltage = np.empty(len(v), np.complex128)
    for i in range(len(v)):
        voltage[i] = complex(v[i] * point.phasor[i].real, v[i] * point.phasor[i].imag)
    for i in range(len(v)):
        current = 0j
        for a in range(first[i], first[i + 1]):
            current += admittance[a] * voltage[column[a]]
        own = grid.current_load[i]
        own = complex(own.real * v[i], (own.imag - point.b[i] * v[i]) * v[i])
        point.drawn[i] = voltage[i] * current.conjugate() + own + grid.load[i] - point.slack[i]


@kernel
def refactorise(grid: Grid, spec: Specification, point: Point, jacobian: Jacobian) -> None:
    """Build the Jacobian at `point`, and factorise it into `jacobian`."""
    blocks, place = jacobian.lu.blocks, jacobian.lu.pattern.place
    v, phasor, control = point.v, point.phasor, spec.control
    blocks.fill(0.0)
    for i in range(len(v)):
        through_network = 0j
        for a in range(grid.first[i], grid.first[i + 1]):
            j, at = grid.column[a], grid.block[a]
            by_v = v[i] * phasor[i] * (grid.admittance[a] * phasor[j]).conjugate()
            term = by_v * v[j]
            blocks[at, 0], blocks[at, 1] = term.imag, by_v.real
            blocks[at, 2], blocks[at, 3] = -term.real, by_v.imag
            through_network += term
            if j == control.regulated[i] and j != i and holds_voltage(point.mode[i]):
                blocks[at, 3] += gain(control.share[i])
        jacobian.pinned[i] = holds_voltage(point.mode[i])
        at, own = place[i], grid.current_load[i]
        blocks[at, 0] -= through_network.imag
        blocks[at, 1] += through_network.real / v[i] + own.real
        blocks[at, 2] += through_network.real
        blocks[at, 3] += through_network.imag / v[i] + own.imag - 2 * point.b[i] * v[i]
        if not jacobian.pinned[i]:
            blocks[at, 3] -= 2 * v[i] * (control.b_up if point.mode[i] < 0 else control.b_down)[i]
        elif control.regulated[i] == i:
            blocks[at, 3] += gain(control.share[i])
    jacobian.balance.fill(0.0)
    for i in spec.reference:
        blocks[place[i], 0] += BIG_NUMBER
        jacobian.balance[i, 0] = BIG_NUMBER
    factorise(jacobian.lu)
    solve_transposed(jacobian.lu, jacobian.balance.reshape(1, -1, 2))


@kernel
def power_derivatives(
    origin: Ints, end: Ints, admittance: Complexes, v: Floats, phasor: Complexes
) -> Complexes:
    """Differentiate the complex power at both ends of branches by (theta_o - theta_e, v_o, v_e)."""
    by = np.empty((2, 3, len(origin)), np.complex128)
    for e in range(len(origin)):
        v_o, v_e, turn = v[origin[e]], v[end[e]], phasor[origin[e]] * phasor[end[e]].conjugate()
        from_e, from_o = admittance[1, e].conjugate() * turn, (admittance[2, e] * turn).conjugate()
        by[0, 0, e], by[1, 0, e] = 1j * v_o * v_e * from_e, -1j * v_o * v_e * from_o
        by[0, 1, e], by[1, 1, e] = (
            2 * v_o * admittance[0, e].conjugate() + v_e * from_e,
            v_e * from_o,
        )
        by[0, 2, e], by[1, 2, e] = (
            v_o * from_e,
            2 * v_e * admittance[3, e].conjugate() + v_o * from_o,
        )
    return by


@kernel
def branch_blocks(by: Complexes, e: int, side: int) -> tuple[Block, Block]:
    """Return what opening branch e adds to one end's rows of the Jacobian.

    The two blocks are in that end's own columns and in the other end's. `by` is the branch's
    `power_derivatives`.
    """
    angle, v_o, v_e = -by[side, 0, e], -by[side, 1, e], -by[side, 2, e]
    of_origin = (angle.real, v_o.real, angle.imag, v_o.imag)
    of_end = (-angle.real, v_e.real, -angle.imag, v_e.imag)
    return (of_end, of_origin) if side else (of_origin, of_end)


@kernel
def open_in_factors(jacobian: Jacobian, origin: int, end: int, by: Complexes, e: int) -> None:
    """Update the Jacobian's factors for opening branch e, whose `power_derivatives` are `by`."""
    ends = origin, end
    for side in range(2 * (origin != end)):
        own, mutual = branch_blocks(by, e, side)
        add_to_row(jacobian.lu, jacobian.work, ends[side], own, ends[1 - side], mutual)


@kernel
def island_response(spec: Specification, island: int, wanted: float) -> tuple[float, float]:
    """Return the delta at which an island's units deliver `wanted`, and how much they deliver.

    They deliver less than is wanted if they run out of room.
    """
    delta = delivered = 0.0
    room = spec.room_up if wanted >= 0 else spec.room_down
    sign = 1.0 if wanted >= 0 else -1.0
    # The response is concave in |delta|, so Newton's method climbs to it in a few exact steps.
    for _ in range(len(room) + 2):
        delivered = slope = 0.0
        for g in range(len(room)):
            if spec.island[spec.unit_bus[g]] == island:
                delivered += min(spec.alpha[g] * delta, room[g])
                slope += spec.alpha[g] * (spec.alpha[g] * delta < room[g])
        if slope == 0 or not abs(wanted) - delivered > 1e-13 * (1 + delivered):
            break
        delta += (abs(wanted) - delivered) / slope
    return sign * delta, sign * delivered


@kernel
def respond(spec: Specification, needed: Floats, supply: Floats) -> tuple[Floats, Floats]:
    """Fill `supply` with each bus's generation, and return each island's delta and shortfall.

    What an island needs beyond its generators' reach is spread evenly over its buses, where
    the first tier of the penalty is likeliest to cover it.
    """
    delta, shortfall = np.empty(len(needed)), needed.copy()
    delta[:], delivered = island_response(spec, spec.lead, needed[spec.lead])
    shortfall[spec.lead] -= delivered
    for s in spec.others:
        delta[s], delivered = island_response(spec, s, needed[s])
        shortfall[s] -= delivered

    share = shortfall / spec.island_size
    for i in range(len(supply)):
        supply[i] = spec.p0[i] + share[spec.island[i]]
    for g, i in enumerate(spec.unit_bus):
        moved = spec.alpha[g] * delta[spec.island[i]]
        supply[i] += min(moved, spec.room_up[g]) if moved >= 0 else -min(-moved, spec.room_down[g])
    return delta, shortfall


@kernel
def excess_flows(
    origin: Ints, end: Ints, admittance: Complexes, of_current: Bools, rating: Floats, point: Point
) -> Floats:
    """Return by how much |S| exceeds its limit at each branch's origin (row 0) and end (row 1)."""
    excess = np.empty((2, len(origin)))
    for e in range(len(origin)):
        v_o, v_e = point.v[origin[e]], point.v[end[e]]
        at_o, at_e = v_o * point.phasor[origin[e]], v_e * point.phasor[end[e]]
        i_o = admittance[0, e] * at_o + admittance[1, e] * at_e
        i_e = admittance[2, e] * at_o + admittance[3, e] * at_e
        limit_o, limit_e = (v_o, v_e) if of_current[e] else (1.0, 1.0)
        excess[0, e] = v_o * np.sqrt(i_o.real**2 + i_o.imag**2) - rating[e] * limit_o
        excess[1, e] = v_e * np.sqrt(i_e.real**2 + i_e.imag**2) - rating[e] * limit_e
    return excess


@kernel
def unmet(
    spec: Specification, point: Point, origin: Ints, end: Ints, admittance: Complexes,
    of_current: Bools, rating: Floats, noise: float,
) -> tuple[float, Floats, Floats, Floats]:  # fmt: skip
    """Measure the imbalances and overloads that a solved power flow has to pay for.

    Return its delta, the reactive power beyond each bus's range that holds its voltage, the excess
    flows, and a list of every amount to be priced.
    """
    size = len(point.v)
    held, amounts, count = np.empty(size), np.empty(2 * size + len(origin)), 0
    delta, shortfall = respond(spec, point.needed, held)
    for i in range(size):
        s, q = spec.island[i], point.drawn[i].imag
        square = point.v[i] ** 2
        low = spec.q_min[i] + spec.control.b_down[i] * square
        beyond = q - min(max(q, low), spec.q_max[i] + spec.control.b_up[i] * square)
        held[i] = beyond if holds_voltage(point.mode[i]) and abs(beyond) > noise else 0.0
        share = shortfall[s] / spec.island_size[s] if abs(shortfall[s]) > noise else 0.0
        p = point.slack[i].real + share
        for amount in (abs(p), abs(point.slack[i].imag + held[i])):
            amounts[count] = amount
            count += amount > 0
    excess = excess_flows(origin, end, admittance, of_current, rating, point)
    for e in range(len(origin)):
        amounts[count] = max(excess[0, e], excess[1, e])
        count += amounts[count] > 0
    return delta[spec.lead], held, excess, amounts[:count]
