"""Build the targets of a headroom study from its settings."""

from gridward.errors import GridwardError
from gridward.network import Case
from gridward.runs.settings import Settings
from gridward.studies.headroom.direction import Target, bus_targets, every_bus, transfer_rooms


def targets_of(case: Case, settings: Settings) -> list[Target]:
    """Return a headroom study's targets in a fixed order, or refuse settings that make no sense.

    The case must already be under the operator's rules.
    """
    is_transfer = bool(settings.transfer_from or settings.transfer_to)
    if bool(settings.buses) + settings.all_buses + is_transfer != 1:
        raise GridwardError("headroom takes one of: --bus ID, --all-buses, or --from with --to")
    if settings.min_bus_kv and not settings.all_buses:
        raise GridwardError("--min-bus-kv is only for --all-buses")
    if settings.all_buses:
        return every_bus(case.network, settings.min_bus_kv, is_load=settings.load)
    if not is_transfer:
        return bus_targets(case.network, settings.buses, is_load=settings.load)
    if not (settings.transfer_from and settings.transfer_to) or settings.load:
        raise GridwardError("a transfer takes both --from and --to, and no --load")
    transfer_rooms(
        case, target := Target(None, False, settings.transfer_from, settings.transfer_to)
    )
    return [target]
