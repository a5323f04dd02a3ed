"""This module models two-terminal DC lines by the power that they exchange with the AC grid."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.formats.controls import Devices, regulators_of
from gridward.formats.equipment import BusIndex
from gridward.formats.psse.layouts import BRIDGES, vsc_converter
from gridward.formats.psse.sections import RawFile
from gridward.formats.table import Stated, Table
from gridward.network.controls import Compensators

CONVERTER_MVAR_PER_MW = 0.5  # a rule of thumb for line-commutated converters

_NO_LOAD_VOLTAGE = 3 * np.sqrt(2) / np.pi  # of a six-pulse bridge, over its AC voltage


class DcLinks(NamedTuple):
    scheduled: Complexes
    """This load, in MVA at each bus, stands for the DC lines under the competition's rules."""
    devices: Devices


def dc_lines(raw: RawFile, index: BusIndex, v: Floats) -> DcLinks:
    """Read a RAW file's two-terminal DC lines, both line-commutated and voltage-source."""
    first, second = _line_commutated_links(raw, index, v), _voltage_source_links(raw, index)
    return DcLinks(
        first.scheduled + second.scheduled, Devices.joined([first.devices, second.devices])
    )


def bridge_draw(table: Table, v: Floats, kv: Floats, ka: Floats) -> Complexes:
    """Return the MVA that line-commutated converters draw at a DC voltage and current.

    The DC voltage `kv` is negative in inversion.

    The firing or extinction angle follows from the AC voltage `v` and the stated tap. Where that
    breaks the angle's limits, the tap is taken to move until it keeps them.
    """
    n, r, x = (table.settings(field, 0) for field in ("N", "RC", "XC"))
    mw = kv * ka + 2 * n * r * ka**2
    valve_kv = v * table.settings("EBAS", 0) * table.settings("TR", 1) / table.settings("TAP", 1)
    drop = 3 * x * ka / np.pi
    ideal = (abs(kv / n + 2 * r * ka) + drop) / _NO_LOAD_VOLTAGE  # valve voltage times cos(angle)
    least, most = np.radians(table.settings("ANGMN", 0)), np.radians(table.settings("ANGMX", 90))
    angle = np.arccos((ideal / valve_kv).clip(0, 1)).clip(least, np.maximum(least, most))
    end = np.arccos(np.cos(angle) * (1 - np.sqrt(2) * ka * x / ideal))  # of the commutation
    overlap = end - angle
    tangent = np.where(
        overlap > 1e-6,
        (2 * overlap + np.sin(2 * angle) - np.sin(2 * end)) / (np.cos(2 * angle) - np.cos(2 * end)),
        np.tan(angle),
    )
    known = (n > 0) & (valve_kv > 0) & (abs(tangent) < 100) & np.isfinite(end)
    message = f"{{}} without usable bridge data: taken to draw {CONVERTER_MVAR_PER_MW} Mvar per MW"
    table.warn(~known & (ka != 0) & table.source.operator, "DC converter", message)
    return np.asarray(mw + 1j * abs(mw) * np.where(known, tangent, CONVERTER_MVAR_PER_MW))


def _line_commutated_links(raw: RawFile, index: BusIndex, v: Floats) -> DcLinks:
    """Read the line-commutated DC lines, and compute what each converter draws on schedule."""
    head = "NAME MDC RDC SETVL VSCHD VCMOD RCOMP"
    line, rectifier, inverter = _link_tables(raw, "two-terminal DC", head, f"IBUS {BRIDGES}")
    demand, kv, ohms = line.numbers("SETVL"), line.numbers("VSCHD"), line.numbers("RDC", 0)
    line.require("VSCHD", ~(kv < 1e-3), "a positive voltage")
    in_amperes = line.codes("MDC", 0, (0, 1, 2)) == 2
    sending, receiving = index.find(rectifier, "IBUS"), index.find(inverter, "IBUS")

    mw = abs(demand) * np.where(in_amperes, kv / 1000, 1)
    loss = ohms * (mw / kv) ** 2
    sent = mw + loss * (in_amperes | (demand < 0))  # otherwise the demand is the rectifier's
    reactive = 1j * CONVERTER_MVAR_PER_MW
    scheduled = index.total(sending, sent * (1 + reactive))
    scheduled += index.total(receiving, (sent - loss) * (reactive - 1))

    # VSCHD is held RCOMP ohms from the inverter, and the demand is (kv + beyond * ka) * ka.
    compounding = line.settings("RCOMP", 0)
    beyond = np.where(demand < 0, 0, ohms) - compounding
    ka = 2 * abs(demand) / (kv + np.sqrt((kv**2 + 4 * beyond * abs(demand)).clip(0)))
    ka = np.where(in_amperes, abs(demand) / 1000, ka)
    at_inverter = kv - compounding * ka
    first = bridge_draw(rectifier, v[sending], at_inverter + ohms * ka, ka) / raw.base_mva
    second = bridge_draw(inverter, v[receiving], -at_inverter, ka) / raw.base_mva
    ends = [Devices.drawing(index.total(*each)) for each in ((sending, first), (receiving, second))]
    bus, drawn = np.array([sending, receiving]), np.array([first, second])
    regulates = np.zeros(bus.shape, bool)
    return DcLinks(scheduled, Devices.of_two_ends(line.texts("NAME"), ends, bus, drawn, regulates))


