"""This module builds a grid's controls by the rules that all file formats share."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints, complex_sum_at
from gridward.formats.table import Stated, Table
from gridward.network import Network, State
from gridward.network.columns import Columns
from gridward.network.controls import (
    AutomaticTaps,
    Compensators,
    ImpedanceTables,
    Regulators,
    SwitchedShunts,
    TapChangers,
)
from gridward.network.equipment.injections import NO_DC_LINES, DcLines

_Columns = TypeVar("_Columns", bound=Columns)
_NO_INTS, _NO_FLOATS = np.zeros(0, np.int64), np.zeros(0)

NO_COMPENSATORS = Compensators(_NO_INTS, (), _NO_FLOATS, _NO_FLOATS, _NO_FLOATS)
NO_TAPS = TapChangers(_NO_INTS, np.zeros(0, bool), _NO_FLOATS, _NO_FLOATS, _NO_INTS)
NO_AUTOMATIC_TAPS = AutomaticTaps(
    _NO_INTS, np.zeros(0, bool), _NO_INTS, _NO_INTS, _NO_FLOATS, _NO_FLOATS, np.zeros(0, bool)
)
NO_SHUNTS = SwitchedShunts(
    _NO_INTS, (), _NO_INTS, _NO_INTS, _NO_FLOATS, _NO_FLOATS, _NO_FLOATS,
    np.zeros(1, np.int64), _NO_FLOATS,
)  # fmt: skip


class Correction(NamedTuple):
    """A correction scales one transformer's impedance according to its tap.

    The factors are tabulated over `angle(tap)` if `by_angle` is set, and otherwise over `abs(tap)`.
    """

    by_angle: bool
    points: Floats
    factors: Complexes


@dataclass(frozen=True)
class BranchControls:
    """This class holds what a file says of some branches beyond their electrical model."""

    ratings: Floats
    """The array has one row for each of the ratings A, B and C."""
    ratios: list[Stated]
    shifts: list[Stated]
    taps: TapChangers = NO_TAPS
    corrections: dict[int, Correction] = field(default_factory=dict)
    automatic: AutomaticTaps = NO_AUTOMATIC_TAPS

    @classmethod
    def joined(cls, parts: list["BranchControls"]) -> "BranchControls":
        """Concatenate the controls of several groups of branches, and renumber the branches."""
        starts = np.cumsum([0, *(part.ratings.shape[1] for part in parts[:-1])]).tolist()
        placed = list(zip(starts, parts, strict=True))
        return cls(
            np.hstack([part.ratings for part in parts]),
            [each for part in parts for each in part.ratios],
            [each for part in parts for each in part.shifts],
            stacked(replace(part.taps, branch=part.taps.branch + at) for at, part in placed),
            {at + k: each for at, part in placed for k, each in part.corrections.items()},
            stacked(replace(p.automatic, branch=p.automatic.branch + at) for at, p in placed),
        )

    def impedance_tables(self) -> ImpedanceTables:
        """Pack the branches' impedance corrections into the arrays that the network keeps."""
        tables = self.corrections.values()
        return ImpedanceTables(
            branch=np.array([*self.corrections], np.int64),
            by_angle=np.array([each.by_angle for each in tables], bool),
            first=np.cumsum([0, *(len(each.points) for each in tables)]),
            points=np.concatenate([_NO_FLOATS, *(each.points for each in tables)]),
            factors=np.concatenate([np.zeros(0, complex), *(each.factors for each in tables)]),
        )


