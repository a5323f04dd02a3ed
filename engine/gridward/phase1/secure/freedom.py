"""What may move in each stage of the search, and how far."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Bools, Floats, sum_at
from gridward.model.grid_state import TapRanges
from gridward.network import Network
from gridward.network.controls import CONTINUOUS, LOCKED, STEPPED
from gridward.rules import Control

_TAPS: frozenset[Control] = frozenset(("taps", "phase-shifters"))


@dataclass(frozen=True)
class Stage:
    controls: frozenset[Control]
    relaxed: bool = False
    """Stepped devices move as if they were continuous. Otherwise they stay."""

    def shunts(self, network: Network) -> Bools:
        mode = network.operation.shunts.mode
        free: Bools = (mode != LOCKED) if self.relaxed else (mode == CONTINUOUS)
        return free & ("shunts" in self.controls)

    def taps(self, network: Network) -> Bools:
        """Per tap changer."""
        taps = network.operation.taps
        named = np.where(
            taps.shifts_phase, "phase-shifters" in self.controls, "taps" in self.controls
        )
        free: Bools = named & (self.relaxed | (taps.positions == 0)) & (taps.high > taps.low)
        return free & network.branches.on[taps.branch]

    def has_steps(self, network: Network) -> bool:
        """Whether it would move a stepped device, were it relaxed."""
        relaxed, controls = Stage(self.controls, relaxed=True), network.operation
        stepped = relaxed.shunts(network) & (controls.shunts.mode == STEPPED)
        return bool(stepped.any() or controls.taps.positions[relaxed.taps(network)].any())

    def shunt_range(self, network: Network, b: Floats, settings: Floats) -> tuple[Floats, Floats]:
        """Per bus, from its susceptance and the settings of its shunts."""
        shunts, free = network.operation.shunts, self.shunts(network)
        low, high = (
            b + sum_at(shunts.bus, (shunts.levels[end] - settings) * free, len(b))
            for end in (shunts.first[:-1], shunts.first[1:] - 1)
        )
        return np.minimum(low, b), np.maximum(high, b)

    def tap_ranges(self, network: Network, everything: TapRanges) -> TapRanges:
        """Of the branches of `everything`. One that stays is held at the network's tap."""
        taps, free = network.operation.taps, self.taps(network)
        tap = network.branches.tap[everything.branch]
        moves = np.zeros(everything.low.shape, bool)
        moves[
            taps.shifts_phase[free] * 1, np.searchsorted(everything.branch, taps.branch[free])
        ] = True
        present = np.array([abs(tap), np.angle(tap)])
        low, high = (np.where(moves, end, present) for end in (everything.low, everything.high))
        return TapRanges(everything.branch, low, high)


def all_tap_ranges(network: Network) -> TapRanges:
    """Of every tap that the rules let move. A range is widened to hold the stated tap."""
    taps = network.operation.taps
    free = Stage(frozenset(network.rules.controls), relaxed=True).taps(network)
    branch, place = np.unique(taps.branch[free], return_inverse=True)
    tap = network.branches.tap[branch]
    low, high = (np.array([abs(tap), np.angle(tap)]) for _ in range(2))
    at = taps.shifts_phase[free] * 1, place
    low[at], high[at] = np.minimum(low[at], taps.low[free]), np.maximum(high[at], taps.high[free])
    return TapRanges(branch, low, high)


def stages(network: Network, *, is_large: bool) -> list[Stage]:
    """Controls are added to the best dispatch without them, so more of them never cost more."""
    wanted = frozenset(network.rules.controls)
    sets = [wanted] if is_large else [wanted - _TAPS - {"shunts"}, wanted - _TAPS, wanted]
    found: list[Stage] = []
    freed = set()
    for controls in sets:
        stage = Stage(controls, relaxed=True)
        freedom = stage.shunts(network).tobytes(), stage.taps(network).tobytes()
        if freedom not in freed:
            freed.add(freedom)
            found += [stage] * stage.has_steps(network)
            found.append(Stage(controls))
    return found
