"""This module reads a pandapower network's buses, switches and branches.

They are taken from the per-unit tables that pandapower builds.
"""

import cmath
import copy
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridward.arrays import Complexes
from gridward.formats.converted.assembly import (
    Assembly,
    Band,
    Branch,
    Bus,
    Limit,
    TapChanger,
    finite_or,
    turned_round,
)  # fmt: skip
from gridward.formats.converted.pandapower_injections import add_injections
from gridward.formats.converted.pandapower_tables import Row, Tables, own_id, own_name
from gridward.formats.equipment import Grid
from gridward.formats.source import Source
from gridward.network.controls import ON_VOLTAGE
from gridward.network.equipment.limits import APPARENT, CURRENT
from gridward.network.equipment.switchgear import END, ORIGIN, Switchgear

_LEFT_OUT = "svc", "ssc", "tcsc", "vsc", "line_dc", "controller"
_ISOLATED = 4  # BUS_TYPE
_LEVELS = "hv", "mv", "lv"
_END_COLUMNS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_MOST_STEPS = 200

TapBands = dict[str, tuple[str, float, float]]
"""This maps a transformer's id to the side whose voltage is controlled, and the band in p.u."""


def read_net(source: Source, net: Any, bands: TapBands) -> Grid:
    """Convert a pandapower network to a grid.

    `net` is changed, since pandapower's own power flow is run to build the per-unit tables.
    """
    with warnings.catch_warnings(action="ignore"):  # they concern pandapower's own interface
        return _Reader(Tables(net), Assembly(source, float(net.sn_mva)), bands).read()


