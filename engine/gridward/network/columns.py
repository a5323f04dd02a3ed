"""Equipment is held in tables whose arrays cannot be changed."""

from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True, eq=False)
class Columns:
    """This base class of the equipment tables makes every array field read-only."""

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(column := getattr(self, field.name), np.ndarray):
                column.setflags(write=False)
