"""A network as the text of RAW version 35, with its costs and its single outages."""

import cmath
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

from gridward.formats.psse.layouts import layouts, sections
from gridward.formats.psse.sections import CONVERSION_WARNING

_VERSION = 35
_FIXED_Q = 3  # WMOD


class Converted(NamedTuple):
    raw: str
    con: str
    """Every single outage, labelled with the element's own name."""
    rop: str | None


class Winding(NamedTuple):
    """An ideal tap at a bus, and the impedance behind it, in per unit."""

    bus: int
    impedance: complex
    tap: complex = 1
    ratings: tuple[float, float] = (0, 0)
    """Normal and emergency, in MVA; 0 for none."""
    on: bool = True
    control: tuple[int, float, float, int] = (0, 0.9, 1.1, 33)
    """COD, RMI, RMA and NTP."""


@dataclass(frozen=True)
class Unit:
    """In MW and Mvar."""

    bus: int
    name: str
    power: complex
    p_range: tuple[float, float]
    q_range: tuple[float, float]
    regulated: int = 0
    """The bus whose voltage it holds; 0 for a fixed reactive output."""
    v_set: float = 1.0
    on: bool = True
    is_generator: bool = True
    """False for a compensator or a converter, whose loss is not studied."""
    polynomial: tuple[float, float, float] | None = None
    """Its cost, from the constant up."""
    points: tuple[tuple[float, float], ...] = ()
    """Or its cost at some outputs."""


