"""This module reads the network and the costs of a MATPOWER case."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from gridward.arrays import Complexes, Floats
from gridward.formats.costs import (
    FREE,
    SAMPLED_SEGMENTS,
    CurveError,
    cost_curves,
    piecewise,
    polynomial,
)
from gridward.formats.equipment import (
    BusIndex,
    Grid,
    base_power,
    check_ratio,
    generators_of,
    held_voltage,
    ratings_of,
    solvable_branches,
    voltage_bounds,
)
from gridward.formats.matpower.constants import BRANCH, BUS, GEN
from gridward.formats.matpower.controls import capability_curves, controls_of, dc_terminals
from gridward.formats.matpower.syntax import Variable, parse_script
from gridward.formats.names import unquoted
from gridward.formats.source import Source
from gridward.formats.table import Setting, Stated, Table
from gridward.grammar import counted
from gridward.network import Branches, Buses, CostCurves, Generators, Network, State
from gridward.network.equipment import Equipment
from gridward.network.equipment.injections import Injections
from gridward.network.equipment.limits import Limits

# Each matrix has the columns that it must have, and then those that it may have.
_COLUMNS = {
    "baseMVA": ("value", ""),
    "bus": (BUS, ""),
    "gen": (GEN, "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX"),
    "branch": (BRANCH, "ANGMIN ANGMAX"),
    "gencost": ("MODEL STARTUP SHUTDOWN NCOST", ""),
    "dcline": (
        "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
        "",
    ),
}
_DESCRIPTIVE = {"version", "areas", "bus_name", "branch_name", "gen_name", "gentype", "genfuel"}


def read_matpower(source: Source) -> Grid:
    variables = parse_script(source).variables
    required = ("baseMVA", "bus", "gen", "branch")
    if missing := [name for name in required if name not in variables]:
        advice = ": name a change table with --con" if "chgtab" in variables else ""
        raise source.refusal(
            None, f"expected a MATPOWER case, found no {', '.join(missing)}{advice}"
        )
    if "bus3p" in variables and not variables["bus"].rows:
        message = "the case has only three-phase buses, and Gridward studies balanced networks"
        raise source.refusal(variables["bus3p"].line, message)
    for name, variable in variables.items():
        if variable.rows and name not in _COLUMNS and name not in _DESCRIPTIVE:
            source.warn(variable.line, f"{name} ({counted(len(variable.rows), 'row')}): left out")
    tables = {name: _matrix_table(source, name, variables.get(name)) for name in _COLUMNS}
    if len(tables["baseMVA"]) != 1:
        raise source.refusal(variables["baseMVA"].line, "expected one number for baseMVA")

    base, bus, gen = base_power(tables["baseMVA"], "value"), tables["bus"], tables["gen"]
    index = BusIndex(bus, "BUS_I", "BUS_TYPE")
    generators = _read_generators(gen, index, base)
    ratings = ratings_of(tables["branch"], "RATE_A RATE_B RATE_C", base)
    branches, loops = _read_branches(tables["branch"], index, ratings)
    load, shunt = bus.pairs("PD", "QD"), bus.pairs("GS", "BS")
    message = "{} of type 4 with load: that load is out of service, as in MATPOWER"
    bus.warn(index.isolated & (load != 0), "bus", message)
    v_min, v_max = voltage_bounds(bus, "VMIN", "VMAX")
    buses = Buses(
        number=index.number,
        name=_read_names(source, variables, "bus_name", len(bus), "buses"),
        base_kv=bus.numbers("BASE_KV", 0),
        area=bus.integers("BUS_AREA", 1),
        load=(load + _dc_transfers(tables["dcline"], index)) * ~index.isolated / base,
        current_load=np.zeros(len(bus), complex),
        shunt=shunt * ~index.isolated / base + loops,
        b_min=np.zeros(len(bus)),
        b_max=np.zeros(len(bus)),
        v_min=v_min,
        v_max=v_max,
        v_min_emergency=v_min,
        v_max_emergency=v_max,
    )
    source.note("MATPOWER has one pair of voltage limits: they also hold after an outage.")
    if not source.operator:
        source.note("Line ratings limit current (MVA at 1 p.u.), where MATPOWER limits MVA.")

    p, q = (gen.numbers(field, 0) * generators.on / base for field in ("PG", "QG"))
    holds = index.controlled[generators.bus]
    v = held_voltage(bus.numbers("VM", 1), generators, q, gen.numbers("VG", 1), holds)
    dispatch = State(v, np.radians(bus.numbers("VA", 0)), np.zeros(len(bus)), p, q)
    costs = _read_costs(tables["gencost"], generators, base)
    network = Network(base, buses, generators, branches, costs)
    devices = dc_terminals(tables["dcline"], index, base)
    controls, live = controls_of(network, index, gen, devices), ~index.isolated / base
    equipment = Equipment(
        limits=Limits.of_ratings(ratings, controls.limits_current),
        loads=Injections.one_per_bus(np.outer([1, 0, 0], load * live)),
        shunts=Injections.one_per_bus(np.outer([0, 0, 1], shunt * live)),
        zone=bus.settings("ZONE", 1),
        owner=np.ones(len(bus)),
        dc_lines=devices.dc_lines_after(len(generators)),
        curves=capability_curves(gen, generators, base),
        fuel=tuple(
            map(str.lower, _read_names(source, variables, "genfuel", len(gen), "generators"))
        ),
    )
    network = replace(network, controls=controls, equipment=equipment)
    stated: dict[Setting, list[Stated]] = {
        "p": [Stated(gen, "PG", base)],
        "q": [Stated(gen, "QG", base)],
        "v_set": [Stated(gen, "VG"), *devices.set_points],
        "ratio": [Stated(tables["branch"], "TAP")],
        "shift": [Stated(tables["branch"], "SHIFT", 180 / np.pi)],
        "angle": [Stated(bus, "VA", 180 / np.pi)],
        "branch status": [Stated(tables["branch"], "BR_STATUS")],
        "unit status": [Stated(gen, "GEN_STATUS")],
        "load": [Stated(bus, name) for name in ("PD", "QD", "GS", "BS")],
    }
    return Grid(network, dispatch, stated)


def _matrix_table(source: Source, name: str, variable: Variable | None) -> Table:
    """Return a MATPOWER matrix as a table, and report each row of the wrong length."""
    required, optional = _COLUMNS[name]
    table = Table(source, name, f"{required} {optional}", variable.rows if variable else [])
    widths = np.array([len(row) for row in table.rows], np.int64)
    least = len(required.split())
    table.reject(
        widths < least, lambda row: f"{name}: expected {least} columns, found {widths[row]}"
    )
    if len(table) and name != "gencost":  # its rows are often left ragged, and say their length
        usual = int(np.bincount(widths).argmax())
        table.reject(
            (widths >= least) & (widths != usual),
            lambda row: (
                f"{name}: expected {usual} columns like the other rows, found {widths[row]}"
            ),
        )
    return table


def _read_names(
    source: Source, variables: dict[str, Variable], field: str, count: int, things: str
) -> tuple[str, ...]:
    """Read a cell array with a name for each of `count` elements, such as `bus_name`.

    The names are all empty if the array is absent or has another length.
    """
    names = variables.get(field)
    found = tuple(unquoted(name) for _, row in names.rows for name in row) if names else ()
    if names and len(found) != count:
        source.warn(
            names.line, f"{field} has {len(found):,} names for {count:,} {things}: left out"
        )
    return found if len(found) == count else ("",) * count


def _running_numbers(keys: Iterable[Hashable]) -> tuple[str, ...]:
    """Number the rows "1", "2", "3" and so on, counting separately for each key."""
    seen: Counter[Hashable] = Counter()
    numbers = []
    for key in keys:
        seen[key] += 1
        numbers.append(str(seen[key]))
    return tuple(numbers)


def _read_generators(table: Table, index: BusIndex, base: float) -> Generators:
    bus, on = index.find(table, "GEN_BUS"), table.numbers("GEN_STATUS", 1) > 0
    unit = _running_numbers(bus.tolist())
    generators = generators_of(table, index, bus, unit, on, base, "PMIN PMAX QMIN QMAX")
    sloped = table.numbers("PC1", 0) != table.numbers("PC2", 0)
    message = "{} with a capability curve: QMIN and QMAX are the limits"
    table.warn(on & sloped & (not table.source.operator), "generator", message)
    is_load = (
        (generators.p_min < 0) & (generators.p_max == 0) & (generators.q_min < generators.q_max)
    )
    table.warn(is_load, "dispatchable load", "{}: the power factor is free, not constant")
    return generators


def _read_branches(table: Table, index: BusIndex, ratings: Floats) -> tuple[Branches, Complexes]:
    """Read the branch matrix, and return the branches and the bus shunts that replace loops."""
    origin, end = index.find(table, "F_BUS"), index.find(table, "T_BUS")
    on = table.in_service("BR_STATUS")
    stated, shift = table.numbers("TAP", 0), table.numbers("SHIFT", 0)
    ratio, charging = np.where(stated == 0, 1, stated), 0.5j * table.numbers("BR_B", 0)
    check_ratio(table, "TAP", ratio)
    limits = np.abs([table.numbers(field, 0, unbounded=True) for field in ("ANGMIN", "ANGMAX")])
    limited = ((limits > 0) & (limits < 360)).any(axis=0)
    table.warn(on & limited, "branch", "{} with a limit on the angle difference: it is left out")
    pairs = zip(np.minimum(origin, end).tolist(), np.maximum(origin, end).tolist(), strict=True)
    branches = Branches(
        origin=origin,
        end=end,
        circuit=_running_numbers(pairs),
        on=on,
        is_line=(stated == 0) & (shift == 0),
        impedance=table.pairs("BR_R", "BR_X"),
        tap=ratio * np.exp(1j * np.radians(shift)),
        shunt_origin=charging / ratio**2,  # MATPOWER has the charging behind the tap
        shunt_end=charging.astype(complex),
        rating=ratings[0],
        rating_emergency=ratings[2],
    )
    return solvable_branches(table, branches, index.isolated)


def _dc_transfers(table: Table, index: BusIndex) -> Complexes:
    """Return the fixed load, in MVA at each bus, that stands for the DC lines in service."""
    origin, end = index.find(table, "F_BUS"), index.find(table, "T_BUS")
    on = table.in_service("BR_STATUS")
    action = "replaced by fixed loads at the stated PF, QF and QT"
    table.warn(
        on, "DC line", f"{{}}: {'held at the stated PF' if table.source.operator else action}"
    )
    sent = table.numbers("PF", 0)
    received = sent - table.numbers("LOSS0", 0) - table.numbers("LOSS1", 0) * sent
    drawn = index.total(origin, (sent - 1j * table.numbers("QF", 0)) * on)
    return drawn - index.total(end, (received + 1j * table.numbers("QT", 0)) * on)


def _read_costs(table: Table, generators: Generators, base: float) -> CostCurves | None:
    """Read the running units' cost curves from `gencost`.

    Return None if it is empty or has the wrong number of rows.
    """
    source, count = table.source, len(generators)
    if not len(table):
        return None
    if len(table) not in (count, 2 * count):
        message = f"gencost: expected a row for each of {count:,} generators, found {len(table):,}"
        source.error(table.lines[0], message)
        return None
    table.warn(np.arange(len(table)) >= count, "reactive power cost", "{}: left out")
    is_piecewise = table.codes("MODEL", None, (2, 1)) == 1
    length = table.integers("NCOST") * (1 + is_piecewise)
    fits = (length >= 0) & (length <= np.array([len(row) - 4 for row in table.rows]))
    table.require("NCOST", fits, "the count of the coefficients or points that follow")

    curves, sampled = [FREE] * count, 0
    for g in np.flatnonzero(generators.on & (fits & ~table.broken)[:count]).tolist():
        values = _cost_parameters(table, g, length[g])
        bounds = generators.p_min[g] * base, generators.p_max[g] * base
        try:
            if is_piecewise[g]:
                curves[g] = piecewise(values[0::2], values[1::2], *bounds)
            else:
                curves[g] = polynomial(values[::-1], *bounds)
                sampled += len(curves[g].mw) > 2
        except CurveError as error:
            source.error(table.lines[g], f"the cost of generator {g + 1}: {error}")
    if sampled:
        which = counted(sampled, "cost polynomial")
        source.note(f"{which} above the second order: sampled as {SAMPLED_SEGMENTS} segments.")
    return cost_curves(curves, base)


def _cost_parameters(table: Table, row: int, length: int) -> Floats:
    """Read the coefficients or the points that follow NCOST in one row of `gencost`."""
    cells = [(table.lines[row], [cell]) for cell in table.rows[row][4 : 4 + length]]
    return Table(table.source, "gencost", "COST", cells).numbers("COST")
