"""This module reads a pandapower network's loads, shunts, units and DC lines, with costs."""

import cmath
import math

import numpy as np

from gridward.arrays import Floats
from gridward.formats.converted.assembly import (
    UNLIMITED,
    Assembly,
    DcTerminal,
    Injection,
    SwitchedShunt,
    Unit,
    finite_or,
)
from gridward.formats.converted.pandapower_tables import Row, Tables, own_id, own_name
from gridward.formats.costs import Curve, CurveError, piecewise, polynomial
from gridward.network.equipment import switchgear

DRAWN_BY = {"load": 1, "storage": 1, "sgen": -1}
"""Each of these tables counts power that leaves the grid with the given sign."""
_ANY = -UNLIMITED, UNLIMITED
_NOTHING = 1e-9  # MVA


def add_injections(tables: Tables, assembly: Assembly) -> None:
    """Add a pandapower network's units, DC lines, loads and shunts to the assembly."""
    _Reader(tables, assembly).read()


class _Reader:
    def __init__(self, tables: Tables, assembly: Assembly) -> None:
        self._tables, self._assembly = tables, assembly
        costs = [row for table in ("poly_cost", "pwl_cost") for row in tables.rows(table)]
        self._costs = {(r["et"], r["element"]): r for r in costs if r.get("power_type", "p") == "p"}
        reactive = sum(
            row.get("power_type") == "q"
            or any(finite_or(row[c], 0) for c in row if c.startswith("cq"))
            for row in costs
        )
        assembly.warn(reactive, "reactive power cost", "left out")
        self._unassigned = np.zeros((len(assembly.buses), 2), complex)
        """Each bus has this much power and admittance in pandapower that no element holds yet."""
        for place, bus in tables.position.items():
            row = tables.buses[place]
            self._unassigned[bus] = complex(row["PD"], row["QD"]), complex(row["GS"], row["BS"])

    def read(self) -> None:
        """Add all the units, DC lines, loads and shunts to the assembly.

        The order in which a bus's units are added gives the numbers in their names.
        """
        tables, assembly = self._tables, self._assembly
        for row in tables.rows("ext_grid"):
            self._add_source(
                row, 0, _ANY, is_swing=True, is_controllable=_is_controllable(row, default=False)
            )
        for row in tables.rows("gen"):
            p = row["p_mw"] * row["scaling"]
            usual = (
                min(p, 0),
                UNLIMITED if row["slack"] else max(p, finite_or(row.get("sn_mva"), 0)),
            )
            self._add_source(
                row,
                p,
                usual,
                is_swing=row["slack"],
                is_controllable=_is_controllable(row, default=True),
            )
        first, last = tables.lookups["branch"].get("xward", (0, 0))
        for row, branch in zip(tables.rows("xward"), tables.branches[first:last], strict=True):
            if row["in_service"] and (bus := tables.position.get(int(branch["T_BUS"]), -1)) >= 0:
                unit = Unit(
                    f"{own_id(row)} source", own_name(row), bus, 0, (0, 0), _ANY, bus, row["vm_pu"]
                )
                assembly.units.append(unit._replace(has_free_set_point=False))
        for row in tables.rows("dcline"):
            self._add_dc_line(row)
        for table, sign in DRAWN_BY.items():
            for row in tables.rows(table):
                self._add_injection(row, sign)
        for row in tables.rows("shunt"):
            self._add_shunt(row)
        self._add_unassigned_injections()
        assembly.warn(
            sum(each[0] == "dcline" for each in self._costs), "DC line's cost", "left out"
        )
        beyond = sum(
            not unit.q_range[0] - 0.01 <= unit.power.imag <= unit.q_range[1] + 0.01
            for unit in assembly.units
            if tables.net.converged
            and unit.on
            and unit.regulated >= 0
            and unit.bus not in assembly.swing
        )
        assembly.warn(beyond, "generator", "held to a Q limit, as with pandapower's enforce_q_lims")
        if tables.option("distributed_slack"):
            assembly.source.warn(
                None, "distributed_slack is left out: the external grids take the mismatch"
            )

    def _add_unit(self, unit: Unit, index: int) -> int:
        """Add a unit at pandapower's bus `index`, and return the unit's position."""
        units = self._assembly.units
        self._tables.terminals += [
            (switchgear.UNIT, len(units), self._tables.node[index])
        ] * unit.on
        units.append(unit)
        return len(units) - 1

    def _add_source(
        self,
        row: Row,
        p: float,
        usual: tuple[float, float],
        *,
        is_swing: bool,
        is_controllable: bool,
    ) -> None:
        """Add an external grid or a generator as a unit.

        A source that is not controllable keeps its voltage set point.
        """
        net, assembly, on = self._tables.net, self._assembly, bool(row["in_service"])
        if (bus := self._tables.bus(row["bus"])) < 0:
            return
        p_range, power = _bounds(row, "p_mw", usual), complex(p)
        if net.converged and on:
            result = net[f"res_{row['table']}"].loc[row["index"]]
            power = complex(result["p_mw"], result["q_mvar"])
        unit = Unit(
            own_id(row),
            own_name(row),
            bus,
            power,
            p_range,
            _bounds(row, "q_mvar", _ANY),
            bus,
            row["vm_pu"],
            on,
            participation=p_range[1],
            fuel=_fuel(row),
            is_generator=True,
            is_dispatchable=is_controllable or is_swing,
            has_free_set_point=is_controllable,
            curve=self._capability_curve(row),
            cost=self._cost_curve(row, p_range, 1),
        )
        self._add_unit(unit, row["bus"])
        if is_swing and on:
            assembly.swing.add(bus)
            if not net.converged:
                voltage = cmath.rect(row["vm_pu"], math.radians(row.get("va_degree", 0)))
                assembly.buses[bus] = assembly.buses[bus]._replace(voltage=voltage)

    def _capability_curve(self, row: Row) -> Floats | None:
        """Return a generator's capability curve as rows of p, q_min and q_max, or None."""
        table = self._tables.net.get("q_capability_curve_table")
        if table is None or row.get("reactive_capability_curve") is not True:
            return None
        own = table[table["id_q_capability_curve"] == row["id_q_capability_characteristic"]]
        self._assembly.warn(
            row.get("curve_style") == "constantYValue",
            "capability curve",
            "taken as straight between its points",
        )
        return own[["p_mw", "q_min_mvar", "q_max_mvar"]].to_numpy(float) if len(own) else None

    def _cost_curve(self, row: Row, p_range: tuple[float, float], sign: int) -> Curve | None:
        """Return a unit's cost curve, or None if the network gives it no cost.

        pandapower states the cost of the table's own power, which is `sign` times the unit's
        output.
        """
        if (cost := self._costs.get((row["table"], row["index"]))) is None:
            return None
        try:
            if "cp0_eur" in cost:
                terms = cost["cp0_eur"], sign * cost["cp1_eur_per_mw"], cost["cp2_eur_per_mw2"]
                return polynomial(np.array(terms, float), *p_range)
            start, end, price = np.array(cost["points"], float).T
            mw, money = (
                np.r_[start[0], end],
                np.cumsum(np.r_[start[0] * price[0], (end - start) * price]),
            )
            return piecewise(sign * mw[::sign], money[::sign], *p_range)
        except CurveError as error:
            raise self._assembly.source.refusal(
                None, f"the cost of {own_id(row)}: {error}"
            ) from error

    def _add_dc_line(self, row: Row) -> None:
        """Add a DC line.

        Each of its ends is a unit of fixed output that holds its bus's voltage.
        """
        assembly, sent = self._assembly, abs(row["p_mw"])
        received = sent * (1 - row["loss_percent"] / 100) - row["loss_mw"]
        ends = ("from", "to") if row["p_mw"] > 0 else ("to", "from")
        terminals = len(assembly.dc_terminals)
        for end, p in zip(ends, (-sent, received), strict=True):
            if row["in_service"] and (bus := self._tables.bus(index := row[f"{end}_bus"])) >= 0:
                q_range, v_set = _bounds(row, f"q_{end}_mvar", _ANY), row[f"vm_{end}_pu"]
                unit = Unit(
                    f"{own_id(row)} {end}", own_name(row), bus, p, (p, p), q_range, bus, v_set
                )
                wired = switchgear.DC_TERMINAL, len(assembly.dc_terminals), self._tables.node[index]
                self._tables.terminals.append(wired)
                assembly.dc_terminals.append(
                    DcTerminal(len(assembly.dc_lines), bus, 0, self._add_unit(unit, index))
                )
        if len(assembly.dc_terminals) > terminals:
            assembly.dc_lines.append((own_id(row), own_name(row)))

    def _add_injection(self, row: Row, sign: int) -> None:
        """Add a load, a store or a static generator: as a unit if controllable, else as a load."""
        assembly, on = self._assembly, bool(row["in_service"])
        if (bus := self._tables.bus(row["bus"])) < 0:
            return
        drawn = sign * complex(row["p_mw"], row["q_mvar"]) * row["scaling"]
        self._unassigned[bus, 0] -= drawn * on
        if on and _is_controllable(row, default=False):
            p_range, q_range = (
                _bounds(row, name, (sign * stated, sign * stated), -sign)
                for name, stated in (("p_mw", drawn.real), ("q_mvar", drawn.imag))
            )
            unit = Unit(
                own_id(row), own_name(row), bus, -drawn, p_range, q_range, is_generator=sign < 0
            )
            self._add_unit(
                unit._replace(
                    is_dispatchable=True,
                    fuel=_fuel(row),
                    cost=self._cost_curve(row, p_range, -sign),
                ),
                row["bus"],
            )
            return
        current, impedance = (
            complex(
                *(
                    power * finite_or(row.get(f"const_{kind}_{part}_percent"), 0) / 100
                    for part, power in (("p", drawn.real), ("q", drawn.imag))
                )
            )
            * (self._tables.option("voltage_depend_loads") is not False)
            for kind in "iz"
        )
        self._tables.terminals += [
            (switchgear.LOAD, len(assembly.loads), self._tables.node[row["bus"]])
        ] * on
        parts = drawn - current - impedance, current, impedance.conjugate()
        assembly.loads.append(Injection(own_id(row), bus, parts, on))

    def _add_shunt(self, row: Row) -> None:
        """Add a shunt in service as a switched shunt, and any other as an idle fixed shunt."""
        assembly, node = self._assembly, self._tables.node[row["bus"]]
        if (bus := self._tables.bus(row["bus"])) < 0 or row.get("step_dependency_table") is True:
            return
        kv = assembly.buses[bus].kv
        per_step = complex(row["p_mw"], -row["q_mvar"]) * (kv / finite_or(row["vn_kv"], kv)) ** 2
        if not row["in_service"]:
            assembly.shunts.append(
                Injection(own_id(row), bus, (0, 0, per_step * row["step"]), on=False)
            )
            return
        levels = per_step.imag * np.arange(min(finite_or(row["max_step"], 0), 1000) + 1)
        self._unassigned[bus, 1] -= 1j * (b := per_step.imag * row["step"])
        self._tables.terminals.append(
            (switchgear.SWITCHED_SHUNT, len(assembly.switched_shunts), node)
        )
        assembly.switched_shunts.append(SwitchedShunt(own_id(row), bus, b, levels.tolist()))

    def _add_unassigned_injections(self) -> None:
        """Add one load and one shunt at each bus for what no element accounts for yet.

        They sum the motors, the equivalents, the unbalanced loads and the shunts' losses.
        """
        assembly = self._assembly
        for bus, (power, admittance) in enumerate(self._unassigned.tolist()):
            if abs(power) > _NOTHING:
                assembly.loads.append(
                    Injection(f"{assembly.buses[bus].id} other load", bus, (power, 0, 0))
                )
            if abs(admittance) > _NOTHING:
                own = f"{assembly.buses[bus].id} other shunt"
                assembly.shunts.append(Injection(own, bus, (0, 0, admittance)))


def _is_controllable(row: Row, *, default: bool) -> bool:
    """Return an element's `controllable` flag, or the default if the flag is not set."""
    stated = row.get("controllable")
    return bool(stated) if isinstance(stated, bool | np.bool_) else default


def _bounds(
    row: Row, quantity: str, usual: tuple[float, float], sign: int = 1
) -> tuple[float, float]:
    """Return an element's bounds on a quantity, times `sign`. `usual` fills in a missing bound."""
    ends = (
        finite_or(row.get(f"{end}_{quantity}"), each)
        for end, each in zip(("min", "max"), usual, strict=True)
    )
    low, high = sorted(sign * each for each in ends)
    return max(low, -UNLIMITED), min(high, UNLIMITED)


def _fuel(row: Row) -> str:
    """Guess a unit's fuel from pandapower's `type`.

    That column is free text, in which WP and PV usually mean wind and solar.
    """
    kind = row.get("type")
    word = kind.lower() if isinstance(kind, str) else ""
    return "wind" if word.startswith(("wp", "wind")) else "solar" if word.startswith("pv") else word
