"""This module reads the network of a RAW file."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.formats.controls import BranchControls, Devices, stacked, with_estimated_output
from gridward.formats.equipment import (
    BranchGroup,
    BusIndex,
    Grid,
    joined_branch_groups,
    ratings_of,
    solvable_branches,
    unique_identifiers,
    voltage_bounds,
)
from gridward.formats.psse.converters import dc_lines
from gridward.formats.psse.corrections import correction_tables
from gridward.formats.psse.devices import facts_devices, warn_of_omissions
from gridward.formats.psse.generators import read_generators
from gridward.formats.psse.layouts import rating_fields
from gridward.formats.psse.machines import induction_machines
from gridward.formats.psse.multi_terminal import multi_terminal_lines
from gridward.formats.psse.sections import RawFile, split_raw
from gridward.formats.psse.shunts import Shunts, switched_shunts
from gridward.formats.psse.substations import read_switchgear
from gridward.formats.psse.transformers import Stars, three_winding, two_winding
from gridward.formats.source import Source
from gridward.formats.table import Rows, Setting, Stated, Table
from gridward.network import Branches, Buses, Network, State
from gridward.network.controls import Controls
from gridward.network.equipment import Equipment
from gridward.network.equipment.injections import Injections
from gridward.network.equipment.limits import Limits

_STAR_VOLTAGES = 0.5, 1.5  # a star point is no real bus, so its bounds should never bind


def read_raw(source: Source) -> Grid | None:
    """Read the grid of a RAW or RAWX file.

    Return None for a truncated file, since checking other files against it would only report what
    was cut off.
    """
    raw = split_raw(source)
    bus_table = raw.table("bus")
    index = BusIndex(bus_table, "I", "IDE")
    stored, degrees = bus_table.numbers("VM", 1), bus_table.numbers("VA", 0)
    switched, dc = switched_shunts(raw, index), dc_lines(raw, index, stored)
    loads, fixed = _read_loads(raw, index), _read_fixed_shunts(raw, index)
    buses = _read_buses(raw, bus_table, index, loads, fixed, switched, dc.scheduled)
    units = raw.table("generator")
    generators, regulators, curves, v, p, q = read_generators(raw, units, index, stored)
    voltage = np.asarray(stored * np.exp(1j * np.radians(degrees)), complex)
    devices = Devices.joined(
        [
            dc.devices,
            facts_devices(raw, index, voltage),
            multi_terminal_lines(raw, index, stored),
            induction_machines(raw, index, stored, buses.base_kv),
        ]
    )
    correction = np.where(index.isolated, -buses.load, devices.load - dc.scheduled / raw.base_mva)

    kv, tables = buses.base_kv, correction_tables(raw)
    windings, stars = three_winding(raw, index, kv, tables)
    parts = [
        _read_lines(raw, index),
        _read_switching_devices(raw, index),
        two_winding(raw, index, kv, tables),
    ]
    parts, count = parts + windings, len(stars.v)
    rows, branches, operated = joined_branch_groups(parts)
    buses = _with_star_buses(buses, stars)
    branches = _with_distinct_circuits(rows, branches, buses.number)
    branches, loops = solvable_branches(rows, branches, np.pad(index.isolated, (0, count)))
    warn_of_omissions(raw)
    if not raw.complete:
        return None

    impedance_tables = operated.impedance_tables()
    controls = Controls(
        swing=np.flatnonzero(index.swing),
        is_star=np.arange(len(buses)) >= len(bus_table),
        limits_current=branches.is_line | raw.transformers_limit_current,
        impedance_factor=impedance_tables.at(branches.tap),
        load_correction=np.pad(correction, (0, count)),
        regulators=stacked([regulators, devices.regulators]),
        compensators=devices.compensators,
        shunts=switched.each,
        taps=operated.taps,
        impedance_tables=impedance_tables,
        automatic_taps=operated.automatic or None,
    )
    buses = replace(buses, shunt=buses.shunt + loops)
    if raw.version <= 30:
        fixed = Injections.one_per_bus(np.outer([0, 0, 1], bus_table.pairs("GL", "BL")))
    loads, fixed = (replace(each, parts=each.parts / raw.base_mva) for each in (loads, fixed))
    zone, owner = (np.pad(bus_table.settings(f, 1), (0, count)) for f in ("ZONE", "OWNER"))
    equipment = Equipment(
        limits=Limits.of_ratings(operated.ratings, controls.limits_current),
        loads=loads,
        shunts=stacked([fixed, switched.blockless]),
        zone=zone,
        owner=owner,
        dc_lines=devices.dc_lines_after(len(generators)),
        curves=curves,
        fuel=tuple("wind" if mode > 0 else "" for mode in units.settings("WMOD", 0).tolist()),
        unit_owners=np.array([units.settings(f"O{n}", 0) for n in range(1, 5)]),
    )
    network = Network(
        raw.base_mva, buses, generators, branches, None, controls=controls, equipment=equipment
    )
    if switchgear := read_switchgear(raw, index, network):
        network = replace(network, equipment=replace(equipment, switchgear=switchgear))
    b = np.pad(switched.initial / raw.base_mva, (0, count))
    dispatch = State(np.r_[v, stars.v], np.radians(np.r_[degrees, stars.degrees]), b, p, q)
    network = with_estimated_output(network, dispatch)
    stated: dict[Setting, list[Stated]] = {
        "p": [Stated(units, "PG", raw.base_mva)],
        "q": [Stated(units, "QG", raw.base_mva)],
        "v_set": [Stated(units, "VS"), *devices.set_points],
        "b": [Stated(switched.records, "BINIT", raw.base_mva)],
        "v_low": [Stated(switched.records, "VSWLO")],
        "v_high": [Stated(switched.records, "VSWHI")],
        "ratio": operated.ratios,
        "shift": operated.shifts,
        "angle": [Stated(bus_table, "VA", 180 / np.pi)],
        "branch status": [
            Stated(part.rows, "STAT" if k else "ST")
            for k, part in enumerate(parts)
            if isinstance(part.rows, Table)
        ],
        "unit status": [Stated(units, "STAT")],
        "load status": [Stated(raw.table("load"), "STATUS")],
        "shunt status": [Stated(raw.table("fixed shunt"), "STATUS")],
        "load": [Stated(raw.table("load"), name) for name in ("PL", "QL", "IP", "IQ", "YP", "YQ")],
    }
    first_switch = len(parts[0].rows)
    return Grid(
        network, dispatch, stated, len(switched.blockless.bus), _multi_section_lines(raw, index),
        range(first_switch, first_switch + len(parts[1].rows)), lambda: _branch_owners(parts),
    )  # fmt: skip


def _branch_owners(parts: list[BranchGroup]) -> Floats:
    """Return the owner numbers O1 to O4 of every branch, as four rows."""
    tables = [part.rows for part in parts if isinstance(part.rows, Table)]
    return np.hstack([[each.settings(f"O{n}", 0) for n in range(1, 5)] for each in tables])


def _read_buses(
    raw: RawFile,
    table: Table,
    index: BusIndex,
    loads: Injections,
    fixed: Injections,
    switched: Shunts,
    dc: Complexes,
) -> Buses:
    """Build the buses with their voltage limits and all the loads and shunts attached to them."""
    base = raw.base_mva
    power, current, admittance = loads.totals(len(table))
    admittance += fixed.totals(len(table))[2] + table.pairs("GL", "BL")

    normal, emergency = voltage_bounds(table, "NVLO", "NVHI"), voltage_bounds(table, "EVLO", "EVHI")
    if not all(map(str.strip, table.cells("NVHI"))):
        raw.source.note("Buses without voltage limits keep between 0.9 and 1.1 p.u.")
    narrower = (emergency[0] > normal[0]) | (emergency[1] < normal[1])
    table.warn(narrower, "bus", "{} with emergency voltage limits inside the normal ones")
    return Buses(
        number=index.number,
        name=table.texts("NAME"),
        base_kv=table.numbers("BASKV", 0),
        area=table.integers("AREA", 1),
        load=(power + dc) / base,
        current_load=current / base,
        shunt=(admittance + switched.fixed) / base,
        b_min=switched.low / base,
        b_max=switched.high / base,
        v_min=normal[0],
        v_max=normal[1],
        v_min_emergency=emergency[0],
        v_max_emergency=emergency[1],
    )


def _read_loads(raw: RawFile, index: BusIndex) -> Injections:
    """Read the load records, in MVA at 1 p.u. YQ has a shunt's sign, and not a load's."""
    table = raw.table("load")
    bus, on = index.find(table, "I"), table.in_service("STATUS")
    _warn_of_repeats(table, bus, on)
    distributed = table.pairs("DGENP", "DGENQ") * (table.numbers("DGENF", 0) > 0)
    parts = table.pairs("PL", "QL") - distributed, table.pairs("IP", "IQ"), table.pairs("YP", "YQ")
    return Injections(bus, table.identifiers("ID"), on, np.array(parts))


def _read_fixed_shunts(raw: RawFile, index: BusIndex) -> Injections:
    """Read the fixed shunt records, in MVA at 1 p.u."""
    table = raw.table("fixed shunt")
    bus, on = index.find(table, "I"), table.in_service("STATUS")
    _warn_of_repeats(table, bus, on)
    return Injections(
        bus, table.identifiers("ID"), on, np.outer([0, 0, 1], table.pairs("GL", "BL"))
    )


def _warn_of_repeats(table: Table, bus: Ints, on: Bools) -> None:
    """Warn of loads or shunts in service that have the bus and the ID of an earlier one."""
    keys = zip(bus.tolist(), table.identifiers("ID"), strict=True)
    repeats = table.earlier(key if live else None for key, live in zip(keys, on, strict=True)) > 0
    table.warn(repeats, table.kind, "{} with a duplicate bus and ID: added to the first")


def _read_lines(raw: RawFile, index: BusIndex) -> BranchGroup:
    """Read the branch records. A bypassed line is given no impedance."""
    table = raw.table("branch")
    ratings = ratings_of(table, rating_fields(raw.version, winding=False), raw.base_mva)
    lines = _line_branches(table, index, table.in_service("ST"), table.numbers("X"), ratings)
    if not (bypassed := table.settings("BP", 0) == 1).any():
        return lines
    table.warn(bypassed, "branch", "{} bypassed (BP 1): taken to have no impedance")
    impedance = lines.branches.impedance * ~bypassed
    return lines._replace(branches=replace(lines.branches, impedance=impedance))


def _read_switching_devices(raw: RawFile, index: BusIndex) -> BranchGroup:
    """Read the breakers and switches between buses as short lines. Status 2 is stuck closed."""
    table = raw.table("switching device")
    closed = table.codes("STAT", 1, (0, 1, 2)) > 0
    fields = rating_fields(raw.version, winding=False)
    ratings = ratings_of(table, fields, raw.base_mva)
    if raw.version >= 36:  # which names a set of ratings
        sets, named = raw.table("rating set"), table.texts("RSET")
        place = {name: row for row, name in enumerate(sets.texts("NAME"))}
        rows = np.array([place.get(name, -1) for name in named], np.int64)
        unknown = (rows < 0) & np.array([name not in ("", "0") for name in named], bool)
        table.warn(unknown, table.kind, "{} with an unknown rating set: unlimited")
        ratings = np.c_[ratings_of(sets, fields, raw.base_mva), np.full(3, np.inf)][:, rows]
    return _line_branches(table, index, closed, table.numbers("X", 1e-4), ratings)


def _line_branches(
    table: Table, index: BusIndex, on: Bools, x: Floats, ratings: Floats
) -> BranchGroup:
    """Build branches without taps from a table of lines or of switching devices."""
    no_tap = [Stated(table, "")]
    charging = 0.5j * table.numbers("B", 0)
    branches = Branches(
        origin=index.find(table, "I"),
        end=index.find(table, "J"),
        circuit=table.identifiers("CKT"),
        on=on,
        is_line=np.ones(len(table), bool),
        impedance=np.asarray(table.numbers("R", 0) + 1j * x, complex),
        tap=np.ones(len(table), complex),
        shunt_origin=charging + table.pairs("GI", "BI"),
        shunt_end=charging + table.pairs("GJ", "BJ"),
        rating=ratings[0],
        rating_emergency=ratings[2],
    )
    return BranchGroup(table, branches, BranchControls(ratings, no_tap, no_tap))


def _with_distinct_circuits(rows: Rows, branches: Branches, number: Ints) -> Branches:
    """Return the branches with duplicate circuit IDs renamed.

    Two branches in service need different names, or no contingency could tell them apart.
    """
    ends = list(zip(number[branches.origin].tolist(), number[branches.end].tolist(), strict=True))

    def either_way(circuits: tuple[str, ...]) -> list[tuple[int, int, str]]:
        """Return a key for each branch that does not depend on the order of its ends."""
        return [(min(e), max(e), name.upper()) for e, name in zip(ends, circuits, strict=True)]

    if len(set(either_way(stated := branches.circuit))) == len(ends):
        return branches
    circuit = unique_identifiers(
        rows,
        ends,
        stated,
        branches.on.tolist(),
        lambda row: "branch {}-{} circuit {}".format(*ends[row], stated[row]),
    )
    message = "{} with the ends and circuit of another: a contingency takes the one in service"
    rows.warn(
        rows.earlier(either_way(circuit)) > 0,
        "branch",
        message + ", in the order of ends that it gives",
    )
    return replace(branches, circuit=circuit)


def _multi_section_lines(
    raw: RawFile, index: BusIndex
) -> dict[tuple[tuple[int, ...], str], tuple[int, ...]]:
    """Map the ends and the ID of each multi-section line to all the buses along it."""
    between = [f"DUM{n}" for n in range(1, 10)]
    layout = f"I J ID {'MET' * (raw.version > 30)} {' '.join(between)}"
    table = Table(raw.source, "multi-section line", layout, raw.records["multi-section line"])
    paths = np.transpose([index.look_up(table, field) for field in ("I", *between, "J")]).tolist()
    return {
        ((path[0], path[-1]), name.upper()): tuple(bus for bus in path if bus >= 0)
        for path, name in zip(paths, table.identifiers("ID", checked=False), strict=True)
    }


def _with_star_buses(buses: Buses, stars: Stars) -> Buses:
    """Return the buses followed by the star point of each three-winding transformer."""
    count, (low, high) = len(stars.v), _STAR_VOLTAGES
    return Buses(
        number=np.r_[buses.number, buses.number.max() + 1 + np.arange(count)],
        name=buses.name + stars.name,
        base_kv=np.r_[buses.base_kv, buses.base_kv[stars.first_bus]],
        area=np.r_[buses.area, buses.area[stars.first_bus]],
        load=np.pad(buses.load, (0, count)),
        current_load=np.pad(buses.current_load, (0, count)),
        shunt=np.pad(buses.shunt, (0, count)),
        b_min=np.pad(buses.b_min, (0, count)),
        b_max=np.pad(buses.b_max, (0, count)),
        v_min=np.pad(buses.v_min, (0, count), constant_values=low),
        v_max=np.pad(buses.v_max, (0, count), constant_values=high),
        v_min_emergency=np.pad(buses.v_min_emergency, (0, count), constant_values=low),
        v_max_emergency=np.pad(buses.v_max_emergency, (0, count), constant_values=high),
    )
