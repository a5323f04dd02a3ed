"""The equipment is the grid as its owner describes it. The solvers' arrays derive from it."""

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
    """Some formats give each element an id of its own. Each kind is in the network's order."""

    bus: tuple[str, ...]
    unit: tuple[str, ...]
    branch: tuple[str, ...]
    load: tuple[str, ...]
    shunt: tuple[str, ...]
    switched_shunt: tuple[str, ...]
    dc_line: tuple[str, ...]
    unit_name: tuple[str, ...]
    branch_name: tuple[str, ...]
    """People know each unit and each branch by these names, which also label their outages."""


@dataclass(frozen=True, eq=False)
class UnitRoles(Columns):
    """The roles say what each unit is, and what an optimisation may do with it."""

    is_generator: Bools
    """This mask omits converters, SVCs and equivalents, whose loss is not a default outage."""
    is_dispatchable: Bools
    has_free_set_point: Bools


@dataclass(frozen=True, eq=False)
class TapSteps(Columns):
    """Tap changer k of `Controls.taps` has the steps `first[k]:first[k + 1]`."""

    first: Ints
    number: Ints
    """The file gives this number to each step."""
    setting: Floats
    """Each step has this ratio or phase shift."""
    ratio_factor: Floats
    """Each step of a phase shifter multiplies the stated ratio by this factor."""


@dataclass(frozen=True, eq=False)
class Equipment(Columns):
    """The equipment holds the details of a grid that the solvers' arrays sum up or leave out."""

    limits: Limits
    loads: Injections
    shunts: Injections
    zone: Floats
    owner: Floats
    """`zone` and `owner` give the zone and the owner of each bus."""
    dc_lines: DcLines = NO_DC_LINES
    droops: DcDroops | None = None
    curves: CapabilityCurves | None = None
    switchgear: Switchgear | None = None
    connected: Bools | None = None
    """Two rows say whether each branch is connected at its origin and at its end.

    Only a format in which one end of a branch can be open has them.
    """
    tap_steps: TapSteps | None = None
    """The tap steps are None if every tap changer's steps are evenly spaced."""
    roles: UnitRoles | None = None
    ids: OwnIds | None = None
    """The ids are None if they are made from bus numbers, as for PSS/E and MATPOWER."""
    fuel: tuple[str, ...] | None = None
    """Each unit's fuel is in lower case, and is empty where the file does not say."""
    unit_owners: Floats | None = None
    """If units have owners of their own, these rows give up to four for each, with 0 for none."""
    in_amperes: bool = False
    in_kilovolts: bool = False
    """`in_amperes` and `in_kilovolts` say whether the file's limits are in amperes and in kV."""
    spreads_imbalance: bool = False
    """If this is true, the format has no swing bus.

    The units then share the base case's mismatch, as in PowSyBl.
    """