class _Reader:
    def __init__(self, tables: Tables, assembly: Assembly, bands: TapBands) -> None:
        self._tables, self._assembly, self._bands = tables, assembly, bands
        self._switches = tables.rows("switch")
        self._switch_at = {
            (_SWITCHED_TABLES[row["et"]], row["element"], row["bus"]): row
            for row in self._switches
            if row["et"] != "b"
        }
        self._end_nodes: dict[int, int] = {}
        """This maps the index of a switch at the end of a branch to the node of that end."""
        self._node_bus = [-1] * len(tables.node)
        self._steps = self._branches_at_each_step()

    def read(self) -> Grid:
        """Build the grid from all the network's elements, and warn of whatever is left out."""
        tables, assembly = self._tables, self._assembly
        if not tables.net.converged:
            assembly.source.warn(None, "pandapower's own power flow fails")
        self._add_buses()
        elements = list(self._branch_elements())
        for row, places in sorted(elements, key=lambda each: each[0]["table"] != "trafo3w"):
            if row["table"] == "trafo3w" and not all(
                self._leg_bus(p, k) >= 0 for k, p in enumerate(places)
            ):
                assembly.buses.append(Bus(f"{own_id(row)} open", "auxiliary", 0))
                row["spare_bus"] = len(assembly.buses) - 1
        for row, places in elements:
            (self._add_three_winding if row["table"] == "trafo3w" else self._add_two_ended_branch)(
                row, places
            )
        add_injections(tables, assembly)
        for table in _LEFT_OUT:
            assembly.warn(sum(row["in_service"] for row in tables.rows(table)), table, "left out")
        unequal = sum(bool(row["BR_R_ASYM"] or row["BR_X_ASYM"]) for row in tables.branches)
        assembly.warn(unequal, "asymmetric impedance", "its forward value holds both ways")
        cut_off = sum(
            row["in_service"] and tables.bus(row["index"]) < 0 for row in tables.rows("bus")
        )
        assembly.warn(
            cut_off, "unsupplied bus", "left out with all that is there, as by pandapower"
        )
        return assembly.finish(switchgear=self._build_switchgear(), in_amperes=True)

    def _add_buses(self) -> None:
        """Add the supplied buses to the assembly.

        Buses that closed switches join become one bus, with the tightest of their limits.
        """
        tables, assembly, fused = self._tables, self._assembly, defaultdict(list)
        for row in tables.rows("bus"):
            fused[int(tables.lookups["bus"][row["index"]])].append(row)
        first, last = tables.lookups["branch"].get("trafo3w", (0, 0))
        stars = {int(row["T_BUS"]) for row in tables.branches[first : first + (last - first) // 3]}
        ends = {int(row[end]) for row in tables.branches for end in ("F_BUS", "T_BUS")}
        for place, bus in enumerate(tables.buses):
            rows = fused.get(place, [])
            if bus["BUS_TYPE"] == _ISOLATED or place in stars or not (rows or place in ends):
                continue
            tables.position[place] = len(assembly.buses)
            found = Bus(f"auxiliary:{place}", "auxiliary", bus["BASE_KV"], tables.voltage(place))
            if rows:
                low = max(finite_or(row.get("min_vm_pu"), 0) for row in rows)
                high = min(finite_or(row.get("max_vm_pu"), math.inf) for row in rows)
                found = found._replace(
                    id=own_id(rows[0]), name=own_name(rows[0]), limits=(low, high),
                    zone=finite_or(rows[0].get("zone"), 1),
                )  # fmt: skip
            assembly.buses.append(found)
        for index, node in tables.node.items():
            self._node_bus[node] = tables.bus(index)

    def _branch_elements(self) -> Iterator[tuple[Row, range]]:
        """Yield each branch element with its rows in the per-unit branch table.

        The three-winding transformers come last.
        """
        tables = self._tables
        for table, (first, last) in sorted(
            tables.lookups["branch"].items(), key=lambda e: e[0] == "trafo3w"
        ):
            rows = tables.rows(table)
            if table == "switch":  # only closed ones with an impedance are branches
                rows = [
                    r
                    for r, kept in zip(rows, tables.net._impedance_bb_switches, strict=True)
                    if kept
                ]
            for place, row in enumerate(rows):
                yield row, range(first + place, last, len(rows))

    def _branch(self, row: Row, place: int) -> Branch:
        """Convert the row at `place` in pandapower's per-unit branch table to a branch."""
        part, position = self._tables.branches[place], self._tables.position
        origin, end = (position.get(int(part[key]), -1) for key in ("F_BUS", "T_BUS"))
        tap = cmath.rect(part["TAP"] or 1, math.radians(part["SHIFT"]))
        near = complex(part["BR_G"], part["BR_B"]) / 2
        far = near + complex(part["BR_G_ASYM"], part["BR_B_ASYM"]) / 2
        on, is_line = bool(part["BR_STATUS"]), not row["table"].startswith("trafo")
        impedance = complex(part["BR_R"], part["BR_X"])
        return Branch(
            own_id(row),
            own_name(row),
            origin,
            end,
            impedance,
            tap,
            near / abs(tap) ** 2,
            far,
            (on, on),
            is_line,
        )

    def _leg_bus(self, place: int, winding: int) -> int:
        """Return the outer bus of a three-winding transformer's leg, or -1 if unsupplied."""
        part = self._tables.branches[place]
        return self._tables.position.get(int(part["T_BUS" if winding else "F_BUS"]), -1)

    def _add_two_ended_branch(self, row: Row, places: range) -> None:
        """Add a branch between two buses, with its limits, its terminals and its tap changer."""
        assembly, branch, table = self._assembly, self._branch(row, places[0]), row["table"]
        if min(branch.origin, branch.end) < 0:  # it is unsupplied, and only its id is needed
            assembly.branches.append(branch._replace(origin=0, end=0, connected=(False, False)))
            return
        circuit = assembly.next_identifier(*sorted((branch.origin, branch.end)))
        assembly.branches.append(branch._replace(circuit=circuit))
        for end, bus in enumerate((branch.origin, branch.end)):
            kv = assembly.buses[bus].kv
            if table == "line":
                self._add_limit(
                    row, end, math.sqrt(3) * kv * row["max_i_ka"] * row["parallel"] * row["df"]
                )
            elif table == "trafo":
                mva = row["sn_mva"] * row["parallel"] * row["df"]
                self._add_transformer_limit(row, end, mva, kv / row[f"vn_{_LEVELS[2 * end]}_kv"])
            elif table == "switch":
                self._add_limit(row, end, math.sqrt(3) * kv * finite_or(row.get("in_ka"), 0))
            if table in _END_COLUMNS:
                self._connect_branch_end(row, end, row[_END_COLUMNS[table][end]], bus)
            elif table != "xward":
                columns = ("bus", "element") if table == "switch" else ("from_bus", "to_bus")
                self._connect_branch_end(row, end, row[columns[end]], bus)
        self._add_tap_changer(row, places[0], turned=False)

    def _add_three_winding(self, row: Row, places: range) -> None:
        """Add a three-winding transformer as a star bus and three branches."""
        assembly, tables, star = self._assembly, self._tables, len(self._assembly.buses)
        buses = [self._leg_bus(place, winding) for winding, place in enumerate(places)]
        placed = [bus if bus >= 0 else row["spare_bus"] for bus in buses]
        name, centre = (
            "STAR " + "-".join(str(bus + 1) for bus in placed),
            int(tables.branches[places[0]]["T_BUS"]),
        )
        assembly.buses.append(
            Bus(
                f"{own_id(row)} star",
                name,
                assembly.buses[placed[0]].kv,
                tables.voltage(centre),
                is_star=True,
            )
        )
        losses = complex(tables.buses[centre]["GS"], tables.buses[centre]["BS"]) / assembly.base_mva
        circuit = assembly.next_identifier(*sorted(placed))
        for winding, (place, level, bus) in enumerate(zip(places, _LEVELS, placed, strict=True)):
            leg = self._branch(row, place)
            leg = turned_round(leg) if winding else leg._replace(shunt_end=leg.shunt_end + losses)
            on = leg.connected[0] and buses[winding] >= 0
            assembly.branches.append(
                leg._replace(origin=bus, end=star, connected=(on, on), circuit=circuit)
            )
            if buses[winding] >= 0:
                scale = assembly.buses[bus].kv / row[f"vn_{level}_kv"]
                self._add_transformer_limit(row, ORIGIN, row[f"sn_{level}_mva"], scale)
                self._connect_branch_end(row, ORIGIN, row[f"{level}_bus"], bus)
            self._add_tap_changer(row, place, turned=winding > 0)

    def _add_transformer_limit(self, row: Row, end: int, mva: float, kv_over_rated: float) -> None:
        """Add the rating of one end of the last transformer branch.

        Unless its `trafo_loading` option is "power", pandapower rates a transformer by the current
        of its rated power at its rated voltage.
        """
        if self._tables.option("trafo_loading") == "power":
            self._add_limit(row, end, mva, APPARENT)
        else:
            self._add_limit(row, end, mva * kv_over_rated)

    def _add_limit(self, row: Row, end: int, mva: float, quantity: int = CURRENT) -> None:
        """Add ratings A, B and C to one end of the last branch, as percentages of `mva`."""
        normal = finite_or(row.get("max_loading_percent"), 100)
        after = finite_or(row.get("max_loading_percent_nminus1"), normal)
        assembly = self._assembly
        for rating, percent in enumerate((normal, after, after)):
            if 0 < (value := mva * percent / 100) < 1e9:
                seconds, branch = math.nan if rating else math.inf, len(assembly.branches) - 1
                assembly.limits.append(
                    Limit(branch, end, quantity, rating, seconds, value / assembly.base_mva)
                )

    def _connect_branch_end(self, row: Row, end: int, index: int, bus: int) -> None:
        """Connect one end of the last branch to its bus's node, or to a node behind its switch."""
        node = self._tables.node[index]
        if switch := self._switch_at.get((row["table"], row["index"], index)):
            node = self._end_nodes[switch["index"]] = len(self._node_bus)
            self._node_bus.append(bus)
            kv = self._assembly.buses[bus].kv
            self._add_limit({}, end, math.sqrt(3) * kv * finite_or(switch.get("in_ka"), 0))
        if all(self._assembly.branches[-1].connected):
            self._tables.terminals.append(
                (END if end else ORIGIN, len(self._assembly.branches) - 1, node)
            )

    def _build_switchgear(self) -> Switchgear:
        """Build the nodes, switches and terminals. Each of pandapower's buses is a busbar."""
        tables, rows, ends = self._tables, [], []
        for row in self._switches:
            other = (
                tables.node[row["element"]]
                if row["et"] == "b"
                else self._end_nodes.get(row["index"])
            )
            is_branch = row["et"] == "b" and row["closed"] and finite_or(row.get("z_ohm"), 0) > 0
            if other is not None and not is_branch:
                rows.append(row)
                ends.append((tables.node[row["bus"]], other))
        rated = sum(row["et"] == "b" and finite_or(row.get("in_ka"), 0) > 0 for row in rows)
        self._assembly.warn(
            rated, "rated switch", "it has no impedance, so its current is not known"
        )
        kind, element, node = np.array(tables.terminals, np.int64).reshape(-1, 3).T.copy()
        return Switchgear(
            node_bus=np.array(self._node_bus, np.int64),
            switch_id=tuple(map(own_id, rows)),
            switch_nodes=np.array(ends, np.int64).reshape(-1, 2).T.copy(),
            closed=np.array([row["closed"] for row in rows], bool),
            is_breaker=np.array([row.get("type") != "DS" for row in rows], bool),
            busbar_id=tuple(f"bus:{index}" for index in tables.node),
            busbar_node=np.arange(len(tables.node)),
            terminal_kind=kind, terminal_element=element, terminal_node=node,
        )  # fmt: skip

    def _branches_at_each_step(self) -> list[tuple[Complexes, Complexes]]:
        """Return every branch's tap and impedance with each tap changer 0, 1, 2... steps up."""
        from pandapower.pd2ppc import _pd2ppc
        from pandapower.pypower.idx_brch import BR_R, BR_X, SHIFT, TAP

        rows = [row for table in ("trafo", "trafo3w") for row in self._tables.rows(table)]
        if not (most := max(map(len, map(_tap_numbers, rows)), default=0)):
            return []
        net, found = copy.deepcopy(self._tables.net), []
        for step in range(most):
            for frame in (net.trafo, net.trafo3w):
                moved = (frame.tap_min + step).clip(upper=frame.tap_max)
                frame["tap_pos"] = moved.where(frame.tap_pos.notna() & moved.notna(), frame.tap_pos)
            table = _pd2ppc(net)[0]["branch"].real
            tap = table[:, TAP] * np.exp(1j * np.radians(table[:, SHIFT]))
            found.append((tap, table[:, BR_R] + 1j * table[:, BR_X]))
        return found

    def _add_tap_changer(self, row: Row, place: int, *, turned: bool) -> None:
        """Add the last branch's tap changer, if moving it changes this branch's tap.

        `turned` says that the branch's origin and end have been exchanged.
        """
        if not (numbers := _tap_numbers(row)):
            return
        tap, impedance = np.array(
            [[each[place] for each in step] for step in self._steps[: len(numbers)]]
        ).T
        if turned:
            tap, impedance = 1 / tap, impedance * abs(tap) ** 2
        stated, branch = self._assembly.branches[-1], len(self._assembly.branches) - 1
        shifts = np.angle(tap / stated.tap)
        if abs(tap - stated.tap).max() > 1e-9 and stated.impedance:
            shifts_phase = bool(np.ptp(shifts) > 1e-9)
            settings = cmath.phase(stated.tap) + shifts if shifts_phase else abs(tap)
            factors = abs(tap / stated.tap) if shifts_phase else np.ones(len(tap))
            changer = TapChanger(
                branch, shifts_phase, numbers, settings, factors, impedance / stated.impedance
            )
            side, low, high = self._bands.get(own_id(row), ("", 0, 0))
            if f"{side}_bus" in row and (bus := self._tables.bus(row[f"{side}_bus"])) >= 0:
                changer = changer._replace(
                    band=Band(ON_VOLTAGE, bus, low, high, aims_at_middle=False)
                )
            self._assembly.tap_changers.append(changer)


def _tap_numbers(row: Row) -> range:
    """Return the positions of a transformer's tap changer, or none if its range is unusable."""
    low, present, high = (
        finite_or(row.get(f"tap_{each}"), math.nan) for each in ("min", "pos", "max")
    )
    is_usable = low <= present <= high and 0 < high - low < _MOST_STEPS and present % 1 == 0
    return range(int(low), int(high) + 1) if is_usable else range(0)
