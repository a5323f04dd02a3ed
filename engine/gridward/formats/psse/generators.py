"""This module reads a RAW file's generators, with their reactive limits and voltage control."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.formats.controls import regulators_of
from gridward.formats.equipment import BusIndex, generators_of, held_voltage, unique_identifiers
from gridward.formats.psse.sections import RawFile
from gridward.formats.table import Table
from gridward.network import Generators
from gridward.network.controls import Regulators
from gridward.network.equipment.capability import CapabilityCurves

_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3  # WMOD


class Machines(NamedTuple):
    generators: Generators
    regulators: Regulators
    curves: CapabilityCurves | None
    v: Floats
    """Each bus has its stated voltage, or the set point if a unit holds that bus."""
    p: Floats
    q: Floats


def read_generators(raw: RawFile, table: Table, index: BusIndex, v: Floats) -> Machines:
    base, operator = raw.base_mva, raw.source.operator
    bus, stated = index.find(table, "I"), table.identifiers("ID")
    unit = unique_identifiers(
        table,
        [*zip(index.number[bus].tolist())],
        stated,
        [True] * len(table),
        lambda row: f"unit {stated[row]} at bus {index.number[bus[row]]}",
    )
    generators = generators_of(
        table, index, bus, unit, _running_units(raw, table, index, bus), base, "PB PT QB QT"
    )
    on, named = generators.on, abs(table.integers("IREG", 0))
    remote = (named != 0) & (named != index.number[bus])
    _warn_of_omissions(table, on, remote, index.swing[bus])
    p, q = (table.numbers(field, 0) * on / base for field in ("PG", "QG"))
    v_set, controlled, wind_mode = (
        table.numbers("VS", 1),
        index.controlled[bus],
        table.numbers("WMOD", 0),
    )
    regulated = np.where(index.swing[bus], bus, index.regulated(table, "IREG", bus))
    holds = on & controlled & ((wind_mode < _FIXED_POWER_FACTOR) | index.swing[bus])
    v = held_voltage(v, generators, q, v_set, controlled & ~remote)

    curves = _power_factor_curves(table, generators, wind_mode, p) if operator else None
    if curves:
        tied = curves.has_no_range
        q[curves.unit[tied]] = curves.at(p[curves.unit], v[bus[curves.unit]])[0, tied]
    regulators = regulators_of(table, np.where(holds, regulated, -1), v_set)
    return Machines(generators, regulators, curves, v, p, q)


def _running_units(raw: RawFile, table: Table, index: BusIndex, bus: Ints) -> Bools:
    """Say which generators run.

    Under the operator's rules no unit runs at a load bus, as in PSS/E.

    The competition does run such units. So must a file that has only load buses, or that is an
    early conversion by Gridward.
    """
    on = table.in_service("STAT")
    if not raw.source.operator or raw.is_converted or not index.controlled.any():
        return on
    at_load_bus: Bools = on & ~index.controlled[bus] & ~index.isolated[bus]
    table.warn(at_load_bus, "generator", "{} in service at a load bus (type 1): off, as in PSS/E")
    return on & ~at_load_bus


def _warn_of_omissions(table: Table, on: Bools, remote: Bools, at_swing: Bools) -> None:
    """Warn of generator data that the chosen rules ignore, such as step-up transformers."""
    if table.source.operator:
        message = "{} with a remote bus in IREG: each holds its own bus, as in PSS/E"
        table.warn(on & remote & at_swing, "swing generator", message)
        message = "{} marked as base load (BASLOD): each responds like any other unit"
        table.warn(on & (table.settings("BASLOD", 0) != 0), "generator", message)
    else:
        table.warn(
            on & remote, "generator", "{} with remote regulation: each holds its own bus instead"
        )
        message = "{} with WMOD above 1: QT and QB are the limits"
        table.warn(on & (table.numbers("WMOD", 0) > 1), "generator", message)
    step_up = table.pairs("RT", "XT") != 0
    table.warn(on & step_up, "generator", "{} with a step-up transformer (RT, XT): it is left out")


def _power_factor_curves(
    table: Table, generators: Generators, wind_mode: Floats, p: Floats
) -> CapabilityCurves | None:
    """Build the capability curves of the units whose reactive power follows a power factor.

    WPF sets the reactive limits of a unit in WMOD 2, and the reactive output in WMOD 3.
    """
    by_factor = generators.on & np.isin(wind_mode, (_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR))
    if not by_factor.any():
        return None
    factor = table.settings("WPF", 0)
    usable = (abs(factor) > 0.01) & (abs(factor) <= 1)
    message = "{} in WMOD 2 or 3 without a power factor (WPF): QT, QB and QG stay as stated"
    table.warn(by_factor & ~usable & (generators.q_min < generators.q_max), "generator", message)
    points = {}
    for g in np.flatnonzero(by_factor & usable).tolist():
        at = np.array([min(generators.p_min[g], p[g], 0), 0, max(generators.p_max[g], p[g])])
        q = at * np.sqrt(1 - factor[g] ** 2) / factor[g]
        is_fixed = wind_mode[g] == _FIXED_POWER_FACTOR
        points[g] = np.c_[at, q, q] if is_fixed else np.c_[at, -abs(q), abs(q)]
    return CapabilityCurves.of(points)
