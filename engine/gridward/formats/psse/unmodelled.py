"""RAW equipment that the problem has no model for: approximated or left out, never silently."""

import numpy as np

from gridward.arrays import Complexes
from gridward.formats.equipment import BusIndex
from gridward.formats.psse.sections import RawFile
from gridward.formats.table import Table
from gridward.grammar import counted

CONVERTER_MVAR_PER_MW = 0.5  # a rule of thumb for line-commutated converters

_LEFT_OUT = {
    "impedance correction": "left out, so transformers keep their stated impedance",
    "multi-terminal DC": "left out, with the power that they carry",
    "multi-section line": "the grouping is left out, so each section is a branch of its own",
    "FACTS": "left out, with their injections and series links",
    "GNE": "left out",
    "induction machine": "left out, with the power that they draw",
    "substation": "nodes and their switches are left out, so each bus stays whole",
    "unknown": "left out, as they follow the last section of this version",
}


def warn_of_omissions(raw: RawFile) -> None:
    for section, action in _LEFT_OUT.items():
        if records := raw.records[section]:
            raw.source.warn(
                records[0][0], f"{counted(len(records), f'{section} record')}: {action}"
            )


def dc_transfers(raw: RawFile, index: BusIndex) -> Complexes:
    """The load in MVA at each bus that stands for DC lines at their scheduled power."""
    return _two_terminal(raw, index) + _voltage_source(raw, index)


def _two_terminal(raw: RawFile, index: BusIndex) -> Complexes:
    line, rectifier, inverter = _links(raw, "two-terminal DC", "NAME MDC RDC SETVL VSCHD", "IBUS")
    demand, kv = line.numbers("SETVL"), line.numbers("VSCHD")
    line.require("VSCHD", ~(kv < 1e-3), "a positive voltage")
    in_amperes = line.codes("MDC", 0, (0, 1, 2)) == 2
    mw = abs(demand) * np.where(in_amperes, kv / 1000, 1)
    loss = line.numbers("RDC", 0) * (mw / kv) ** 2
    sent = mw + loss * (in_amperes | (demand < 0))  # otherwise the demand is the rectifier's
    reactive = 1j * CONVERTER_MVAR_PER_MW
    drawn = index.total(index.find(rectifier, "IBUS"), sent * (1 + reactive))
    return drawn + index.total(index.find(inverter, "IBUS"), (sent - loss) * (reactive - 1))


def _voltage_source(raw: RawFile, index: BusIndex) -> Complexes:
    _, first, second = _links(raw, "VSC DC", "NAME MDC", "IBUS TYPE MODE DCSET")
    kinds = [end.codes("TYPE", None, (0, 1, 2)) for end in (first, second)]
    fed = [end.numbers("DCSET") * (k == 2) for end, k in zip((first, second), kinds, strict=True)]
    into_first = (fed[0] - fed[1]) * (kinds[0] + kinds[1] == 3) + 0j  # one end sets the power
    drawn = index.total(index.find(second, "IBUS"), into_first)
    return drawn - index.total(index.find(first, "IBUS"), into_first)


def _links(raw: RawFile, kind: str, head: str, converter: str) -> list[Table]:
    """The three lines of each DC line of this kind that is not blocked."""
    source, records = raw.source, raw.records[kind]
    if len(records) % 3 and raw.complete:
        source.error(
            records[-1][0], f"expected three lines for each {kind} line, found one cut short"
        )
    heads = Table(source, kind, head, records[0 : len(records) // 3 * 3 : 3])
    live = heads.codes("MDC", int(kind == "VSC DC"), (0, 1, 2)) > 0
    heads.warn(live, f"{kind} line", "{}: replaced by fixed loads at the scheduled power")
    heads.warn(~live, f"{kind} line", "{} out of service: left out")
    return [
        Table(source, kind, layout, [records[3 * link + part] for link in np.flatnonzero(live)])
        for part, layout in enumerate((head, converter, converter))
    ]