def _voltage_source_links(raw: RawFile, index: BusIndex) -> DcLinks:
    """Read the voltage-source (VSC) DC lines, and compute what each converter draws with losses."""
    line, *ends = _link_tables(raw, "VSC DC", "NAME MDC RDC", vsc_converter(raw.version))
    kind = np.array([end.codes("TYPE", None, (0, 1, 2)) for end in ends])
    setting = np.array([end.numbers("DCSET") for end in ends])
    bus = [index.find(end, "IBUS") for end in ends]
    # One end sets the power that it feeds to its AC bus, and the other holds the DC voltage.
    sets_power, carries = kind == 2, kind.sum(axis=0) == 3
    fed = setting * sets_power
    into_first = (fed[0] - fed[1]) * carries + 0j
    scheduled = index.total(bus[1], into_first) - index.total(bus[0], into_first)

    def losses(ka: Floats) -> Floats:
        """Return each converter's loss in MW at the given DC current."""
        kw = [[end.settings(f, 0) for end in ends] for f in ("ALOSS", "BLOSS", "MINLOSS")]
        constant, per_ampere, least = np.array(kw)
        return np.asarray(np.maximum(constant + per_ampere * 1000 * abs(ka), least) / 1000)

    mw, kv = fed.sum(axis=0) * carries, abs(setting * (kind == 1)).sum(axis=0)
    ohms, ka = line.settings("RDC", 0), np.zeros(len(line))
    for _ in range(6):  # the current towards the end that sets the power
        delivered = mw + (losses(ka) * sets_power).sum(axis=0)
        ka = 2 * delivered / (kv + np.sqrt((kv**2 - 4 * ohms * delivered).clip(0)))
        ka = np.where(carries & (kv > 1e-3), ka, 0)
    other = mw + (losses(ka) * (kind > 0)).sum(axis=0) + ohms * ka**2
    drawn = np.where(sets_power, -mw, other) * (kind > 0)
    parts, loads, holds = zip(
        *(
            _vsc_converters(raw, index, line, end, bus[at], kind[at] > 0, drawn[at])
            for at, end in enumerate(ends)
        ),
        strict=True,
    )
    terminals = np.array(bus), np.array(loads), np.array(holds)
    return DcLinks(scheduled, Devices.of_two_ends(line.texts("NAME"), [*parts], *terminals))


def _vsc_converters(
    raw: RawFile, index: BusIndex, line: Table, end: Table, bus: Ints, on: Bools, mw: Floats
) -> tuple[Devices, Complexes, Bools]:
    """Read one end of each VSC line, with what it draws and whether it holds a voltage.

    A converter holds a voltage in MODE 1, and a power factor in MODE 2.
    """
    base, target = raw.base_mva, end.settings("ACSET", 1)
    low, high = np.sort([end.settings("MINQ", -9999), end.settings("MAXQ", 9999)], axis=0)
    mva = end.settings("SMAX", 0)
    room = np.where(mva > 0, np.sqrt((mva**2 - mw**2).clip(0)), np.inf)
    low, high = low.clip(-room, room), high.clip(-room, room)
    holds = on & (end.settings("MODE", 1) == 1) & ~index.isolated[bus]
    factor = np.where(target == 0, 1, target).clip(-1, 1)
    mvar = (-mw * np.sqrt(1 - factor**2) / factor).clip(low, high) * (on & ~holds)
    rows, names = np.flatnonzero(holds), line.texts("NAME")
    units = Compensators(
        bus[rows],
        tuple(names[row] for row in rows),
        low[rows] / base,
        high[rows] / base,
        np.zeros(len(rows)),
    )
    holding = end.only(rows)
    regulators = regulators_of(holding, index.regulated(holding, "VSREG", bus[rows]), target[rows])
    drawn = np.asarray((mw - 1j * mvar) / base, complex)
    devices = Devices(index.total(bus, drawn), units, regulators, (Stated(holding, "ACSET"),))
    return devices, drawn, holds


def _link_tables(raw: RawFile, kind: str, head: str, converter: str) -> list[Table]:
    """Return three tables for the DC lines of one kind that are not blocked.

    The first holds the lines' own records, and the others hold the converters at the two ends.
    """
    source, records = raw.source, raw.records[kind]
    if len(records) % 3 and raw.complete:
        source.error(
            records[-1][0], f"expected three lines for each {kind} line, found one cut short"
        )
    heads = Table(source, kind, head, records[0 : len(records) // 3 * 3 : 3])
    live = heads.codes("MDC", int(kind == "VSC DC"), (0, 1, 2)) > 0
    action = "held" if source.operator else "replaced by fixed loads"
    heads.warn(live, f"{kind} line", f"{{}}: {action} at the scheduled power")
    heads.warn(~live, f"{kind} line", "{} out of service: left out")
    return [
        Table(source, kind, layout, [records[3 * link + part] for link in np.flatnonzero(live)])
        for part, layout in enumerate((head, converter, converter))
    ]
