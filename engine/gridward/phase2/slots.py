"""Workers on the manager's machine write their own slots of solution2.txt.

Carrying a state to the manager and writing it there costs half as much as solving it. A worker
may outlast its map, though, and must not then overwrite what the manager has put in its place.
So it writes only under a shared lock on a gate file, which the manager takes away.
"""

import fcntl
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from gridward.formats.solution import Solution2Layout
from gridward.network import Network, State


class Written(NamedTuple):
    """A checksum and a size stand for the text of a slot that is already in the file."""

    crc32: int
    size: int


@dataclass(frozen=True)
class Slots:
    """Workers write slots of `file` for as long as the file `gate` exists."""

    file: Path
    gate: Path

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Let workers write their slots during a `with` block.

        Afterwards none is writing or ever will.
        """
        with self.gate.open("wb") as gate:
            try:
                yield
            finally:
                self.gate.unlink(missing_ok=True)
                fcntl.flock(gate, fcntl.LOCK_EX)

    def write(self, offset: int, text: bytes) -> Written | None:
        """Write a slot's text and return its checksum, or None if the gate is closed."""
        try:
            gate = self.gate.open("rb")
        except FileNotFoundError:
            return None
        with gate:
            fcntl.flock(gate, fcntl.LOCK_SH)
            if not os.fstat(gate.fileno()).st_nlink:
                return None
            with self.file.open("r+b") as file:
                file.seek(offset)
                file.write(text)
        return Written(zlib.crc32(text), len(text))


def slot_text(layout: Solution2Layout, network: Network, position: int, state: State) -> bytes:
    """Render one contingency's state as its slot of solution2.txt."""
    # Someone's base case may put p too far out of bounds for its field; scoring ignores this p.
    units = network.generators
    p = state.p.clip(units.p_min.clip(max=0), units.p_max.clip(min=0))
    return layout.render(position, replace(state, p=p))
