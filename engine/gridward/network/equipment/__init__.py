"""The grid as its owner describes it, from which the solvers' arrays are derived."""

from dataclasses import dataclass

from gridward.arrays import Bools, Floats, Ints
from gridward.network.columns import Columns
from gridward.network.equipment.capability import CapabilityCurves
from gridward.network.equipment.injections import NO_DC_LINES, DcDroops, DcLines, Injections
from gridward.network.equipment.limits import Limits
from gridward.network.equipment.switchgear import Switchgear

__all__ = [
    "CapabilityCurves", "DcDroops", "DcLines", "Equipment", "Injections", "Limits", "OwnIds",
    "Switchgear", "TapSteps", "UnitRoles",
]  # fmt: skip


@dataclass(frozen=True, eq=False)
class OwnIds(Columns):
    """These are the ids of a format that has its own. Each kind is in the network's order."""

    bus: tuple[str, ...]
    unit: tuple[str, ...]
    branch: tuple[str, ...]
    load: tuple[str, ...]
    shunt: tuple[str, ...]
    switched_shunt: tuple[str, ...]
    dc_line: tuple[str, ...]
    unit_name: tuple[str, ...]
    branch_name: tuple[str, ...]
    """The name that people know each unit and each branch by, which labels its outage."""


@dataclass(frozen=True, eq=False)
class UnitRoles(Columns):
    """This says what each unit is, and what an optimisation may do with it."""

    is_generator: Bools
    """It is False for a converter, an SVC or an equivalent, whose loss is no default outage."""
    is_dispatchable: Bools
    has_free_set_point: Bools


@dataclass(frozen=True, eq=False)
class TapSteps(Columns):
    """Tap changer k of `Controls.taps` has the steps `first[k]:first[k + 1]`."""

    first: Ints
    number: Ints
    """The number that the file gives to each step."""
    setting: Floats
    """The ratio or the phase shift at each step."""
    ratio_factor: Floats
    """The factor by which a phase shifter's step changes the stated ratio."""


@dataclass(frozen=True, eq=False)
class Equipment(Columns):
    limits: Limits
    loads: Injections
    shunts: Injections
    zone: Floats
    owner: Floats
    """The zone and the owner of each bus."""
    dc_lines: DcLines = NO_DC_LINES
    droops: DcDroops | None = None
    curves: CapabilityCurves | None = None
    switchgear: Switchgear | None = None
    connected: Bools | None = None
    """Rows for the origins and the ends, in a format where one end of a branch can be open."""
    tap_steps: TapSteps | None = None
    """It is None where each tap changer's steps are evenly spaced."""
    roles: UnitRoles | None = None
    ids: OwnIds | None = None
    """It is None where ids are made from bus numbers, as for PSS/E and MATPOWER."""
    fuel: tuple[str, ...] | None = None
    """Each unit's fuel in lower case, or "" where the file does not say."""
    unit_owners: Floats | None = None
    """Rows of up to four owners of each unit, with 0 for none, where units have their own."""
    in_amperes: bool = False
    in_kilovolts: bool = False
    """The file gives its limits on current in amperes, and those on voltage in kV."""
    spreads_imbalance: bool = False
    """The format has no swing bus, so the units share the base case's mismatch as in PowSyBl."""
