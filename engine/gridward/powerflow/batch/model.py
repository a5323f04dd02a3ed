"""These arrays hold the base case as a batch of outages reads it, and the batch's iterates.

Buses are numbered in their order of elimination. A plant is a bus with a running unit, or with a
shunt that holds a set point. Arrays of a `Batch` have a last axis of lanes.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.jit import inner_kernel
from gridward.powerflow.batch.compensation import (
    Compensation,
    Terms,
    empty_compensation,
    empty_terms,
)
from gridward.powerflow.batch.lanes import WIDTH, lane_rows
from gridward.powerflow.block_lu import Factors, Indices
from gridward.powerflow.controls.flow import ControlledBase
from gridward.powerflow.controls.shunts import Banks

MOST_OPENED = 8
"""An outage that opens more branches than this is solved alone."""
BROYDEN_MEMORY = 8
_TERMS_PER_ROOT_OF_SIZE = 3
"""With more compensation terms than this allows, factorising the outage's Jacobian is quicker."""


class Buses(NamedTuple):
    """The bus data are the admittance matrix by rows, and the base case's loads and voltages."""

    first: Indices
    column: Indices
    admittance: Complexes
    load: Complexes
    current_load: Complexes
    voltage: Complexes
    balance: Floats
    """A unit of P, or of Q, injected at a bus saves this power at the main island's reference."""
    place: Indices
    """Each bus of the network has this number in the batch's order."""


class Branches(NamedTuple):
    origin: Ints
    end: Ints
    admittance: Complexes
    derivatives: Complexes


class Units(NamedTuple):
    plant: Ints
    """Each unit belongs to this plant, which is -1 for a unit that is not running."""
    bus: Ints
    p0: Floats
    q_limits: Floats
    alpha: Floats
    room_down: Floats
    room_up: Floats
    deltas: Floats
    delivered: Floats
    """The units together deliver this power at each of the rising `deltas`."""


class Curves(NamedTuple):
    """The fields of `CapabilityCurves` are copied here for compiled code."""

    unit: Ints
    first: Ints
    p: Floats
    q_limits: Floats
    is_susceptance: Bools


class Plants(NamedTuple):
    """Plants `first[k]:first[k + 1]` hold one bus together."""

    first: Ints
    bus: Ints
    regulated: Ints
    share: Floats
    v_set: Floats
    b_down: Floats
    b_up: Floats
    mode: Floats


class Model(NamedTuple):
    """A model holds all that a batch needs of the base case, which no outage changes."""

    buses: Buses
    branches: Branches
    units: Units
    curves: Curves
    plants: Plants
    banks: Banks
    lu: Factors


class Batch(NamedTuple):
    """A batch holds the iterates of several outages, with one outage in each lane."""

    voltage: Floats
    """Each bus has a row of real parts and a row of imaginary parts."""
    v: Floats
    needed: Floats
    """The response has to deliver this active power."""
    steps: Floats
    """Each of Broyden's steps has rows of angle and voltage for each bus, and `needed` last."""
    running: Floats
    p: Floats
    q: Floats
    """The reactive output has a row for each plant. The next four fields are by plant too."""
    q_limits: Floats
    mode: Floats
    regulates: Floats
    switches: Floats
    shunt_b: Floats
    failed: Floats
    """This flag is 1 in a lane that is empty, or whose outage has to be solved alone."""
    is_dead: Bools
    terms: Terms
    """Each plant has the term of its own number, and the terms of opened branches follow."""
    compensation: Compensation


class Ragged(NamedTuple):
    """A ragged array holds lists end to end. List k is `values[first[k]:first[k + 1]]`."""

    first: Ints
    values: Ints


@inner_kernel
def members(lists: Ragged, k: int) -> Ints:
    """Return list k of a ragged array."""
    return lists.values[lists.first[k] : lists.first[k + 1]]


class Losses(NamedTuple):
    """Each outage has a list of the branches, the units and the buses that it takes away.

    `dead` lists buses by their number in the batch's order.
    """

    branches: Ragged
    units: Ragged
    dead: Ragged


def model_of(base: ControlledBase) -> Model:
    """Arrange a base case in the arrays that batches of outages read."""
    place = base.topology.pattern.place.astype(np.int64)
    origin, end, admittance, _ = base.topology.branch_data
    plants, plant_of_bus = _plants(base, place)
    banks = base.banks
    return Model(
        _buses(base),
        Branches(place[origin], place[end], admittance, base.derivatives),
        _units(base, place, plant_of_bus),
        _curves(base),
        plants,
        banks._replace(bus=place[banks.bus], regulated=place[banks.regulated]),
        base.factorised.lu,
    )