@dataclass
class RawWriter:
    """Buses are numbered from 1, in the order in which they are added."""

    title: str
    base_mva: float = 100.0
    warnings: list[str] = field(default_factory=list)
    swing: set[int] = field(default_factory=set)
    units: list[Unit] = field(default_factory=list)
    _buses: list[dict[str, Any]] = field(default_factory=list)
    _records: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    _outages: list[tuple[str, str]] = field(default_factory=list)
    _counts: Counter[tuple[object, ...]] = field(default_factory=Counter)
    _layouts: dict[str, str] = field(default_factory=lambda: layouts(_VERSION))

    def bus(
        self, name: str, kv: float, voltage: complex, limits: tuple[float, float], area: int = 1
    ) -> int:
        low, high = limits
        high = high if 0 < high < 10 else 1.1 if not low > 1.1 else low
        low = low if low > 0 else min(0.9, high)
        voltage = voltage if abs(voltage) > 0 else 1
        self._buses.append(
            {"NAME": name, "BASKV": kv, "AREA": area, "ZONE": 1, "OWNER": 1}
            | {"VM": abs(voltage), "VA": math.degrees(cmath.phase(voltage))}
            | {"NVHI": high, "NVLO": low, "EVHI": high, "EVLO": low}
        )
        return len(self._buses)

    def voltage(self, bus: int) -> complex:
        return cmath.rect(self._buses[bus - 1]["VM"], math.radians(self._buses[bus - 1]["VA"]))

    def base_kv(self, bus: int) -> float:
        return float(self._buses[bus - 1]["BASKV"])

    def load(self, bus: int, mva: complex) -> None:
        if mva:
            name = self._identifier("load", bus)
            self._add("load", I=bus, ID=name, STATUS=1, PL=mva.real, QL=mva.imag)

    def shunt(self, bus: int, admittance: complex) -> None:
        if mva := admittance * self.base_mva:
            name = self._identifier("shunt", bus)
            self._add("fixed shunt", I=bus, ID=name, STATUS=1, GL=mva.real, BL=mva.imag)

    def line(self, name: str, side: Winding, end: int, shunts: tuple[complex, complex]) -> None:
        circuit, z = self._circuit(name, side.on, side.bus, end), side.impedance
        self._add(
            "branch",
            I=side.bus,
            J=end,
            CKT=circuit,
            R=z.real,
            X=z.imag,
            B=0,
            GI=shunts[0].real,
            BI=shunts[0].imag,
            GJ=shunts[1].real,
            **{"BJ": shunts[1].imag, "NAME": name, "ST": int(side.on), **_ratings(side)},
        )

    def transformer(self, name: str, side: Winding, end: int, magnetising: complex) -> None:
        self._head(name, [side.bus, end], magnetising, int(side.on))
        self._impedances({"1-2": side.impedance})
        self._winding(side)
        self._records["transformer"].append("1.0,0.0")

    def three_winding(
        self, name: str, sides: list[Winding], magnetising: complex, star: complex
    ) -> None:
        out = [number for number, side in zip((4, 2, 3), sides, strict=True) if not side.on]
        status = 1 if not out else out[0] if len(out) == 1 else 0
        self._head(name, [side.bus for side in sides], magnetising, status)
        a, b, c = (side.impedance for side in sides)
        self._impedances({"1-2": a + b, "2-3": b + c, "3-1": c + a}, star)
        for side in sides:
            self._winding(side)

    def finish(self) -> Converted:
        controlled, names, outages = set(), [], []
        for unit in self.units:
            names.append(name := self._generator(unit))
            controlled |= {unit.bus} if unit.on and unit.regulated else set()
            if unit.on and unit.is_generator:
                outages.append((unit.name, f"REMOVE UNIT {name} FROM BUS {unit.bus}"))
        for number, bus in enumerate(self._buses, 1):
            kind = 3 if number in self.swing else 2 if number in controlled else 1
            self._add("bus", I=number, IDE=kind, **bus)
        rop = self._costs(names)
        lines = [
            f"0, {self.base_mva!r}, {_VERSION}",
            _printable(f"Converted from {self.title}"),
            "",
        ]
        lines += [f"{CONVERSION_WARNING}{_printable(each)}" for each in self.warnings]
        lines.append("0 / END OF SYSTEM-WIDE DATA")
        for section in sections(_VERSION):
            lines += [*self._records[section], f"0 / END OF {section.upper()} DATA"]
        return Converted("\n".join([*lines, "Q\n"]), _con(outages + self._outages), rop)

    def _generator(self, unit: Unit) -> str:
        name, (low, high) = self._identifier("unit", unit.bus), unit.q_range
        if not unit.regulated:
            low = high = unit.power.imag
        self._add(
            "generator",
            I=unit.bus,
            ID=name,
            PG=unit.power.real,
            QG=unit.power.imag,
            QT=high,
            QB=low,
            VS=unit.v_set,
            IREG=unit.regulated,
            STAT=int(unit.on),
            PT=unit.p_range[1],
            PB=unit.p_range[0],
            # Units that hold one bus share its reactive power by their ranges.
            RMPCT=min(max(high - low, 1.0), 1e4),
            WMOD=_FIXED_Q * (not unit.regulated),
        )
        return name

    def _costs(self, names: list[str]) -> str | None:
        if not any(unit.polynomial or unit.points for unit in self.units):
            return None
        dispatch, tables, piecewise, polynomial = [], [], [], []
        for number, (unit, name) in enumerate(zip(self.units, names, strict=True), 1):
            dispatch.append(f"{unit.bus},'{name}',1,{number}")
            tables.append(f"{number},0,0,1,{2 if unit.points else 1},1,{number}")
            if unit.points:
                piecewise.append(f"{number},'',{len(unit.points)}")
                piecewise += [f"{_cell(mw)},{_cell(cost)}" for mw, cost in unit.points]
            else:
                polynomial.append(
                    ",".join(map(_cell, (number, "", *(unit.polynomial or (0, 0, 0)))))
                )
        parts = [*[[]] * 5, dispatch, tables, *[[]] * 3, piecewise, [], polynomial]
        return "\n".join(chain(*([*part, "0"] for part in parts), [""]))

    def _identifier(self, *key: object) -> str:
        self._counts[key] += 1
        return str(self._counts[key])

    def _circuit(self, name: str, on: bool, *buses: int) -> str:
        circuit = self._identifier(*sorted(buses))
        if on and len(set(buses)) > 1:
            ends = " TO ".join(f"BUS {bus}" for bus in buses)
            self._outages.append((name, f"OPEN BRANCH FROM {ends} CIRCUIT {circuit}"))
        return circuit

    def _head(self, name: str, buses: list[int], magnetising: complex, status: int) -> None:
        self._add(
            "transformer",
            **dict(zip("IJK", [*buses, 0], strict=False)),
            CKT=self._circuit(name, status > 0, *buses),
            CW=1,
            CZ=1,
            CM=1,
            MAG1=magnetising.real,
            MAG2=magnetising.imag,
            NAME=name,
            STAT=status,
        )

    def _impedances(self, pairs: dict[str, complex], star: complex = 0) -> None:
        values: dict[str, object] = {}
        for pair, z in pairs.items():
            values |= {f"R{pair}": z.real, f"X{pair}": z.imag, f"SBASE{pair}": self.base_mva}
        if abs(star) > 0:
            values |= {"VMSTAR": abs(star), "ANSTAR": math.degrees(cmath.phase(star))}
        self._add("transformer impedance", **values)

    def _winding(self, side: Winding) -> None:
        self._add(
            "transformer winding",
            WINDV=abs(side.tap),
            NOMV=0,
            ANG=math.degrees(cmath.phase(side.tap)),
            **dict(zip(("COD", "RMI", "RMA", "NTP"), side.control, strict=True)),
            **_ratings(side),
        )

    def _add(self, kind: str, /, **values: object) -> None:
        cells = (_cell(values[f]) if f in values else "" for f in self._layouts[kind].split())
        section = "transformer" if kind.startswith("transformer") else kind
        self._records[section].append(",".join(cells).rstrip(","))


def _ratings(side: Winding) -> dict[str, float]:
    normal, emergency = side.ratings
    return {"RATE1": normal, "RATE2": emergency or normal, "RATE3": emergency or normal}


def _cell(value: object) -> str:
    if isinstance(value, str):
        return "'" + _printable(value).replace("'", "`") + "'"
    return f"{value:.15g}"


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)[:500].strip()


def _con(outages: list[tuple[str, str]]) -> str:
    lines, copies, taken = [], Counter[str](), set()
    for name, command in outages:
        label = name = _printable(name).replace('"', "'") or "unnamed"
        while label in taken:
            copies[name] += 1
            label = f"{name} ({copies[name] + 1})"
        taken.add(label)
        lines += [f'CONTINGENCY "{label}"', command, "END"]
    return "\n".join([*lines, "END\n"])
