"""Find the sample cases that come with Gridward."""

import os
from pathlib import Path

from gridward.runs.settings import PathLike


def samples() -> dict[str, Path]:
    """Return each bundled case's folder, by name."""
    package = Path(__file__).resolve().parents[1]
    in_wheel, in_checkout = package / "samples", package.parents[1] / "samples"
    root = in_wheel if in_wheel.is_dir() else in_checkout
    return {raw.parent.name: raw.parent for raw in sorted(root.glob("*/*.raw"))}


def locate(case: PathLike) -> Path:
    """Return the path as given if it exists, or else the bundled sample of that name, if any."""
    path = Path(case)
    return path if os.path.lexists(path) else samples().get(str(path), path)