def empty_batch(model: Model) -> Batch:
    """Allocate the iterates and work space for one batch of outages."""
    size, units, plants = len(model.buses.load), len(model.units.bus), len(model.plants.bus)
    return Batch(
        lane_rows(2 * size), lane_rows(size), lane_rows(), lane_rows(BROYDEN_MEMORY, 2 * size + 1),
        lane_rows(units), lane_rows(units), lane_rows(plants), lane_rows(2 * plants),
        lane_rows(plants), lane_rows(plants), lane_rows(plants), lane_rows(len(model.banks.bus)),
        lane_rows(), np.zeros((size, WIDTH), bool),
        empty_terms(model.lu.pattern, plants + 4 * MOST_OPENED * WIDTH),
        empty_compensation(4 * MOST_OPENED + int(_TERMS_PER_ROOT_OF_SIZE * np.sqrt(size))),
    )  # fmt: skip


def _buses(base: ControlledBase) -> Buses:
    """Put the base case's admittances, loads and voltages in the buses' order of elimination."""
    grid, pattern, spec = base.topology.grid, base.topology.pattern, base.spec
    order, live = pattern.order, ~base.dead
    admittance = grid.admittance * np.repeat(live, np.diff(grid.first))
    admittance[base.topology.bus_entries] += 1j * base.point.b * live
    matrix = csr_array((admittance, grid.column, grid.first))[order][:, order]
    return Buses(
        matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data,
        (grid.load * live)[order], (grid.current_load * live)[order], base.base.voltage[order],
        (base.factorised.balance * (spec.island == spec.lead)[:, None])[order], pattern.place,
    )  # fmt: skip


def _plants(base: ControlledBase, place: Ints) -> tuple[Plants, Ints]:
    """Return the plants, grouped by the bus that they hold, and each bus's plant or -1."""
    spec, control = base.spec, base.spec.control
    is_plant = (control.b_up > control.b_down) & ~base.dead
    is_plant[spec.unit_bus[base.running]] = True
    buses = np.flatnonzero(is_plant)
    group = np.where(control.share[buses] > 0, place[control.regulated[buses]], -1 - place[buses])
    buses, group = buses[order := np.argsort(group, kind="stable")], group[order]
    plant_of_bus = np.full(len(place), -1)
    plant_of_bus[buses] = np.arange(len(buses))
    first = np.r_[np.unique(group, return_index=True)[1], len(buses)]
    plants = Plants(
        first, place[buses], place[control.regulated[buses]], control.share[buses],
        spec.v_set[buses], control.b_down[buses], control.b_up[buses],
        base.point.mode[buses].astype(float),
    )  # fmt: skip
    return plants, plant_of_bus


def _units(base: ControlledBase, place: Ints, plant_of_bus: Ints) -> Units:
    """Collect the units' outputs and limits, and tabulate their joint response to delta."""
    spec, at = base.spec, base.spec.unit_bus
    alpha = spec.alpha * (spec.island[at] == spec.lead)
    (down, less), (up, more) = (
        _response_breakpoints(alpha, room) for room in (spec.room_down, spec.room_up)
    )
    return Units(
        np.where(base.running, plant_of_bus[at], -1), place[at], base.base.p.copy(),
        base.q_limits.copy(), alpha, spec.room_down.copy(), spec.room_up.copy(),
        np.r_[-down[::-1], 0, up], np.r_[-less[::-1], 0, more],
    )  # fmt: skip


def _response_breakpoints(alpha: Floats, room: Floats) -> tuple[Floats, Floats]:
    """Return each delta at which a unit runs out of room, and the power delivered there."""
    able = np.flatnonzero((alpha > 0) & (room > 0))
    able = able[np.argsort(room[able] / alpha[able])]
    deltas, still_moving = room[able] / alpha[able], np.cumsum(alpha[able][::-1])[::-1]
    return deltas, np.cumsum(np.diff(np.r_[0, deltas]) * still_moving)


def _curves(base: ControlledBase) -> Curves:
    """Copy the capability curves for compiled code, or return empty arrays if there are none."""
    if curves := base.network.described.curves:
        limits = np.array([curves.q_min, curves.q_max])
        fields = curves.unit, curves.first, curves.p, limits, curves.is_susceptance
        return Curves._make(each.copy() for each in fields)
    nothing = np.zeros(0, np.int64)
    return Curves(nothing, nothing, np.zeros(0), np.zeros((2, 0)), np.zeros(0, bool))
