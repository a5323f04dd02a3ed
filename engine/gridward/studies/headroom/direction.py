"""Define what a headroom study adds or moves, and solve the base case with an amount of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, sum_at
from gridward.errors import GridwardError
from gridward.network import Case, Network, State
from gridward.network.ids import Directory
from gridward.network.operated import monitored_buses
from gridward.network.selectors import selected
from gridward.powerflow.controls.base_case import solve_base, solve_from
from gridward.powerflow.controls.flow import ControlledBase
from gridward.studies.response import in_main_island, room_to_respond, shares_of

_UNLIMITED_ROOM = 1e3  # in p.u.; a swing bus that responds alone never runs out of room


class Target(NamedTuple):
    """A target is generation or load at one bus, or else a transfer between two selections."""

    bus: int | None
    is_load: bool = False
    source: tuple[str, ...] = ()
    sink: tuple[str, ...] = ()


def bus_targets(network: Network, names: tuple[str, ...], *, is_load: bool) -> list[Target]:
    """Return a target for each named bus, and refuse a bus outside the main island."""
    directory, found = Directory(network), []
    for name in names:
        try:
            bus = directory.require(name, "bus")[0].position
            if not in_main_island(network)[bus]:
                raise GridwardError("it is not connected to the main island")
        except GridwardError as error:
            raise GridwardError(f"--bus {name}: {error}") from None
        found.append(Target(bus, is_load))
    return [*dict.fromkeys(found)]


def every_bus(network: Network, least_kv: float, *, is_load: bool) -> list[Target]:
    """Return a target for each bus of the main island at `least_kv` or above, but star points."""
    is_real = in_main_island(network) & ~network.operation.is_star
    if not (chosen := is_real & (network.buses.base_kv >= least_kv)).any():
        raise GridwardError(f"--min-bus-kv {least_kv:g}: no bus of the main island is so high")
    return [Target(bus, is_load) for bus in np.flatnonzero(chosen).tolist()]


def transfer_rooms(case: Case, target: Target) -> tuple[Floats, Floats]:
    """Return how far each unit of the source can rise, and how far each of the sink can fall."""
    network, p = case.network, case.dispatch.p
    units = network.generators
    able = units.on & in_main_island(network)[units.bus]
    if roles := network.described.roles:
        able[: network.unit_count] &= roles.is_dispatchable
    source, sink = (
        selected(network, selectors, option).units & able
        for selectors, option in ((target.source, "--from"), (target.sink, "--to"))
    )
    for option, chosen in (("--from", source), ("--to", sink)):
        if not chosen.any():
            raise GridwardError(f"{option} selects no running unit of the main island")
    if (source & sink).any():
        raise GridwardError(
            f"--from and --to both select {network.generator_name(int((source & sink).argmax()))}"
        )
    return (units.p_max - p).clip(0) * source, (p - units.p_min).clip(0) * sink


class Direction:
    """A direction says how loads and outputs change as the amount at a target grows.

    Amounts are in per unit. The stated outputs change, and the power flow then adds the losses.
    That is also how `--add-load` and `--add-generation` change a case.
    """

    def __init__(self, case: Case, base: State, target: Target) -> None:
        self._case, self._base, self.target = case, base, target
        network, self._sign = case.network, 1.0 if target.is_load else -1.0
        if target.bus is None:
            up, down = transfer_rooms(case, target)
            self.most = float(min(up.sum(), down.sum()))
            """The units run out of room at this amount."""
            self._shift = up / max(up.sum(), 1e-9) - down / max(down.sum(), 1e-9)
        else:
            self._room = room_to_respond(network, case.dispatch.p, self._sign)
            self.most = (
                _UNLIMITED_ROOM if network.rules.response == "swing" else float(self._room.sum())
            )

    def _output_changes(self, amount: float) -> Floats:
        """Return the change in each unit's output when this amount is added or transferred."""
        if self.target.bus is None:
            changes: Floats = self._shift * amount
            return changes
        return shares_of(self._sign * amount, self._case.network.generators.alpha, self._room)

    def injections(self) -> Floats:
        """Return the change in each bus's injection per p.u. of the amount, for a small amount."""
        network, small = self._case.network, 1e-3
        injected: Floats = sum_at(
            network.generators.bus, self._output_changes(small), len(network.buses)
        )
        if self.target.bus is not None:
            injected[self.target.bus] -= self._sign * small
        injected[network.operation.swing[:1]] -= injected.sum()
        injected /= small
        return injected

    def state_at(
        self, amount: float, near: State, *, retry: bool = True
    ) -> tuple[Network, State] | None:
        """Solve the base case with this amount added or transferred, starting from `near`.

        Beyond the units' room, their limits are widened. If that start gives no solution, `retry`
        asks for a full solve of the base case. Return None if no solution is found.
        """
        network, stated = self._case.network, self._case.dispatch
        p, units, load = (
            stated.p + self._output_changes(amount),
            network.generators,
            network.buses.load.copy(),
        )
        if self.target.bus is not None:
            load[self.target.bus] += self._sign * amount
        more = 2 * max(amount - self.most, 0) * (p != stated.p)
        units = replace(
            units, p_min=np.minimum(units.p_min, p) - more, p_max=np.maximum(units.p_max, p) + more
        )
        network = replace(network, buses=replace(network.buses, load=load), generators=units)
        start = replace(
            stated, v=near.v, theta=near.theta, p=p, q=near.q, unsolved=self._base.unsolved
        )
        state = solve_from(network, start)
        if (state is None and retry) or (state and state.delta):
            state = found if isinstance(found := solve_base(network, start), State) else None
        return (network, state) if state else None

    def watched_buses(self) -> np.ndarray:
        """Return the monitored buses that are energised in the base case."""
        network = self._case.network
        return np.flatnonzero(monitored_buses(network) & ~ControlledBase(network, self._base).dead)