class Devices(NamedTuple):
    """This class models DC converters and other devices under the operator's rules."""

    load: Complexes
    """The load is given per bus, in per unit. It leaves out the compensators' output."""
    compensators: Compensators
    regulators: Regulators
    set_points: tuple[Stated, ...] = ()
    dc_lines: DcLines = NO_DC_LINES
    """The `unit` of each DC terminal is a position among this object's `compensators`."""

    @classmethod
    def drawing(cls, load: Complexes, dc_lines: DcLines = NO_DC_LINES) -> "Devices":
        """Return devices that draw a fixed load at each bus and regulate no voltage."""
        return cls(
            load, NO_COMPENSATORS, Regulators(_NO_INTS, _NO_FLOATS, _NO_FLOATS), (), dc_lines
        )

    @classmethod
    def joined(cls, parts: list["Devices"]) -> "Devices":
        """Merge several groups of devices, summing their loads and renumbering their DC lines."""
        load, compensators, regulators, set_points, _ = zip(*parts, strict=True)
        lines, units, dc_lines = 0, 0, []
        for part in parts:
            dc_lines.append(replace(part.dc_lines_after(units), line=part.dc_lines.line + lines))
            lines, units = lines + len(part.dc_lines.name), units + len(part.compensators.bus)
        return cls(
            np.sum(load, axis=0), stacked(compensators), stacked(regulators),
            tuple(chain(*set_points)), stacked(dc_lines),
        )  # fmt: skip

    @classmethod
    def of_two_ends(
        cls, names: tuple[str, ...], ends: list["Devices"], bus: Ints, drawn: Complexes,
        regulates: Bools,
    ) -> "Devices":  # fmt: skip
        """Combine the converters at both ends of some DC lines into one group of devices.

        Each array has one row for each end.
        """
        unit = np.where(regulates.ravel(), np.cumsum(regulates) - 1, -1)
        line = np.tile(np.arange(len(names)), 2)
        dc_lines = DcLines(names, line, bus.ravel(), drawn.ravel(), unit)
        return cls.joined(ends)._replace(dc_lines=dc_lines)

    def dc_lines_after(self, units: int) -> DcLines:
        """Return the DC lines with their converters numbered after the first `units` units.

        In a network, the generators come before the compensators.
        """
        own = self.dc_lines.unit
        return replace(self.dc_lines, unit=np.where(own < 0, -1, own + units))


def stacked(parts: Iterable[_Columns]) -> _Columns:
    """Concatenate several tables of the same kind, column by column."""
    parts = list(parts)
    columns: dict[str, Any] = {}
    for column in fields(parts[0]):
        pieces = [getattr(part, column.name) for part in parts]
        is_text = isinstance(pieces[0], tuple)
        columns[column.name] = tuple(chain(*pieces)) if is_text else np.concatenate(pieces, axis=-1)
    return type(parts[0])(**columns)


def regulators_of(table: Table, regulated: Ints, v_set: Floats) -> Regulators:
    """Build the voltage regulators of a table's reactive sources, with their shares (RMPCT).

    A set point that is not positive cannot be held, so such a source keeps its stated output.
    """
    unset = (regulated >= 0) & ~(v_set > 0)
    message = "{} without a positive voltage set point: the reactive output stays as stated"
    table.warn(unset & table.source.operator, table.kind, message)
    rmpct = table.settings("RMPCT", 100)
    return Regulators(np.where(unset, -1, regulated), v_set, np.where(rmpct > 0, rmpct, 100.0))


def tap_changers(
    branch: Ints, shifts_phase: bool, stated: Floats, low: Floats, high: Floats, positions: Ints
) -> TapChangers:
    """Build tap changers whose ranges are widened, if necessary, to hold the stated setting.

    A range that has steps is widened by whole steps.
    """
    stepped = (positions > 1) & (high > low)
    step = np.where(stepped, (high - low) / (positions - 1).clip(1), 1)
    below, above = (
        np.ceil((gap / step - 1e-3).clip(0, 1e6)) for gap in (low - stated, stated - high)
    )
    return TapChangers(
        branch,
        np.full(len(branch), shifts_phase),
        np.minimum(low - below * step * stepped, stated),
        np.maximum(high + above * step * stepped, stated),
        np.where(stepped, positions + below + above, 0).astype(np.int64),
    )


def with_estimated_output(network: Network, state: State) -> Network:
    """Return the network with each compensator at the reactive output that balances its bus.

    This estimate serves the files that do not state a compensator's output.
    """
    controls, buses, count = network.controls, network.buses, len(network.buses)
    if controls is None or not len((units := controls.compensators).bus):
        return network
    branches = network.branches
    branches = replace(branches, impedance=branches.impedance * controls.impedance_factor)
    at_origin, at_end = branches.flows(state.v * np.exp(1j * state.theta))
    drawn = (
        buses.load
        + controls.load_correction
        + buses.current_load * state.v
        + (buses.shunt + 1j * state.b).conj() * state.v**2
        + complex_sum_at(branches.origin, at_origin * branches.on, count)
        + complex_sum_at(branches.end, at_end * branches.on, count)
        - complex_sum_at(network.generators.bus, state.p + 1j * state.q, count)
    )
    share = drawn.imag[units.bus] / np.bincount(units.bus)[units.bus]
    units = replace(units, q=np.nan_to_num(share).clip(units.q_min, units.q_max))
    return replace(network, controls=replace(controls, compensators=units))
