"""This module models multi-terminal DC lines by the power they exchange with the AC grid."""

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.formats.controls import Devices
from gridward.formats.equipment import BusIndex
from gridward.formats.psse.converters import bridge_draw
from gridward.formats.psse.layouts import BRIDGES
from gridward.formats.psse.sections import RawFile
from gridward.formats.table import Table
from gridward.network.equipment.injections import DcLines

_KIND = "multi-terminal DC"
_HEAD = "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN"
_PARTS = {
    "NCONV": f"IB {BRIDGES} TPMX TPMN TSTP SETVL",
    "NDCBS": "IDC IB",
    "NDCLN": "IDC JDC DCCKT MET RDC",
}
_MAX_RECORDS = 200  # of one kind in a line; PSS/E allows 20


def multi_terminal_lines(raw: RawFile, index: BusIndex, v: Floats) -> Devices:
    """Model each multi-terminal DC line in service as fixed loads at its converters' buses."""
    source, records, position = raw.source, raw.records[_KIND], 0
    lines = [Devices.drawing(np.zeros(len(v), complex))]
    while position < len(records):
        head, parts = Table(source, _KIND, _HEAD, [records[position]]), []
        position += 1
        for field, layout in _PARTS.items():
            count = int(head.settings(field, 0)[0].clip(0))
            if field == "NDCLN" and raw.version < 30:
                layout = layout.replace(" MET", "")
            parts.append(Table(source, _KIND, layout, records[position : position + count]))
            position += count
        if not head.settings("MDC", 0)[0]:
            outcome = "is out of service: left out"
        elif (
            position > len(records) or (drawn := _converter_powers(index, v, head, *parts)) is None
        ):
            outcome = "names an unknown bus or has no solution: left out, with its power"
        else:
            outcome = "is held at its scheduled power"
            bus, drawn = index.look_up(parts[0], "IB"), drawn / raw.base_mva
            line = DcLines(head.texts("NAME"), 0 * bus, bus, drawn, np.full(len(bus), -1))
            lines.append(Devices.drawing(index.total(bus, drawn), line))
        if source.operator:
            source.warn(head.lines[0], f"the {_KIND} line {head.texts('NAME')[0]!r} {outcome}")
    return Devices.joined(lines)


def _converter_powers(
    index: BusIndex, v: Floats, head: Table, converters: Table, nodes: Table, links: Table
) -> Complexes | None:
    """Return the MVA that each converter of a multi-terminal DC line draws from its AC bus.

    Return None if the line is too large, names an unknown bus or has no solution.
    """
    if max(len(converters), len(nodes), len(links)) > _MAX_RECORDS:
        return None
    bus, numbers = index.look_up(converters, "IB"), converters.settings("IB", 0)
    node = _positions_in(nodes.settings("IB", 0), numbers)
    ends = [
        _positions_in(nodes.settings("IDC", 0), abs(links.settings(f, 0))) for f in ("IDC", "JDC")
    ]
    holds = np.isin(numbers, [head.settings(field, 0)[0] for field in ("VCONV", "VCONVN")])
    if not holds.any() or np.concatenate([bus, node, *ends]).min() < 0:
        return None
    incidence = np.eye(len(nodes))[ends[0]] - np.eye(len(nodes))[ends[1]]
    conductance = incidence.T @ (incidence / links.settings("RDC", 0).clip(1e-3)[:, None])
    in_amperes = head.settings("MDC", 0)[0] == 2
    kv, ka = _dc_flow(conductance, node, holds, converters.settings("SETVL", 0), in_amperes)
    if not ((kv > 1e-3) & (abs(ka) < 1e6)).all():
        return None
    return bridge_draw(converters, v[bus], kv * np.sign(ka), abs(ka))


def _dc_flow(
    conductance: Floats, node: Ints, holds: Bools, setting: Floats, in_amperes: bool
) -> tuple[Floats, Floats]:
    """Solve a DC network, and return each converter's voltage and current.

    The voltage is to earth, and the current is what the converter feeds to its pole.
    """
    pinned = conductance.copy()
    pinned[node[holds]] = np.eye(len(pinned))[node[holds]]
    resistance = np.linalg.pinv(pinned)
    kv = np.full(len(pinned), abs(setting[holds]).max())
    for _ in range(30):
        ka = np.where(holds, 0, setting / (1000 if in_amperes else kv[node]))
        fed = np.bincount(node, ka, len(kv)).astype(float)
        fed[node[holds]] = abs(setting[holds])
        kv = resistance @ fed
    return kv[node], np.where(holds, (conductance @ kv)[node], ka)


def _positions_in(numbers: Floats, wanted: Floats) -> Ints:
    """Return the position of each wanted number among `numbers`, or -1 if it is absent."""
    place = {number: row for row, number in enumerate(numbers.tolist())}
    return np.array([place.get(number, -1) for number in wanted.tolist()], np.int64)
